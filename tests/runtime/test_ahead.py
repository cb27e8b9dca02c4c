"""Other processes compile what a run will need, and leave nothing behind."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from gpi_lab.runtime import claims
from gpi_lab.runtime.ahead import assistants
from gpi_lab.runtime.ahead.forecast import Forecast


def test_the_forecast_follows_the_rehearsals_that_fit_and_begins_at_their_end():
    calls = [[name, []] for name in ("read", "sweep", "factorise", "search", "prove")]
    forecast = Forecast(calls, {"discounted": [1, [0, 1, 2]], "goal": [1, [0, 3, 4]]})
    assert forecast.likely_after(["unknown"])[0] == 0
    assert sorted(forecast.likely_after(["read"])[:2]) == [2, 4]
    assert forecast.likely_after(["read", "sweep"]) == [2]
    assert forecast.likely_after(["read", "search"]) == [4]


def test_a_claim_holds_until_its_process_ends_and_is_not_awaited_for_ever(tmp_path, monkeypatch):
    script = (
        "import pathlib, runpy, sys; Claims = runpy.run_path(sys.argv[1])['Claims']; "
        "print(Claims(pathlib.Path(sys.argv[2])).take('mine'), flush=True); sys.stdin.read()"
    )
    command, ours = (
        [sys.executable, "-c", script, claims.__file__, tmp_path],
        claims.Claims(tmp_path),
    )
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"True"
        assert ours.take("another")
        monkeypatch.setattr(claims, "_MOST_SECONDS", 0.01)
        with ours.turn("mine"):
            assert not ours.take("mine")
        holder.kill()
    assert ours.take("mine")
    assert claims.Claims(tmp_path / "no such folder").take("mine")


# It claims to go on compiling, until it is told to end.
EMPLOYER = """
import sys
import gpi_lab as gl
from gpi_lab.runtime.ahead import assistants
print("started", flush=True)
gl.gallery.forest()
with assistants.helping():
    print("built", flush=True)
    sys.stdin.readline()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_an_assistant_compiles_what_was_not_called_and_ends_with_its_employer(tmp_path, is_killed):
    (tmp_path / "employer.py").write_text(EMPLOYER)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    settings |= {"GPI_LAB_COMPILE_AHEAD": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, tmp_path / "employer.py"]
    with subprocess.Popen(command, env=os.environ | settings, text=True, **pipes) as employer:
        assert employer.stdout.readline() == "started\n"
        while not (children := psutil.Process(employer.pid).children()):
            assert employer.poll() is None
            time.sleep(0.02)
        (assistant,) = children
        if is_killed:
            employer.kill()
            while assistant.is_running() and assistant.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.02)
            return
        while all("validation" in entry.name for entry in tmp_path.glob("*/*.nbc")):
            assert assistant.is_running()
            time.sleep(0.02)
        assert employer.communicate("\n") == ("built\n", "")
        assert not assistant.is_running()


@pytest.mark.parametrize(
    ("change", "tries"),
    [
        (lambda patch: None, 1),
        (lambda patch: patch.setenv("GPI_LAB_COMPILE_AHEAD", "0"), 0),
        (lambda patch: patch.setenv("PMIX_RANK", "0"), 0),
        (lambda patch: patch.setenv("OMPI_COMM_WORLD_SIZE", "2"), 0),
        (lambda patch: patch.setenv("OMPI_COMM_WORLD_SIZE", "1"), 1),
        (lambda patch: patch.setattr(sys, "frozen", True, raising=False), 0),
        (lambda patch: patch.setattr(sys, "executable", "/opt/modeller"), 0),
        (lambda patch: patch.setattr(assistants, "thread_count", lambda: 1), 0),
        (lambda patch: patch.setattr(assistants, "writable_folder", lambda: None), 0),
        (lambda patch: patch.setattr("multiprocessing.parent_process", object), 0),
        (lambda patch: patch.setattr("gpi_lab.runtime.memory.available_bytes", lambda: 10**8), 0),
    ],
)
def test_where_none_is_started_or_can_be(monkeypatch, change, tries):
    commands = []

    def refuse(command, **_):
        commands.append(command)
        raise BlockingIOError

    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setattr(assistants, "claims", lambda: claims.Claims(None))
    monkeypatch.setattr(assistants, "thread_count", lambda: 2)
    monkeypatch.setattr("gpi_lab.runtime.memory.available_bytes", lambda: 10**10)
    monkeypatch.delenv("GPI_LAB_COMPILE_AHEAD")
    change(monkeypatch)
    with assistants.helping():
        assert len(commands) == tries
