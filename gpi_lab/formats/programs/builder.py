"""A script that has Storm build a program. It runs in a process of its own.

Storm prints to stdout, ignores Ctrl-C and can abort, and none of that may reach the caller. The
arguments are the program and its constants. `model.umb` and `report.json` appear beside it.
"""

import json
import sys
from pathlib import Path
from typing import Any

_BUILDABLE = "DTMC", "CTMC", "MDP", "POMDP"
_OUTSIDE = "out_of_bounds"


def build(path: Path, constants: str) -> dict[str, Any]:
    """Export the model unless something stands in the way, and report what is known of it."""
    import stormpy

    order, properties = [], []
    if path.suffix == ".jani":
        program, properties = _parsed_jani(path)
    else:
        # Simplifying would drop the variables that never change.
        program = stormpy.parse_prism_program(path, prism_compatibility=True, simplify=False)
        order = [structure.name or "default" for structure in program.reward_models]
    try:
        kind = program.model_type.name
    except ValueError:  # stormpy has no name for some types, but prints a program's type first.
        kind = str(program).split()[0].upper()
    if kind not in _BUILDABLE:
        return {"type": kind}
    program, properties = stormpy.instantiate_constants(program, constants, properties)
    if missing := [constant.name for constant in program.constants if not constant.defined]:
        return {"missing": missing}

    goals = _goals(properties)
    try:
        model = _built(program, goals)
    except RuntimeError:
        if not goals:
            raise
        model = _built(program, {})  # The fault may lie in a property that no one will ask about.
    settings = stormpy.io.UmbExportOptions()
    settings.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    stormpy.io.export_to_umb(model, path.with_name("model.umb"), options=settings)
    return {"rewards": order}


def _built(program: Any, goals: dict[str, Any], *, checks: bool = True) -> Any:
    import stormpy

    # Given a single condition, Storm would stop its search where that holds. So give each twice.
    wanted = stormpy.BuilderOptions(2 * list(goals.values()) or None)
    wanted.set_build_all_labels()
    wanted.set_build_all_reward_models()
    wanted.set_build_state_valuations()
    wanted.set_build_choice_labels()
    # Otherwise a variable that leaves its range wraps around, and gives another model.
    if checks:
        wanted.set_exploration_checks()
    else:
        wanted.set_add_out_of_bounds_state()
    try:
        model = _with_numbers_or_intervals(program, wanted)
    except RuntimeError as error:
        if not (checks and "sum to" in str(error)):
            raise
        # Storm's checks allow no rounding in a sum. Ours do, and follow when the model is read.
        return _built(program, goals, checks=False)
    labels = model.labeling
    if not checks and labels.contains_label(_OUTSIDE) and list(labels.get_states(_OUTSIDE)):
        raise ValueError("An update leads to an out-of-bounds value")
    for name, condition in goals.items():
        if not model.labeling.contains_label(name):
            states = stormpy.model_checking(model, condition).get_truth_values_vector()
            model.labeling.add_label(name)
            model.labeling.set_states(name, states)
    return model


def _with_numbers_or_intervals(program: Any, wanted: Any) -> Any:
    import stormpy

    try:
        return stormpy.build_model(program, options=wanted)
    except RuntimeError as error:
        if "contains interval" not in str(error):
            raise
    return stormpy.build_model[stormpy.Interval](program, options=wanted)


def _parsed_jani(path: Path) -> Any:
    """The program, with its properties if Storm understands them."""
    import stormpy

    try:
        return stormpy.parse_jani_model(path)
    except RuntimeError:
        return stormpy.parse_jani_model(path, property_filter=[])


def _goals(properties: list[Any]) -> dict[str, Any]:
    """By a property's name, the plain condition on states that it asks to reach."""
    goals = {}
    for question in properties:
        route = getattr(question.get_raw_formula(), "subformula", None)
        if route is not None and route.is_eventually_formula:
            condition = route.subformula
            if "[" not in str(condition):  # That would be a question within the question.
                goals[question.get_name()] = condition
    return goals


if __name__ == "__main__":
    program_path = Path(sys.argv[1])
    try:
        report = build(program_path, sys.argv[2])
    except Exception as error:
        report = {"error": str(error) or type(error).__name__}
    program_path.with_name("report.json").write_text(json.dumps(report))
