"""Number rows of integers in the order in which they first appear, in compiled code."""

from typing import Any

import numpy as np

from gpi_lab.model.inputs import require_memory
from gpi_lab.runtime.jit import i64, inlined, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, prefetch

# A slot is 0, or holds a key's hash in its upper half and its number plus 1 in its lower half.
_1, _32, _LOWER_HALF = u64(1), u64(32), u64(2**32 - 1)
_GOLDEN = u64(0x9E3779B97F4A7C15)
_FULLEST = 0.6
_AHEAD = u64(AHEAD)


@inlined
def hash_of(key: Any) -> Any:
    """A number from 1 to 2³² - 1."""
    mixed = u64(0)
    for at in range(len(key)):
        mixed = (mixed ^ (mixed >> _32) ^ u64(key[at])) * _GOLDEN
    return ((mixed ^ (mixed >> _32)) * _GOLDEN >> _32) | _1


@inlined
def _home(hashed: Any, slots: Any) -> Any:
    """It rises with the hash, so that a larger table is filled from front to back."""
    return u64(hashed) * u64(len(slots)) >> _32


@inlined
def slot_of(key: Any, hashed: Any, keys: Any, slots: Any) -> Any:
    """The slot that holds a key, or else the empty one where it belongs."""
    slot = _home(hashed, slots)
    while slots[slot]:
        if slots[slot] >> _32 == hashed:
            number, is_same = (slots[slot] & _LOWER_HALF) - _1, True
            for at in range(len(key)):
                is_same &= keys[number, at] == key[at]
            if is_same:
                break
        slot = (slot + _1) & u64(len(slots) - 1)
    return slot


@kernel(allocates=False)
def enter(rows: Any, first: int, end: int, keys: Any, slots: Any, count: int) -> int:
    """Number some rows of words, but for those whose hash is 0. Return the new count."""
    words, hashes, out = rows
    for row in range(u64(first), u64(end)):
        if row + _AHEAD < u64(end):
            prefetch(slots, _home(hashes[row + _AHEAD], slots))
        if hashes[row]:
            slot = slot_of(words[row], u64(hashes[row]), keys, slots)
            if not slots[slot]:
                for at in range(words.shape[1]):
                    keys[u64(count), at] = words[row, at]
                count += 1
                slots[slot] = u64(hashes[row]) << _32 | u64(count)
            out[row] = i64(slots[slot] & _LOWER_HALF) - 1
    return count


@kernel(allocates=False)
def _hash_rows(words: Any, out: Any) -> None:
    for row in range(len(out)):
        out[row] = hash_of(words[row])


@kernel(allocates=False)
def _move(old: Any, slots: Any) -> None:
    for entry in old:
        if entry:
            slot = _home(entry >> _32, slots)
            while slots[slot]:
                slot = (slot + _1) & u64(len(slots) - 1)
            slots[slot] = entry


class Numbering:
    """A hash table with open addressing. Compiled code may fill only the room that was reserved."""

    def __init__(self, width: int, given: Any = ()) -> None:
        self.keys = np.empty((0, width), np.int64)
        self.slots = np.zeros(1, np.uint64)
        self.count = 0
        self.numbers(np.array(given, np.int64).reshape(len(given), width))

    def numbers(self, words: Any) -> Any:
        """The number of each row."""
        hashes, out = np.empty(len(words), np.uint32), np.empty(len(words), np.int32)
        _hash_rows(words, hashes)
        self.enter(words, hashes, out)
        return out

    def enter(self, words: Any, hashes: Any, out: Any) -> None:
        """Write to `out` the number of each row whose hash is not 0."""
        self.reserve(len(out))
        self.count = enter((words, hashes, out), 0, len(out), self.keys, self.slots, self.count)

    def reserve(self, more: int) -> None:
        """Make room for so many new keys."""
        needed = self.count + more
        if needed > len(self.keys):
            # A copy, since other threads may be reading. Room that is not used takes no memory.
            require_memory(3.0 * self.keys.nbytes, "The rest of the search")
            keys = np.empty((3 * needed, self.keys.shape[1]), np.int64)
            keys[: self.count] = self.keys[: self.count]
            self.keys = keys
        if needed > _FULLEST * len(self.slots):
            old, self.slots = self.slots, np.zeros(1 << (2 * needed).bit_length(), np.uint64)
            _move(old, self.slots)
