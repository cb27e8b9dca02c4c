"""One strongly connected component as a small model of its own, once all below it are solved.

Each row is scaled to sum to 1 without its loop. Moves out of the component count as the end, and
what they are worth goes into the reward. The states of a free set become one.
"""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.criteria.shortest_path.task import QUITS, UNUSABLE, Task
from gpi_lab.model.rows import EPSILON, Floats, Indices, Ints, frozen
from gpi_lab.runtime.jit import helper, i64, inlined, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, prefetch

_1 = u64(1)
# Added to every error, to cover underflow. It is a normal number, since subnormal ones are slow.
UNDERFLOW = 1e-300


class Model(NamedTuple):
    """A task as kernels take it. An array that does not apply is empty.

    `leaders` has the first state of each state's free set, and `followers` the next one, or -1.
    `room` is 1 to widen the bounds by what a last bit of each probability can change, or else 0.
    """

    state_ptr: Indices
    indptr: Indices
    indices: Indices
    probs: Floats
    rewards: Floats
    ending: Floats
    kinds: Any
    reward_error: Floats
    leaders: Ints
    followers: Ints
    room: float


class Solved(NamedTuple):
    """For each state: its value, how far that can be from the exact one, and its pair or -1."""

    values: Floats
    radii: Floats
    pairs: Ints


class Component(NamedTuple):
    """Buffers, of which a component fills the beginning.

    Attributes:
        leaks: For each pair, the probability of leaving.
        errors: How far its reward can be from the exact one.
        sizes: The size of the terms in its reward, which sets the noise.
        stretches: How many steps it stands for, with its loop, times the model's `room`.
        sources: The task's pair.
        owners: The task's state, which owns that.
    """

    state_ptr: Indices
    indptr: Indices
    indices: Indices
    probs: Floats
    rewards: Floats
    leaks: Floats
    errors: Floats
    sizes: Floats
    stretches: Floats
    sources: Indices
    owners: Indices


def model_of(task: Task) -> Model:
    """The task's arrays."""
    leaders = followers = np.empty(0, np.int64)
    if task.free is not None and task.free.inside.any():
        leaders = task.free.representatives
        followers = np.full(len(leaders), -1)
        _link(leaders, followers)
    error = np.empty(0) if task.reward_error is None else task.reward_error
    arrays: Any = (
        *task.graph.rows.arrays[:5],
        task.graph.ending,
        task.kinds,
        error,
        leaders,
        followers,
    )
    return Model._make([*map(frozen, arrays), 1.0])


def empty_component(n_states: int, n_pairs: int, n_entries: int) -> Component:
    """Room for a component of this size."""
    state_ptr, indptr, indices, sources, owners = (
        np.empty(size + 1, np.uint32) for size in (n_states, n_pairs, n_entries, n_pairs, n_pairs)
    )
    per_pair = np.empty((5, n_pairs))
    return Component._make(
        [state_ptr, indptr, indices, np.empty(n_entries), *per_pair, sources, owners]
    )


@kernel(allocates=False)
def _link(leaders: Any, followers: Any) -> None:
    for state in range(len(leaders)):
        if leaders[state] != state:
            followers[state], followers[leaders[state]] = followers[leaders[state]], state


@helper
def rounding(width: int) -> float:
    """A bound on the relative error of anything computed from a row of so many entries."""
    return (2 * width + 6) * EPSILON


@inlined
def fetch_ahead(model: Any, states: Any, place: int) -> None:
    """Ask for the rows of the states that come soon, one link of the pointers at a time."""
    if place + 3 * AHEAD < len(states):
        prefetch(model.state_ptr, states[u64(place + 3 * AHEAD)])
        pair = model.state_ptr[states[u64(place + 2 * AHEAD)]]
        prefetch(model.indptr, pair)
        prefetch(model.rewards, pair)
        prefetch(model.ending, pair)
        prefetch(model.kinds, pair)
        entry = model.indptr[model.state_ptr[states[u64(place + AHEAD)]]]
        prefetch(model.indices, entry)
        prefetch(model.probs, entry)


