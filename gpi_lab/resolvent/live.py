"""A policy whose values stay exact while you switch its actions or edit its model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import action_values, best_positions
from gpi_lab.bellman.ties import noises
from gpi_lab.model.alignment import Axis, along_last
from gpi_lab.model.arguments import finite_model
from gpi_lab.model.editing import with_pair
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_positions
from gpi_lab.model.positions import read_pair, read_state
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.protocol import finish, raise_margin_if_stuck
from gpi_lab.resolvent.ways import COLUMN_WAYS, check_memory, hold_q, read_way


class LivePolicy:
    """A deterministic policy with its exact values, and the columns of Q = (I - γP)⁻¹ on demand.

    A question about one state costs one sparse solve, or less if its column is cached. An integer
    state or action is a position, and anything else is a label. Advantages and gains are
    improvements, so in a model of costs a positive one is a saving.

    Args:
        mdp: The model, with a discount below 1.
        policy: The first policy, in any deterministic form that `evaluate` takes. By default it is
            greedy for the rewards.
        way: `"cached"` for a sparse LU and cached columns, `"dense"` for the whole of Q, or
            `"auto"` for whichever makes many switches cheaper.
        memory: The most bytes for columns of Q. The cache takes up to 1 GiB by default.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> live = gl.LivePolicy(mdp, [0])
        >>> live.gains(0), live.values_if(0, 1), live.column(0)
        (array([0., 4.]), array([6.]), array([2.]))
        >>> live.switch(0, 1)
        4.0
        >>> live.edit(0, 0, reward=5)
        >>> live.optimize(), live.values
        (1, array([10.]))

    References:
        Wu and De Loera, "Geometric Policy Iteration for Markov Decision Processes", KDD, 2022.
    """

    def __init__(
        self, mdp: MDP, policy: Any = None, *, way: str = "cached", memory: float | None = None
    ) -> None:
        self._mdp = finite_model(mdp, "LivePolicy")
        check_memory(memory)
        if not view(mdp).rows.contracts:
            raise InvalidModelError(
                "LivePolicy needs a discount below 1, at which every policy has a Q. "
                "Use mdp.replace(discount=...)."
            )
        greedy = best_positions(view(mdp).rows, view(mdp).rows.rewards)
        positions = greedy if policy is None else read_positions(mdp, policy, fallback=greedy)
        ways = read_way(way, COLUMN_WAYS)
        resolvent, _ = hold_q(view(mdp).rows, positions, ways, None, memory)
        assert isinstance(resolvent, Columns)
        self._resolvent = resolvent
        finish(self._resolvent.prepare())
        self._switches, self._memory = 0, memory

    @property
    def mdp(self) -> MDP:
        """The model, with all edits so far."""
        return self._mdp

    @property
    def policy(self) -> Ints:
        """A copy of the chosen action's position in each state."""
        return self._resolvent.policy

    @property
    def actions(self) -> Labels:
        """The label of the chosen action in each state."""
        return view(self._mdp).naming.chosen(self.policy)

    @property
    def values(self) -> Floats:
        """A copy of the policy's values."""
        return view(self._mdp).sign * self._resolvent.values + 0.0

    @property
    def counts(self) -> dict[str, int]:
        """`switches`; the cache's `hits`, `misses` and `refactorisations`; and drift's repairs.

        `refinements` counts corrections of the values, and `refreshes` recomputations of Q.
        """
        return {"switches": self._switches} | self._resolvent.report()

    def advantages(self) -> Floats:
        """For each pair, how much taking it once improves on the policy. It needs no column."""
        rows = self._checked.rows
        worth = action_values(rows, self._resolvent.values)
        return worth - np.repeat(worth[self._resolvent.pairs], np.diff(rows.state_ptr))

    def improvable(self) -> Ints:
        """The positions of the states where some advantage exceeds rounding noise."""
        resolvent = self._checked
        noise = noises(resolvent.rows, resolvent.values)
        noise = resolvent.margin * (
            noise + np.repeat(noise[resolvent.pairs], np.diff(resolvent.rows.state_ptr))
        )
        return np.flatnonzero(
            np.logical_or.reduceat(self.advantages() > noise, self._mdp.state_ptr[:-1])
        )

    def gains(self, state: Any) -> Floats:
        """For each action of the state, how much switching to it for good improves its value."""
        position = read_state(self._mdp, state)
        column, advantages, denominators = self._checked.outcomes(position)
        return column[position] * advantages / denominators

    def values_if(self, state: Any, action: Any) -> Floats:
        """The values of all states if this switch were made. The policy stays as it is."""
        position = read_state(self._mdp, state)
        pair = read_pair(self._mdp, position, action)
        return view(self._mdp).sign * self._checked.values_if(position, pair) + 0.0

    def column(self, state: Any) -> Floats:
        """The state's column of Q: its expected discounted visits, from each starting state."""
        return self._checked.column(read_state(self._mdp, state))

    def switch(self, state: Any, action: Any) -> float:
        """Take this action from now on, for better or worse, and return the gain."""
        position = read_state(self._mdp, state)
        pair = read_pair(self._mdp, position, action)
        if pair == self._resolvent.pairs[position]:
            return 0.0
        gain = self._checked.switch(position, pair)
        self._switches += 1
        finish(self._resolvent.settle())
        return gain

    def edit(
        self,
        state: Any,
        action: Any,
        *,
        reward: float | None = None,
        transitions: Any = None,
        ending: float = 0.0,
    ) -> None:
        """Change one pair of the model. The values follow, and the original model is untouched.

        Args:
            state: The pair's state.
            action: Its action.
            reward: Its new reward, or cost.
            transitions: Its new row: a mapping from states to probabilities, or a probability for
                each state, dense or sparse.
            ending: With `transitions`, the probability that the episode ends instead.
        """
        if transitions is None and (reward is None or ending):
            raise ValueError("edit needs a reward or transitions, and ending needs transitions.")
        position = read_state(self._mdp, state)
        pair = read_pair(self._mdp, position, action)
        row = None if transitions is None else self._read_row(transitions)
        self._mdp = with_pair(self._mdp, pair, reward, row, ending)
        self._resolvent.replace_rows(view(self._mdp).rows, position, pair)
        finish(self._resolvent.settle())

    def optimize(self) -> int:
        """Run GPI's sweeps in index order until no switch remains. Returns the switches made."""
        resolvent, first = self._checked, self._switches
        order = np.arange(self._mdp.n_states)
        while True:
            before, made = resolvent.values.copy(), self._switches
            for switches in resolvent.sweep(order):
                self._switches += len(switches.states) if switches else 0
            if self._switches == made:
                resolvent.margin = 1.0
                return self._switches - first
            finish(resolvent.settle())
            raise_margin_if_stuck(resolvent, before)

    @property
    def _checked(self) -> Columns:
        """Q, unless the model's rows are mapped from a file that has been written over."""
        view(self._mdp)
        return self._resolvent

    def __getstate__(self) -> dict[str, Any]:
        """Q is left out, and computed again on loading."""
        kept = {"_mdp": self._mdp, "_switches": self._switches, "_memory": self._memory}
        return kept | {"policy": self.policy, "way": self._resolvent.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if whole_q := state.get("_held"):  # Older pickles hold a dense Q.
            state = state | {"policy": whole_q.policy, "way": whole_q.name, "_memory": None}
        mdp, policy = state["_mdp"], state["policy"]
        LivePolicy.__init__(self, mdp, policy, way=state["way"], memory=state["_memory"])
        self._switches = state["_switches"]

    def __repr__(self) -> str:
        return f"<LivePolicy: {self._mdp.n_states:,} states, {self._switches:,} switches so far>"

    def _read_row(self, transitions: Any) -> Floats:
        n = self._mdp.n_states
        if isinstance(transitions, Mapping):
            states = np.array([read_state(self._mdp, state) for state in transitions], np.int64)
            row = np.zeros(n)
            np.add.at(row, states, as_floats("transitions", list(transitions.values())))
            return row
        transitions = along_last(transitions, "transitions", Axis(self._mdp.state_labels), fill=0.0)
        row = as_floats("transitions", transitions)
        if row.shape not in ((n,), (1, n)):
            raise InvalidModelError(
                f"transitions must map states to probabilities or have one for each of {n} "
                f"states, but has shape {row.shape}."
            )
        return row.ravel()
