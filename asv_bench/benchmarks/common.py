"""The models at three sizes, and the checks of an answer."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

# These names load on first use. Here, that is once, before asv forks a process for each benchmark.
from gpi_lab import MDP, gallery

# Likewise numba sets itself up, which takes longer than most benchmarks.
numba.njit(lambda: 0)()

TOLERANCE = 1e-6
SIZES = ["small", "medium", "large"]

# Small is about 100 states, medium about a tenth of the gallery's default, and large that default.
_ARGUMENTS = {
    "garnet": [{"states": 100}, {"states": 20_000}],
    "dense_random": [{"states": 100, "actions": 10}, {"states": 250, "actions": 40}],
    "maze": [{"side": 11}, {"side": 125}],
    "shuffled_maze": [{"side": 11}, {"side": 125}],
    "tandem_queue": [{"capacity": 9}, {"capacity": 95}],
    "inventory": [{"capacity": 99, "max_order": 40}, {"capacity": 400, "max_order": 100}],
    "savings": [{"assets": 14}, {"assets": 220}],
    "replacement": [{"states": 100}, {"states": 50_000}],
    "pendulum": [{"angles": 10, "speeds": 11}, {"angles": 96, "speeds": 95}],
    "epidemic": [{"population": 99}, {"population": 650}],
    "deterministic_graph": [{"states": 100}, {"states": 25_000}],
    "layered": [{"layers": 10, "width": 10}, {"layers": 160, "width": 125}],
    "reentrant_line": [{"capacity": 4}, {"capacity": 22}],
}
FAMILIES = list(_ARGUMENTS)


@cache
def model(family: str, size: str) -> MDP:
    """Built once in a process, since asv calls `setup` before every timed call."""
    return gallery.FAMILIES[family](**[*_ARGUMENTS[family], {}][SIZES.index(size)])


def check_values(mdp: MDP, values: np.ndarray) -> None:
    """Fail unless scipy alone finds the values within the tolerance of optimal."""
    scores = mdp.rewards + mdp.discount * (mdp.transitions @ values)
    residual = np.abs(np.maximum.reduceat(scores, mdp.state_ptr[:-1]) - values).max()
    assert residual <= TOLERANCE * (1 - mdp.discount), f"The Bellman residual is {residual}."


def check_same(found: MDP, expected: MDP) -> None:
    """Fail unless two models have the same arrays."""
    np.testing.assert_array_equal(found.state_ptr, expected.state_ptr)
    np.testing.assert_allclose(found.rewards, expected.rewards, rtol=1e-12)
    assert abs(found.transitions - expected.transitions).max() < 1e-12


def forget_peak_memory() -> None:
    """Keep a set-up's temporaries and compilations out of the peak, where Linux allows that."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


class Checked:
    """A benchmark that keeps its answer in `result`, to be checked once the clock has stopped."""

    # One warm call in each sample, and half a second of samples. `compare` repeats doubtful ones.
    number = rounds = 1
    repeat = (3, 30, 0.5)
    warmup_time = 0
    result = None
    _is_warm = False

    def prepare(self, *params):
        """Build the input, or raise NotImplementedError to skip these parameters."""

    def run(self):
        """Do the work, and return its answer."""
        raise NotImplementedError

    def check(self, result):
        """Raise if the answer is wrong."""
        raise NotImplementedError

    def setup(self, *params):
        if not self._is_warm:
            self.prepare(*params)
            self.run()
            self._is_warm = True
            forget_peak_memory()

    def teardown(self, *params):
        result, self.result = self.result, None
        if result is not None:
            self.check(result)
