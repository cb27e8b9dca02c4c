"""The model in real time: validated once, then immutable."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.chains.chain import chain_on
from gpi_lab.criteria.posing import problem_on
from gpi_lab.model import terminals
from gpi_lab.model.annotations import Named, entries
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.base import Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import checked_csr, checked_state_ptr, per_pair
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, Mask, frozen
from gpi_lab.model.timing import Timing
from gpi_lab.model.validation import check_rewards
from gpi_lab.model.view import all_terminal, view
from gpi_lab.timed import inputs, rules
from gpi_lab.timed.chain import TimedChain
from gpi_lab.timed.flows import Flows, uniformised
from gpi_lab.timed.problem import timed_problem


class TimedMDP(Model):
    """A decision process in continuous time, with one sparse row of rates for each pair.

    Its values, averages and long-run shares are in real time. For a semi-Markov model, in which
    each action takes a given time, see `from_durations`.

    Args:
        rates: A matrix with a row per pair and a column per state: how often that move happens, per
            unit of time. A generator's negative diagonal may be there. An empty row stays put.
        rewards: What each pair earns per unit of time.
        state_ptr: State s owns rows `state_ptr[s]:state_ptr[s + 1]`.
        event_rewards: What is earned when a move happens: a matrix like `rates`, or one number for
            all the moves of each pair. A move to the same state counts too.
        discount_rate: A reward at time t counts exp(-discount_rate · t). Leave it 0 for
            `criteria.Average`.
        **options: `sense`, `terminal`, `state_labels`, `action_labels`, `start`, `sets` and
            `variables`, as in `MDP`. `ending` is a rate, and `named_rewards` are per unit of time.

    Raises:
        InvalidModelError: With the cause, the place and a remedy.

    Example:
        >>> machine = gl.TimedMDP([[0, 1], [3, 0]], [8, 0], [0, 1, 2])  # It breaks, and is mended.
        >>> gl.solve(machine, criterion=gl.criteria.Average()).values.round(6)
        array([6., 6.])
    """

    _without_rows = (
        "This needs a model in discrete steps, but a TimedMDP runs in real time. It goes with "
        "solve, evaluate, greedy, action_values, error_bound and chain."
    )

    def __init__(
        self,
        rates: Any,
        rewards: Any,
        state_ptr: Any,
        *,
        event_rewards: Any = None,
        discount_rate: float = 0.0,
        **options: Any,
    ) -> None:
        discount_rate = inputs.checked_discount_rate(discount_rate, options.pop("discount", None))
        if options.pop("rescale", False) or options.pop("counts", None) is not None:
            raise InvalidModelError(
                "rescale and counts are for probabilities, and these are rates."
            )
        named = dict(entries("named_rewards", options.get("named_rewards")))
        ending = options.pop("ending", None)
        inputs.refuse_labelled(rates=rates, rewards=rewards, event_rewards=event_rewards)
        inputs.refuse_labelled(ending=ending, **{f"named_rewards[{n!r}]": named[n] for n in named})
        matrix = checked_csr("rates", rates)
        state_ptr = checked_state_ptr(state_ptr, *matrix.shape)
        naming = Naming.checked(
            state_ptr, options.get("state_labels"), options.get("action_labels")
        )
        events, ending = (
            inputs.checked_events(matrix, naming),
            inputs.checked_ending(ending, naming),
        )
        rewards = per_pair("rewards", rewards, matrix.shape[0])
        if event_rewards is not None:
            rewards += inputs.earned_by_events(event_rewards, events, ending)
        moves, ending, pace = uniformised(events.tocsr(), ending, state_ptr)
        options |= {
            "ending": ending if ending.any() else None,
            "named_rewards": {
                n: per_pair(f"named_rewards[{n!r}]", named[n], len(ending)) for n in named
            },
            "state_labels": naming.given_states,
            "action_labels": naming.given_actions,
        }
        base = MDP(moves, rewards, state_ptr, discount=1, **options)
        self._use(base, Timing(pace, discount_rate=discount_rate))

    @classmethod
    def from_durations(
        cls, mdp: MDP, durations: Any, *, reward_rates: Any = None, discount_rate: float = 0.0
    ) -> "TimedMDP":
        """Build a semi-Markov model, in which each action takes some time before the next.

        Args:
            mdp: The probabilities, and the rewards that each action earns when it is chosen. Its
                discount must be 1.
            durations: How long each pair takes: an array, a function of the state and the action,
                or the name of one of `mdp.named_rewards`. Without a discount, the mean will do.
            reward_rates: What each pair also earns per unit of that time, in the same forms.
            discount_rate: As in `TimedMDP`.

        Returns:
            The model, with the states and pairs of `mdp`.

        Example:
            >>> jobs = gl.MDP([[1], [1]], [3, 8], [0, 2], discount=1)
            >>> model = gl.TimedMDP.from_durations(jobs, [1, 4])
            >>> gl.solve(model, criterion=gl.criteria.Average()).values.round(6)
            array([3.])
        """
        discount_rate = inputs.checked_discount_rate(discount_rate, checked_model(mdp).discount)
        durations = inputs.for_each_pair("durations", durations, mdp)
        inputs.check_durations(durations, mdp)
        if reward_rates is not None:
            reward_rates = inputs.for_each_pair("reward_rates", reward_rates, mdp)
            check_rewards(reward_rates, 1.0, view(mdp).naming.describe)
            reward_rates[durations == 0] = 0
        return _assembled(mdp, Timing(None, durations, reward_rates, discount_rate))

    @classmethod
    def from_table(cls, rows: Any, **options: Any) -> "TimedMDP":
        """Build a model from `(state, action, next_state, rate, reward[, reward_rate])` tuples.

        `reward` is earned when that move happens, and `reward_rate` per unit of time in that state
        under that action. `rows` may also be a frame with such columns, or with `cost` and
        `cost_rate`. With `probability` and `duration` in place of `rate`, the model is semi-Markov.
        It takes the options of `TimedMDP`, and `rewards` and `columns` as `load` does.

        Returns:
            The model, labelled with the table's states and actions.

        Example:
            >>> rows = [("up", "run", "down", 1, 0, 8), ("down", "mend", "up", 3, -2, 0)]
            >>> gl.TimedMDP.from_table(rows).rewards
            array([ 8., -6.])
        """
        from gpi_lab.model.tables.table import from_table

        options.setdefault("discount_rate", 0.0)
        if isinstance(model := from_table(of_any_kind, rows, timed=True, **options), MDP):
            raise InvalidModelError("The table has no column for rate or for duration.")
        return model

    @classmethod
    def from_function(
        cls,
        actions: Callable[[Any], Iterable[Any]],
        events: Callable[[Any, Any], Iterable[tuple[Any, ...]]],
        start_states: Iterable[Any],
        *,
        reward_rate: Callable[[Any, Any], float] | float = 0.0,
        max_states: int = 1_000_000,
        progress: bool = False,
        **options: Any,
    ) -> "TimedMDP":
        """Build a model of the states that can be reached from `start_states`.

        `events(state, action)` gives `(rate, next_state[, reward[, terminated]])` tuples, and
        `reward_rate(state, action)` what is earned per unit of time, unless it is one number for
        all pairs. The rest is as in `MDP.from_function`, with the options of `TimedMDP`.

        Returns:
            The model, labelled with the states and actions that the functions gave.

        Example:
            >>> def events(jobs, speed):
            ...     return [(1, min(jobs + 1, 9)), (speed, max(jobs - 1, 0))]
            >>> gl.TimedMDP.from_function(lambda jobs: [2, 3], events, [0]).n_pairs
            20
        """
        from gpi_lab.model.build.functions import from_function

        inputs.checked_discount_rate(options.get("discount_rate", 0), options.get("discount"))
        make = partial(rules.from_search, cls, rules.checked_reward_rate(reward_rate))
        make, ends = terminals.for_search(make, options.get("terminal", ()))
        options |= {"terminal": ends, "discount": 1, "max_states": max_states, "progress": progress}
        outcomes = rules.as_outcomes(events)
        return from_function(make, actions, outcomes, start_states, "rate", **options)

    @property
    def discount_rate(self) -> float:
        """A reward at time t counts exp(-discount_rate · t)."""
        return self._timing.discount_rate

    @property
    def discount(self) -> float:
        """The weight of a reward that comes one unit of time later."""
        return math.exp(-self.discount_rate)

    @property
    def rates(self) -> sp.csr_array:
        """A new matrix of the rates from each pair. With durations, probability over duration."""
        return self._undiscounted.rates()

    @property
    def rewards(self) -> Floats:
        """All that each pair earns per unit of time, on average. A terminal state has its value."""
        flows = self._undiscounted
        return frozen(np.where(flows.instant, self._base.rewards, flows.per_time()))

    @property
    def named_rewards(self) -> Mapping[str, Floats]:
        """The named rewards per unit of time. `replace(rewards=name)` chooses one."""
        per_time = self._undiscounted.per_time
        return Named({name: per_time(each) for name, each in self._base.named_rewards.items()})

    @property
    def terminal(self) -> Labels:
        """The labels of the terminal states."""
        return self._base.terminal

    @property
    def sets(self) -> Mapping[str, Mask]:
        """The named sets of states, each as a mask."""
        return self._base.sets

    @property
    def variables(self) -> Mapping[str, NDArray[Any]]:
        """The states' variables, each with an entry per state."""
        return self._base.variables

    def replace(
        self,
        *,
        rewards: Any = None,
        discount_rate: float | None = None,
        discount: float | None = None,
        sense: str | None = None,
    ) -> "TimedMDP":
        """A model with the same states, pairs and rates.

        `rewards` take the place of all the model's own: a number per unit of time for each pair, or
        one of the names in `named_rewards`. `discount=1` is another way to say `discount_rate=0`.

        Returns:
            The new model. This one is unchanged.

        Example:
            >>> gl.solve(gl.TimedMDP([[0]], [3], [0, 1]).replace(discount_rate=0.5)).values.round(6)
            array([6.])
        """
        if discount_rate is None:
            discount_rate = self.discount_rate if discount is None else 0.0
        timing = self._timing._replace(
            discount_rate=inputs.checked_discount_rate(discount_rate, discount)
        )
        if isinstance(rewards, str):
            timing = timing._replace(reward_rates=None)
        elif rewards is not None:
            inputs.refuse_labelled(rewards=rewards)
            rewards = per_pair("rewards", rewards, self.n_pairs)
            if timing.durations is not None:
                check_rewards(rewards, 1.0, self._naming.describe)
                takes_time = timing.durations > 0
                timing = timing._replace(reward_rates=rewards * takes_time)
                rewards = rewards * ~takes_time
        return _assembled(self._base.replace(rewards=rewards, sense=sense), timing)

    def __repr__(self) -> str:
        return (
            f"<TimedMDP: {self.n_states:,} states, {self.n_pairs:,} pairs, "
            f"discount rate {self.discount_rate}, sense {self.sense}>"
        )

    def _use(self, base: MDP, timing: Timing) -> None:
        self._base, self._timing = base, timing
        self._naming, self._terminal_states = view(base).naming, view(base).terminal
        self._sense, self._start = base.sense, base.start

    @cached_property
    def _flows(self) -> Flows:
        return Flows.of(self._base, self._timing)

    @cached_property
    def _undiscounted(self) -> Flows:
        return Flows.of(self._base, self._timing._replace(discount_rate=0.0))

    def _all_terminal(self) -> Ints:
        return all_terminal(self._base)

    def _parts(self) -> tuple[MDP, Timing]:
        return self._base, self._timing

    def _outline(self) -> MDP:
        jumps = self._undiscounted.by_jumps()[0]
        return jumps.replace(rewards=self.rewards)

    def _discounting(self) -> dict[str, float]:
        return {"discount_rate": self.discount_rate}


