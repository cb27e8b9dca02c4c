"""A model that differs from another in one pair."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model import validation
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, as_indices, frozen
from gpi_lab.model.view import with_rows


def with_pair(mdp: MDP, pair: int, reward: Any, row: Floats | None, ending: Any) -> MDP:
    """A checked copy with this reward, or these probabilities and ending, at the pair."""
    state = np.searchsorted(mdp.state_ptr, pair, side="right") - 1
    if state in mdp._all_terminal():
        raise InvalidModelError(
            f"State {mdp.state_labels[state]!r} is terminal, so it has no action to edit."
        )
    if reward is not None:
        rewards = mdp.rewards.copy()
        rewards[pair] = _number("reward", reward)
        validation.check_rewards(rewards, mdp.discount, mdp._naming.describe)  # Refuses ruin too.
        mdp = mdp.replace(rewards=rewards)
    if row is None:
        return mdp

    endings = np.array([_number("ending", ending)])
    matrix = sp.csr_array(row[None, :])
    checked = validation.checked_rows(matrix, endings, False, lambda _: mdp._naming.describe(pair))
    rows, new = mdp._rows, checked.matrix
    start, stop = rows.indptr[pair : pair + 2].tolist()
    indptr = rows.indptr.view(np.int32).copy()
    indptr[pair + 1 :] += new.nnz - (stop - start)
    indices = rows.indices[:start], as_indices(new.indices), rows.indices[stop:]
    rows = rows._replace(
        indptr=as_indices(indptr),
        indices=frozen(np.concatenate(indices)),
        probs=frozen(np.concatenate([rows.probs[:start], new.data, rows.probs[stop:]])),
        least_sum=min(rows.least_sum, checked.least_sum),
        greatest_sum=max(rows.greatest_sum, checked.greatest_sum),
        widest=max(rows.widest, checked.widest),
    )
    changed = with_rows(mdp, rows)
    if mdp._ending is not None or endings[0]:
        changed._ending = mdp.ending.copy()
        changed._ending[pair] = 0 if checked.ending is None else checked.ending[0]
    return changed


def _number(name: str, given: Any) -> float:
    number = as_floats(name, given)
    if number.ndim:
        raise InvalidModelError(f"{name} must be one number, but has shape {number.shape}.")
    return float(number)
