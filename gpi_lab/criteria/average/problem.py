"""The average reward on any kind of model.

Whatever h is, no policy's gain exceeds the largest entry of Th - h, and the policy that is greedy
for h gains at least the smallest (Odoni). So a method's iterates hold a guess at the bias, and the
gain is read from one backup of that.

References:
    Odoni, "On Finding the Maximal Gain for Markov Decision Processes", Operations Research 17,
    1969.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.bound import Certificate, relative_error
from gpi_lab.bellman.operator import Operator
from gpi_lab.chains.chain import long_run_of
from gpi_lab.criteria.average.groups import Groups
from gpi_lab.criteria.average.solution import AverageSolution
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.running import run_method
from gpi_lab.engine.stalls import NOISE_IN_ROUNDINGS
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.model.view import view


class Gains(NamedTuple):
    """Each state's gain, a radius that holds the optimum and the policy's gain, and the policy."""

    values: Floats
    radius: float
    policy: Ints


class AverageProblem(Problem):
    """Methods work on `operator`, in which the states of each of the `groups` share one gain.

    At first these are the whole model and one group. `split` may replace them.
    """

    title = "the average reward"
    contracts = False
    advice: ClassVar[Mapping[str, str]] = {
        "precision_limit": "float64 cannot certify less for a gain and a bias this large. The bias "
        "grows with the steps that the model takes to mix. Ask for a larger tolerance."
    }
    # How a run ends when the gain within a group cannot be narrowed.
    when_stuck = "precision_limit"

    def __init__(self, mdp: Any) -> None:
        super().__init__(mdp)
        if mdp.discount < 1:
            raise InvalidModelError(
                f"Average is undiscounted, but the model's discount is {mdp.discount}. Use "
                "mdp.replace(discount=1) (--discount 1), or leave the criterion out."
            )
        self.groups, self.time_constant = Groups(), max(1000.0, mdp.n_states)
        self._last: tuple[Floats, Gains, float] | None = None

    operator: Operator
    # No row's sum is further than this from 1.
    defect: float

    @abstractmethod
    def first_run(self, initial_policy: Any, initial_values: Any) -> Run:
        """The start that a discounted problem would make."""

    @abstractmethod
    def discounted(self, gap: float, offsets: Any, run: Run) -> Iterator[Iterate]:
        """Run `auto` at the discount 1 - gap, with each state's offset added to its rewards."""

    @abstractmethod
    def split(self, run: Run) -> bool:
        """Find the groups, unless that is done. Say whether the operator has changed."""

    def reward_radius(self) -> float:
        """Half the range of the states' best rewards, which is the bound that zeros give."""
        zeros, best = np.zeros((2, self.mdp.n_states))
        self.operator.backup(zeros, zeros.astype(np.int64), best, keep_ties=False)
        return self.groups.radius(best)

    def unichain(self, policy: Ints) -> Ints:
        """A policy that gains no less, and has one recurrent class in each group if it can."""
        return policy

    def gains(self, middles: Any, radii: Any, policy: Ints) -> Gains:
        """For the user's model, from the best gain within each group and a policy for that."""
        return Gains(np.full(len(policy), middles), float(radii), policy)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        """First values are a guess at the bias. Of an earlier answer, only the policy helps."""
        if isinstance(initial_values, AverageSolution) and initial_policy is None:
            initial_policy = initial_values
        return self.first_run(
            initial_policy, None if initial_policy is not None else initial_values
        )

    def settled(self, values: Floats) -> Floats:
        return values

    def first_iterate(self, run: Run) -> Iterate:
        return Iterate(np.zeros(self.mdp.n_states) if run.values is None else run.values)

    def iterates(self, method: Any, run: Run) -> Iterator[Iterate]:
        for iterate in super().iterates(method, run):
            iterate.greedy = True  # The bound is for the greedy policy.
            yield iterate

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        (gains, radius, policy), allowance = self._assessed(iterate.values)
        relative = relative_error(radius, gains)
        return Certificate(radius, 2 * radius, policy, 4 * allowance / NOISE_IN_ROUNDINGS, relative)

    def user_values(self, values: Floats) -> Floats:
        return view(self.mdp).sign * self._assessed(values)[0].values + 0.0

    def evaluate(self, policy: Ints | Floats) -> Floats:
        long_run, rewards = long_run_of(self.mdp, policy)
        return long_run.gain(rewards)

    def error_bound(self, values: Floats) -> float:
        """Gains say nothing of the bias, so this takes a solve."""
        method = self.default_method()
        best = run_method(self, method, tolerance=None, max_iterations=None, time_limit=None)
        return (magnitude(values - best.values) + best.error_bound) * (1 + 4 * EPSILON)

    def describe(self) -> str:
        return f"{'greatest' if self.mdp.sense == 'max' else 'least'} long-run average"

    def solution(self, **fields: Any) -> AverageSolution:
        return AverageSolution(mdp=self.mdp, **fields)

    def _assessed(self, bias: Floats) -> tuple[Gains, float]:
        """The gains that a bias shows, and the allowance for rounding in their radius."""
        if self._last is None or not np.array_equal(self._last[0], bias):
            self._last = bias.copy(), *self._assess(bias)
        return self._last[1:]

    def _assess(self, bias: Floats) -> tuple[Gains, float]:
        if not magnitude(bias) < math.inf:
            bias = np.zeros_like(bias)
        bias = bias - self.groups.middle(bias)
        policy, backed_up = np.zeros(len(bias), np.int64), np.empty_like(bias)
        self.operator.backup(bias, policy, backed_up, keep_ties=False)
        low, high = self.groups.extent(backed_up - bias)
        size, new_size = magnitude(bias), magnitude(backed_up)
        allowance = self.operator.error_after(0.0, size, new_size) + 2 * self.defect * size
        allowance += 2 * EPSILON * (size + new_size)
        radii = (high / 2 - low / 2 + allowance) * (1 + 4 * EPSILON)
        return self.gains(low / 2 + high / 2, radii, policy), allowance
