"""Count what some solves read, beside a recorded baseline. No clock is involved."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gpi_lab as gl
from asv_bench.benchmarks.common import FAMILIES, model
from asv_bench.benchmarks.reaching import Reaching

BASELINE = Path(__file__).with_name("baseline.json")
# Half a pass is allowed for. These solvers stop where rounding says, which differs by processor.
_SLACK_IN_PASSES = 0.5
_ROUNDING_SOLVERS, _THEIR_SHARE = ("bicgstab", "multigrid", "linear solvers"), 0.25
FAILURES = "REGRESSION", "NOT RECORDED"


class Count(NamedTuple):
    """The entries that one solve read, in passes over its model."""

    name: str
    passes: float
    method: str

    def verdict(self, recorded: float | None) -> str:
        """One of `FAILURES`, or a remark, or nothing if the count is as recorded."""
        if recorded is None:
            return "NOT RECORDED"
        varies = any(solver in self.method for solver in _ROUNDING_SOLVERS)
        slack = _SLACK_IN_PASSES + varies * _THEIR_SHARE * recorded
        if abs(self.passes - recorded) <= slack:
            return ""
        return "REGRESSION" if self.passes > recorded else "improved"


class NotSolved(Exception):
    """A case has no count to compare."""


def counts() -> Iterator[Count]:
    """Solve each case with the package as it is imported."""
    for name, build in _cases().items():
        mdp, options = build()
        solution = gl.solve(mdp, **options)
        if not solution.converged:
            raise NotSolved(f"{name} ended as {solution.status}.")
        passes = solution.details["nonzeros_read"] / mdp.transitions.nnz
        yield Count(name, round(passes, 2), solution.method)


def recorded() -> dict[str, float]:
    """The baseline's passes for each case."""
    if not BASELINE.exists():
        return {}
    return dict(json.loads(BASELINE.read_text(encoding="utf-8")))


def record(found: list[Count]) -> None:
    """Make these the baseline."""
    text = json.dumps({count.name: count.passes for count in found}, indent=1)
    draft = BASELINE.with_suffix(".part")
    draft.write_text(f"{text}\n", encoding="utf-8")
    draft.replace(BASELINE)


def _cases() -> dict[str, Callable[[], tuple[gl.MDP, dict[str, Any]]]]:
    def discounted(family: str, method: str) -> Any:
        return lambda: (model(family, "medium"), {"method": method})

    def average(family: str) -> Any:
        criterion = gl.criteria.Average()
        return lambda: (model(family, "medium").replace(discount=1), {"criterion": criterion})

    def reaching(question: str, shape: str) -> Any:
        def build() -> Any:
            benchmark = Reaching()
            benchmark.prepare(question, shape, "medium")
            return benchmark.mdp, {"criterion": benchmark.criterion}

        return build

    return {
        **{f"auto {family}": discounted(family, "auto") for family in FAMILIES},
        **{f"{name} layered": discounted("layered", name) for name in ("pi", "mpi")},
        "gpi maze": discounted("maze", "gpi"),
        **{f"average {family}": average(family) for family in ("garnet", "tandem_queue")},
        "Pmax acyclic": reaching("Pmax", "acyclic"),
        "Pmin small_components": reaching("Pmin", "small_components"),
        "Rmin one_component": reaching("Rmin", "one_component"),
    }
