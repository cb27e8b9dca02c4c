"""Record the kernels that the rehearsals call, for the forecast."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

import gpi_lab
from gpi_lab.rehearsals.problems import REHEARSALS
from gpi_lab.runtime.ahead import forecast, signatures
from gpi_lab.runtime.atomic import atomic_path


def kernels() -> dict[str, Any]:
    """All the package's kernels, by name."""
    root = Path(gpi_lab.__file__).parent
    found: dict[str, Any] = {}
    for path in sorted(root.rglob("*.py")):
        if "\n@kernel" in path.read_text(encoding="utf-8"):
            module = import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
            compiled = filter(numba.extending.is_jitted, vars(module).values())
            found |= {forecast.name_of(kernel): kernel for kernel in compiled}
    return found


def record() -> forecast.Forecast:
    """Run the rehearsals, and list what each calls from Python."""
    positions: dict[str, int] = {}
    rehearsals = {}
    with _watched(list(kernels().values())) as seen:
        for rehearsal in REHEARSALS:
            seen.clear()
            rehearsal.run()
            calls = [json.dumps([name, signatures.written(types)]) for name, types in seen]
            order = [positions.setdefault(call, len(positions)) for call in calls]
            rehearsals[rehearsal.title] = [rehearsal.weight, order]
    return forecast.Forecast([json.loads(call) for call in positions], rehearsals)


def write(recorded: forecast.Forecast) -> None:
    """Replace the forecast's file, with a line for each call and each rehearsal."""
    calls = ",\n".join(map(json.dumps, recorded.calls))
    runs = ",\n".join(json.dumps({title: run})[1:-1] for title, run in recorded.rehearsals.items())
    with atomic_path(forecast.FILE) as temporary:
        text = f'{{"calls": [\n{calls}\n], "rehearsals": {{\n{runs}\n}}}}\n'
        temporary.write_text(text, encoding="utf-8")


@contextmanager
def _watched(watched: list[Any]) -> Iterator[dict[Any, None]]:
    seen: dict[Any, None] = {}
    plain: Any = type(watched[0])

    class Watched(plain):
        def __call__(self, *arguments: Any) -> Any:
            seen[forecast.name_of(self), tuple(map(self.typeof_pyval, arguments))] = None
            return super().__call__(*arguments)

    try:
        for kernel in watched:
            kernel.__class__ = Watched
        yield seen
    finally:
        for kernel in watched:
            kernel.__class__ = plain