@inlined
def solve_alone(model: Any, state: Any, solved: Any) -> None:
    """Solve a state that no cycle but its own loops passes through, and bound the rounding."""
    best, best_error, winner, ceiling = -np.inf, 0.0, u64(0), -np.inf
    for pair in range(u64(model.state_ptr[state]), u64(model.state_ptr[state + _1])):
        kind = model.kinds[pair]
        if kind == UNUSABLE:
            continue
        first, end = u64(model.indptr[pair]), u64(model.indptr[pair + _1])
        away, loop, total, size, error = model.ending[pair], 0.0, 0.0, 0.0, 0.0
        if kind == QUITS:
            away, end = 1.0, first
        for k in range(first, end):
            target, chance = model.indices[k], model.probs[k]
            if target == state:
                loop += chance
            else:
                away += chance
                total += chance * solved.values[target]
                size += chance * abs(solved.values[target])
                error += chance * solved.radii[target]
        if away == 0:
            continue
        earned, share, scale = model.rewards[pair] * (away + loop), rounding(end - first), 1 / away
        if end - first == 1 and model.probs[first] == 1 and not model.ending[pair]:
            share = EPSILON  # A sure move rounds one sum.
        if len(model.reward_error):
            error += model.reward_error[pair] * (away + loop)
        value = (earned + total) * scale
        size += abs(earned) + model.room * loop * abs(value)
        error = (error + share * size) * scale * (1 + share) + UNDERFLOW * scale
        ceiling = max(ceiling, value + error)
        if value > best:
            best, best_error, winner = value, error, pair
    solved.values[state], solved.pairs[state] = best, winner
    solved.radii[state] = max(best_error, ceiling - best) if abs(best) < np.inf else np.inf


@kernel(allocates=False)
def extract(model: Any, members: Any, numbers: Any, solved: Any, part: Any) -> tuple[int, int]:
    """Fill `part`. Return its number of states, and the most entries that any row had.

    `numbers` is 0 for all states, and gets those of the members, counted from 1.
    """
    n = 0
    for state in members:
        if not len(model.leaders) or model.leaders[state] == state:
            n += 1
            numbers[state] = n
    for state in members[: len(members) if n < len(members) else 0]:
        numbers[state] = numbers[model.leaders[state]]
    new_pair, new_entry, widest = u64(0), u64(0), 0
    part.state_ptr[0] = part.indptr[0] = 0
    for place, leader in enumerate(members):
        fetch_ahead(model, members, place)
        state, own = i64(leader), numbers[leader] - 1
        if len(model.leaders) and model.leaders[leader] != leader:
            continue
        while state >= 0:
            for pair in range(u64(model.state_ptr[state]), u64(model.state_ptr[state + 1])):
                kind = model.kinds[pair]
                if kind == UNUSABLE:
                    continue
                first, end = u64(model.indptr[pair]), u64(model.indptr[pair + _1])
                leak, inner, loop, total, size, error = model.ending[pair], 0.0, 0.0, 0.0, 0.0, 0.0
                if kind == QUITS:
                    leak, end = 1.0, first
                row_start = new_entry
                for k in range(first, end):
                    target, chance = model.indices[k], model.probs[k]
                    number = numbers[target] - 1
                    if number == own:
                        loop += chance
                    elif number >= 0:
                        part.indices[new_entry], part.probs[new_entry] = number, chance
                        inner += chance
                        new_entry += _1
                    else:
                        leak += chance
                        total += chance * solved.values[target]
                        size += chance * abs(solved.values[target])
                        error += chance * solved.radii[target]
                away = leak + inner
                if away == 0:
                    continue
                scale, share = 1 / away, rounding(end - first)
                for k in range(row_start, new_entry if away != 1 else row_start):
                    part.probs[k] *= scale
                earned = model.rewards[pair] * (away + loop)
                size += abs(earned)
                own_error = 0.0
                if len(model.reward_error):
                    own_error = model.reward_error[pair] * (away + loop)
                error += own_error + share * size
                part.rewards[new_pair], part.leaks[new_pair] = (
                    (earned + total) * scale,
                    leak * scale,
                )
                part.errors[new_pair] = (error * (1 + share) + (UNDERFLOW if leak else 0)) * scale
                part.sizes[new_pair] = (size + own_error / (64 * EPSILON)) * scale
                part.stretches[new_pair] = model.room * loop * scale
                part.sources[new_pair], part.owners[new_pair] = pair, state
                new_pair += _1
                part.indptr[new_pair] = new_entry
                widest = max(widest, i64(end - first))
            state = model.followers[state] if len(model.followers) else -1
        part.state_ptr[own + 1] = new_pair
    return n, widest


@kernel(allocates=False)
def store(
    members: Any, numbers: Any, part: Any, values: Any, radii: Any, policy: Any, solved: Any
) -> None:
    """Copy a component's answer to its members, whose `numbers` become 0 again."""
    for state in members:
        own = u64(numbers[state] - 1)
        solved.values[state], solved.radii[state] = values[own], radii[own]
        pair = policy[own]
        solved.pairs[state] = i64(part.sources[pair]) if part.owners[pair] == state else -1
        numbers[state] = 0
