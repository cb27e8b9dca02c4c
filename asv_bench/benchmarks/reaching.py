"""The chance of a goal and the reward until then, on the shapes that verification models have."""

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl

from .common import SIZES, TOLERANCE, Checked

_STATES = {"small": 100, "medium": 20_000, "large": 200_000}
_ACTIONS, _GATES = 3, 10
# How far back and ahead a move may go, as shares of the states; and the size of the blocks of
# states that no move leaves backwards, if there are such.
_SHAPES = {
    "acyclic": (0.0, 0.02, 1),
    "small_components": (1.0, 0.02, 20),
    "one_component": (0.02, 0.02, None),
}


def _model(shape, states):
    """Each action tosses a coin, to go ahead or back. A few gates lead to a trap and the goal."""
    back, ahead, block = _SHAPES[shape]
    generator, owners = np.random.default_rng(0), np.repeat(np.arange(states), 2 * _ACTIONS)
    lowest = np.maximum(
        owners - int(back * states), 0 if block is None else owners // block * block
    )
    forwards = owners + generator.integers(1, int(ahead * states) + 2, len(owners))
    backwards = generator.integers(lowest, owners + 1)
    branches = np.arange(len(owners)) % 2
    targets = np.where(branches, backwards, forwards)
    targets = np.where(targets < states - 2, targets, states - 3 - targets % _GATES)
    targets = np.where(owners < states - 2 - _GATES, targets, states - 1 - branches)
    targets = np.where(owners < states - 2, targets, owners)
    heads = generator.uniform(0.5, 0.7, states * _ACTIONS)
    chances, pairs = np.column_stack([heads, 1 - heads]).ravel(), np.arange(len(owners)) // 2
    moves = sp.csr_array((chances, (pairs, targets)))
    rewards = generator.random(states * _ACTIONS)
    return gl.MDP(moves, rewards, np.arange(states + 1) * _ACTIONS, discount=1)


class Reaching(Checked):
    """The least chance, the greatest chance, and the least reward until either end."""

    params = (["Pmin", "Pmax", "Rmin"], list(_SHAPES), SIZES)
    param_names = ("question", "shape", "size")

    def prepare(self, question, shape, size):
        if not hasattr(gl, "criteria"):
            raise NotImplementedError
        states = _STATES[size]
        self.mdp = _model(shape, states).replace(sense=question[1:])
        self.is_chance = question[0] == "P"
        self.criterion = gl.criteria.RewardUntil([states - 2, states - 1])
        if self.is_chance:
            self.criterion = gl.criteria.Reach([states - 1])

    def run(self):
        return gl.solve(self.mdp, criterion=self.criterion, tolerance=TOLERANCE)

    def check(self, solution):
        """Every policy gets to an end, so the Bellman equation has one solution."""
        mdp, values = self.mdp, solution.values
        scores = mdp.transitions @ values + (0 if self.is_chance else mdp.rewards)
        best = getattr(scores.reshape(-1, _ACTIONS), mdp.sense)(axis=1)
        assert solution.converged, solution
        assert values[-2:].tolist() == [0, self.is_chance]
        np.testing.assert_allclose(best[:-2], values[:-2], rtol=0, atol=1e-10)

    def time_solve(self, *params):
        self.result = self.run()

    def peakmem_solve(self, *params):
        self.result = self.run()

    def track_nonzeros_read(self, *params):
        self.result = self.run()
        return self.result.details["nonzeros_read"]

    track_nonzeros_read.unit = "nonzeros"
