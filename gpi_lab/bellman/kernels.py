"""The compiled loops behind `backup`.

The error bound rests on them. It allows for a row's sum in any order, and for no other `fastmath`.
`far` says whether to ask for a row's values ahead of time. See `backup.far_or_none` for None.
"""

from typing import Any

import numpy as np

from gpi_lab.bellman.ties import beats, may_tie
from gpi_lab.model.rows import WIDE_ROW
from gpi_lab.runtime.jit import helper, i64, inlined, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, NEAR, STREAM, fetch_row, fetch_targets, prefetch

_1, _2 = u64(1), u64(2)  # Keep index arithmetic unsigned.
_AHEAD, _NEAR, _STREAM = u64(AHEAD), u64(NEAR), u64(STREAM)
# Pairs are listed and then scored in tiles of about this many, which stay in cache.
_TILE_PAIRS = 2048
_SAMPLE = 32
# Jumping to a row costs about as much as streaming through this many entries.
_JUMP = 20


@inlined
def is_stretch(first: Any, end: Any, indices: Any) -> bool:
    """Whether a row is wide, and leads to consecutive states."""
    return end - first >= WIDE_ROW and indices[end - _1] - u64(indices[first]) == end - _1 - first


@kernel(allocates=False, fastmath={"contract", "reassoc"})
def stretch_times(first: Any, end: Any, target: Any, probs: Any, values: Any) -> float:
    """Such a row times the values. It needs no indices, and so runs on the vector units."""
    total = 0.0
    for k in range(end - first):
        total += probs[first + k] * values[target + k]
    return total


@inlined
def _gathered(k: Any, end: Any, indices: Any, probs: Any, values: Any) -> float:
    """Any row times the values, two entries at a time, which halves the chain of additions."""
    total = 0.0
    while k + _1 < end:
        total += probs[k] * values[indices[k]] + probs[k + _1] * values[indices[k + _1]]
        k += _2
    if k < end:
        total += probs[k] * values[indices[k]]
    return total


@inlined
def expect(first: Any, end: Any, indices: Any, probs: Any, values: Any) -> float:
    """A row times the values."""
    first, end = u64(first), u64(end)
    if is_stretch(first, end, indices):
        return stretch_times(first, end, u64(indices[first]), probs, values)
    return _gathered(first, end, indices, probs, values)


@inlined
def streamed(
    pair: Any, stop: Any, far: bool | None, indptr: Any, indices: Any, probs: Any, values: Any
) -> float:
    """`expect` for one of the pairs that are read in order up to `stop`, fetching those ahead."""
    first, end = u64(indptr[pair]), u64(indptr[pair + _1])
    prefetch(probs, first + _STREAM)
    prefetch(indices, first + _STREAM)
    if far is None:
        return _gathered(first, end, indices, probs, values)
    if far and pair + _NEAR < stop:
        fetch_targets(indptr[pair + _NEAR], indptr[pair + _NEAR + _1], indices, values)
    return expect(first, end, indices, probs, values)


@kernel(allocates=False)
def score_all(start: int, stop: int, rows: Any, far: bool, values: Any, scores: Any) -> None:
    """The action values of a range of pairs."""
    _, indptr, indices, probs, rewards, discount = rows
    for pair in range(u64(start), u64(stop)):
        expected = streamed(pair, u64(stop), far, indptr, indices, probs, values)
        scores[pair] = rewards[pair] + discount * expected


@helper
def _score_listed(pairs: Any, count: int, rows: Any, far: bool, values: Any, scores: Any) -> int:
    """The action values of the first pairs of a list. Return the entries read."""
    _, indptr, indices, probs, rewards, discount = rows
    read, last = 0, u64(count - 1)
    for place in range(u64(count)):
        prefetch(indptr, pairs[min(place + _AHEAD + _AHEAD, last)])
        fetch_row(pairs[min(place + _AHEAD, last)], indptr, indices, probs, rewards)
        if far:
            soon = pairs[min(place + _NEAR, last)]
            fetch_targets(indptr[soon], indptr[soon + _1], indices, values)
        pair = pairs[place]
        expected = expect(indptr[pair], indptr[pair + _1], indices, probs, values)
        scores[place] = rewards[pair] + discount * expected
        read += i64(indptr[pair + _1] - indptr[pair])
    return read


