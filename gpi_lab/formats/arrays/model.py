"""Find the transitions and the rewards among named arrays, and the axis of the actions."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.build import layouts
from gpi_lab.model.build.drafts import Draft, Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_csr, as_floats, require_memory
from gpi_lab.model.labels import Labels
from gpi_lab.model.tables.headers import simplified
from gpi_lab.model.tables.rewards import SEVERAL_REWARDS, names_costs
from gpi_lab.model.wording import listed, quoted

_NAMES = {
    "transitions": "p t transitions transition transitionmatrix probabilities probs prob trans",
    "rewards": "r rewards reward rewardmatrix",
    "costs": "cost costs",
    "discount": "discount gamma discountfactor",
    "sense": "sense",
}
_OF_ENDS = re.compile("termin|absorb|goal|done", re.IGNORECASE)
_LAYOUTS = ("P[a, s, s']", "P[s, a, s']", "P[s, s', a]")
# Rows that were rounded still show along which axis they were meant to sum to 1.
_NEARLY_ONE = 1e-2
_BYTES_PER_ROW = 100


@dataclass
class Arrays:
    """A file's arrays, with the user's choices among them. It builds a model as a `Draft` does.

    A list holds a matrix for each action, and an error stands for what could not be read.
    """

    arrays: dict[str, Any]
    transitions: str | None = None
    rewards: Any = None
    action_axis: int | None = None
    remarks: list[str] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    def build(self, make: Callable[..., Model], **options: Any) -> Model:
        """Validate the model under the user's options, of which `start` may name an array."""
        P = self._take(self.transitions or self._transitions_name(), "transitions")
        P = [P] if _shape(P)[:1] * 2 == _shape(P) else P  # MATLAB drops a last axis of length 1.
        axis = self._axis(P)
        n_states, n_actions = _shape(P)[1 if axis == 0 else 0], _shape(P)[axis]
        require_memory(_BYTES_PER_ROW * n_states * n_actions, f"These {n_states:,} states")
        stored: dict[str, Any] = {}
        if len(names := self._called("sense")) == 1 and _size(self.arrays[names[0]]) == 1:
            stored["sense"] = np.asarray(self._take(names[0], "sense")).item()
        R, is_cost = self._rewards(n_states, n_actions, (stored | options).get("sense"))
        stored.setdefault("sense", "min" if is_cost else "max")
        if len(names := self._called("discount")) == 1 and _size(self.arrays[names[0]]) == 1:
            stored["discount"] = as_floats(names[0], self._take(names[0], "discount")).item()
        if isinstance(start := options.get("start"), str) and start in self.arrays:
            options["start"] = as_floats(start, self._take(start, "start")).ravel()
        sets = self._masks(n_states)

        def built(matrix: Any, rewards: Any, state_ptr: Any, **settings: Any) -> Model:
            states = Labels(np.arange(n_states))
            draft = Draft(matrix, rewards, state_ptr, states, settings | stored, sets=sets)
            return draft.build(make, **options)

        sense = {"sense": (stored | options)["sense"]}
        if isinstance(P, list):
            # Beside a cell array, MATLAB's rewards by transition have the actions last.
            if isinstance(R, np.ndarray) and R.shape == (n_states, n_states, n_actions):
                R = np.moveaxis(R, 2, 0)
            model = layouts.from_action_matrices(built, P, R, sense)
        else:
            R = _stacked(R, axis) if isinstance(R, list) else R
            model = layouts.from_tensor(built, P, R, sense, axis)
        self._remark_on_unused(model, sets)
        return model

    def _remark_on_unused(self, model: Any, sets: dict[str, Any]) -> None:
        unused = [name for name in self.arrays if name not in self._used]
        telling = [name for name in unused if _OF_ENDS.search(name)]
        if len(model.terminal):
            unused = [name for name in unused if name not in sets]
        elif telling:
            name = telling[0]
            option = f"goal={name!r} (--goal {name})" if name in sets else "terminal= (--terminal)"
            self.remarks.append(
                f"No state is terminal, although the file has {listed(telling)}. Give the states "
                f"where episodes end with {option}."
            )
            unused = [name for name in unused if name not in telling]
        if unused and self.transitions is None:
            self.remarks.append(
                f"These arrays are not used: {listed(unused)}. If that is right, name the "
                "transitions with transitions= (--transitions) to say so."
            )

    def _take(self, name: Any, option: str) -> Any:
        if not isinstance(name, str) or name not in self.arrays:
            raise InvalidModelError(
                f"There is no array {quoted(name)} for {option}. The file has {self._contents()}."
            )
        if isinstance(self.arrays[name], InvalidModelError):
            raise self.arrays[name]
        self._used.add(name)
        return self.arrays[name]

    def _contents(self) -> str:
        shown = [f"{quoted(name)} {_shape(array)}" for name, array in self.arrays.items()]
        return ", ".join(shown[:20]) or "none"

    def _called(self, role: str) -> list[str]:
        known = _NAMES[role].split()
        return [name for name in self.arrays if simplified(name.rpartition(".")[2]) in known]

    def _transitions_name(self) -> str:
        rewards = [*self._called("rewards"), *self._called("costs"), self.rewards]
        shaped = [
            name
            for name, array in self.arrays.items()
            if len(_shape(array)) == 3 and name not in rewards
        ]
        called = [name for name in self._called("transitions") if _size(self.arrays[name]) > 1]
        found = called or shaped or self._called("transitions")
        if len(found) != 1:
            example = (found or ["NAME"])[0]
            raise InvalidModelError(
                f"The file has {self._contents()}. Name the array of probabilities, as with "
                f"transitions={example!r} (--transitions {example}), and that of the rewards with "
                "rewards= (--rewards)."
            )
        return found[0]

    def _axis(self, P: Any) -> int:
        shape = _shape(P)
        fitting = [
            axis
            for axis in range(3)
            if len(shape) == 3 and len({*shape[:axis], *shape[axis + 1 :]}) == 1
        ]
        if isinstance(P, list):
            fitting = fitting[:1] if fitting[:1] == [0] else []
        if not fitting:
            raise InvalidModelError(
                f"The transitions have shape {shape}, but must be {' or '.join(_LAYOUTS)}."
            )
        if self.action_axis is not None:
            axis = 2 if self.action_axis == -1 else self.action_axis
            if axis not in fitting:
                raise InvalidModelError(
                    f"The transitions have shape {shape}, so action_axis must be "
                    f"{' or '.join(map(str, fitting))}, not {quoted(self.action_axis)}."
                )
            return int(axis)
        if len(fitting) > 1 and shape[0] > 1:
            fitting = [axis for axis in fitting if _sums_to_one(P, axis)] or fitting
            if len(fitting) > 1:
                ways = (f"{axis} for {_LAYOUTS[axis]}" for axis in fitting)
                raise InvalidModelError(
                    f"There are as many actions as states, so the shape {shape} does not show "
                    f"which axis is which. Give action_axis= (--action-axis): {', '.join(ways)}."
                )
        return fitting[0]

    def _rewards(self, n_states: int, n_actions: int, sense: Any) -> tuple[Any, bool]:
        """The rewards, and whether their name shows that they are costs."""
        name = self.rewards
        if name is None or name is False:
            # Even where no rewards are needed, they mark the actions that a state lacks.
            found = [*self._called("rewards"), *self._called("costs")]
            if len(found) != 1 and name is False:
                return np.zeros(n_states), False
            if len(found) != 1:
                fault = f"{SEVERAL_REWARDS} {listed(found)}" if found else "No array is named R"
                raise InvalidModelError(
                    f"{fault}. Name the array of rewards with rewards= (--rewards). The file has "
                    f"{self._contents()}."
                )
            name = found[0]
        R = self._take(name, "rewards")
        if len(shape := _shape(R)) == 2 and shape != (n_states, n_actions):
            if shape in ((n_states, 1), (1, n_states)):  # MATLAB has no vectors.
                R = as_floats(name, R).ravel()
            elif shape == (n_actions, n_states):
                R = as_floats(name, R).T
            elif shape == (n_states, n_states) and n_actions == 1:
                R = [R]
            else:
                raise InvalidModelError(
                    f"The rewards {quoted(name)} have shape {shape}, but there are {n_states} "
                    f"states and {n_actions} actions."
                )
        if self.rewards is False and not isinstance(R, list):
            forbidden = np.inf if sense == "min" else -np.inf
            return np.where(np.isinf(as_floats(name, R)), forbidden, 0.0), False
        return R, names_costs(name)

    def _masks(self, n_states: int) -> dict[str, Any]:
        """Arrays of booleans with an entry for each state are sets, which `goal` can name."""
        return {
            name: array.ravel().astype(bool)
            for name, array in self.arrays.items()
            if isinstance(array, np.ndarray) and array.size == n_states and _are_flags(name, array)
        }


def _are_flags(name: str, array: Any) -> bool:
    """MATLAB's and JSON's booleans arrive as numbers, so there the name has to say so too."""
    if array.dtype.kind in "fiu" and _OF_ENDS.search(name):
        return array.size > 2 and bool(np.isin(array, (0, 1)).all())
    return bool(array.dtype == bool)


def _shape(array: Any) -> tuple[int, ...]:
    return (len(array), *array[0].shape) if isinstance(array, list) else getattr(array, "shape", ())


def _size(array: Any) -> float:
    return float(np.prod(_shape(array), dtype=float))


def _sums_to_one(P: Any, action_axis: int) -> bool:
    with np.errstate(all="ignore"):
        sums = as_floats("P", P).sum(axis=1 if action_axis == 2 else 2)
    return bool(((np.abs(sums - 1) <= _NEARLY_ONE) | (sums == 0)).all())


def _stacked(matrices: list[Any], axis: int) -> Any:
    if len({matrix.shape for matrix in matrices}) > 1:
        raise InvalidModelError("The matrices of the rewards differ in shape.")
    dense = [as_csr("R", x).toarray() if sp.issparse(x) else x for x in matrices]
    return np.stack(dense, axis)
