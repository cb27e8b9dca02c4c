"""One random episode under a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, as_indices
from gpi_lab.model.view import view
from gpi_lab.runtime.jit import i64, inlined, kernel
from gpi_lab.runtime.memory import available_bytes, format_bytes

_FIRST_BATCH, _LARGEST_BATCH = 1 << 8, 1 << 20
_BYTES_PER_STEP = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory:
    """What happened in an episode.

    Attributes:
        states: The labels of the states visited, from the start on. There is one more than there
            are actions, unless the last action ended the episode without leading to a state.
        positions: The same states as positions, to index values or to count visits.
        actions: The labels of the actions taken.
        rewards: The expected reward, or cost, of each action taken.
        ended: Whether the episode ended, rather than ran out of steps.
    """

    states: Labels
    positions: Ints
    actions: Labels
    rewards: Floats
    ended: bool


@inlined
def _draw(indptr: Any, probs: Any, row: int, uniform: float) -> int:
    """The entry of a row in which `uniform` falls. The last one takes up any rounding."""
    entry, last = i64(indptr[row]), i64(indptr[row + 1]) - 1
    while entry < last and uniform >= probs[entry]:
        uniform -= probs[entry]
        entry += 1
    return entry


@kernel(allocates=False)
def _walk(
    choices: Any, rows: Any, ending: Any, stops: Any, state: int, draws: Any, out: Any
) -> int:
    """Write each step's pair and next state, which is -1 for none. Return the steps taken."""
    choice_ptr, pairs, weights = choices
    indptr, targets, probs = rows
    for step in range(len(draws)):
        if state < 0 or stops[state]:
            return step
        pair = i64(pairs[_draw(choice_ptr, weights, state, draws[step, 0])])
        uniform = draws[step, 1] - ending[pair]
        if uniform < 0 or indptr[pair] == indptr[pair + 1]:
            state = -1
        else:
            state = i64(targets[_draw(indptr, probs, pair, uniform)])
        out[step, 0], out[step, 1] = pair, state
    return len(draws)


def simulate(
    mdp: MDP, choices: sp.csr_array, start: int, steps: int, rng: np.random.Generator
) -> tuple[Trajectory, Ints]:
    """Walk from the position `start`, with each state's chances of its pairs in `choices`.

    Beside the trajectory are the pairs that it took.
    """
    stops = np.zeros(mdp.n_states, dtype=bool)
    stops[view(mdp).terminal] = True
    policy = as_indices(choices.indptr), as_indices(choices.indices), choices.data
    tables = policy, view(mdp).rows.arrays[1:4], mdp.ending, stops
    batches, state, left, size = [np.array([[-1, start]])], start, steps, _FIRST_BATCH
    while left and state >= 0 and not stops[state]:
        # Asked for only now, since most long limits are for episodes that end well before.
        if size == _LARGEST_BATCH and (needed := left * _BYTES_PER_STEP) > available_bytes():
            raise MemoryError(
                f"The episode goes on, and {steps:,} steps would take {format_bytes(needed)}. "
                "Ask for fewer."
            )
        out = np.empty((min(size, left), 2), dtype=np.int64)
        taken = _walk(*tables, state, rng.random(out.shape), out)
        batches.append(out[:taken])
        state, left, size = int(out[taken - 1, 1]), left - taken, min(4 * size, _LARGEST_BATCH)
    record = np.concatenate(batches)
    pairs, positions = record[1:, 0], record[record[:, 1] >= 0, 1]
    path = Trajectory(
        states=mdp.state_labels[positions],
        positions=positions,
        actions=mdp.action_labels[pairs],
        rewards=mdp.rewards[pairs],
        ended=state < 0 or bool(stops[state]),
    )
    return path, pairs
