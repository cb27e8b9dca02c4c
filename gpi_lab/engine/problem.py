"""The seam between what is asked and all that answers it: a criterion poses a `Problem`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, NoReturn, Protocol

import numpy as np

from gpi_lab.bellman.backup import action_values
from gpi_lab.bellman.bound import Certificate, relative_error
from gpi_lab.bellman.operator import MaxOperator, Operator
from gpi_lab.engine.limits import Limits
from gpi_lab.engine.methods import checked_iterates
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.team import Alone, Place, Team
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import all_terminal, maximising, view
from gpi_lab.runtime.work import tally

# After the deadline, a bound that takes a search has this long.
_SECONDS_FOR_A_BOUND = 0.25


class Criterion(Protocol):
    """What is asked: frozen settings, which apply to any model."""

    def pose(self, mdp: MDP) -> "Problem":
        """The problem on this model. It checks that the two fit, and leaves all work for later."""
        ...


class Problem(ABC):
    """A criterion on a model. It owns the bound, so a method may guess freely.

    Methods and iterates use *inner* values, which are always to be maximised. They may belong to a
    simpler model than the user's.
    """

    # The criterion's name within a sentence.
    title: str
    # What a method may need: see `Method`.
    offers: ClassVar[frozenset[str]] = frozenset()
    # For a method's class whose steps suit another equation: what makes the method of the same
    # name for this one, from the problem and the user's settings.
    counterparts: ClassVar[Mapping[type, Callable[..., Method]]] = {}
    # A further sentence for the user whose method needs more than that.
    other_way: ClassVar[str] = ""
    # By status, what to tell the user of a run that ends short, where the usual words do not fit.
    advice: ClassVar[Mapping[str, str]] = {}
    # Whether each backup shrinks the residual. If not, rising values are a sign of progress too.
    contracts: ClassVar[bool] = True
    # Whether the value of a state can be infinite.
    allows_infinity: ClassVar[bool] = False
    # About how many backups shrink an error by a factor of e.
    time_constant: float
    team: Team = Alone()
    # The limits of the run, if there is one.
    limits = Limits()
    # The time, by `clock.now`, after which long searches should give up.
    deadline = math.inf

    def __init__(self, mdp: MDP) -> None:
        self.mdp = mdp
        self.place = Place(0, mdp.n_states, mdp.n_pairs)

    @abstractmethod
    def default_method(self) -> Method:
        """What `auto` means here."""

    @abstractmethod
    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        """A method's starting point, from what the user gave, if anything."""

    @abstractmethod
    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        """Bounds that hold for `user_values(iterate.values)`, the same in every process."""

    @abstractmethod
    def evaluate(self, policy: Ints | Floats) -> Floats:
        """The user's values of a policy: positions, or probabilities per pair."""

    @abstractmethod
    def greedy(self, values: Floats) -> Ints | Floats:
        """The best policy for the user's values."""

    def in_time(self) -> AbstractContextManager[None]:
        """For a `certify` that can take long: raises `OutOfTime` soon after the deadline."""
        return tally.until(self.deadline + _SECONDS_FOR_A_BOUND)

    def action_values(self, values: Floats) -> Floats:
        """Each pair's reward plus the discounted expectation of the user's values."""
        return action_values(view(self.mdp).rows._replace(rewards=self.mdp.rewards), values)

    def error_bound(self, values: Floats) -> float:
        """A proven bound on the error of the user's values."""
        inside = view(self.mdp)
        # The certificate takes terminal states to be worth 0, so what they hold is all error.
        at_terminals = np.abs(values[inside.terminal]).max(initial=0.0)
        certificate = self.certify(Iterate(inside.sign * values), 0.0)
        return float(max(certificate.error_bound, at_terminals))

    def first_iterate(self, run: Run) -> Iterate:
        """The answer if the run is stopped before its method yields anything."""
        values = np.zeros(self.mdp.n_states) if run.values is None else run.values
        return Iterate(values, run.policy)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        """Start a method, whose needs are met."""
        return checked_iterates(method, self.inner_model(), run)

    def inner_model(self) -> MDP:
        """The model that a method gets."""
        return maximising(self.mdp)

    def inner_values(self, given: Any) -> Floats:
        """A new array of inner values, from the user's in any form."""
        return self.settled(view(self.mdp).sign * read_values(self.mdp, given))

    def settled(self, values: Floats) -> Floats:
        """The inner values with exactly 0 where the episode has ended."""
        terminal = view(self.mdp).terminal
        if terminal.size and values[terminal].any():
            values = values.copy()
            values[terminal] = 0
        return values

    def user_values(self, values: Floats) -> Floats:
        """A new array with inner values as the user sees them."""
        values = self.settled(values)
        return values + 0.0 if self.mdp.sense == "max" else 0.0 - values  # Never a negative zero.

    def user_policy(self, policy: Any) -> Any:
        """A new array with an inner policy as the user sees it."""
        return policy.copy()

    def relative_error(self, bound: float, values: Floats) -> float:
        """What a bound on every error means relative to inner values. Terminal ones are exact."""
        sizes = np.delete(values, view(self.mdp).terminal)
        return self.team.greatest(relative_error(bound, sizes))[0]

    def describe(self) -> str | None:
        """The question in words, for results. None if the user named no criterion."""
        return None

    def solution(self, **fields: Any) -> Any:
        """The result of a run, from the fields that every one has."""
        return Solution(mdp=self.mdp, **fields)

    def stages(self, final_values: Any) -> "Stages":
        """The same question within a fixed number of steps."""
        self.refuse("a finite horizon")

    def refuse(self, partner: str) -> NoReturn:
        """Name a combination that is not built, rather than answer another question."""
        raise ValueError(f"There is no solver for {self.title} with {partner}.")


class Stages(NamedTuple):
    """What backward induction needs: the equation of each step, and the inner values after all."""

    operator: Operator
    final_values: Floats

    @classmethod
    def of_rewards(cls, mdp: MDP, final_values: Any) -> "Stages":
        """For the sum of the model's own rewards, and then the user's final values or 0."""
        inside, values = view(mdp), np.zeros(mdp.n_states)
        if final_values is not None:
            values = inside.sign * read_values(mdp, final_values)
        ended = all_terminal(mdp)
        values[ended] = inside.rows.rewards[mdp.state_ptr[ended]]
        return cls(MaxOperator(inside.rows), values)


class Assessment:
    """An iterate in the user's terms, with its certificate. Each part is computed when read."""

    def __init__(self, problem: Problem, iterate: Iterate, tolerance: float) -> None:
        self._problem = problem
        self._iterate = iterate
        self._tolerance = tolerance

    @cached_property
    def certificate(self) -> Certificate:
        return self._problem.certify(self._iterate, self._tolerance)

    @cached_property
    def values(self) -> Floats:
        return self._problem.user_values(self._iterate.values)

    @cached_property
    def policy(self) -> Ints | Floats:
        own = None if self._iterate.greedy else self._iterate.policy
        return self._problem.user_policy(self.certificate.policy if own is None else own)

    @property
    def error_bound(self) -> float:
        return self.certificate.error_bound

    @cached_property
    def relative_error(self) -> float:
        known = self.certificate.relative_error
        if known is None:
            return self._problem.relative_error(self.error_bound, self._iterate.values)
        return known
