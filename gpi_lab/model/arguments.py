"""Check the arguments that most public functions share."""

from numbers import Integral
from typing import Any

from gpi_lab.model.base import Model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.ruin import has_ruin, ruin_refusal


class _OtherKindError(TypeError, ValueError):
    """On the command line, a model of the wrong kind is bad input and not a slip of ours."""


def checked_model(mdp: Any) -> MDP:
    """The argument, if it is a model that stores its rows."""
    if reason := any_model(mdp)._without_rows:
        raise _OtherKindError(reason)
    return mdp


def finite_model(mdp: Any, subject: str) -> MDP:
    """The argument, if it stores its rows and has no reward of -inf. `subject` needs that."""
    if has_ruin(checked_model(mdp)):
        raise ruin_refusal(mdp, subject)
    return mdp


def any_model(mdp: Any) -> Any:
    """The argument, if it is a model of any kind."""
    if not isinstance(mdp, Model):
        raise TypeError(
            f"Expected an MDP, not {type(mdp).__name__}. Build one with gpi_lab.MDP, "
            "or read a file with gpi_lab.load."
        )
    mdp._check_file()
    return mdp


def checked_count(name: str, count: Any, *, least: int) -> int:
    """A whole number that is at least `least`."""
    whole = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
    if isinstance(count, bool) or not whole or count < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {count!r}.")
    return int(count)
