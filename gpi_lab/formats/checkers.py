"""What the formats of the model checkers PRISM and Storm have in common."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.fields import INTERVAL_REFUSAL, Lines, parse_index
from gpi_lab.formats.source import Source, require_memory
from gpi_lab.model.build.drafts import Draft, boundaries
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import Ints
from gpi_lab.model.wording import quoted

POMDP_WARNING = (
    "This is a POMDP. It was read as its underlying MDP, in which the state is visible, so the "
    "values are only an optimistic bound on the POMDP's."
)
_CONTINUOUS = (
    "This is a continuous-time model ({}), which has rates in place of probabilities. Only "
    "discrete-time models can be solved, so uniformise it first."
)
# A state that no transition mentions is legal but rare. Very many are the sign of a wrong number.
_UNMENTIONED_STATES = 100_000
_BYTES_PER_STATE = 200


def check_model_type(name: str, lines: Lines, row: int) -> str:
    """Return DTMC, MDP or POMDP, and refuse every other type by name."""
    kind = name.upper().replace("_", " ")
    if kind in ("DTMC", "MDP", "POMDP"):
        return kind
    if kind in ("CTMC", "CTMDP", "MA", "MARKOV AUTOMATON", "MARKOVAUTOMATON"):
        raise lines.error(row, _CONTINUOUS.format("Markov automaton" if kind == "MA" else name))
    if kind in ("IDTMC", "IMDP", "IPOMDP"):
        raise lines.error(row, INTERVAL_REFUSAL)
    nature = "a game" if kind in ("SMG", "STPG", "CSG", "S2PG") else "not supported"
    raise lines.error(
        row, f"The model type {quoted(name)} is {nature}. Only MDP, DTMC and POMDP can be read."
    )


def check_state_count(n_states: int, n_mentions: int, place: str) -> None:
    """Refuse a number of states out of all proportion to the file, before allocating for it."""
    if n_states > n_mentions + _UNMENTIONED_STATES:
        raise InvalidModelError(
            f"{place}: This makes {n_states:,} states, but the file mentions at most "
            f"{n_mentions:,}. Correct the number, or get the rest of the file."
        )
    require_memory(n_states * _BYTES_PER_STATE, f"{place}: These {n_states:,} states")


def name_or_number(name: str | None) -> Any:
    """A name such as `7` as an integer, and any other, such as `007`, as it is."""
    number = parse_index(name or "")
    return number if number is not None and str(number) == name else name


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
    _, same, counts = np.unique(
        owners * len(known) + result, return_inverse=True, return_counts=True
    )
    shared = (counts[same] > 1) & ~unnamed
    clashes = zip(codes[shared].tolist(), positions[shared].tolist(), strict=True)
    result[shared] = coded(f"{names[code]}#{position}" for code, position in clashes)
    used, result = np.unique(result, return_inverse=True)
    every = list(known)
    return Labels(name_array(every[code] for code in used.tolist()), result)


def set_groups(draft: Draft, groups: dict[str, Any]) -> None:
    """Record the labelled sets of states. Episodes start anywhere in `init`, equally likely."""
    for name, states in groups.items():
        if name:
            draft.sets[name] = np.zeros(len(draft.states), bool)
            draft.sets[name][states if len(states) else []] = True
    if "init" in draft.sets and (initial := draft.sets["init"]).any():
        draft.options["start"] = initial / initial.sum()


def choose_rewards(source: Source, offered: Sequence[Sequence[str]], choice: Any) -> int | None:
    """The position of the chosen reward structure, each of which answers to several names."""
    if choice is False:
        return None
    if choice is None and len(offered) == 1:
        return 0
    if choice is None and not offered:
        source.warn("No rewards were found for this model, so every reward is 0.")
        return None
    for rank in range(max(map(len, offered), default=0)):
        matches = [at for at, names in enumerate(offered) if str(choice) in names[rank : rank + 1]]
        if choice is not None and len(matches) == 1:
            return matches[0]
    if not offered:
        raise source.error(f"There is no reward structure or file {quoted(choice)}, nor any other.")
    titles = [next(filter(None, names)) for names in offered]
    fault = "Choose" if choice is None else f"None is {quoted(choice)}; choose"
    raise source.error(
        f"The reward structures are {', '.join(map(quoted, titles))}. {fault} one, as with "
        f"rewards={titles[0]!r} (--rewards {titles[0]})."
    )


def named_files(source: Source, choice: Any) -> list[Source]:
    """The files that the `rewards` option names, or none if it names a reward structure."""
    if isinstance(choice, list | tuple):
        return [source.beside(path) for path in choice]
    if isinstance(choice, str | os.PathLike):
        file = source.beside(choice)
        if isinstance(choice, os.PathLike) or (file.path.suffix and file.path.is_file()):
            return [file]
    return []
