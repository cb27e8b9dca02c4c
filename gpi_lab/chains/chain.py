"""The Markov chain that a policy makes of a model."""

from functools import cached_property, singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.long_run import LongRun
from gpi_lab.chains.simulation import Trajectory, simulate
from gpi_lab.engine.result import frame_of, state_column
from gpi_lab.graphs.classes import reachable
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.arguments import checked_count, checked_model
from gpi_lab.model.base import Model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy, selection
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.model.view import view
from gpi_lab.runtime.memory import available_bytes, format_bytes
from gpi_lab.runtime.waiting import on_thread


def chain(mdp: Model, policy: Any) -> "Chain":
    """The Markov chain of a policy, which may be given in any form that `evaluate` takes.

    Returns:
        A `Chain`, which computes each answer when it is asked.

    Example:
        >>> gl.chain(gl.gallery.forest(), [0, 0, 0]).transitions.toarray().round(1).tolist()
        [[0.1, 0.9, 0.0], [0.1, 0.0, 0.9], [0.1, 0.0, 0.9]]
    """
    return chain_on(mdp, policy)


@singledispatch
def chain_on(mdp: Any, policy: Any) -> "Chain":
    """A kind of model that stores no rows registers its own way to the policy's."""
    return Chain(mdp, policy)


class Chain:
    """Where a policy leads: in the long run, in discounted visits, and in one random episode.

    Arrays over states are in the order of `mdp.state_labels`. A `start` is a state's label, a
    mapping from labels to probabilities, or a probability for each state; None is `mdp.start`.

    For a `TimedMDP`, shares, averages and occupancies are of real time, and a step is an event.
    """

    def __init__(self, mdp: MDP, policy: Any) -> None:
        self._mdp = checked_model(mdp)
        self._choices = selection(mdp, read_policy(mdp, policy))
        self._moves = self._choices @ mdp.transitions
        self._moves.sum_duplicates()
        self._moves.eliminate_zeros()

    @property
    def transitions(self) -> sp.csr_array:
        """The probabilities from state to state. A row lacks the chance that the episode ends."""
        moves = self._moves
        parts = frozen(moves.data), frozen(moves.indices), frozen(moves.indptr)
        return sp.csr_array(parts, shape=moves.shape, copy=False)

    def stationary(self, *, sparse: bool = False) -> Any:
        """The stationary distribution of each recurrent class, one to a row.

        Rows are in the order of each class's first state. A class in which the episode can end is
        not recurrent, so if all episodes end there are no rows.

        Args:
            sparse: Return a `csr_array`, which suits a large chain with many classes.

        Returns:
            An array of classes × states, whose rows sum to 1.

        Example:
            >>> chain = gl.chain(gl.gallery.forest(), [0, 0, 0])
            >>> chain.stationary()
            array([[0.1 , 0.09, 0.81]])
        """
        classes = self._long_run.classes
        shape = int(classes.max()) + 1, len(classes)
        size = 8 * shape[0] * shape[1]
        if not sparse and size > 1e8 and size > available_bytes() / 2:
            raise MemoryError(
                f"The {shape[0]:,} recurrent classes would take {format_bytes(size)} as a dense "
                "array. Call stationary(sparse=True)."
            )
        states = np.flatnonzero(classes >= 0)
        shares = self._long_run.shares[states]
        table = sp.csr_array((shares, (classes[states], states)), shape=shape)
        return table if sparse else on_thread(size > 1e8, table.toarray)

    def averages(self) -> dict[str, Floats]:
        """The long-run average per step of the model's reward, and of each named reward.

        The discount plays no part. After an episode ends, nothing more is earned.

        Returns:
            For each name, the average from each state. The reward in use is called `"reward"`,
            unless a named one is.

        Example:
            >>> gl.chain(gl.gallery.forest(), [0, 0, 0]).averages()
            {'reward': array([3.24, 3.24, 3.24])}
        """
        names = {"reward": None} | {name: name for name in self._mdp.named_rewards}
        return {title: self._long_run.gain(self._earned(name)) for title, name in names.items()}

    def occupancy(self, start: Any = None, *, per_pair: bool = False) -> Floats:
        """The expected discounted number of visits to each state.

        Unless episodes end, they sum to 1 / (1 - discount). At discount 1, a recurrent state that
        can be reached has infinitely many.

        Args:
            start: Where the episode starts.
            per_pair: Count the uses of each pair instead, as the linear program's dual does. Their
                product with `mdp.rewards` is the value at the start.

        Returns:
            A number for each state, or for each pair.

        Example:
            >>> chain = gl.chain(gl.gallery.forest(), [0, 0, 0])
            >>> chain.occupancy(0).round(3)
            array([1.9  , 1.539, 6.561])
        """
        first, discount = self._distribution(start), self._mdp.discount
        counted = reachable(self._moves, first > 0)
        visits = np.zeros(len(first))
        if not view(self._mdp).rows.contracts:
            endless = counted & (self._long_run.classes >= 0)
            visits[endless] = np.inf
            counted &= ~endless
        if counted.any():
            moves = self._moves if counted.all() else self._moves[counted][:, counted]
            visits[counted] = solve_linear(moves.T.tocsr(), discount, first[counted]).clip(min=0)
        return self._choices.T @ visits if per_pair else visits

    def to_frame(self, start: Any = None) -> Any:
        """The stationary shares by state label and, if there is a start, the occupancy too.

        Returns:
            A pandas frame. Each `share` is within the state's recurrent `class`, which is its row
            of `stationary()`. A state that is left for good has the class -1.

        Example:
            >>> gl.chain(gl.gallery.forest(), [0, 0, 0]).to_frame(start=0).round(2)
               state  class  share  occupancy
            0      0      0   0.10       1.90
            1      1      0   0.09       1.54
            2      2      0   0.81       6.56
        """
        classes = self._long_run.classes
        table = {"state": state_column(self._mdp, np.arange(len(classes))), "class": classes}
        table["share"] = np.where(classes >= 0, self._long_run.shares, 0.0)
        if start is not None or self._mdp.start is not None:
            table["occupancy"] = self.occupancy(start)
        return frame_of(table)

    def simulate(self, start: Any = None, steps: int = 100, seed: Any = None) -> Trajectory:
        """Follow the policy for `steps` steps, or until the episode ends.

        Args:
            start: Where the episode starts.
            steps: The most actions to take.
            seed: A number for a run that repeats, or a `numpy.random.Generator` to draw from.

        Returns:
            A `Trajectory` of the states, actions and rewards.

        Example:
            >>> gl.chain(gl.gallery.forest(), [1, 1, 1]).simulate(2, steps=3).positions.tolist()
            [2, 0, 0, 0]
        """
        return self._walk(start, steps, np.random.default_rng(seed))[0]

    def __repr__(self) -> str:
        return f"<Chain: {self._mdp.n_states:,} states, {self._moves.nnz:,} nonzeros>"

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self._moves, self._choices @ self._mdp.ending)

    def _earned(self, name: str | None = None) -> Floats:
        """The policy's reward in each state: the model's own, or a named one."""
        return self._choices @ (self._mdp.named_rewards[name] if name else self._mdp.rewards)

    def _walk(self, start: Any, steps: int, rng: np.random.Generator) -> tuple[Trajectory, Ints]:
        steps, first = checked_count("steps", steps, least=0), self._distribution(start)
        return simulate(self._mdp, self._choices, int(rng.choice(len(first), p=first)), steps, rng)

    def _distribution(self, start: Any) -> Floats:
        if start is not None:
            return view(self._mdp).naming.distribution(start)
        if self._mdp.start is None:
            raise ValueError(
                "The model has no start, so give one: a state's label, a mapping from labels to "
                "probabilities, or a probability for each state."
            )
        return self._mdp.start


def long_run_of(mdp: Model, policy: Any) -> tuple[LongRun, Floats]:
    """A policy's chain in the long run, and the user's reward in each of its states."""
    found = chain_on(mdp, policy)
    return found._long_run, found._earned()
