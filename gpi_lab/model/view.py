"""The inside of a model, for the other packages. Nothing outside `model/` reads it another way."""

import copy
from typing import NamedTuple

import numpy as np

from gpi_lab.model.base import Model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, Rows, frozen
from gpi_lab.model.timing import Timing


class View(NamedTuple):
    """A model as solvers and writers need it.

    Attributes:
        rows: The arrays that kernels take. Their rewards are always to be maximised.
        sign: Turns the user's values into those to maximise, and back: -1 for costs, else 1.
        naming: Goes between positions and the user's labels.
        terminal: The positions of the terminal states that are worth 0, in order. One with another
            value needs no care: its only pair earns that value and ends the episode.
    """

    rows: Rows
    sign: float
    naming: Naming
    terminal: Ints


def view(mdp: MDP) -> View:
    """The view of a model. It copies nothing."""
    mdp._check_file()
    return View(mdp._rows, 1.0 if mdp.sense == "max" else -1.0, mdp._naming, mdp._terminal_states)


def stored(model: Model) -> MDP:
    """The model with stored rows. An `MDP` is returned as it is."""
    return model._stored()


def parts(model: Model) -> tuple[MDP, Timing | None]:
    """What a file must hold: the model's arrays and, if it runs in real time, what they mean."""
    return model._parts()


def outline(model: Model) -> MDP:
    """Stored rows with the model's moves and rewards, to describe it by and not to solve."""
    return model._outline()


def discounting(model: Model) -> dict[str, float]:
    """The option that sets the model's discount, with its value."""
    return model._discounting()


def all_terminal(mdp: MDP) -> Ints:
    """The positions of the terminal states, with those that were given a value."""
    return mdp._all_terminal()


def maximising(mdp: MDP) -> MDP:
    """The model, with costs turned into rewards."""
    if mdp.sense == "max":
        return mdp
    twin = copy.copy(mdp)
    twin._sense, twin._rewards = "max", mdp._rows.rewards
    return twin


def with_rows(mdp: MDP, rows: Rows) -> MDP:
    """The model with other probabilities, which the caller has checked. The rewards must stay."""
    twin = copy.copy(mdp)
    twin._rows, twin._counts = rows, None
    vars(twin).pop("_transitions", None)
    return twin


def of_rows(rows: Rows, like: MDP | None = None, *, ending: Floats | None = None) -> MDP:
    """A model to maximise on checked rows, for a method. Its states are named as in `like`."""
    states = None if like is None else like._naming.given_states
    naming = Naming(rows.state_ptr.astype(np.int64), states, None)
    return assembled(View(rows, 1.0, naming, np.empty(0, np.int64)), ending=ending)


def assembled(inside: View, *, ending: Floats | None = None, start: Floats | None = None) -> MDP:
    """The model that has this view, whose parts the caller has checked."""
    mdp = object.__new__(MDP)
    mdp._rows, mdp._naming, mdp._terminal_states = inside.rows, inside.naming, inside.terminal
    mdp._sense = "max" if inside.sign > 0 else "min"
    mdp._rewards = inside.rows.rewards if inside.sign > 0 else frozen(0.0 - inside.rows.rewards)
    mdp._ending, mdp._start = ending, start
    return mdp
