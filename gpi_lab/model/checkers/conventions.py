"""What all models from PRISM and Storm share: choices, labelled sets and reward structures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Draft, boundaries, number_integers
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.wording import listed, quoted

POMDP_WARNING = (
    "This is a POMDP. It was read as its underlying MDP, in which the state is visible, so the "
    "values are only an optimistic bound on the POMDP's."
)
INTERVAL_REWARDS = (
    "A reward is given as an interval, but only probabilities may be. Give each reward one value."
)
PARAMETRIC_REFUSAL = (
    "This is a parametric model, whose probabilities are formulas. Give the parameters values in "
    "Storm, and export it again."
)
NO_VARIABLES = "The states' variables are left out."
_CONTINUOUS = (
    "This is a continuous-time model with choices ({}). From this format, only chains (CTMC) are "
    "read in continuous time. For choices among rates, use a table with a `rate` column."
)
# A state that no transition mentions is legal but rare. Very many are the sign of a wrong number.
_UNMENTIONED_STATES = 100_000
_BYTES_PER_STATE = 200
_MOST_DIGITS = 18


class Structure(NamedTuple):
    """A reward structure: the names that it answers to, best first, and how to read it."""

    names: Sequence[str]
    read: Callable[[], Floats]

    @property
    def title(self) -> str:
        return next(filter(None, self.names))


def type_refusal(name: str) -> str | None:
    """Why a model's type cannot be read, unless it is CTMC, or DTMC, MDP or POMDP of any kind."""
    kind = name.upper().replace("_", " ")
    if kind == "CTMC" or kind.removeprefix("I") in ("DTMC", "MDP", "POMDP"):
        return None
    if kind in ("CTMDP", "MA", "MARKOV AUTOMATON", "MARKOVAUTOMATON"):
        return _CONTINUOUS.format("Markov automaton" if kind == "MA" else name)
    nature = "a game" if kind in ("SMG", "STPG", "CSG", "S2PG", "TSG") else "not supported"
    return f"The model type {quoted(name)} is {nature}. Only MDP, DTMC, CTMC and POMDP can be read."


def check_state_count(n_states: int, n_mentions: int, place: str) -> None:
    """Refuse a number of states out of all proportion to the file, before allocating for it."""
    if n_states > n_mentions + _UNMENTIONED_STATES:
        raise InvalidModelError(
            f"{place}: This makes {n_states:,} states, but the file mentions at most "
            f"{n_mentions:,}. Correct the number, or get the rest of the file."
        )
    require_memory(n_states * _BYTES_PER_STATE, f"{place}: These {n_states:,} states")


def deadlock_remark(stuck: Ints, n_states: int) -> str:
    """Tell of the states that were given a self-loop."""
    return (
        f"{stuck.size} of {n_states} states have no choice, the first being {stuck[0]}. "
        "Each was given a self-loop, as PRISM and Storm do. Check that the file is whole."
    )


def name_or_number(name: str | None) -> Any:
    """A name such as `7` as an integer, and any other, such as `007`, as it is."""
    if name and name.isdecimal() and len(name) <= _MOST_DIGITS and str(int(name)) == name:
        return int(name)
    return name


def choice_labels(names: Sequence[str | None], codes: NDArray[Any], owners: Ints) -> Labels:
    """Label each pair with `names[code]`, or with its position in the state where that is None.

    Choices that share a name within a state get their position too, as in `send#1`.
    """
    positions = np.arange(len(owners)) - boundaries(owners, 0)[owners]
    known: dict[Any, int] = {}

    def coded(labels: Any) -> Ints:
        return np.array([known.setdefault(label, len(known)) for label in labels], np.int64)

    labels = {name: name_or_number(name) for name in set(names)}
    result = coded(map(labels.get, names))[codes]
    unnamed = result == known.get(None, -1)
    result[unnamed] = coded(range(positions[unnamed].max(initial=-1) + 1))[positions[unnamed]]
    shared = _repeated(owners * len(known) + result) & ~unnamed
    clashes, which = np.unique(positions[shared] * len(names) + codes[shared], return_inverse=True)
    places = (divmod(clash, len(names)) for clash in clashes.tolist())
    result[shared] = coded(f"{names[code]}#{position}" for position, code in places)[which]
    used, (result,) = number_integers([result])
    every = list(known)
    return Labels(name_array(every[code] for code in used.tolist()), result)


def _repeated(keys: Ints) -> NDArray[np.bool_]:
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    repeated = np.zeros(len(keys), bool)
    repeated[order[twins]] = repeated[order[twins + 1]] = True
    return repeated


def add_sets(draft: Draft, groups: dict[str, Any]) -> None:
    """Record the labelled sets of states. Episodes start anywhere in `init`, equally likely."""
    require_memory(2 * len(groups) * len(draft.states), f"These {len(groups):,} labels")
    for name, states in groups.items():
        if name:
            draft.sets[name] = np.zeros(len(draft.states), bool)
            draft.sets[name][states if len(states) else []] = True
    if "init" in draft.sets and (initial := draft.sets["init"]).any():
        draft.options["start"] = initial / initial.sum()


def add_rewards(
    draft: Draft, structures: Sequence[Structure], choice: Any, *, in_order: bool = True
) -> None:
    """Keep every structure by name, and make the chosen one the model's own.

    Without `in_order`, the structures' numbers may differ from those in the user's program.
    """
    chosen = _chosen(structures, choice)
    if not structures and choice is None:
        draft.remarks.insert(0, "No rewards were found for this model, so every reward is 0.")
    size = 3 * len(structures) * draft.rewards.nbytes
    require_memory(size, f"These {len(structures):,} reward structures")
    for at, structure in enumerate(structures):
        try:
            rewards = structure.read()
        except InvalidModelError as error:
            if at == chosen:
                raise
            draft.remarks.append(f"The rewards {quoted(structure.title)} are left out. {error}")
            continue
        name = structure.title
        while name in draft.named_rewards:
            name += f"#{at + 1}"
        draft.named_rewards[name] = rewards
        if at != chosen:
            continue
        draft.rewards = rewards
        if len(structures) > 1 and not in_order and str(choice) != structure.title:
            draft.remarks.append(
                f"Reward structure {choice} in this file is {quoted(name)}. An export can change "
                "the order, so choose by name to be sure."
            )


def _chosen(structures: Sequence[Structure], choice: Any) -> int | None:
    if choice is False or (choice is None and not structures):
        return None
    if choice is None and len(structures) == 1:
        return 0
    offered = [structure.names for structure in structures]
    for rank in range(max(map(len, offered), default=0)):
        matches = [at for at, names in enumerate(offered) if str(choice) in names[rank : rank + 1]]
        if choice is not None and len(matches) == 1:
            return matches[0]
    if not structures:
        raise InvalidModelError(
            f"There is no reward structure or file {quoted(choice)}, nor any other."
        )
    titles = [structure.title for structure in structures]
    fault = "Choose" if choice is None else f"None is {quoted(choice)}; choose"
    raise InvalidModelError(
        f"The reward structures are {listed(titles)}. {fault} one, as with "
        f"rewards={titles[0]!r} (--rewards {titles[0]})."
    )
