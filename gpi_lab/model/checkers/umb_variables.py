"""Unpack the states' variables, which UMB packs into a row of bits for each state."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.checkers.umb_arrays import Arrays
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.wording import quoted

FOLDER = "valuations/states"
_WORD = 64
_DEFAULT_BITS = {"bool": 1, "rational": 128}
_BYTES_PER_VALUE = 16


def read_variables(
    arrays: Arrays, description: Mapping[str, Any], n_states: int, remarks: list[str]
) -> dict[str, NDArray[Any]]:
    """A column for each variable. Where a state lacks one, it has NaN or an empty text."""
    layouts = [layout["variables"] for layout in description["classes"]]
    size = _BYTES_PER_VALUE * n_states * sum(map(len, layouts))
    require_memory(size, "The states' variables")
    bits = [sum(map(_bits, layout)) for layout in layouts]
    if not any(bits):
        return {}
    classes = arrays.indices(f"{FOLDER}/valuation-to-class.bin", "<u4", n_states, len(layouts))
    data = np.frombuffer(arrays.files[f"{FOLDER}/valuations.bin"], np.uint8)
    widths = np.array(bits, np.int64)[classes] // 8
    if any(count % 8 or count > 8 * len(data) for count in bits) or widths.sum() != len(data):
        raise ValueError("valuations.bin does not have the size that its variables need")
    strings = np.array(arrays.strings(FOLDER, description.get("#strings", 0)), object)

    columns: dict[str, NDArray[Any]] = {}
    for number, layout in enumerate(layouts):
        states = np.flatnonzero(classes == number)
        rows = data if len(states) == n_states else data[np.repeat(classes == number, widths)]
        planes = np.ascontiguousarray(rows.reshape(len(states), bits[number] // 8).T)
        for name, values, present in _unpacked(planes, layout, strings, remarks):
            if len(states) == n_states and present.all():
                columns[name] = values
                continue
            blank = np.array("", object) if values.dtype == object else np.array(np.nan)
            column = columns.setdefault(name, np.full(n_states, blank))
            column[states[present]] = values[present]
    return columns


def _bits(entry: Mapping[str, Any]) -> int:
    """All the room that a variable or a padding takes."""
    if "padding" in entry:
        count = entry["padding"]
    else:
        count = entry["type"].get("size", _DEFAULT_BITS.get(entry["type"]["type"], _WORD))
    if type(count) is not int or count < 0:
        raise ValueError(f"a variable has the size {quoted(count)}")
    return count + bool(entry.get("is-optional"))


def _unpacked(
    planes: NDArray[Any], layout: list[Any], strings: NDArray[Any], remarks: list[str]
) -> Iterator[tuple[str, NDArray[Any], NDArray[np.bool_]]]:
    """Each variable's name, its values, and where it has one. Plane k holds every row's byte k."""
    end = 0
    for entry in layout:
        first, end = end, end + _bits(entry)
        if "padding" in entry:
            continue
        present = np.ones(planes.shape[1], bool)
        if entry.get("is-optional"):
            present = _field(planes, first, 1) > 0
            first += 1
        kind, size = entry["type"]["type"], end - first
        if kind == "rational" and size <= 2 * _WORD:
            above = _signed(_field(planes, first, size // 2), size // 2)
            below = _field(planes, first + size // 2, size // 2)
            yield entry["name"], above / np.where(present, below, 1), present
        elif size > _WORD or kind not in ("bool", "int", "uint", "double", "string"):
            name = quoted(entry["name"])
            remarks.append(f"The variable {name}, a {quoted(kind)} of {size} bits, is left out.")
        else:
            words = _field(planes, first, size) * present
            yield (
                entry["name"],
                _values(words, kind, size, entry.get("offset", 0), strings),
                present,
            )


def _field(planes: NDArray[Any], first: int, size: int) -> NDArray[np.uint64]:
    """Up to 64 bits of each row, from bit `first` on."""
    words = np.zeros(planes.shape[1], np.uint64)
    for byte in range(first // 8, (first + size + 7) // 8):
        shift = 8 * byte - first
        part = planes[byte].astype(np.uint64)
        words |= part << np.uint64(shift) if shift >= 0 else part >> np.uint64(-shift)
    return words & np.uint64((1 << size) - 1)


def _signed(words: NDArray[np.uint64], size: int) -> NDArray[np.int64]:
    return (words.view(np.int64) << (_WORD - size)) >> (_WORD - size)


def _values(
    words: NDArray[np.uint64], kind: str, size: int, offset: int, strings: NDArray[Any]
) -> NDArray[Any]:
    if kind == "bool":
        return words > 0
    if kind == "double":
        return words.view(np.float64)
    if kind == "string":
        return strings[words]
    stored: Any = _signed(words, size) if kind == "int" else words
    least, greatest = int(stored.min(initial=0)) + offset, int(stored.max(initial=0)) + offset
    if max(-least, greatest + 1) > 2**63:
        return stored + float(offset)
    integers = stored.view(np.int64) + np.int64(offset)
    return integers.astype(np.int32) if max(-least, greatest) < 2**31 else integers
