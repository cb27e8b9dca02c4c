"""Read a workbook or a MATLAB file in a process of its own.

Their libraries are compiled, and trust the sizes in a file. A damaged one, or a sheet with one
cell in its far corner, can abort the process that reads it.
"""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from gpi_lab.formats.source import OVERHEAD, Source
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.memory import available_bytes, format_bytes
from gpi_lab.runtime.processes import NEEDS_PYTHON, can_start_python


def read_apart(source: Source, kind: str, most_bytes: float, remedy: str) -> dict[str, Any]:
    """The sheets of a `"workbook"`, or the variables of a `"MATLAB file"`, by name."""
    if not can_start_python():
        raise source.error(NEEDS_PYTHON)
    allowance = int(min(most_bytes, available_bytes() / OVERHEAD))
    script = Path(__file__).with_name("foreign.py")
    command = [sys.executable, "-P", str(script), kind, str(allowance)]
    done = subprocess.run(command, input=source.data, capture_output=True, check=False)
    if done.returncode:
        raise source.error(
            f"The {kind} is damaged, or needs more than the {format_bytes(allowance)} of memory "
            f"that are allowed for it. {remedy}"
        )
    found = pickle.loads(done.stdout)  # Our own script wrote this; the file holds no pickle.
    if isinstance(found, str):
        raise source.error(f"The {kind} is damaged or too large ({quoted(found)}). {remedy}")
    return dict(found)
