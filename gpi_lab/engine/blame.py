"""Name the states whose huge values keep float64 from certifying the rest."""

import numpy as np

from gpi_lab.engine.stalls import CONTRAST
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats
from gpi_lab.model.wording import quoted

_MOST_NAMED = 3


def blame(mdp: MDP, values: Floats, tolerance: float) -> str:
    """A sentence on the states whose size sets the limit of precision, or "" if all are alike.

    `values` are as the user sees them. An infinite one has no rounding, so it is never to blame.
    """
    sizes = np.where(np.isfinite(values), np.abs(values), np.nan)
    compared = sizes[~np.isnan(sizes)]
    if 2 * np.count_nonzero(compared) > len(compared):  # A few terminal states set no scale.
        compared = compared[compared > 0]
    if not compared.size:
        return ""
    certifiable = tolerance * ((1 - mdp.discount) or 1.0) / EPSILON
    cut = max(certifiable, CONTRAST * float(compared.min()))
    huge, others = np.flatnonzero(sizes > cut), compared[compared <= cut]
    if not huge.size or sizes[huge].max() / CONTRAST < np.median(others):
        return ""
    largest = huge[np.argsort(-sizes[huge], kind="stable")[:_MOST_NAMED]].tolist()
    names = ", ".join(f"{quoted(mdp.state_labels[s])} ({values[s]:.2g})" for s in largest)
    if len(huge) > _MOST_NAMED:
        names += f" and {len(huge) - _MOST_NAMED:,} more"
    subject = "value of state" if len(huge) == 1 else "values of states"
    return (
        f"The limit comes from the {subject} {names}; "
        f"no other finite value exceeds {others.max():.2g} in size."
    )
