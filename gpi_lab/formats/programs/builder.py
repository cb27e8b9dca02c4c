"""A script that has Storm build a program. It runs in a process of its own.

Storm prints to stdout, ignores Ctrl-C and can abort, and none of that may reach the caller. The
arguments are the program and its constants. `model.umb` and `report.json` appear beside it.
"""

import json
import sys
from pathlib import Path
from typing import Any

_BUILDABLE = "DTMC", "MDP", "POMDP"


def build(path: Path, constants: str) -> dict[str, Any]:
    """Export the model unless something stands in the way, and report what is known of it."""
    import stormpy

    order = []
    if path.suffix == ".jani":
        program, _ = stormpy.parse_jani_model(path, property_filter=[])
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
    program, _ = stormpy.instantiate_constants(program, constants)
    if missing := [constant.name for constant in program.constants if not constant.defined]:
        return {"missing": missing}

    wanted = stormpy.BuilderOptions()
    wanted.set_build_all_labels()
    wanted.set_build_all_reward_models()
    wanted.set_build_state_valuations()
    wanted.set_build_choice_labels()
    # Otherwise a variable that leaves its range wraps around, and gives another model.
    wanted.set_exploration_checks()
    settings = stormpy.io.UmbExportOptions()
    settings.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    model = stormpy.build_model(program, options=wanted)
    stormpy.io.export_to_umb(model, path.with_name("model.umb"), options=settings)
    return {"rewards": order}


if __name__ == "__main__":
    program_path = Path(sys.argv[1])
    try:
        report = build(program_path, sys.argv[2])
    except Exception as error:
        report = {"error": str(error) or type(error).__name__}
    program_path.with_name("report.json").write_text(json.dumps(report))
