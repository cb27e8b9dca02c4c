"""The script that `apart` runs. It imports nothing of ours, and so starts quickly.

It reads a file from standard input, and writes what the file holds, pickled, to standard output.
"""

import io
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Any


def workbook_reader() -> Callable[[bytes], dict[str, Any]]:
    """A function that gives each sheet's rows, from the cell A1 on."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def read(data: bytes) -> dict[str, Any]:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet
        ]
        return {name: _rows(book.get_sheet_by_name(name)) for name in names}

    return read


def _rows(sheet: Any) -> list[list[Any]]:
    rows = sheet.to_python(skip_empty_area=False)
    # A cell that is merged downwards, such as a state beside its actions, holds for each row.
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        if top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def matlab_reader() -> Callable[[bytes], dict[str, Any]]:
    """A function that gives the variables, with a structure's fields under names like `mdp.P`."""
    from scipy.io import loadmat

    def read(data: bytes) -> dict[str, Any]:
        warnings.simplefilter("error", UserWarning)  # SciPy only warns of a repeated name.
        stored = loadmat(io.BytesIO(data), mat_dtype=False)
        return _flattened({name: x for name, x in stored.items() if not name.startswith("__")})

    return read


def _flattened(variables: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        fields = getattr(getattr(value, "dtype", None), "names", None)
        if fields and value.size == 1:
            flat |= _flattened({f"{name}.{field}": value[field].item() for field in fields})
        else:
            flat[name] = value
    return flat


def _limit_memory(allowance: int) -> None:
    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm", encoding="ascii") as file:
            used = int(file.read().split()[0]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        wanted = used + allowance if soft == resource.RLIM_INFINITY else min(used + allowance, soft)
        resource.setrlimit(resource.RLIMIT_AS, (wanted, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main(kind: str, allowance: str) -> None:
    """Write a mapping by name or, if the library refuses the file, its reason."""
    read = workbook_reader() if kind == "workbook" else matlab_reader()
    data = sys.stdin.buffer.read()
    _limit_memory(int(allowance))
    found: Any
    try:
        found = read(data)
    except MemoryError:
        raise
    except Exception as error:
        found = str(error) or type(error).__name__
    pickle.dump(found, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    main(*sys.argv[1:])
