"""List the public names, arguments and flags. Run it at a release to renew `surface.json`."""

import dataclasses
import inspect
import json
import re
import runpy
from importlib import import_module
from itertools import chain
from pathlib import Path

import gpi_lab as gl
from gpi_lab.cli import main as gpi_lab_command
from theory_checks.cli import main as gpi_verify_command

RECORD = Path(__file__).with_name("surface.json")
REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "write_api.py"))
# Other packages of ours use these, but the API reference does not offer them.
INTERNAL = {"pose", "symbolic", "listed_policies", "_operator"}


def parameters(function):
    """Each parameter as `name kind default`; None for what cannot be called."""
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{p.name} {p.kind.name} {'' if p.default is p.empty else shown(p.default)}".strip()
        for p in given
        if p.name not in INTERNAL
    ]


def shown(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def members(name, owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    inherited = {m for base in owner.__mro__ if base.__module__ == "builtins" for m in vars(base)}
    for member in {*dir(owner), *(field.name for field in fields)} - inherited - INTERNAL:
        if not member.startswith("_"):
            yield f"{name}.{member}", parameters(getattr(owner, member, None))


def result_classes():
    for path in chain.from_iterable(REFERENCE["RESULTS"].values()):
        home, _, name = path.rpartition(".")
        yield getattr(import_module(home), name)


def surface():
    found = {}
    for path in REFERENCE["MODULES"]:
        module = import_module(path)
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{path}.{name}"] = parameters(value)
            if inspect.isclass(value):
                found.update(members(f"{path}.{name}", value))
    for owner in result_classes():
        found.update(members(owner.__name__, owner))
    commands = {f"gpi-lab {name}": command for name, command in gpi_lab_command.commands.items()}
    for name, command in list(commands.items()):
        commands |= {f"{name} {k}": v for k, v in getattr(command, "commands", {}).items()}
    for name, command in (commands | {"gpi-verify": gpi_verify_command}).items():
        for parameter in command.params:
            found |= {f"{name} {flag}": None for flag in parameter.opts + parameter.secondary_opts}
    return found | {f"method {name}": None for name in gl.solvers.METHODS}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(surface().items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
