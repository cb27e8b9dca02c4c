"""From counts to L1 balls that all hold the true probabilities, with a given confidence.

Fix a pair and a set A of its m possible outcomes. After n visits, the count of A less its mean is a
martingale S with steps in a range of 1. So exp(λS - nλ²/8) is a supermartingale, and so is its mean
over a normal λ of variance 4, which is exp(2S² / (n + 1)) / √(n + 1). By Ville's inequality, the
chance that this ever reaches 1/δ is at most δ, however the visits were chosen.

A set of j outcomes gets the share 1 / (j (j + 1) C(m, j)) of the pair's risk, and these add up to
less than 1. The L1 distance is 2S/n for the outcomes that came too often, all of which were seen.
So the radius grows with how many outcomes were seen, and only with the logarithm of m.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import gammaln

from gpi_lab.criteria.robust.sets import Sets, balls, with_end
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.intervals import like_transitions, on_one_pattern
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Mask
from gpi_lab.model.view import all_terminal, view
from gpi_lab.runtime.alerts import warn

# How far a probability may be from a frequency, since tables round them.
_ROUNDED = 1e-4


def confidence_sets(mdp: MDP, confidence: float, support: Any) -> Sets:
    """Any pair may lead to any state, or to any in its row of `support`.

    If some pair was seen to end the episode, any may.
    """
    if mdp.counts is None:
        raise InvalidModelError(
            "confidence needs a model that keeps the counts behind its probabilities, and this one "
            "has none. Build it from a log or a table of counts, or use mdp.replace(counts=...)."
        )
    acts = np.ones(mdp.n_pairs, dtype=bool)
    acts[mdp.state_ptr[all_terminal(mdp)]] = False
    ending = np.where(acts, mdp.ending, 0.0)
    centres, may_end = with_end(mdp.transitions, ending), bool(ending.any())
    seen = np.diff(centres.indptr)
    _warn_unless_frequencies(mdp, centres)
    possible, anywhere = np.full(mdp.n_pairs, mdp.n_states + may_end), mdp.n_states + may_end
    if support is not None:
        centres = _on_support(mdp, centres, support, acts, may_end)
        possible, anywhere = np.diff(centres.indptr), 0
    risk = (1 - confidence) / max(int(acts.sum()), 1)
    return balls(centres, radii(mdp.counts, seen, possible, risk), anywhere)


def radii(counts: Floats, seen: Any, possible: Any, risk: float) -> Floats:
    """For each pair, the L1 distance that its estimate exceeds with a chance of at most `risk`."""
    most = np.maximum(np.minimum(seen, possible - 1), 1).astype(float)
    j = np.minimum(most, possible // 2)
    sets = gammaln(possible + 1) - gammaln(j + 1) - gammaln(possible - j + 1)
    exponent = sets + np.log(most * (most + 1) / risk) + np.log1p(counts) / 2
    with np.errstate(divide="ignore", over="ignore"):
        return np.sqrt(2 * (counts + 1) * exponent) / counts


def _on_support(
    mdp: MDP, centres: sp.csr_array, support: Any, acts: Mask, may_end: bool
) -> sp.csr_array:
    """The centres with an entry, perhaps of 0, for just the outcomes that are possible."""
    assert mdp.counts is not None
    describe = view(mdp).naming.describe
    allowed = with_end(
        (like_transitions(mdp, support, "support") != 0).astype(float),
        (acts & may_end).astype(float),
    )
    widths = np.diff(allowed.indptr)
    if (empty := acts & (widths == 0)).any():
        pair = int(np.argmax(empty))
        raise InvalidModelError(f"The support of {describe(pair)} holds no state.", pair=pair)
    observed = sp.csr_array(centres.multiply((mdp.counts > 0)[:, None]))
    allowed, observed = on_one_pattern(allowed, observed)
    if not allowed.data.all():
        entry = int(np.argmin(allowed.data))
        pair, target = _pair_of(allowed, entry), int(allowed.indices[entry])
        raise InvalidModelError(
            f"The support of {describe(pair)} leaves out state {mdp.state_labels[target]!r}, to "
            "which it was seen to lead.",
            pair=pair,
        )
    observed.data[observed.indptr[:-1][acts & (mdp.counts == 0)]] = 1  # Any centre will do.
    return observed


def _pair_of(matrix: sp.csr_array, entry: int) -> int:
    return int(np.searchsorted(matrix.indptr, entry, side="right") - 1)


def _warn_unless_frequencies(mdp: MDP, centres: sp.csr_array) -> None:
    assert mdp.counts is not None
    totals = np.repeat(mdp.counts, np.diff(centres.indptr))
    times = centres.data * totals
    if (odd := np.abs(times - np.round(times)) > _ROUNDED * totals).any():
        pair = _pair_of(centres, int(np.argmax(odd)))
        warn(
            f"The probabilities of {view(mdp).naming.describe(pair)} are not frequencies among "
            f"{mdp.counts[pair]:g} observations. The confidence is guaranteed only for plain "
            "frequencies, not for smoothed or weighted ones.",
            ModelWarning,
        )
