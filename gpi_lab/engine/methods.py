"""What the engine asks of a method besides its iterates: its name, its needs and our trust."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_positions

Function = TypeVar("Function", bound=Callable[..., Any])

# What a method can need, and a problem offer.
ROWS, DISCOUNT = "rows", "discount"
MEANINGS = {
    ROWS: "the plain maximum over a model's stored rows",
    DISCOUNT: "a discount below 1",
}


def method_name(method: Method) -> str:
    """What to call a method in a result."""
    return str(getattr(method, "name", type(method).__name__))


def unmet_needs(method: Any, offers: frozenset[str]) -> list[str]:
    """In words, what a method or its class needs beyond these offers."""
    needs = set(getattr(method, "needs", {ROWS}))
    return [MEANINGS.get(need, repr(need)) for need in sorted(needs - offers)]


def trusted(iterates: Function) -> Function:
    """Mark an `iterates` whose arrays may go to kernels unchecked. An override loses the mark."""
    vars(iterates)["trusted"] = True
    return iterates


def checked_iterates(method: Method, mdp: MDP, run: Run) -> Iterator[Iterate]:
    """A method's iterates. A user's are checked first, since kernels trust their input."""
    if getattr(method.iterates, "trusted", False):
        yield from method.iterates(mdp, run)
        return
    for iterate in method.iterates(mdp, run):
        if not isinstance(iterate, Iterate):
            raise TypeError(
                f"{method_name(method)} must yield gpi_lab.solvers.Iterate, "
                f"not {type(iterate).__name__}."
            )
        iterate.values = np.array(iterate.values, dtype=float)
        if iterate.values.shape != (mdp.n_states,):
            raise ValueError(
                f"{method_name(method)} yielded values of shape {iterate.values.shape} "
                f"for {mdp.n_states} states."
            )
        if iterate.policy is not None and run.policy.dtype.kind == "f":
            iterate.policy = None  # A mixed policy follows from the values.
        elif iterate.policy is not None:
            iterate.policy = read_positions(mdp, iterate.policy)
        yield iterate