@kernel(allocates=False)
def skipping_cost(rows: Any, values: Any, policy: Any, limits: Any) -> float:
    """The cost of reading only the pairs that may win, as a share of reading all, by a sample."""
    state_ptr, indptr, indices, probs, rewards, discount = rows
    ceiling, rivals, drift = limits
    jumping = streaming = 0
    for state in range(0, len(policy), 1 + len(policy) // _SAMPLE):
        incumbent = i64(state_ptr[state]) + policy[state]
        expected = expect(indptr[incumbent], indptr[incumbent + 1], indices, probs, values)
        current = rewards[incumbent] + discount * expected
        is_open = not (len(rivals) and rivals[state] + drift < current)
        for pair in range(i64(state_ptr[state]), i64(state_ptr[state + 1])):
            width = i64(indptr[pair + 1] - indptr[pair])
            may_win = (pair == incumbent) | (is_open & (rewards[pair] + ceiling >= current))
            jumping += is_open + may_win * (width + _JUMP)
            streaming += width + 1
    return jumping / streaming


@kernel(allocates=False)
def backup_all(
    start: int,
    stop: int,
    far: bool | None,
    rows: Any,
    values: Any,
    policy: Any,
    limits: Any,
    most_noise: float,
    chosen: Any,
    out: Any,
) -> tuple[float, float, float, int, int]:
    """Stream through every pair."""
    state_ptr, indptr, indices, probs, rewards, discount = rows
    _, rivals, drift = limits
    low, high, policy_low, switches = np.inf, -np.inf, np.inf, 0
    last = u64(state_ptr[stop])
    for state in range(u64(start), u64(stop)):
        first = winner = u64(state_ptr[state])
        incumbent, best, second, current = first + u64(policy[state]), -np.inf, -np.inf, -np.inf
        for pair in range(first, u64(state_ptr[state + _1])):
            expected = streamed(pair, last, far, indptr, indices, probs, values)
            score = rewards[pair] + discount * expected
            current = score if pair == incumbent else current
            winner = pair if score > best else winner
            best, second = max(best, score), max(second, min(best, score))
        if (winner != incumbent) & may_tie(best - current, best, most_noise):
            is_clear = beats(best - current, i64(winner), i64(incumbent), rows, values)
            winner = winner if is_clear else incumbent
        if len(rivals):
            rivals[state] = second - drift
        switches += winner != incumbent
        chosen[state], out[state] = winner - first, best
        low, high = min(low, best - values[state]), max(high, best - values[state])
        policy_low = min(policy_low, current - values[state])
    read = i64(indptr[state_ptr[stop]] - indptr[state_ptr[start]])
    return low, high, policy_low, switches, read


@kernel
def backup_promising(
    start: int,
    stop: int,
    far: bool,
    rows: Any,
    values: Any,
    policy: Any,
    limits: Any,
    most_noise: float,
    chosen: Any,
    out: Any,
) -> tuple[float, float, float, int, int]:
    """Score the policy's pairs, and then only those that may still beat them."""
    state_ptr, _, _, _, rewards, _ = rows
    ceiling, rivals, drift = limits
    low, high, policy_low, switches, read = np.inf, -np.inf, np.inf, 0, 0
    tile = 1 + 2 * _TILE_PAIRS * len(policy) // len(rewards)
    listed, scores = np.empty(tile, np.uint64), np.empty(tile)
    ends, currents = np.empty(tile, np.uint64), np.empty(tile)
    for begin in range(start, stop, tile):
        end = min(begin + tile, stop)
        room = i64(state_ptr[end] - state_ptr[begin])
        if room > len(listed):
            listed, scores = np.empty(2 * room, np.uint64), np.empty(2 * room)
        states = range(u64(begin), u64(end))
        for state in states:
            listed[state - u64(begin)] = state_ptr[state] + u64(policy[state])
        read += _score_listed(listed, end - begin, rows, far, values, currents)
        count = u64(0)
        for state in states:
            current = currents[state - u64(begin)]
            if not (len(rivals) and rivals[state] + drift < current):
                incumbent, unread = state_ptr[state] + u64(policy[state]), -np.inf
                for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
                    reach = rewards[pair] + ceiling if pair != incumbent else -np.inf
                    listed[count] = pair
                    count += u64((reach >= current) & (pair != incumbent))
                    unread = max(unread, reach if reach < current else -np.inf)
                if len(rivals):
                    rivals[state] = unread - drift
            ends[state - u64(begin)] = count
        read += _score_listed(listed, i64(count), rows, far, values, scores)
        place = u64(0)
        for state in states:
            best = current = currents[state - u64(begin)]
            winner = incumbent = state_ptr[state] + u64(policy[state])
            if place < ends[state - u64(begin)]:
                second = -np.inf
                while place < ends[state - u64(begin)]:
                    score, pair = scores[place], listed[place]
                    is_first = (score > best) | ((score == best) & (pair < winner))
                    winner = pair if is_first else winner
                    best, second = max(best, score), max(second, min(best, score))
                    place += _1
                lead = best - current
                if (winner != incumbent) & may_tie(lead, best, most_noise):
                    is_clear = beats(lead, i64(winner), i64(incumbent), rows, values)
                    winner = winner if is_clear else incumbent
                if len(rivals):
                    rivals[state] = max(rivals[state], second - drift)
            switches += winner != incumbent
            chosen[state], out[state] = winner - state_ptr[state], best
            low, high = min(low, best - values[state]), max(high, best - values[state])
            policy_low = min(policy_low, current - values[state])
    return low, high, policy_low, switches, read


@kernel
def policy_step(
    start: int, stop: int, rows: Any, far: bool, policy: Any, values: Any, out: Any
) -> tuple[float, float, int]:
    state_ptr, indptr, _, _, _, _ = rows
    low, high, read = np.inf, -np.inf, 0
    listed = np.empty(_TILE_PAIRS, np.uint64)
    for begin in range(start, stop, _TILE_PAIRS):
        end = min(begin + _TILE_PAIRS, stop)
        if len(policy):
            for state in range(u64(begin), u64(end)):
                listed[state - u64(begin)] = state_ptr[state] + u64(policy[state])
            read += _score_listed(listed, end - begin, rows, far, values, out[begin:])
        else:
            score_all(begin, end, rows, far, values, out)
            read += i64(indptr[end] - indptr[begin])
        for state in range(u64(begin), u64(end)):
            change = out[state] - values[state]
            low, high = change if change < low else low, change if change > high else high
    return low, high, read


@kernel(allocates=False)
def best_positions(start: int, stop: int, state_ptr: Any, scores: Any, out: Any) -> None:
    for state in range(u64(start), u64(stop)):
        first = winner = u64(state_ptr[state])
        best = scores[first]
        for pair in range(first + _1, u64(state_ptr[state + _1])):
            if scores[pair] > best:
                best, winner = scores[pair], pair
        out[state] = winner - first
