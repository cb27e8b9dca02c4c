"""Models from rules: building and solving one on a grid, and exploring functions."""

import numpy as np
from numba import njit

import gpi_lab as gl

from .common import SIZES, TOLERANCE, Checked

# The arguments at each size. A fourth size is the largest that is meant to fit in 2 GB.
_GRIDS = {
    "perishable": [(2, 1), (3, 2), (4, 2), (5, 2)],
    "household": [(15,), (1000,), (10_000,)],
    "growth": [(20,), (2000,), (17_820,)],
}
_ROOM = {"small": 4, "medium": 39, "large": 99, "huge": 215}
_SAMPLED_STATES = 20


class Grid(Checked):
    """Building is timed with solving, since a grid model leaves its work to either."""

    params = (list(_GRIDS), [*SIZES, "huge"])
    param_names = ("family", "size")
    timeout = 300

    def prepare(self, family, size):
        sizes = dict(zip(self.params[1], _GRIDS[family], strict=False))
        if size not in sizes or not hasattr(gl, "GridMDP"):
            raise NotImplementedError
        self.build = lambda: getattr(gl.gallery, family)(*sizes[size])

    def run(self):
        return gl.solve(self.build(), tolerance=TOLERANCE)

    def check(self, solution):
        assert solution.converged, solution
        # The policy's stored rows and a linear solver are another way to the same values.
        if solution.mdp.n_states < 1e6:
            error = np.abs(gl.evaluate(solution.mdp, solution) - solution.values).max()
            assert error <= solution.error_bound + solution.policy_loss, error

    def time_solve(self, *params):
        self.result = self.run()

    def peakmem_solve(self, *params):
        self.result = self.run()

    def track_iterations(self, *params):
        self.result = self.run()
        return self.result.iterations

    track_iterations.unit = "iterations"


def _actions(state):
    return range(2)


def _three_queues(room):
    """Jobs pass three stations, of which the first and the last share a server."""

    def outcomes(state, action):
        first, second, third = state
        cost = -1.0 * (first + second + third)
        yield 0.2, (min(first + 1, room), second, third), cost
        if action == 0 and first > 0 and second < room:
            yield 0.3, (first - 1, second + 1, third), cost
        elif action == 1 and third > 0:
            yield 0.3, (first, second, third - 1), cost
        else:
            yield 0.3, state, cost
        moves = second > 0 and third < room
        yield 0.5, (first, second - moves, third + moves), cost

    return outcomes


class Exploring(Checked):
    """`from_function` on 125 to 10 million states."""

    params = (["plain", "compiled"], list(_ROOM))
    param_names = ("functions", "size")
    timeout = 300

    def prepare(self, functions, size):
        is_quick = functions == "compiled" and hasattr(gl, "GridMDP")
        if size == "huge" and not is_quick:
            raise NotImplementedError
        self.room, wrap = _ROOM[size], njit if functions == "compiled" else lambda f: f
        self.functions = wrap(_actions), wrap(_three_queues(self.room))

    def run(self):
        return gl.MDP.from_function(*self.functions, [(0, 0, 0)], discount=0.9, max_states=10**8)

    def check(self, mdp):
        assert mdp.n_states == (self.room + 1) ** 3
        outcomes = _three_queues(self.room)
        for state in np.random.default_rng(0).integers(mdp.n_states, size=_SAMPLED_STATES):
            row = mdp.transitions[[mdp.state_ptr[state]]]
            found = row.data @ np.array(mdp.state_labels[row.indices].tolist())
            expected = sum(p * np.array(to) for p, to, _ in outcomes(mdp.state_labels[state], 0))
            np.testing.assert_allclose(found, expected)

    def time_build(self, *params):
        self.result = self.run()

    def peakmem_build(self, *params):
        self.result = self.run()
