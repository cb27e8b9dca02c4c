"""The long-run average reward, to an error bound of 1e-6."""

import numpy as np

import gpi_lab as gl

from .common import SIZES, TOLERANCE, Checked, model


class Averaging(Checked):
    """Models that mix fast and slowly, and one with several end components."""

    params = (["garnet", "inventory", "tandem_queue", "replacement", "maze"], SIZES)
    param_names = ("family", "size")

    def prepare(self, family, size):
        if not hasattr(getattr(gl, "criteria", None), "Average"):
            raise NotImplementedError
        self.mdp = model(family, size).replace(discount=1)

    def run(self):
        return gl.solve(self.mdp, criterion=gl.criteria.Average(), tolerance=TOLERANCE)

    def check(self, solution):
        """In scipy alone: the policy earns the gain, and no action leads to a better one."""
        mdp, gain, bias = self.mdp, solution.values, solution.bias
        pairs = mdp.state_ptr[:-1] + solution.policy
        assert solution.converged, solution
        earned = (mdp.rewards + mdp.transitions @ bias)[pairs] - bias
        np.testing.assert_allclose(earned, gain, rtol=0, atol=3 * TOLERANCE)
        onward = np.maximum.reduceat(mdp.transitions @ gain, mdp.state_ptr[:-1])
        np.testing.assert_allclose(onward, gain, rtol=0, atol=3 * TOLERANCE)

    def time_solve(self, *params):
        self.result = self.run()

    def track_nonzeros_read(self, *params):
        self.result = self.run()
        return self.result.details["nonzeros_read"]

    track_nonzeros_read.unit = "nonzeros"
