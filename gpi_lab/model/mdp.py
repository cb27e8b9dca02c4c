"""The model: validated once, then immutable."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model import annotations, inputs, terminals, validation
from gpi_lab.model.annotations import Named
from gpi_lab.model.base import Model
from gpi_lab.model.build import labelled, layouts
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, Mask, Rows, frozen
from gpi_lab.runtime.mapping import check_unchanged


class MDP(Model):
    """A finite Markov decision process, with one sparse row for each state-action pair.

    Args:
        transitions: A matrix, sparse or dense, with a row per pair and a column per state.
        rewards: The expected reward of each pair, or a matrix like `transitions` with the reward
            of each transition. A reward of -inf (a cost of +inf) is ruin, which is avoided at any
            price.
        state_ptr: State s owns rows `state_ptr[s]:state_ptr[s + 1]`.
        discount: From 0 to 1. At 1 the values are totals until the episode ends.
        sense: `"max"` for rewards, `"min"` for costs.
        terminal: The states where the episode ends, which are worth 0, or a mapping from them to
            their values. Each has one placeholder pair, labelled None, in place of its own.
        state_labels: A distinct, hashable label for each state. By default, 0, 1, 2 and so on.
        action_labels: A label for each pair, or for each action if all states have equally many.
        start: Where episodes start: a label, a mapping from labels to probabilities, or a
            probability for each state. It does not affect the solution.
        ending: For each pair, the probability that the episode ends, which its row then lacks.
        rescale: Divide each row by its sum, however far from 1 that is. Without it, only rows
            within 1e-5 of 1 are rescaled.
        sets: Sets of states by name, each a mask, labels, or a predicate on labels.
        named_rewards: Further rewards by name, each like `rewards`. `replace` chooses among them.
        variables: The states' variables by name, each with a value for every state. They become
            columns of a result, and sets can compare them, as in `"x>=2"`.
        counts: If the probabilities are estimates, how often each pair was observed, or a matrix
            like `transitions` with how often each transition was.
        copy: With False, the model adopts the arrays of a CSR matrix and of the rewards, and makes
            them read-only. It still copies what it has to convert, reorder or repair.

    Raises:
        InvalidModelError: With the cause, the place and a remedy.
    """

    # Pickles from before these existed, and assembled models, have none of their own.
    _sets: Named[Mask] = Named({})
    _named_rewards: Named[Floats] = Named({})
    _variables: Named[NDArray[Any]] = Named({})
    _counts: Floats | None = None
    _landings: sp.csr_array | None = None

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        state_ptr: Any,
        *,
        discount: float | None = None,
        sense: str = "max",
        terminal: Any = (),
        state_labels: Iterable[Any] | None = None,
        action_labels: Iterable[Any] | None = None,
        start: Any = None,
        ending: Any = None,
        rescale: bool = False,
        sets: Mapping[str, Any] | None = None,
        named_rewards: Mapping[str, Any] | None = None,
        variables: Mapping[str, Any] | None = None,
        counts: Any = None,
        copy: bool = True,
    ) -> None:
        discount = inputs.checked_discount(discount)
        self._sense = inputs.checked_sense(sense)
        options = {"ending": ending, "counts": counts, "named_rewards": named_rewards}
        if labelled.holds_labels([transitions, rewards], options):
            options |= {"state_labels": state_labels, "action_labels": action_labels}
            options |= {"terminal": terminal, "start": start}
            transitions, rewards = labelled.sorted_pairs(transitions, rewards, state_ptr, options)
            state_labels, action_labels = options["state_labels"], options["action_labels"]
            ending, counts = options["ending"], options["counts"]
            named_rewards = options["named_rewards"]
        matrix = inputs.as_csr("transitions", transitions)
        n_pairs, n_states = matrix.shape
        if n_states == 0:
            raise InvalidModelError("The model is empty: it needs at least one state.")
        state_ptr = inputs.checked_state_ptr(state_ptr, n_pairs, n_states)
        naming = Naming.checked(state_ptr, state_labels, action_labels)
        ending = None if ending is None else inputs.per_pair("ending", ending, n_pairs)
        earned = validation.expected_rewards(rewards, matrix, copy, ending)
        named = annotations.checked_named_rewards(named_rewards, matrix)
        counts = annotations.checked_counts(counts, matrix, ending)
        ends = terminals.Terminals.read(naming.states, terminal)
        terminals.check_every_state_acts(naming, ends.states)

        layout = terminals.Layout(state_ptr, matrix, ends.states)
        values = np.where(np.isnan(ends.values), 0.0, ends.values)
        if ends.states.size:
            unvalued = ends.states[np.isnan(ends.values)]
            terminals.warn_of_lost_rewards(naming, unvalued, earned, matrix)
            naming, matrix = layout.naming(naming), layout.rows(matrix)
            earned, ending = layout.per_pair(earned, values), layout.ending(ending)
            named = {name: layout.per_pair(each, 0.0) for name, each in named.items()}
            counts = None if counts is None else layout.per_pair(counts, 0.0)
        try:
            checked = validation.checked_rows(matrix, ending, rescale, naming.describe, copy)
            validation.check_rewards(earned, discount, naming.describe, sense)
        except InvalidModelError as error:
            if layout.source is not None and error.pair is not None:
                error.pair = int(layout.source[error.pair])
            raise

        self._naming = naming
        self._terminal_states: Ints = frozen(ends.states[values == 0])
        self._ending = checked.ending
        self._counts = counts
        self._start = None if start is None else naming.distribution(start)
        self._rewards: Floats = frozen(earned)
        self._rows = checked.rows(naming.state_ptr, self._signed_rewards(), discount)
        self._named_rewards = Named(named)
        self._variables = Named(annotations.checked_variables(variables, naming.states))
        self._sets = Named(annotations.checked_sets(sets, self))
        self._lock_if_adopted(transitions, rewards)

    @classmethod
    def from_pairs(
        cls, states: Any, actions: Any, transitions: Any, rewards: Any, **options: Any
    ) -> "MDP":
        """Build a model from pairs in any order. It takes the options of `MDP`.

        Row k of `transitions` and entry k of `rewards` belong to the action labelled `actions[k]`
        in state `states[k]`, which is a column's number or one of `state_labels`. Within a state,
        integer actions are sorted and others keep their order of first appearance.

        Returns:
            The model, with its pairs sorted by state.

        Example:
            >>> rows = [[0, 1], [1, 0], [0, 1]]
            >>> actions = ["rest", "stay", "go"]
            >>> mdp = gl.MDP.from_pairs([1, 0, 0], actions, rows, [0, 1, 5], discount=0.9)
            >>> mdp.action_labels
            ['stay', 'go', 'rest']
        """
        return layouts.from_pairs(cls, states, actions, transitions, rewards, options)

    @classmethod
    def from_tensor(cls, P: Any, R: Any, *, action_axis: int = 1, **options: Any) -> "MDP":
        """Build a model from `P[s, a, s']`, and `R[s]`, `R[s, a]` or an `R` shaped like `P`.

        For `P[s, s', a]`, as MATLAB and R keep it, pass `action_axis=2`, and for `P[a, s, s']`, 0.
        A reward of -inf (a cost of +inf) marks an action that the state lacks or, if it has no
        other, that it is ruined. It takes the options of `MDP`, with one of `action_labels` for
        each action.

        Returns:
            The model, with a pair for each action that a state has.

        Example:
            >>> P = [[[1, 0], [0, 1]], [[0, 1], [0, 0]]]
            >>> gl.MDP.from_tensor(P, [[1, 5], [0, -np.inf]], discount=0.9).n_pairs
            3
        """
        return layouts.from_tensor(cls, P, R, options, action_axis)

    @classmethod
    def from_action_matrices(cls, Ps: Any, R: Any, **options: Any) -> "MDP":
        """Build a model from one matrix per action, `Ps[a][s, s']`, each dense or sparse.

        `R` is `R[s, a]`, `R[s]`, or one matrix per action, `R[a][s, s']`. Missing actions and
        options are as in `from_tensor`.

        Returns:
            The model, with a pair for each action that a state has.

        Example:
            >>> stay, swap = np.eye(2), np.eye(2)[::-1]
            >>> gl.MDP.from_action_matrices([stay, swap], [[1, 0], [2, 0]], discount=0.9).rewards
            array([1., 0., 2., 0.])
        """
        return layouts.from_action_matrices(cls, Ps, R, options)

    @classmethod
    def from_table(cls, rows: Any, **options: Any) -> "MDP":
        """Build a model from `(state, action, next_state, probability, reward)` tuples.

        `rows` may also be a pandas or polars frame with those columns. Repeated transitions add
        up. It takes the options of `MDP`, and `rewards`, `columns` and `layout` as `load` does.

        Returns:
            The model, labelled with the table's states and actions.

        Example:
            >>> rows = [("new", "use", "worn", 1, 10), ("worn", "fix", "new", 1, -4)]
            >>> gl.MDP.from_table(rows, discount=0.9).state_labels
            ['new', 'worn']
        """
        from gpi_lab.model.tables.table import from_table

        return from_table(MDP, rows, **options)

    @classmethod
    def from_function(
        cls,
        actions: Callable[[Any], Iterable[Any]],
        outcomes: Callable[[Any, Any], Iterable[tuple[Any, ...]]],
        start_states: Iterable[Any],
        *,
        max_states: int = 1_000_000,
        progress: bool = False,
        **options: Any,
    ) -> "MDP":
        """Build a model of the states that can be reached from `start_states`.

        `actions(state)` lists a state's actions, and `outcomes(state, action)` gives
        `(probability, next_state, reward[, terminated])` tuples. Finding more than `max_states`
        is an error. The next state of a terminated outcome is not explored. It takes the options
        of `MDP`, and `terminal` may also be a function of the state. If numba has compiled both
        functions, and states are integers or tuples of them, the search is compiled too.

        Returns:
            The model, labelled with the states and actions that the functions gave.

        Example:
            >>> def outcomes(state, step):
            ...     return [(1, (state + step) % 5, state)]
            >>> gl.MDP.from_function(lambda state: [1, 2], outcomes, [0], discount=0.9).n_states
            5
        """
        from gpi_lab.model.build.functions import from_function

        make, options["terminal"] = terminals.for_search(MDP, options.get("terminal", ()))
        return from_function(
            make,
            actions,
            outcomes,
            start_states,
            max_states=max_states,
            progress=progress,
            **options,
        )

    @classmethod
    def from_gymnasium(cls, env: Any, **options: Any) -> "MDP":
        """Build a model from a Gymnasium environment's table, with the options of `MDP`.

        Returns:
            The model, with the environment's start if it has one.

        Example:
            >>> table = {0: {0: [(0.5, 0, 0, False), (0.5, 0, 4, True)]}}  # As `env.unwrapped.P`.
            >>> gl.MDP.from_gymnasium(table, discount=0.9).ending
            array([0.5])
        """
        from gpi_lab.model.build.libraries import from_gymnasium

        return from_gymnasium(MDP, env, **options)

    @classmethod
    def from_quantecon(cls, ddp: Any, **options: Any) -> "MDP":
        """Build a model from QuantEcon's `DiscreteDP`, with the options of `MDP`.

        Returns:
            The model, with `ddp.beta` as its discount unless one is given.

        Example:
            >>> from quantecon.markov import DiscreteDP  # doctest: +SKIP
            >>> gl.MDP.from_quantecon(DiscreteDP([[1]], [[[1]]], 0.9)).discount  # doctest: +SKIP
            0.9
        """
        from gpi_lab.model.build.libraries import from_quantecon

        return from_quantecon(MDP, ddp, **options)

    @classmethod
    def from_storm(cls, model: Any, *, rewards: Any = None, **options: Any) -> "MDP":
        """Build a model from a sparse MDP, DTMC or POMDP of stormpy's.

        Its labels become `sets`, its reward models `named_rewards`, and its state valuations
        `variables`. `rewards` and `goal` are as in `load`, and the other options as in `MDP`.

        Returns:
            The model, with Storm's numbering of the states and choices.

        Example:
            >>> import stormpy  # doctest: +SKIP
            >>> built = stormpy.build_model(stormpy.parse_prism_program("m.nm"))  # doctest: +SKIP
            >>> mdp = gl.MDP.from_storm(built, discount=1, rewards="time")  # doctest: +SKIP
        """
        from gpi_lab.model.checkers.storm import from_storm

        return from_storm(MDP, model, rewards, **options)

    @property
    def transitions(self) -> sp.csr_array:
        """The probabilities, with a row per pair and a column per state."""
        self._check_file()
        return self._transitions

    @property
    def rewards(self) -> Floats:
        """The expected reward, or cost, of each pair."""
        self._check_file()
        return self._rewards

    @property
    def terminal(self) -> Labels:
        """The labels of the terminal states."""
        return self.state_labels[self._all_terminal()]

    @property
    def ending(self) -> Floats:
        """For each pair, the probability that the episode ends."""
        return frozen(np.zeros(self.n_pairs) if self._ending is None else self._ending)

    @property
    def sets(self) -> Mapping[str, Mask]:
        """The named sets of states, each as a mask."""
        return self._sets

    @property
    def named_rewards(self) -> Mapping[str, Floats]:
        """The named rewards, each with an entry per pair. `replace(rewards=name)` chooses one."""
        return self._named_rewards

    @property
    def variables(self) -> Mapping[str, NDArray[Any]]:
        """The states' variables, each with an entry per state."""
        return self._variables

    @property
    def counts(self) -> Floats | None:
        """How often each pair was observed, if its row and its ending are estimated from that."""
        return None if self._counts is None else frozen(self._counts)

    def replace(
        self,
        *,
        rewards: Any = None,
        discount: float | None = None,
        sense: str | None = None,
        sets: Mapping[str, Any] | None = None,
        named_rewards: Mapping[str, Any] | None = None,
        transitions: Any = None,
        ending: Any = None,
        counts: Any = None,
        rescale: bool = False,
        copy: bool = True,
    ) -> "MDP":
        """A model with the same states and pairs, which shares the arrays that are not replaced.

        The arguments are those of `MDP`. `rewards` may be one of the names in `named_rewards`. The
        `sets` and `named_rewards` that are given join the model's own, and replace any of the same
        name. New `transitions` or `ending` leave each pair's expected reward as it is, and drop the
        old `counts`.

        Returns:
            The new model. This one is unchanged.

        Example:
            >>> mdp = gl.MDP([[1]], [0], [0, 1], discount=0.9, named_rewards={"time": [2]})
            >>> mdp.replace(rewards="time").rewards
            array([2.])
        """
        changed, given_rewards = self.__copy__(), rewards
        options = {"ending": ending, "counts": counts, "named_rewards": named_rewards}
        if labelled.holds_labels([transitions, rewards], options):
            transitions, rewards = labelled.for_model(self._naming, transitions, rewards, options)
            ending, counts, named_rewards = options.values()
        discount = self.discount if discount is None else inputs.checked_discount(discount)
        changed._sense = self._sense if sense is None else inputs.checked_sense(sense)
        if transitions is None and ending is None:
            changed._transitions = self._transitions
        else:
            changed._set_transitions(transitions, ending, rescale, copy)
        matrix, placeholders = changed._transitions, self.state_ptr[self._terminal_states]
        if counts is not None:
            changed._counts = annotations.checked_counts(counts, matrix, changed._own_ending())
        if sets is not None:
            changed._sets = Named({**self.sets, **annotations.checked_sets(sets, self)})
        if named_rewards is not None:
            named = annotations.checked_named_rewards(named_rewards, matrix)
            for each in named.values():
                each[placeholders] = 0
            changed._named_rewards = Named({**self.named_rewards, **named})
        if isinstance(rewards, str):
            changed._rewards = annotations.rewards_named(rewards, changed.named_rewards)
        elif rewards is not None:
            earned = validation.expected_rewards(rewards, matrix, copy, changed._own_ending())
            is_whole = given_rewards is rewards and np.ndim(rewards) == 1
            earned = terminals.zeroed(self._naming, self._terminal_states, earned)
            if not is_whole:  # Other forms leave the placeholders at 0.
                earned = terminals.with_values(earned, self._rewards, self._placeholders())
            changed._rewards = frozen(earned)
        validation.check_rewards(changed._rewards, discount, self._naming.describe, changed._sense)
        changed._rows = changed._rows._replace(rewards=changed._signed_rewards(), discount=discount)
        changed._lock_if_adopted(*(() if copy else (transitions, rewards)))
        return changed

    def _set_transitions(self, transitions: Any, ending: Any, rescale: bool, copy: bool) -> None:
        """Check new probabilities, and put them in a model that no one else holds yet."""
        matrix = self._transitions
        if transitions is not None:
            matrix = inputs.as_csr("transitions", transitions)
        if matrix.shape != (self.n_pairs, self.n_states):
            raise InvalidModelError(
                f"transitions must have shape {(self.n_pairs, self.n_states)}, like the model's "
                f"own, but has shape {matrix.shape}. For other states or pairs, build a new model."
            )
        ending = self._ending if ending is None else inputs.per_pair("ending", ending, self.n_pairs)
        if (ends := self._all_terminal()).size:
            layout = terminals.Layout(self.state_ptr, matrix, ends)
            matrix, ending = layout.rows(matrix), layout.ending(ending)
        checked = validation.checked_rows(matrix, ending, rescale, self._naming.describe, copy)
        self._rows = checked.rows(self.state_ptr, self._rows.rewards, self.discount)
        self._ending, self._counts = checked.ending, None
        vars(self).pop("_transitions", None)

    def _own_ending(self) -> Floats | None:
        """The ending of the pairs that the user gave, and 0 at the placeholders."""
        if self._ending is None:
            return None
        ending = self._ending.copy()
        ending[self._placeholders()] = 0
        return ending

    def _signed_rewards(self) -> Floats:
        return self._rewards if self._sense == "max" else frozen(0.0 - self._rewards)

    def _all_terminal(self) -> Ints:
        self._check_file()
        return np.union1d(self._terminal_states, terminals.placeholders(self._naming, self._rows))

    def _placeholders(self) -> Ints:
        return self.state_ptr[self._all_terminal()]

    def _check_file(self) -> None:
        rows = self._rows
        check_unchanged(rows.indptr, rows.indices, rows.probs, self._rewards)

    def _lock_if_adopted(self, *given: Any) -> None:
        rows = self._rows
        for each in given:
            inputs.lock_if_adopted(each, rows.indptr, rows.indices, rows.probs, self._rewards)

    def __repr__(self) -> str:
        return (
            f"<MDP: {self.n_states:,} states, {self.n_pairs:,} pairs, {len(self._rows.probs):,} "
            f"nonzeros, discount {self.discount}, sense {self.sense}>"
        )

    def __copy__(self) -> "MDP":
        self._check_file()
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        self._check_file()
        return {name: value for name, value in vars(self).items() if name != "_transitions"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come back from a pickle writable.
        self.__dict__.update(state, _rewards=frozen(state["_rewards"]))
        self._rows = Rows._make(frozen(x) if isinstance(x, np.ndarray) else x for x in self._rows)

    @cached_property
    def _transitions(self) -> sp.csr_array:
        matrix = self._rows.matrix()
        matrix.has_canonical_format = True
        return matrix