def _assembled(base: MDP, timing: Timing) -> TimedMDP:
    model = object.__new__(TimedMDP)
    model._use(base, timing)
    return model


def of_any_kind(*arrays: Any, timing: Timing | None = None, **options: Any) -> MDP | TimedMDP:
    """The model that a reader's draft describes. One in steps takes no rate of discount but 0."""
    rate = options.pop("discount_rate", None)
    if timing is None:
        return MDP(*arrays, **_in_steps(options, rate))
    discount = options.pop("discount", None)
    if rate is None:
        rate = timing.discount_rate if discount is None else 0.0
    rate = inputs.checked_discount_rate(rate, discount)
    if timing.pace is None and timing.durations is None:
        return TimedMDP(*arrays, discount_rate=rate, **options)
    base = MDP(*arrays, discount=1, **options)
    if timing.durations is None:
        return _assembled(base, timing._replace(discount_rate=rate))
    # Each state that the options made terminal has one pair in place of its own.
    source = terminals.placeholder_layout(np.asarray(arrays[2], np.int64), all_terminal(base))[1]
    running = None if timing.reward_rates is None else timing.reward_rates[source]
    try:
        return TimedMDP.from_durations(
            base, timing.durations[source], reward_rates=running, discount_rate=rate
        )
    except InvalidModelError as error:
        error.pair = None if error.pair is None else int(source[error.pair])
        raise


def with_options(model: Any, changes: dict[str, Any]) -> Any:
    """A model of any kind under another sense, discount or rate of discount."""
    if not isinstance(model, TimedMDP):
        rate = changes.pop("discount_rate", None)
        changes = _in_steps(changes, rate)
    return model.replace(**changes) if changes else model


def _in_steps(options: dict[str, Any], discount_rate: Any) -> dict[str, Any]:
    """The options for a model that has no rates or durations."""
    if discount_rate is None:
        return options
    if inputs.checked_discount_rate(discount_rate):
        raise InvalidModelError(
            "This model has neither rates nor durations, so a rate of discount does not apply. "
            "Give discount (--discount)."
        )
    return {"discount": 1.0} | options


problem_on.register(TimedMDP, timed_problem)
chain_on.register(TimedMDP, TimedChain)
