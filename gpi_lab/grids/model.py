"""`GridMDP`: the model as the user sees it."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numba import cloudpickle
from numpy.typing import NDArray

from gpi_lab.chains.chain import chain_on
from gpi_lab.criteria.posing import problem_on
from gpi_lab.grids.description import Description
from gpi_lab.grids.faults import compare_with_python
from gpi_lab.grids.naming import GridNaming, Points
from gpi_lab.grids.posing import grid_problem
from gpi_lab.grids.problems import STORE_IT, operator_on
from gpi_lab.grids.rows import allowed_pairs
from gpi_lab.grids.stored import GridChain, stored
from gpi_lab.grids.structure import Structure
from gpi_lab.grids.tables import FEW_PAIRS, Tables
from gpi_lab.model.annotations import Named
from gpi_lab.model.base import Model
from gpi_lab.model.inputs import checked_discount, checked_sense
from gpi_lab.model.labels import label_fields
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import likeliest
from gpi_lab.model.rows import frozen


class GridMDP(Model):
    """A model whose states and actions are the points of grids, and which is never stored.

    A *rule* is a plain function whose arguments are named after what it reads: states, actions,
    shocks, definitions, parameters, or `next_x` for the next value of the state `x`. Rules are
    compiled, and the less each one reads, the less work a solve takes. In place of a rule may stand
    a name, a tuple of names or a number.

    States are numbered with the last variable varying fastest, and so are actions. A label is a
    named tuple of the variables, or the value of a lone one. Every state has a pair for every
    action, allowed or not.

    Args:
        states: For each state variable, its values.
        actions: For each action variable, its values.
        reward: A rule, or a list of rules to add up. Its expectation over the shocks counts. A
            reward of -inf (a cost of +inf) marks an action that is not allowed.
        next: For each state variable, the rule for its next value, or a matrix whose row i holds
            the probabilities of its next values when it has its value number i.
        shocks: For each random input, `(values, probabilities)`. The probabilities may be a list, a
            SciPy distribution, whose draws are rounded to the nearest value, or a rule that returns
            either. That rule is not compiled, and may read other shocks.
        allowed: A rule that says whether an action can be taken. If not, no other rule counts.
        definitions: Rules by name, for quantities that other rules read.
        parameters: Numbers and arrays by name. Other values of them compile nothing again.
        interpolate: The state variables whose next values may fall between two points. The move is
            then shared between those, as linear interpolation of the values does.
        discount: From 0 to 1.
        sense: `"max"` for rewards, `"min"` for costs.
        start: As in `MDP`.

    Raises:
        InvalidModelError: With the rule, the variables' values and a remedy. Where there are over 4
            million pairs, a fault at one of them is raised by the first pass that meets it.

    Example:
        >>> shop = gl.GridMDP(
        ...     states={"stock": range(4)},
        ...     actions={"order": range(4)},
        ...     shocks={"demand": ([0, 1, 2], [0.3, 0.4, 0.3])},
        ...     allowed=lambda stock, order: stock + order <= 3,
        ...     reward=lambda stock, order, demand: 3 * min(stock + order, demand) - 2 * order,
        ...     next={"stock": lambda stock, order, demand: max(stock + order - demand, 0)},
        ...     discount=0.9,
        ... )
        >>> gl.solve(shop).actions
        [2, 1, 0, 0]
    """

    _without_rows = f"This needs stored transitions, and a GridMDP has none. {STORE_IT}"

    def __init__(
        self,
        *,
        states: Mapping[str, Any],
        actions: Mapping[str, Any],
        reward: Any,
        next: Mapping[str, Any],
        shocks: Mapping[str, Any] | None = None,
        allowed: Callable[..., Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        interpolate: Iterable[str] = (),
        discount: float | None = None,
        sense: str = "max",
        start: Any = None,
    ) -> None:
        self._discount, self._sense = checked_discount(discount), checked_sense(sense)
        self._description = Description(
            states=states,
            actions=actions,
            reward=reward,
            next=next,
            shocks=shocks,
            allowed=allowed,
            definitions=definitions,
            parameters=parameters,
            interpolate=interpolate,
        )
        self._name_points()
        self._start = None if start is None else self._naming.distribution(start)
        self._check()

    @property
    def discount(self) -> float:
        """The weight of the next step relative to this one."""
        return self._discount

    @property
    def states(self) -> Mapping[str, NDArray[Any]]:
        """The values of each state variable."""
        return Named(self._description.states)

    @property
    def actions(self) -> Mapping[str, NDArray[Any]]:
        """The values of each action variable."""
        return Named(self._description.actions)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The parameters by name."""
        return dict(self._description.parameters)

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each state variable. Any array over the states can be reshaped to it."""
        return self._state_points.shape

    @cached_property
    def variables(self) -> Mapping[str, NDArray[Any]]:  # type: ignore[override]
        """The states' variables, each with an entry per state."""
        columns = self._state_points.columns(np.arange(self.n_states))
        return Named({name: frozen(column) for name, column in columns.items()})

    def on_grid(self, solution: Any) -> dict[str, NDArray[Any]]:
        """A solution as arrays with an axis for each state variable, after any axis for the steps.

        Returns:
            The array `"value"`, and for each action variable its chosen, or likeliest, value.

        Example:
            >>> model = gl.gallery.perishable(life=2, lead=1)
            >>> model.on_grid(gl.solve(model))["order"][:9, 0].tolist()
            [4, 4, 4, 3, 3, 2, 2, 1, 1]
        """
        solved: Any = getattr(solution, "mdp", None)
        if not (isinstance(solved, Model) and solved.state_labels == self.state_labels):
            raise ValueError(
                "on_grid takes a solution of a model with these states. For an array over the "
                "states, use array.reshape(model.shape)."
            )
        pairs = solved.state_ptr[:-1] + likeliest(solution.mdp, solution.policy)
        chosen = solved.action_labels[pairs.ravel()]
        fields = (
            label_fields(chosen) if len(self.actions) > 1 else dict.fromkeys(self.actions, chosen)
        )
        arrays = {"value": solution.values.reshape(*solution.values.shape[:-1], *self.shape)}
        for name, values in self.actions.items():
            column = np.asarray(fields[name]).astype(values.dtype)
            title = "action_value" if name == "value" else name
            arrays[title] = column.reshape(*pairs.shape[:-1], *self.shape)
        return arrays

    def replace(
        self,
        *,
        parameters: Mapping[str, Any] | None = None,
        discount: float | None = None,
        sense: str | None = None,
    ) -> "GridMDP":
        """A model with other values of some parameters, or another discount or sense.

        Returns:
            The new model, which runs the same compiled code. This one is unchanged.

        Example:
            >>> model = gl.gallery.perishable().replace(parameters={"waste_cost": 10})
            >>> model.parameters["waste_cost"]
            10.0
        """
        changed = object.__new__(type(self))
        vars(changed).update(vars(self))
        changed._change(parameters, discount, sense)
        return changed

    def to_mdp(self) -> MDP:
        """Store the model, if it fits in memory, for the methods and formats that read rows.

        Returns:
            An `MDP` with the same labels. It has only the pairs that are allowed, so pass a
            policy from one to the other as a solution or by label, and not by position.

        Example:
            >>> gl.gallery.perishable(life=2, lead=1).to_mdp().n_pairs
            1331
        """
        return stored(self, allowed_pairs(self._tables))

    def __repr__(self) -> str:
        states, actions = (
            ", ".join(f"{name} {len(values):,}" for name, values in variables.items())
            for variables in (self.states, self.actions)
        )
        return (
            f"<GridMDP: {self.n_states:,} states ({states}), {self.n_pairs // self.n_states:,} "
            f"actions ({actions}), discount {self.discount}, sense {self.sense}>"
        )

    def __getstate__(self) -> tuple[Any, ...]:
        # Plain pickles cannot hold a lambda.
        return cloudpickle.dumps(self._description), self._discount, self._sense, self._start

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        description, self._discount, self._sense, self._start = state
        self._description = cloudpickle.loads(description)
        self._name_points()

    @cached_property
    def _tables(self) -> Tables:
        return Tables(Structure(self._description), 1.0 if self.sense == "max" else -1.0)

    _stored = to_mdp

    def _change(self, parameters: Any, discount: float | None, sense: str | None) -> None:
        if discount is not None:
            self._discount = checked_discount(discount)
        if parameters is not None or sense not in (None, self.sense):
            self._sense = checked_sense(sense or self.sense)
            self._description = self._description.with_parameters(parameters)
            vars(self).pop("_tables", None)
            self._check()

    def _name_points(self) -> None:
        self._state_points = Points(self._description.states)
        self._naming = GridNaming(self._state_points, Points(self._description.actions))

    def _check(self) -> None:
        compare_with_python(self._description)
        operator = operator_on(self)
        if self.n_pairs <= FEW_PAIRS:
            operator.search(np.zeros(self.n_states), np.zeros(self.n_states, np.int64))


problem_on.register(GridMDP, grid_problem)
chain_on.register(GridMDP, GridChain)
