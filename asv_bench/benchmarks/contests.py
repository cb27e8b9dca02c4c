"""Games and robust models."""

import numpy as np

import gpi_lab as gl

from .common import SIZES, TOLERANCE, Checked, model

_RADIUS = 0.1


class Contests(Checked):
    """Against an opponent in every other state, and against nature within an L1 radius."""

    params = (["game", "robust"], ["garnet", "maze", "tandem_queue"], SIZES)
    param_names = ("question", "family", "size")

    def prepare(self, question, family, size):
        if not hasattr(getattr(gl, "criteria", None), "Game"):
            raise NotImplementedError
        self.mdp = model(family, size)
        self.opponent = (np.arange(self.mdp.n_states) % 2 == 1) & (question == "game")
        self.criterion = gl.criteria.Robust(l1=_RADIUS)
        if question == "game":
            self.criterion = gl.criteria.Game(self.opponent)

    def run(self):
        return gl.solve(self.mdp, criterion=self.criterion, tolerance=TOLERANCE)

    def check(self, solution):
        """The values solve the equation of the game, or of the model that nature chose."""
        mdp, firsts = getattr(solution, "nature", self.mdp), self.mdp.state_ptr[:-1]
        scores = mdp.rewards + mdp.discount * (mdp.transitions @ solution.values)
        worst, best = np.minimum.reduceat(scores, firsts), np.maximum.reduceat(scores, firsts)
        residual = np.abs(np.where(self.opponent, worst, best) - solution.values).max()
        assert solution.converged, solution
        assert residual <= TOLERANCE * (1 - mdp.discount), f"The Bellman residual is {residual}."

    def time_solve(self, *params):
        self.result = self.run()
