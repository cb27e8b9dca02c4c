"""The rehearsals reach every kernel, and the forecast lists what they call."""

import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from gpi_lab.cli import main
from gpi_lab.rehearsals import problems, recording
from gpi_lab.runtime import fingerprint
from gpi_lab.runtime.ahead import signatures
from gpi_lab.runtime.ahead.forecast import Forecast

# These compile when they are first needed.
NOT_REHEARSED = {
    "gpi_lab.distributed.ghosts:_mark": "It needs PETSc.",
    "gpi_lab.distributed.ghosts:_renumber": "It needs PETSc.",
    "gpi_lab.linear.ordering:_elimination_tree": "Only a machine without pymetis needs it.",
    "gpi_lab.linear.ordering:_postorder_places": "Only a machine without pymetis needs it.",
    "gpi_lab.chains.wide:ratio_of_sums": "A last resort, for a chain too large to factorise.",
    "gpi_lab.criteria.shortest_path.long_runs:_raise": "A last resort, after 1e15 steps or so.",
}


def test_the_rehearsals_reach_every_kernel_as_forecast():
    recorded, kernels = recording.record(), recording.kernels()
    walk = fingerprint._Walk("gpi_lab")
    for name, arguments in recorded.calls:
        assert tuple(map(signatures.read, arguments)) in kernels[name].overloads
        list(walk.describe(kernels[name], ()))
    missed = {name for name, kernel in kernels.items() if kernel.py_func not in walk._seen}
    assert NOT_REHEARSED.keys() <= kernels.keys()
    missed -= NOT_REHEARSED.keys()
    assert not missed, f"Add a rehearsal of {missed} to gpi_lab/rehearsals/problems.py."

    def listed(forecast):
        return {json.dumps(call) for call in forecast.calls if call[0] not in NOT_REHEARSED}

    assert listed(recorded) == listed(Forecast.load()), "Run python -m gpi_lab.rehearsals."


def test_the_command_says_where_the_code_is_and_shows_progress(monkeypatch):
    monkeypatch.setattr(problems, "REHEARSALS", problems.REHEARSALS[:2])
    monkeypatch.setattr("gpi_lab.runtime.ahead.assistants.thread_count", lambda: 1)
    done = CliRunner().invoke(main, "compile")
    assert done.exit_code == 0
    assert (os.environ.get("NUMBA_CACHE_DIR") or "__pycache__") in done.stdout
    assert "2 of 2: a maze" in done.stderr


@pytest.mark.parametrize(
    ("folder", "before", "message"),
    [
        ("file/cache", "", "file/cache, which cannot be written."),
        ("full", "r.setrlimit(r.RLIMIT_FSIZE, (100, 100))", "full: File too large."),
    ],
)
def test_the_command_fails_if_the_cache_cannot_be_written(tmp_path, folder, before, message):
    pytest.importorskip("resource")
    (tmp_path / "file").touch()
    script = f"""
import resource as r
import gpi_lab as gl
from gpi_lab.cli import main
from gpi_lab.rehearsals import problems
problems.REHEARSALS = [problems.Rehearsal("a model", 1, gl.gallery.forest)]
{before}
main(["compile"])
"""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / folder), "NUMBA_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.endswith(f"{message}\n")
