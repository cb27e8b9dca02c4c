"""Calls that cannot pause are abandoned, or killed with their process."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import gpi_lab as gl
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.linear import lu, ordering
from gpi_lab.runtime import clock, worker
from gpi_lab.runtime.waiting import on_thread
from gpi_lab.runtime.work import OutOfTime, tally
from gpi_lab.runtime.worker import in_worker
from gpi_lab.solvers import lp

# It holds the GIL, and would take years.
ENDLESS = sum, range(10**18)


def test_a_call_on_a_thread_is_left_behind_at_the_deadline():
    release = threading.Event()
    with pytest.raises(OutOfTime), tally.until(clock.now() + 0.1):
        on_thread(True, release.wait)
    release.set()
    with pytest.raises(ZeroDivisionError):
        on_thread(True, divmod, 1, 0)


def test_one_worker_answers_call_after_call_and_passes_errors_on():
    first = in_worker(True, os.getpid)
    assert in_worker(False, os.getpid) == os.getpid() != first
    with pytest.raises(ZeroDivisionError):
        in_worker(True, divmod, 1, 0)
    in_worker(True, os.write, 1, b"a library's chatter")
    assert in_worker(True, os.getpid) == first


def test_the_deadline_kills_the_worker():
    in_worker(True, os.getpid)
    busy = worker._idle[-1]
    with pytest.raises(OutOfTime), tally.until(clock.now() + 0.1):
        in_worker(True, *ENDLESS)
    assert not busy.is_alive


def test_ctrl_c_kills_the_worker():
    in_worker(True, os.getpid)
    busy = worker._idle[-1]
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        in_worker(True, *ENDLESS)
    assert not busy.is_alive


def test_a_worker_that_dies_is_an_error_and_is_replaced():
    with pytest.raises(MemoryError, match="was ended, most likely"):
        in_worker(True, os._exit, 1)
    assert in_worker(True, abs, -1) == 1


@pytest.mark.parametrize(
    "change", [(sys, "executable", "/no/such/python"), (worker, "_PROGRAM", "raise SystemExit")]
)
def test_the_call_runs_here_where_no_worker_starts(monkeypatch, change):
    monkeypatch.setattr(worker, "_idle", [])
    monkeypatch.setattr(*change)
    assert in_worker(True, os.getpid) == os.getpid()


def test_a_program_that_used_a_worker_exits_in_silence():
    program = "from gpi_lab.runtime.worker import in_worker; in_worker(True, abs, 1)"
    done = subprocess.run([sys.executable, "-X", "dev", "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_worker_orders_and_factorises(monkeypatch):
    monkeypatch.setattr(ordering, "_QUICK_SIZE", 0)
    monkeypatch.setattr(lu, "_QUICK_OPERATIONS", 0)
    mdp = gl.gallery.tandem_queue(capacity=12)
    chain = policy_chain(mdp._rows, gl.random_policy(mdp, 0))
    system = np.eye(mdp.n_states) - chain.discount * chain.matrix().toarray()
    factors = lu.Factors(chain, lu.plan_elimination(chain))
    for right in chain.rewards, np.arange(mdp.n_states) % 2:
        assert factors.solve(right) == pytest.approx(np.linalg.solve(system, right), rel=1e-10)


def test_a_worker_solves_a_linear_program(monkeypatch):
    monkeypatch.setattr(lp, "_QUICK_STATES", 0)
    mdp = gl.gallery.forest()
    assert gl.solve(mdp, "lp").values == pytest.approx(gl.solve(mdp, "pi").values)
