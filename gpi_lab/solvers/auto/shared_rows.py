"""Find pairs that share a row, as pairs with one post-decision state do, and multiply each once.

Rows are matched by their product with a random vector, and never compared. That is safe because the
driver certifies the answer on the model itself.
"""

from functools import partial
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import Backup, action_values, magnitude, row_error
from gpi_lab.bellman.gather import picked_rows
from gpi_lab.bellman.kernels import streamed
from gpi_lab.bellman.ties import beats, may_tie, noise_ceiling
from gpi_lab.model.rows import Floats, Indices, Ints, Rows, frozen
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.threads import over_ranges, run_all
from gpi_lab.runtime.work import tally

_1, _16, _32 = u64(1), u64(16), u64(32)
_ODD = u64(0xD6E8FEB86659FD93)
_TOP, _NUMBER = u64(2**63), u64(2**22 - 1)
_LEAST_NONZEROS = 200_000
# Sharing pays if a row serves at least this many pairs on average.
_LEAST_USES = 4
_PIECES, _TILE = 4, 256
# A state's pairs are read or skipped in runs of this many.
_RUN = u64(32)


@kernel
def _match(
    start: int, stop: int, rows: Any, probe: Any, hashes: Any, firsts: Any, row_of: Any
) -> int:
    """Number the distinct rows of a range of pairs. Return how many, or -1 if too many."""
    _, indptr, indices, probs, _, _ = rows
    mask, count = u64(len(hashes) - 1), 0
    products = np.empty(_TILE)
    bits = products.view(np.uint64)
    for tile in range(start, stop, _TILE):
        # Hashing apart from looking up lets the rows stream in past the table's branches.
        pairs = range(u64(tile), u64(min(tile + _TILE, stop)))
        for pair in pairs:
            products[pair - u64(tile)] = streamed(
                pair, u64(stop), False, indptr, indices, probs, probe
            )
        for pair in pairs:
            code = bits[pair - u64(tile)]
            code = (code ^ (code >> _32)) * _ODD
            slot = (code >> _16) & mask
            code = (code | _TOP) & ~_NUMBER  # A slot holds a hash's high bits and a row's number.
            while hashes[slot] & ~_NUMBER != code and hashes[slot] != 0:
                slot = (slot + _1) & mask
            if hashes[slot] == 0:
                if count == len(firsts):
                    return -1
                hashes[slot], firsts[count] = code | u64(count), pair
                count += 1
            row_of[pair] = hashes[slot] & _NUMBER
    return count


@kernel(allocates=False)
def _backup(
    start: int,
    stop: int,
    rows: Any,
    row_of: Any,
    futures: Any,
    tops: Any,
    drift: float,
    values: Any,
    most_noise: float,
    policy: Any,
    out: Any,
) -> tuple[float, float, int, int]:
    state_ptr, _, _, _, rewards, _ = rows
    low, high, switches, read = np.inf, -np.inf, 0, 0
    for state in range(u64(start), u64(stop)):
        first, end = u64(state_ptr[state]), u64(state_ptr[state + _1])
        winner = incumbent = first + u64(policy[state])
        current = best = rewards[incumbent] + futures[row_of[incumbent]]
        run, begin = first // _RUN + state, first
        while begin < end:
            if tops[run] + drift >= best:
                top, leader = -np.inf, begin
                for pair in range(begin, min(begin + _RUN, end)):
                    value = rewards[pair] + futures[row_of[pair]]
                    leader, top = pair if value > top else leader, max(top, value)
                tops[run], read = top - drift, read + i64(min(_RUN, end - begin))
                if top > best:
                    best, winner = top, leader
            run, begin = run + _1, begin + _RUN
        lead = best - current
        if winner != incumbent and (
            not may_tie(lead, best, most_noise)
            or beats(lead, i64(winner), i64(incumbent), rows, values)
        ):
            policy[state] = winner - first
            switches += 1
        out[state] = best
        low, high = min(low, best - values[state]), max(high, best - values[state])
    return low, high, switches, read


