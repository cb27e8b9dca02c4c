"""Paths, budgets and indices."""

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl

from .common import SIZES, TOLERANCE, Checked, check_values, model

_ARM_STATES = {"small": 100, "medium": 1000, "large": 2000}


def fast_servers(queue):
    """How many of the tandem queue's servers run fast under each pair."""
    return np.tile([0.0, 1, 1, 2], queue.n_states)


def arm(shape, states):
    """Dense random rows; or a machine that wears at rest, and is set back when it is acted on."""
    generator = np.random.default_rng(0)
    if shape == "dense":
        moves = generator.exponential(size=(states, 2, states))
        return gl.MDP.from_tensor(moves, generator.random((states, 2)), discount=0.95, rescale=True)
    wear = np.arange(states)
    targets = (wear[:, None] + [0, 1, -1, -2]).clip(0, states - 1).ravel()
    moves = sp.csr_array((np.full(4 * states, 0.5), (np.arange(4 * states) // 2, targets)))
    rewards = np.repeat(-((wear / states) ** 2), 2)
    return gl.MDP(moves, rewards, 2 * np.arange(states + 1), discount=0.95)


class _Sensitivity(Checked):
    params = (SIZES,)
    param_names = ("size",)

    def prepare(self, size):
        if not hasattr(gl, "sensitivity"):
            raise NotImplementedError
        self.mdp = model("tandem_queue", size)
        self.fast = fast_servers(self.mdp)


class Path(_Sensitivity):
    """The price of running a server fast rises by 0.02."""

    def run(self):
        return gl.sensitivity.path(self.mdp, -self.fast, (0, 0.02))

    def check(self, path):
        moved = self.mdp.replace(rewards=self.mdp.rewards - 0.02 * self.fast)
        check_values(moved, gl.evaluate(moved, path.policy_at(0.02)))

    def time_path(self, *params):
        self.result = self.run()


class Budget(_Sensitivity):
    """Half of the fast service that the best policy would use."""

    def prepare(self, size):
        super().prepare(size)
        self.limit = self._used(gl.solve(self.mdp)) / 2

    def _used(self, policy):
        return gl.chain(self.mdp, policy).occupancy(0, per_pair=True) @ self.fast

    def run(self):
        return gl.sensitivity.constrained(self.mdp, self.fast, self.limit, start=0)

    def check(self, best):
        assert self._used(best) <= self.limit + TOLERANCE
        priced = gl.solve(self.mdp.replace(rewards=self.mdp.rewards - best.prices[0] * self.fast))
        assert priced.values[0] + best.prices[0] * self.limit <= best.value + 10 * TOLERANCE

    def time_budget(self, *params):
        self.result = self.run()


class Whittle(Checked):
    """All indices of an arm."""

    params = (["dense", "sparse"], SIZES)
    param_names = ("shape", "size")

    def prepare(self, shape, size):
        if not hasattr(gl, "sensitivity"):
            raise NotImplementedError
        self.mdp = arm(shape, _ARM_STATES[size])

    def run(self):
        return gl.sensitivity.whittle_indices(self.mdp)

    def check(self, indices):
        state = len(indices) // 2
        charges = np.tile([0, indices[state]], len(indices))
        solution = gl.solve(self.mdp.replace(rewards=self.mdp.rewards - charges))
        assert solution.action_table(state)["gap"].max() <= 2 * TOLERANCE

    def time_indices(self, *params):
        self.result = self.run()
