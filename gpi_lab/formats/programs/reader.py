"""Read a PRISM or JANI program: Storm builds it, and hands it over as UMB."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.checkers.conventions import type_refusal
from gpi_lab.model.checkers.umb import read_umb
from gpi_lab.model.labels import plain
from gpi_lab.model.wording import listed
from gpi_lab.runtime.processes import NEEDS_PYTHON, can_start_python

_LONGEST_REASON = 400


def read(source: Source, *, rewards: Any = None, constants: Any = "") -> Draft:
    """Build the program under these values of its open constants."""
    if find_spec("stormpy") is None:
        raise source.error(
            "This is a program that describes a model, and building it needs stormpy: "
            "pip install 'gpi-lab[storm]'. Or export the model itself, with "
            "`prism -exportmodel model.umb` or `storm --exportbuild model.umb`."
        )
    if not can_start_python():
        raise source.error(NEEDS_PYTHON)
    with tempfile.TemporaryDirectory() as folder:
        is_jani = source.text.lstrip().startswith(b"{")
        program = Path(folder, "program.jani" if is_jani else "program.prism")
        program.write_bytes(source.text)
        report = _built(program, _definitions(constants))
        if "error" in report:
            raise source.error(*_explained(report["error"].replace(str(program), source.path.name)))
        if "type" in report:
            raise source.error(str(type_refusal(report["type"])))
        if missing := report.get("missing"):
            example = ",".join(f"{name}=..." for name in missing)
            raise source.error(
                f"The program leaves these constants open: {listed(missing)}. Give their values, "
                f"as with constants={example!r} (--constants {example})."
            )
        data = Source(program.with_name("model.umb")).data
    draft = read_umb(data, rewards, str(source.path), report["rewards"])
    # Storm adds a label for each condition in a property, named by that condition's text.
    draft.sets = {
        name: mask for name, mask in draft.sets.items() if not name.startswith(("(", "!("))
    }
    draft.variables.pop("_OutOfBoundsBit", None)  # From the builder's check of the ranges.
    return draft


def _definitions(constants: Any) -> str:
    """The constants as Storm takes them: `K=4,reset=false`."""
    if isinstance(constants, str):
        return constants
    if not isinstance(constants, Mapping):
        raise TypeError(
            f"constants must be a mapping, or text such as 'K=4', not {type(constants).__name__}."
        )
    values = {name: plain(value) for name, value in constants.items()}
    return ",".join(
        f"{name}={str(value).lower() if isinstance(value, bool) else value}"
        for name, value in values.items()
    )


def _built(program: Path, constants: str) -> dict[str, Any]:
    script = Path(__file__).with_name("builder.py")
    command = [sys.executable, "-P", str(script), str(program), constants]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        return {"error": f"it stopped with status {done.returncode}, and may have lacked memory"}
    return json.loads(program.with_name("report.json").read_text())


def _explained(error: str) -> tuple[str, int | None]:
    """Storm's message on one line, and the program's line that it names."""
    place = re.search(r"(?:error at|line) (\d+)", error)
    printable = "".join(mark if mark.isprintable() else " " for mark in error[:_LONGEST_REASON])
    reason = re.sub(r"^\w+Exception: ", "", " ".join(printable.split())).rstrip(" .^")
    return f"Storm cannot build this program: {reason}.", int(place[1]) if place else None
