import os
import signal
from importlib import import_module
from importlib.util import find_spec

import pytest

import gpi_lab as gl


def pytest_configure(config):
    # The tests keep every core busy, and some count their child processes.
    os.environ["GPI_LAB_COMPILE_AHEAD"] = "0"
    # A shell's background job ignores Ctrl-C, and the tests that press it would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # QuantEcon compiles on import, and workers that do so at once corrupt its cache.
    if config.getoption("numprocesses", None) and find_spec("quantecon"):
        import_module("quantecon")


def pytest_sessionfinish(session):
    # xdist reports success if all its workers crash while they collect.
    if session.exitstatus == pytest.ExitCode.OK and not session.testscollected:
        session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED


@pytest.fixture
def two_states():
    """Optimal for discounts g above 1/2: policy [1, 0], values [2g, 2] / (1 - g)."""
    moves = [[1, 0], [0, 1], [0, 1], [1, 0]]
    return gl.MDP(moves, [1, 0, 2, 0], [0, 2, 4], discount=0.9)