class SharedRows:
    """A model's distinct rows, and which of them each pair has.

    As in `pruning.py`, a run of pairs is skipped if its best, plus all rises since, is too low.
    """

    def __init__(self, rows: Rows, firsts: Ints, row_of: Indices) -> None:
        self.rows, self.row_of = rows, row_of
        self.distinct = picked_rows(rows, firsts)._replace(rewards=frozen(np.zeros(len(firsts))))
        self._tops = np.full(len(row_of) // int(_RUN) + rows.n_states, np.inf)
        self._futures, self._drift = np.zeros(len(firsts)), 0.0

    def backup(self, values: Floats, policy: Ints, out: Floats) -> Backup:
        """Write TV to `out`, and improve `policy` in place."""
        rows, futures = self.rows, action_values(self.distinct, values)
        most_noise = noise_ceiling(rows, magnitude(values))
        self._drift += float((futures - self._futures).max())
        self._drift += 2 * row_error(rows, magnitude(futures) + abs(self._drift))
        self._futures, known = futures, (self.row_of, futures, self._tops, self._drift)
        arguments = rows.arrays, *known, frozen(values), most_noise, policy, out
        parts = over_ranges(_backup, rows.n_states, len(rows.rewards), *arguments)
        lows, highs, switches, reads = zip(*parts, strict=True)
        tally.nonzeros += sum(reads)
        return Backup(min(lows), max(highs), -np.inf, sum(switches))


def find_shared_rows(rows: Rows) -> SharedRows | None:
    """The model's distinct rows, unless a sample says that too few repeat."""
    n_pairs = len(rows.rewards)
    if len(rows.probs) < max(_LEAST_NONZEROS, 2 * n_pairs) or n_pairs < 3 * rows.n_states:
        return None
    size = min(int(3 * n_pairs**0.5), n_pairs)
    rng = np.random.default_rng(0)
    sample = rng.choice(n_pairs, size, replace=False, shuffle=False)
    signatures = np.sort(_signatures(rows, sample))
    repeats = np.count_nonzero(signatures[1:] == signatures[:-1])
    # The birthday problem: m draws from d rows repeat about m² / 2d times.
    estimate = size**2 / (2 * repeats) if repeats else n_pairs
    if estimate > n_pairs / _LEAST_USES:
        return None
    row_of, cuts = np.empty(n_pairs, np.uint32), np.linspace(0, n_pairs, _PIECES + 1).astype(int)
    most = int(min(4 * estimate, n_pairs / _PIECES / 1.5, int(_NUMBER)))
    spans = list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True))
    probe = frozen(rng.random(rows.n_states))
    pieces = run_all([partial(_distinct, rows, probe, *span, most, row_of) for span in spans])
    tally.nonzeros += len(rows.probs)
    if any(firsts is None for firsts in pieces):
        return None
    offset = 0
    for (start, stop), firsts in zip(spans, pieces, strict=True):
        row_of[start:stop] += offset
        offset += len(firsts)
    return SharedRows(rows, np.concatenate(pieces), row_of)


def _signatures(rows: Rows, pairs: Ints) -> Floats:
    """A number for each pair from the ends of its row, which tells most unequal rows apart."""
    first, last = rows.indptr[pairs], rows.indptr[pairs + 1].astype(np.int64) - 1
    ends = np.clip([first, (first + last) // 2, last], 0, len(rows.probs) - 1)
    terms = rows.probs[ends] * np.sqrt(rows.indices[ends] + [[0.1], [0.4], [0.7]])
    return terms.sum(axis=0) * (last >= first)


def _distinct(rows: Rows, probe: Floats, start: int, stop: int, most: int, row_of: Indices) -> Any:
    hashes, firsts = (
        np.zeros(1 << (3 * most // 2).bit_length(), np.uint64),
        np.empty(most, np.int64),
    )
    count = _match(start, stop, rows.arrays, probe, hashes, firsts, row_of)
    return firsts[:count] if count >= 0 else None
