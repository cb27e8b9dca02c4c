"""Write docs/api.md from the docstrings of the public names."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "gpi_lab",
    "gpi_lab.solvers",
    "gpi_lab.solvers.streams",
    "gpi_lab.gallery",
    "gpi_lab.geometry",
    "gpi_lab.plots",
    "gpi_lab.distributed",
    "theory_checks",
]
# Classes that users meet as results, and never need to import or construct.
RESULTS = {
    "gpi_lab": [
        "gpi_lab.model.labels.Labels",
        "gpi_lab.engine.trace.Trace",
        "gpi_lab.criteria.finite_horizon.FiniteHorizonSolution",
        "gpi_lab.chains.chain.Chain",
        "gpi_lab.chains.simulation.Trajectory",
    ],
    "gpi_lab.distributed": [
        "gpi_lab.distributed.model.DistributedMDP",
        "gpi_lab.distributed.solution.DistributedSolution",
    ],
}
INTRODUCTION = """# API reference

These are all the public names. This page is written from their docstrings by `docs/write_api.py`.
"""


def signature(function: Any) -> str:
    """The parameters with their defaults, and without annotations."""
    try:
        given = inspect.signature(function).parameters.values()
    except ValueError:
        return ""
    kept = [p.replace(annotation=p.empty) for p in given if p.name not in ("self", "cls")]
    return re.sub(r"<[^<>]*>", "...", str(inspect.Signature(kept)))


def prose(docstring: str | None) -> str:
    """A docstring as Markdown: its `Args:` and similar sections become lists."""
    lines, listing = [], False
    for line in inspect.cleandoc(docstring or "").splitlines():
        if re.fullmatch(r"(Args|Attributes|Raises):", line):
            lines, listing = [*lines, line, ""], True
        elif listing and (entry := re.fullmatch(r"    (\S[^:]*): (.*)", line)):
            lines.append(f"- `{entry[1]}`: {entry[2]}")
        elif listing and line.startswith(" "):
            lines.append(f"  {line.strip()}")
        else:
            lines, listing = [*lines, line], False
    return "\n".join(lines)


def members(owner: type) -> Iterator[str]:
    for name, member in vars(owner).items():
        function = getattr(member, "__func__", member)
        if name.startswith("_") or not function.__doc__:
            continue
        if isinstance(member, property | cached_property):
            yield f"**`.{name}`**: {prose(member.__doc__)}"
        elif inspect.isfunction(function):
            yield f"**`.{name}{signature(function)}`**: {prose(function.__doc__)}"


def entry(name: str, value: Any, *, constructed: bool = True) -> Iterator[str]:
    yield f"### `{name}`"
    if not callable(value):
        yield ", ".join(f"`{item}`" for item in value)
        return
    is_record = dataclasses.is_dataclass(value) and name in ("Solution", "Run")
    if constructed and not is_record and name not in ("Progress", "Status", "Method"):
        yield f"`{name}{signature(value)}`"
    yield prose(value.__doc__)
    if inspect.isclass(value):
        yield from members(value)


def page() -> str:
    blocks = [INTRODUCTION.strip()]
    for path in MODULES:
        module = import_module(path)
        blocks += [f"## `{path}`", prose(module.__doc__).split("\n\n")[0]]
        for name in module.__all__:
            if not inspect.ismodule(getattr(module, name)):
                blocks += entry(name, getattr(module, name))
        for home, _, name in (result.rpartition(".") for result in RESULTS.get(path, ())):
            blocks += entry(name, getattr(import_module(home), name), constructed=False)
    return "\n\n".join(block for block in blocks if block) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
