"""What the files of the model checkers PRISM and Storm have in common."""

import os
from typing import Any

import numpy as np

from gpi_lab.formats.absorbing import Absorbing
from gpi_lab.formats.fields import Lines
from gpi_lab.formats.source import Source
from gpi_lab.model.checkers.conventions import type_refusal
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats
from gpi_lab.model.sets import Mask


def check_model_type(name: str, lines: Lines, row: int) -> str:
    """Return DTMC, CTMC, MDP or POMDP, and refuse every other type by name."""
    if refusal := type_refusal(name):
        raise lines.error(row, refusal)
    return name.upper().removeprefix("I")


def named_files(source: Source, choice: Any) -> list[Source]:
    """The files that the `rewards` option names, or none if it names a reward structure."""
    if isinstance(choice, list | tuple):
        return [source.beside(path) for path in choice]
    if isinstance(choice, str | os.PathLike):
        file = source.beside(choice)
        if isinstance(choice, os.PathLike) or (file.path.suffix and file.path.is_file()):
            return [file]
    return []


def sets_to_write(mdp: MDP, model: Absorbing) -> dict[str, Mask]:
    """The named sets, with the start as `init` and the ends as `terminal`. Losses are noted."""
    states = np.arange(len(model.state_ptr) - 1)
    own = {name: np.pad(mask, (0, len(states) - len(mask))) for name, mask in mdp.sets.items()}
    if mdp.start is not None:
        initial = np.flatnonzero(mdp.start)
        if np.ptp(mdp.start[initial]) > 0:
            model.lost.append("the start probabilities (only which states can start)")
    else:
        initial = np.flatnonzero(
            own["init"] if "init" in own and own["init"].any() else states == 0
        )
    reserved = {"init": np.isin(states, initial)}
    if model.ended.size:
        reserved["terminal"] = np.isin(states, model.ended)
    for name, members in reserved.items():
        if not np.array_equal(own.pop(name, members), members):
            model.lost.append(f"the set {name!r} (the format gives that name to other states)")
    return reserved | own


def rewards_to_write(mdp: MDP, model: Absorbing) -> dict[str, Floats]:
    """The reward structures. The model's own comes first, under its name if it has one."""
    named = mdp.named_rewards
    own = next((name for name in named if np.array_equal(named[name], mdp.rewards)), None)
    if own is None:
        own = "reward" if mdp.sense == "max" else "cost"
        while own in named:
            own += "_"
    added = 0, len(model.rewards) - mdp.n_pairs
    return {own: model.rewards} | {name: np.pad(earned, added) for name, earned in named.items()}
