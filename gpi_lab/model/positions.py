"""Read states, actions and orders of states, which users give by position or by label."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Ints


def is_position(given: Any) -> bool:
    """Whether this is an integer, which always means a position and never a label."""
    return isinstance(given, int | np.integer) and not isinstance(given, bool)


def read_state(mdp: MDP, state: Any) -> int:
    """The position of a state given by position or, unless that is an integer, by label."""
    if not is_position(state):
        return mdp.index(state)
    if not 0 <= state < mdp.n_states:
        raise ValueError(
            f"There is no state at position {state}: positions run from 0 to {mdp.n_states - 1}. "
            "For an integer label, pass mdp.index(label)."
        )
    return int(state)


def read_pair(mdp: MDP, state: int, action: Any) -> int:
    """The pair of an action given by position within the state, or by label."""
    first, last = mdp.state_ptr[state : state + 2].tolist()
    position = action if is_position(action) else mdp._naming.position(state, action)
    if position is None or not 0 <= position < last - first:
        raise ValueError(
            f"State {mdp.state_labels[state]!r} has no action {action!r}. Give a position from 0 "
            f"to {last - first - 1}, or a label that is not an integer: its labels are "
            f"{mdp.action_labels[first:last]}."
        )
    return first + int(position)


def check_order(order: Any) -> None:
    """Refuse what cannot be an order of any model's states."""
    if order not in ("auto", "index") if isinstance(order, str) else not hasattr(order, "__len__"):
        raise ValueError(f"order must be 'auto', 'index' or a sequence of states, not {order!r}.")


def read_order(mdp: MDP, order: str | Iterable[Any]) -> Ints | None:
    """A new array with every state's position once, or None for `"auto"`."""
    n = mdp.n_states
    if isinstance(order, str):
        return np.arange(n) if order == "index" else None
    if isinstance(order, np.ndarray) and order.ndim == 1 and order.dtype.kind in "iu":
        for extreme in (order.min(), order.max()) if order.size else ():
            read_state(mdp, extreme)
        states = order.astype(np.int64)
    else:
        states = np.array([read_state(mdp, state) for state in order], dtype=np.int64)
    counts = np.bincount(states, minlength=n)
    if (counts != 1).any():
        state = int(np.argmax(counts != 1))
        raise ValueError(
            f"An order must list every state once, but has state {mdp.state_labels[state]!r} "
            f"{counts[state]} times. For other sequences of states, use AsyncGPI(stream=...)."
        )
    return states
