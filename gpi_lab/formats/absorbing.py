"""A model for formats in which episodes cannot end, so that every row must sum to 1."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.formats.writing import lost_discount
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view


class Absorbing(NamedTuple):
    """The same values, with ended episodes staying in a state that earns nothing."""

    transitions: sp.csr_array
    rewards: Floats
    state_ptr: Ints
    ended: Ints  # The terminal states, and any added one.
    lost: list[str]


def with_absorbing_ends(mdp: MDP) -> Absorbing:
    """Loop each terminal state to itself, and send any other ending to one added state."""
    lost = [lost_discount(mdp)]
    if mdp.sense == "min":
        lost.append("the sense (load it with sense='min')")
    if not np.array_equal(np.asarray(mdp.state_labels), np.arange(mdp.n_states)):
        lost.append("the state labels (states are numbered in order)")
    matrix, rewards, state_ptr = mdp.transitions, mdp.rewards, mdp.state_ptr
    ended, ending = view(mdp).terminal, mdp.ending
    if ended.size:
        lost.append("terminal states (each stays put and earns nothing)")
    if np.count_nonzero(ending) > ended.size:
        lost.append(f"outcomes that end the episode (they lead to an added state, {mdp.n_states})")
        parts = matrix.data, matrix.indices, np.append(matrix.indptr, matrix.nnz)
        matrix = sp.csr_array(parts, shape=(mdp.n_pairs + 1, mdp.n_states + 1))
        rewards, ending = np.append(rewards, 0.0), np.append(ending, 1.0)
        state_ptr, ended = np.append(state_ptr, mdp.n_pairs + 1), np.append(ended, mdp.n_states)
    if ended.size:
        targets = np.full(len(rewards), mdp.n_states)
        targets[state_ptr[ended]] = ended
        pairs = np.flatnonzero(ending)
        matrix = matrix + sp.csr_array((ending[pairs], (pairs, targets[pairs])), shape=matrix.shape)
    return Absorbing(matrix, rewards, state_ptr, ended, lost)
