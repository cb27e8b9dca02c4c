"""The compiled loops behind `backup`. The error bound rests on them, so none uses `fastmath`."""

from typing import Any

import numpy as np

from gpi_lab.bellman.ties import beats, may_tie
from gpi_lab.model.rows import WIDE_ROW
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, prefetch

_1, _2, _3, _4 = (u64(step) for step in (1, 2, 3, 4))  # Keep index arithmetic unsigned.
_AHEAD = u64(AHEAD)
# States are scored and then chosen for in tiles of about this many pairs, which stay in cache.
_TILE_PAIRS = 2048
_SAMPLE = 32
# Jumping to a row costs about as much as streaming through this many entries.
_JUMP = 20


@kernel(inline="always")
def expect(first: Any, end: Any, indices: Any, probs: Any, values: Any) -> float:
    """A row times the values. A long row is summed in four strands, which the CPU overlaps."""
    k, end = u64(first), u64(end)
    total = 0.0
    if end - k >= WIDE_ROW:
        b = c = d = 0.0
        target = u64(indices[k])
        if indices[end - _1] - target == end - _1 - k:  # No gaps, so no need to read indices.
            while k + _3 < end:
                total += probs[k] * values[target]
                b += probs[k + _1] * values[target + _1]
                c += probs[k + _2] * values[target + _2]
                d += probs[k + _3] * values[target + _3]
                k += _4
                target += _4
        while k + _3 < end:
            total += probs[k] * values[indices[k]]
            b += probs[k + _1] * values[indices[k + _1]]
            c += probs[k + _2] * values[indices[k + _2]]
            d += probs[k + _3] * values[indices[k + _3]]
            k += _4
        total = (total + b) + (c + d)
    while k < end:
        total += probs[k] * values[indices[k]]
        k += _1
    return total


@kernel
def score_all(start: int, stop: int, rows: Any, values: Any, scores: Any, offset: int) -> None:
    """The action values of a range of pairs, written from `scores[start - offset]` on."""
    _, indptr, indices, probs, rewards, discount = rows
    for pair in range(u64(start), u64(stop)):
        expected = expect(indptr[pair], indptr[pair + _1], indices, probs, values)
        scores[pair - u64(offset)] = rewards[pair] + discount * expected


@kernel
def _score_promising(
    start: int, stop: int, rows: Any, values: Any, policy: Any, limits: Any, scores: Any
) -> int:
    """Score a range of states' pairs, with -inf for those that cannot win. Return the reads."""
    state_ptr, indptr, indices, probs, rewards, discount = rows
    ceiling, memory, drift = limits
    offset, read = u64(state_ptr[start]), 0
    for state in range(u64(start), u64(stop)):
        if state + _AHEAD < len(policy):
            soon = indptr[state_ptr[state + _AHEAD] + u64(policy[state + _AHEAD])]
            prefetch(indices, soon)
            prefetch(probs, soon)
            prefetch(probs, soon + _4)
        incumbent = state_ptr[state] + u64(policy[state])
        expected = expect(indptr[incumbent], indptr[incumbent + _1], indices, probs, values)
        read += i64(indptr[incumbent + _1] - indptr[incumbent])
        current = best = rewards[incumbent] + discount * expected
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            may_win, score = (rewards[pair] + ceiling >= best) & (pair != incumbent), -np.inf
            if len(memory):
                may_win &= memory[pair] + drift >= best
            if may_win:
                expected = expect(indptr[pair], indptr[pair + _1], indices, probs, values)
                read += i64(indptr[pair + _1] - indptr[pair])
                score = rewards[pair] + discount * expected
                best = max(best, score)
                if len(memory):
                    memory[pair] = score - drift
            scores[pair - offset] = score
        scores[incumbent - offset] = current
        if len(memory):
            memory[incumbent] = current - drift
    return read


@kernel
def skipping_pays(rows: Any, values: Any, policy: Any, limits: Any) -> bool:
    """Whether, in a sample of states, so few pairs may win that jumping to them beats streaming."""
    state_ptr, indptr, indices, probs, rewards, discount = rows
    ceiling, memory, drift = limits
    jumping = streaming = 0
    for state in range(0, len(policy), 1 + len(policy) // _SAMPLE):
        incumbent = state_ptr[state] + u64(policy[state])
        expected = expect(indptr[incumbent], indptr[incumbent + _1], indices, probs, values)
        current = rewards[incumbent] + discount * expected
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + 1])):
            width = i64(indptr[pair + _1] - indptr[pair])
            may_win = rewards[pair] + ceiling >= current
            if len(memory):
                may_win &= (memory[pair] + drift >= current) & (pair != incumbent)
            jumping, streaming = jumping + 1 + may_win * (width + _JUMP), streaming + width
    return jumping < streaming


