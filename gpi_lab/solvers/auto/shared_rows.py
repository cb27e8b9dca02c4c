"""Find pairs that share a row, as pairs with one post-decision state do, and multiply each once.

Rows are matched by a hash and never compared. That is safe because the driver certifies the
answer on the model itself.
"""

from functools import partial
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import Backup, action_values, magnitude
from gpi_lab.bellman.gather import picked_rows
from gpi_lab.bellman.ties import beats, may_tie, noise_ceiling
from gpi_lab.model.rows import Floats, Indices, Ints, Rows, frozen
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.threads import over_ranges, run_all
from gpi_lab.runtime.work import tally

_1, _16, _29, _32, _35 = (u64(number) for number in (1, 16, 29, 32, 35))
_ODD, _LOW_AND_HIGH = u64(0xD6E8FEB86659FD93), u64(2**44 + 1)
_TOP, _NUMBER = u64(2**63), u64(2**22 - 1)
_LEAST_NONZEROS = 200_000
# Sharing pays if a row serves at least this many pairs on average.
_LEAST_USES = 4
_PIECES, _TILE = 4, 256


@kernel
def _match(
    pairs: Any,
    start: int,
    stop: int,
    indptr: Any,
    indices: Any,
    bits: Any,
    hashes: Any,
    firsts: Any,
    row_of: Any,
) -> int:
    """Number the distinct rows of `pairs`, or of a range. Return how many, or -1 if too many."""
    mask, count = u64(len(hashes) - 1), 0
    codes = np.empty(_TILE, np.uint64)
    for tile in range(start, stop, _TILE):
        # Hashing apart from looking up lets the rows stream in past the table's branches.
        places = range(u64(tile), u64(min(tile + _TILE, stop)))
        for place in places:
            pair = u64(pairs[place]) if len(pairs) else place
            code = _1
            for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                # Swapping halves brings the exponent low, from where the product spreads it.
                entry = ((bits[k] << _32) | (bits[k] >> _32)) + indices[k] * _LOW_AND_HIGH
                code = ((code << _29) | (code >> _35)) + entry * _ODD
            codes[place - u64(tile)] = (code ^ (code >> _32)) * _ODD
        for place in places:
            code = codes[place - u64(tile)]
            slot = (code >> _16) & mask
            code = (code | _TOP) & ~_NUMBER  # A slot holds a hash's high bits and a row's number.
            while hashes[slot] & ~_NUMBER != code and hashes[slot] != 0:
                slot = (slot + _1) & mask
            if hashes[slot] == 0:
                if count == len(firsts):
                    return -1
                hashes[slot] = code | u64(count)
                firsts[count] = pairs[place] if len(pairs) else i64(place)
                count += 1
            row_of[place] = hashes[slot] & _NUMBER
    return count


@kernel
def _backup(
    start: int,
    stop: int,
    rows: Any,
    row_of: Any,
    futures: Any,
    values: Any,
    most_noise: float,
    policy: Any,
    out: Any,
) -> tuple[float, float, int]:
    state_ptr, _, _, _, rewards, _ = rows
    low, high, switches = np.inf, -np.inf, 0
    for state in range(u64(start), u64(stop)):
        first, end = u64(state_ptr[state]), u64(state_ptr[state + _1])
        winner = incumbent = first + u64(policy[state])
        current = best = rewards[incumbent] + futures[row_of[incumbent]]
        for pair in range(first, end):
            value = rewards[pair] + futures[row_of[pair]]
            if value > best:
                best, winner = value, pair
        lead = best - current
        if winner != incumbent and (
            not may_tie(lead, best, most_noise)
            or beats(lead, i64(winner), i64(incumbent), rows, values)
        ):
            policy[state] = winner - first
            switches += 1
        out[state] = best
        low, high = min(low, best - values[state]), max(high, best - values[state])
    return low, high, switches


class SharedRows:
    """A model's distinct rows, and which of them each pair has."""

    def __init__(self, rows: Rows, firsts: Ints, row_of: Indices) -> None:
        self.rows, self.row_of = rows, row_of
        self.distinct = picked_rows(rows, firsts)._replace(rewards=frozen(np.zeros(len(firsts))))

    def backup(self, values: Floats, policy: Ints, out: Floats) -> Backup:
        """Write TV to `out`, and improve `policy` in place."""
        rows, futures = self.rows, action_values(self.distinct, values)
        most_noise = noise_ceiling(rows, magnitude(values))
        arguments = rows.arrays, self.row_of, futures, frozen(values), most_noise, policy, out
        parts = over_ranges(_backup, rows.n_states, len(rows.rewards), *arguments)
        lows, highs, switches = zip(*parts, strict=True)
        tally.nonzeros += len(rows.rewards)
        return Backup(min(lows), max(highs), -np.inf, sum(switches))


def find_shared_rows(rows: Rows) -> SharedRows | None:
    """The model's distinct rows, unless a sample says that too few repeat."""
    n_pairs = len(rows.rewards)
    if len(rows.probs) < max(_LEAST_NONZEROS, 2 * n_pairs) or n_pairs < 3 * rows.n_states:
        return None
    size = min(int(3 * n_pairs**0.5), n_pairs)
    sample = np.unique(np.random.default_rng(0).integers(n_pairs, size=size))
    size = len(sample)
    repeats = size - len(_distinct(rows, sample, 0, size, size, np.empty(size, np.uint32)))
    # The birthday problem: m draws from d rows repeat about m² / 2d times.
    estimate = size**2 / (2 * repeats) if repeats else n_pairs
    if estimate > n_pairs / _LEAST_USES:
        return None
    row_of, cuts = np.empty(n_pairs, np.uint32), np.linspace(0, n_pairs, _PIECES + 1).astype(int)
    most = int(min(4 * estimate, n_pairs / _PIECES / 1.5, int(_NUMBER)))
    spans = list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True))
    pieces = run_all([partial(_distinct, rows, sample[:0], *span, most, row_of) for span in spans])
    tally.nonzeros += len(rows.probs)
    if any(firsts is None for firsts in pieces):
        return None
    offset = 0
    for (start, stop), firsts in zip(spans, pieces, strict=True):
        row_of[start:stop] += offset
        offset += len(firsts)
    return SharedRows(rows, np.concatenate(pieces), row_of)


def _distinct(rows: Rows, pairs: Ints, start: int, stop: int, most: int, row_of: Indices) -> Any:
    slots = 1 << (3 * most // 2).bit_length()
    firsts = np.empty(most, np.int64)
    matrix = rows.indptr, rows.indices, rows.probs.view(np.uint64)
    count = _match(pairs, start, stop, *matrix, np.zeros(slots, np.uint64), firsts, row_of)
    return firsts[:count] if count >= 0 else None
