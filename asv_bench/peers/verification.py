"""Time gpi-lab and Storm's sound methods on a folder of verification benchmarks."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpi_lab as gl
from asv_bench.peers.timing import Timing, race

LISTING = "instances.json"
# "sound" is stormpy's default, whose precision is relative. The others get an absolute one.
_METHODS = {
    "storm-sound": None,
    "storm-topological": "TOPOLOGICAL",
    "storm-ovi": "OPTIMISTIC_VALUE_ITERATION",
    "storm-ii": "INTERVAL_ITERATION",
    "storm-svi": "SOUND_VALUE_ITERATION",
}


class Instance(NamedTuple):
    """One question, as each side takes it, and the published answer in the initial state."""

    mdp: gl.MDP
    criterion: Any
    storm_model: Any
    formula: str
    reference: float

    def error(self, value: float) -> float:
        """Relative above 1, since Storm's default promises no more."""
        return abs(value - self.reference) / max(1.0, abs(self.reference))


def listed(folder: Path) -> dict[str, dict[str, Any]]:
    """Each instance's `file`, `constants`, `property`, `kind` and `reference`, by name."""
    return dict(json.loads((folder / LISTING).read_text(encoding="utf-8")))


def build(folder: Path, entry: dict[str, Any]) -> Instance:
    """Have Storm build the part of the model that the property needs, with two labels."""
    import stormpy

    file, text = folder / entry["file"], entry["property"]
    if file.suffix == ".jani":
        program, queries = stormpy.parse_jani_model(file, property_filter=[text])
    else:
        program = stormpy.parse_prism_program(file)
        queries = stormpy.parse_properties(text, program)
    program, (query,) = stormpy.instantiate_constants(program, entry["constants"], queries)
    model, path = stormpy.build_model(program, query), query.get_raw_formula().subformula

    def states(formula: Any) -> Any:
        return stormpy.model_checking(model, formula).get_truth_values_vector()

    goal = states(path.right_subformula if path.is_until_formula else path.subformula)
    avoid = ~(goal | states(path.left_subformula)) if path.is_until_formula else goal & ~goal
    for label, members in ("asked_goal", goal), ("asked_avoid", avoid):
        model.labeling.add_label(label)
        model.labeling.set_states(label, members)
    with tempfile.TemporaryDirectory() as scratch:
        stormpy.io.export_to_umb(model, stored := Path(scratch) / "model.umb")
        kind = "T" if text.startswith("T") else entry["kind"][0]
        sense = entry["kind"][1:]
        mdp = gl.load(stored, discount=1, sense=sense, rewards=None if kind == "R" else False)
    criterion: Any = gl.criteria.Reach(mdp.sets["asked_goal"], mdp.sets["asked_avoid"])
    route = '!"asked_avoid" U "asked_goal"'
    if kind != "P":
        criterion, route = gl.criteria.RewardUntil(mdp.sets["asked_goal"]), 'F "asked_goal"'
    if kind == "T":
        mdp = mdp.replace(rewards=np.ones(mdp.n_pairs))
    return Instance(mdp, criterion, model, f"{kind}{sense}=? [{route}]", entry["reference"])


def compare(
    instance: Instance, result: dict[str, Any], limit: float, finish: bool
) -> Iterator[tuple[str, Timing]]:
    """Enter each solver's timing in `result`, and yield it."""
    peers = {name: _storm(method) for name, method in _METHODS.items()}
    return race(instance, instance.mdp, _ours, peers, Instance.error, result, limit, finish)


def _ours(instance: Instance, tolerance: float) -> Callable[[], float]:
    def solve() -> float:
        solution = gl.solve(instance.mdp, criterion=instance.criterion, tolerance=tolerance)
        start = instance.storm_model.initial_states[0]
        return float(solution.values[start]) if solution.converged else np.inf

    return solve


def _storm(method: str | None) -> Callable[[Instance, float], Callable[[], float]]:
    def contender(instance: Instance, tolerance: float) -> Callable[[], float]:
        import stormpy

        model, settings = instance.storm_model, stormpy.environments.sound()
        query = stormpy.parse_property(instance.formula)
        if method:
            solver = settings.solver().min_max()
            solver.method = getattr(stormpy.environments.MinMaxMethod, method)
            solver.relative_termination_criterion = False
            solver.precision = stormpy.Rational(tolerance)
        return lambda: stormpy.model_checking(model, query, environment=settings).get_value(
            model.initial_states[0]
        )

    return contender