@kernel
def backup(
    start: int,
    stop: int,
    rows: Any,
    values: Any,
    policy: Any,
    limits: Any,
    skip: bool,
    most_noise: float,
    chosen: Any,
    out: Any,
) -> tuple[float, float, float, int, int]:
    state_ptr, indptr, _, _, rewards, _ = rows
    _, memory, drift = limits
    low, high, policy_low, switches, read = np.inf, -np.inf, np.inf, 0, 0
    scores, tile = np.empty(0), 1 + _TILE_PAIRS * len(policy) // len(rewards)
    for begin in range(start, stop, tile):
        end = min(begin + tile, stop)
        offset, last = i64(state_ptr[begin]), i64(state_ptr[end])
        if last - offset > len(scores):
            scores = np.empty(2 * (last - offset))
        if skip:
            read += _score_promising(begin, end, rows, values, policy, limits, scores)
        else:
            score_all(offset, last, rows, values, scores, offset)
            read += i64(indptr[last] - indptr[offset])
            for place in range(u64(last - offset if len(memory) else 0)):
                memory[u64(offset) + place] = scores[place] - drift
        for state in range(u64(begin), u64(end)):
            first = winner = state_ptr[state] - u64(offset)
            incumbent, best = first + u64(policy[state]), scores[first]
            for place in range(first + _1, state_ptr[state + _1] - u64(offset)):
                winner, best = place if scores[place] > best else winner, max(best, scores[place])
            lead = best - scores[incumbent]
            if (winner != incumbent) & may_tie(lead, best, most_noise):
                pairs = i64(winner) + offset, i64(incumbent) + offset
                winner = winner if beats(lead, pairs[0], pairs[1], rows, values) else incumbent
            switches += winner != incumbent
            chosen[state], out[state] = winner - first, best
            low, high = min(low, best - values[state]), max(high, best - values[state])
            policy_low = min(policy_low, scores[incumbent] - values[state])
    return low, high, policy_low, switches, read


@kernel
def challenge(
    start: int, stop: int, rows: Any, values: Any, policy: Any, limits: Any, out: Any
) -> tuple[float, float, int, int]:
    """Turn T^π V in `out` into TV, reading only the pairs that the memory cannot rule out."""
    state_ptr, indptr, indices, probs, rewards, discount = rows
    ceiling, memory, drift = limits
    low, high, switches, read = np.inf, -np.inf, 0, 0
    for state in range(u64(start), u64(stop)):
        winner = incumbent = state_ptr[state] + u64(policy[state])
        best = current = out[state]
        memory[incumbent] = -np.inf
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            if memory[pair] + drift >= best and rewards[pair] + ceiling >= best:
                expected = expect(indptr[pair], indptr[pair + _1], indices, probs, values)
                read += i64(indptr[pair + _1] - indptr[pair])
                score = rewards[pair] + discount * expected
                memory[pair] = score - drift
                winner, best = pair if score > best else winner, max(best, score)
        memory[incumbent], out[state] = current - drift, best
        if winner != incumbent and beats(best - current, i64(winner), i64(incumbent), rows, values):
            policy[state] = winner - state_ptr[state]
            switches += 1
        low, high = min(low, best - values[state]), max(high, best - values[state])
    return low, high, switches, read


@kernel
def policy_step(
    start: int, stop: int, rows: Any, policy: Any, values: Any, out: Any
) -> tuple[float, float, int]:
    state_ptr, indptr, indices, probs, rewards, discount = rows
    low, high, read = np.inf, -np.inf, 0
    for begin in range(start, stop, _TILE_PAIRS):
        end = min(begin + _TILE_PAIRS, stop)
        if len(policy):
            for state in range(u64(begin), u64(end)):
                pair = state_ptr[state] + u64(policy[state])
                expected = expect(indptr[pair], indptr[pair + _1], indices, probs, values)
                read += i64(indptr[pair + _1] - indptr[pair])
                out[state] = rewards[pair] + discount * expected
        else:
            score_all(begin, end, rows, values, out, i64(0))
            read += i64(indptr[end] - indptr[begin])
        for state in range(u64(begin), u64(end)):
            change = out[state] - values[state]
            low, high = change if change < low else low, change if change > high else high
    return low, high, read


@kernel
def best_positions(start: int, stop: int, state_ptr: Any, scores: Any, out: Any) -> None:
    for state in range(u64(start), u64(stop)):
        first = winner = u64(state_ptr[state])
        best = scores[first]
        for pair in range(first + _1, u64(state_ptr[state + _1])):
            if scores[pair] > best:
                best, winner = scores[pair], pair
        out[state] = winner - first
