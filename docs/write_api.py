"""Write docs/api.md from the docstrings of the public names."""

import dataclasses
import inspect
import re
import textwrap
from collections import ChainMap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "gpi_lab",
    "gpi_lab.criteria",
    "gpi_lab.solvers",
    "gpi_lab.solvers.streams",
    "gpi_lab.sensitivity",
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
        "gpi_lab.model.interval_mdp.IntervalMDP",
        "gpi_lab.engine.trace.Trace",
        "gpi_lab.criteria.finite_horizon.FiniteHorizonSolution",
        "gpi_lab.chains.chain.Chain",
        "gpi_lab.chains.simulation.Trajectory",
        "gpi_lab.timed.chain.TimedTrajectory",
    ],
    "gpi_lab.criteria": [
        "gpi_lab.criteria.game.solution.GameSolution",
        "gpi_lab.criteria.logit.solution.LogitSolution",
        "gpi_lab.criteria.robust.solution.RobustSolution",
    ],
    "gpi_lab.sensitivity": [
        "gpi_lab.sensitivity.paths.Path",
        "gpi_lab.sensitivity.ranges.Range",
        "gpi_lab.sensitivity.tradeoffs.Tradeoff",
        "gpi_lab.sensitivity.budgets.ConstrainedSolution",
    ],
    "gpi_lab.distributed": [
        "gpi_lab.distributed.model.DistributedMDP",
        "gpi_lab.distributed.solution.DistributedSolution",
    ],
}
SECTION = re.compile(
    r"^(Args|Attributes|Raises|Returns|References|Example):\n((?:    .*\n)+)", re.MULTILINE
)
INTRODUCTION = """# API reference

These are all the public names. This page is written from their docstrings by `docs/write_api.py`.
The examples follow `import numpy as np` and `import gpi_lab as gl`.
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
    return SECTION.sub(section, inspect.cleandoc(docstring or "") + "\n").strip()


def section(match: re.Match[str]) -> str:
    title, body = match[1], textwrap.dedent(match[2])
    if title == "Example":
        return f"```pycon\n{body}```\n"
    if title in ("Returns", "References"):
        return f"{title}: {body}"
    items = re.sub(r"^(\S[^:]*): ", r"- `\1`: ", body, flags=re.MULTILINE)
    return f"{title}:\n\n" + re.sub(r"^ +", "  ", items, flags=re.MULTILINE)


def members(owner: type) -> Iterator[str]:
    ours = [base for base in owner.__mro__ if base.__module__.startswith(("gpi_lab", "theory"))]
    for name, member in ChainMap(*map(dict, map(vars, ours))).items():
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
