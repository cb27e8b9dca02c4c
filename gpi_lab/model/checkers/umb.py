"""Read UMB, the unified Markov binary format: a tar of raw arrays, described by `index.json`.

The specification is at https://github.com/pmc-tools/umb.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.build.drafts import Draft, Transitions
from gpi_lab.model.checkers import conventions, tar
from gpi_lab.model.checkers.conventions import Structure
from gpi_lab.model.checkers.umb_arrays import Arrays
from gpi_lab.model.checkers.umb_variables import read_variables
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import MAX_INDEX, Floats
from gpi_lab.model.timing import Timing
from gpi_lab.model.validation import RESCALED_AT_MOST
from gpi_lab.model.wording import listed, quoted

VERSION = 1
OUR_TOOL = "gpi-lab"
_DAMAGE = ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError


def read_umb(data: bytes, rewards: Any, place: str, order: Sequence[str] = ()) -> Draft:
    """Read an unpacked archive. `order` lists the reward structures as their program does."""
    files = tar.members(data)
    if "index.json" not in files:
        raise InvalidModelError(
            f"This archive holds {listed(files) or 'nothing'}, but not the index.json of a UMB "
            "model. Unpack it, and open the model's own file."
        )
    try:
        index = json.loads(bytes(files["index.json"]))
        if index["format-version"] != VERSION:
            raise InvalidModelError(
                f"The file has UMB version {quoted(index['format-version'])}, but this release "
                f"reads version {VERSION}. Export it again, or upgrade gpi-lab."
            )
        with np.errstate(all="ignore"):  # The model's own checks name the pair.
            return _Reader(Arrays(files), index, place).draft(rewards, order)
    except InvalidModelError:
        raise
    except _DAMAGE as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InvalidModelError(f"The UMB file is damaged ({reason}). Export it again.") from None


def _model_type(system: Mapping[str, Any]) -> str:
    if system["time"] != "discrete":
        continuous = {"stochastic": "CTMDP" if system["#players"] else "CTMC"}
        return (continuous | {"urgent-stochastic": "MA"}).get(system["time"], system["time"])
    if system["#players"] > 1:
        return "TSG"
    if "branch-probability-type" not in system:
        return "LTS"
    return "POMDP" if system.get("#observations") else "MDP"


def _count(system: Mapping[str, Any], name: str) -> int:
    count = system[name]
    if type(count) is not int or not 0 <= count <= MAX_INDEX:
        raise ValueError(f"{name} is {quoted(count)}, but must be from 0 to {MAX_INDEX:,}")
    return count


class _Reader:
    def __init__(self, arrays: Arrays, index: dict[str, Any], place: str) -> None:
        self.arrays = arrays
        self.index = index
        self.system = system = index["transition-system"]
        if refusal := conventions.type_refusal(_model_type(system)):
            raise InvalidModelError(refusal)
        self.n_states = _count(system, "#states")
        self.n_choices = _count(system, "#choices")
        self.n_branches = _count(system, "#branches")

        # The probabilities must be there, so their size bounds every array that is made.
        name = "branch-to-probability.bin"
        if self.n_branches and name not in arrays.files:
            raise KeyError(name)
        self.probabilities, self.upper = arrays.intervals(
            name, system["branch-probability-type"], self.n_branches
        )
        conventions.check_state_count(self.n_states, 2 * self.n_branches, place)
        if self.n_states > 1 and self.n_branches and "branch-to-target.bin" not in arrays.files:
            raise KeyError("branch-to-target.bin")
        self.targets = arrays.indices("branch-to-target.bin", "<u8", self.n_branches, self.n_states)
        self.indptr = arrays.pointers("choice-to-branches.bin", self.n_choices, self.n_branches)
        state_ptr = arrays.pointers("state-to-choices.bin", self.n_states, self.n_choices)
        self.counts = np.maximum(np.diff(state_ptr), 1)
        self.stuck = np.flatnonzero(np.diff(state_ptr) == 0)
        self.loops_at = state_ptr[self.stuck]
        # How often each choice is made: once a step, or at its state's exit rate.
        self.are_rates, self.frequencies = _model_type(system) == "CTMC", np.ones(self.n_choices)
        if self.are_rates:
            self.use_exit_rates(np.diff(state_ptr))

    def use_exit_rates(self, choices: Any) -> None:
        """Turn the probabilities into rates."""
        name = "state-to-exit-rate.bin"
        if name not in self.arrays.files:
            raise KeyError(name)
        if choices.max() > 1:
            raise ValueError("a state of a chain has several choices")
        widths = np.diff(self.indptr)
        sums = np.bincount(
            np.arange(self.n_choices).repeat(widths), self.probabilities, len(widths)
        )
        if not (np.abs(sums - 1)[widths > 0] <= RESCALED_AT_MOST).all():
            raise ValueError("the probabilities of a state do not sum to 1")
        exit_rates = self.arrays.numbers(name, self.system["exit-rate-type"], self.n_states)
        self.frequencies = exit_rates.repeat(choices)
        self.probabilities = self.probabilities * self.frequencies.repeat(widths)

    def draft(self, choice: Any, order: Sequence[str]) -> Draft:
        state_ptr = np.concatenate([[0], np.cumsum(self.counts)])
        states = Labels(np.arange(self.n_states))
        draft = Draft(self.matrix(self.probabilities), np.zeros(state_ptr[-1]), state_ptr, states)
        draft.upper = None if self.upper is None else self.matrix(self.upper)
        draft.options["action_labels"] = self.actions()
        draft.timing = Timing() if self.are_rates else None
        if self.stuck.size:
            draft.remarks.append(conventions.deadlock_remark(self.stuck, self.n_states))
        if _model_type(self.system) == "POMDP":
            draft.remarks.append(conventions.POMDP_WARNING)
        conventions.add_sets(draft, self.sets())
        if description := self.index.get("valuations", {}).get("states"):
            draft.variables = read_variables(self.arrays, description, self.n_states, draft.remarks)

        ranks = {name: rank for rank, name in enumerate(order)}
        found = sorted(self.annotations("rewards"), key=lambda one: ranks.get(one[0], len(ranks)))
        structures = [
            Structure([name, str(number)], partial(self.rewards, folder, annotation))
            for number, (name, folder, annotation) in enumerate(found, start=1)
        ]
        if choice is None and self.index.get("file-data", {}).get("tool") == OUR_TOOL and found:
            choice = structures[0].title
        conventions.add_rewards(draft, structures, choice, in_order=bool(order))
        return draft

    def matrix(self, probabilities: Floats) -> sp.csr_array:
        """The transitions, with a self-loop for each state that has no choice."""
        targets, indptr = self.targets, self.indptr
        if self.stuck.size:
            probabilities = np.insert(probabilities, indptr[self.loops_at], 1.0)
            targets = np.insert(targets, indptr[self.loops_at], self.stuck)
            indptr = np.cumsum(np.r_[0, np.insert(np.diff(indptr), self.loops_at, 1)])
        parts = probabilities, targets.astype(np.int32), indptr.astype(np.int32)
        return sp.csr_array(parts, shape=(len(indptr) - 1, self.n_states))

    def actions(self) -> Labels | None:
        folder, count = "actions/choices", _count(self.system, "#choice-actions")
        if not count:
            return None
        codes = self.arrays.indices(f"{folder}/values.bin", "<u4", self.n_choices, count)
        if f"{folder}/string-mapping.bin" in self.arrays.files:
            names = [name or None for name in self.arrays.strings(folder, count)]
        else:
            used, codes = np.unique(codes, return_inverse=True)
            names = list(map(str, used.tolist()))
        if not any(names):
            return None
        codes = np.insert(codes.astype(np.int64), self.loops_at, len(names))
        owners = np.repeat(np.arange(self.n_states), self.counts)
        return conventions.choice_labels([*names, None], codes, owners)

    def annotations(self, group: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """The name, the folder and the description of each."""
        for key, annotation in self.index.get("annotations", {}).get(group, {}).items():
            if "probability-type" in annotation or not annotation["applies-to"]:
                raise ValueError(f"{quoted(key)} is random, or applies to nothing")
            yield str(annotation.get("alias") or key), f"annotations/{group}/{key}", annotation

    def sets(self) -> dict[str, Any]:
        initial = self.arrays.flags("state-is-initial.bin", self.n_states)
        if initial.sum() != self.system["#initial-states"]:
            raise ValueError("state-is-initial.bin does not agree with #initial-states")
        labels = list(self.annotations("aps"))
        require_memory(3 * len(labels) * self.n_states, f"These {len(labels):,} labels")
        sets = {"init": initial}
        for name, folder, annotation in labels:
            if annotation["applies-to"] != ["states"] or annotation["type"]["type"] != "bool":
                raise ValueError(f"the label {quoted(name)} is not a set of states")
            members = self.arrays.flags(f"{folder}/states/values.bin", self.n_states)
            if not np.array_equal(sets.setdefault(name, members), members):
                raise ValueError(f"two different sets are named {quoted(name)}")
        return sets

    def rewards(self, folder: str, annotation: dict[str, Any]) -> Floats:
        """For each pair, the sum of its state's reward, its own, and its branches' mean."""
        sizes = {"states": self.n_states, "choices": self.n_choices, "branches": self.n_branches}
        total = np.zeros(self.n_choices + len(self.stuck))
        for entity in dict.fromkeys(annotation["applies-to"]):
            if entity not in sizes:
                raise InvalidModelError(f"Rewards on {quoted(entity)} cannot be read.")
            name = f"{folder}/{entity}/values.bin"
            values = self.arrays.numbers(name, annotation["type"], sizes[entity])
            if entity == "states":
                total += np.repeat(values, self.counts)
                continue
            if entity == "branches":
                choices = np.repeat(np.arange(self.n_choices), np.diff(self.indptr))
                branches = Transitions(
                    choices,
                    self.targets,
                    self.probabilities,
                    str,
                    upper=self.upper,
                    are_rates=self.are_rates,
                )
                values = branches.expectation(values, self.n_choices)
            else:
                values = values * self.frequencies
            total += np.insert(values, self.loops_at, 0.0)
        return total
