"""Compiling counts neither as solving nor against a time limit."""

import time

import numba
import pytest

import gpi_lab as gl
from gpi_lab.runtime.jit import kernel


@pytest.mark.parametrize("compiled", [kernel, numba.njit])
def test_an_hour_of_compiling_is_reported_apart(two_states, monkeypatch, compiled):
    gl.solve(two_states, "vi")
    real, hours = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: real() + 3600 * len(hours))

    def slow():
        pass

    @numba.extending.overload(slow)
    def _():
        hours.append(1)
        return lambda: None

    fresh = compiled(eval("lambda: slow()", {"slow": slow}))  # No file, so never found on disk.
    solution = gl.solve(two_states, "vi", time_limit=600, trace=True, callback=lambda _: fresh())
    assert solution.converged
    assert solution.seconds < 600
    assert solution.trace.iterations.seconds.max() < 600
    assert solution.compile_seconds == pytest.approx(3600 * len(hours), abs=600)
    assert hours
    assert gl.solve(two_states, "vi").compile_seconds == 0
