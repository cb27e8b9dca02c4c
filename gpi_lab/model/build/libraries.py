"""Take models from Gymnasium and QuantEcon, without importing either."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.build import layouts
from gpi_lab.model.build.drafts import Model
from gpi_lab.model.build.search import Search
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.wording import quoted


def from_gymnasium(make: Callable[..., Model], env: Any, **options: Any) -> Model:
    """See `MDP.from_gymnasium`."""
    core = getattr(env, "unwrapped", env)
    table = env if isinstance(env, Mapping) else getattr(core, "P", None)
    if not isinstance(table, Mapping | Sequence) or not len(table):
        raise InvalidModelError(
            f"{quoted(core)} has no table of transitions at `unwrapped.P`, as FrozenLake, "
            "CliffWalking and Taxi have. Describe its dynamics with MDP.from_function."
        )
    if getattr(core, "fickle_passenger", False):
        raise InvalidModelError(
            "A fickle passenger's changes of mind are not in Taxi's table, so the model would be "
            "wrong. Make the environment with fickle_passenger=False."
        )
    states = _entries(table)
    search = Search(max_states=2 * len(states) + 1_000_000)
    for state, _ in states:
        search.visit(state)
    for number, (_, actions) in enumerate(states):
        for action, outcomes in _entries(actions):
            search.add_pair(number, action, outcomes)
    start = getattr(core, "initial_state_distrib", getattr(core, "isd", None))
    if start is not None:
        options.setdefault("start", np.asarray(start, dtype=float))
    mdp: Any = search.draft().build(make, **options)
    mdp._landings = _landings(states, mdp.transitions.shape)
    return cast(Model, mdp)


def _landings(states: list[tuple[Any, Any]], shape: tuple[int, int]) -> sp.csr_array | None:
    """For each pair, the chance of ending in each state, if the model has the table's own pairs."""
    numbers = {state: number for number, (state, _) in enumerate(states)}
    pairs = [outcomes for _, actions in states for _, outcomes in _entries(actions)]
    entries = [
        (chance, pair, numbers.get(target, -1))
        for pair, outcomes in enumerate(pairs)
        for chance, target, _, *terminated in outcomes
        if any(terminated)
    ]
    if not entries or len(pairs) != shape[0]:
        return None
    chances, rows, targets = map(np.array, zip(*entries, strict=True))
    return sp.csr_array((chances, (rows, targets)), shape) if targets.min() >= 0 else None


def _entries(table: Any) -> list[tuple[Any, Any]]:
    """The keys and values of a list or a dict. Integer keys are put in order."""
    if not isinstance(table, Mapping | Sequence):
        raise InvalidModelError(f"P[state] must map actions to outcomes, not be {quoted(table)}.")
    if isinstance(table, Sequence):
        return list(enumerate(table))
    numbered = all(isinstance(key, int | np.integer) for key in table)
    return [(key, table[key]) for key in (sorted(table) if numbered else table)]


def from_quantecon(make: Callable[..., Model], ddp: Any, **options: Any) -> Model:
    """See `MDP.from_quantecon`."""
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices", "a_indices")):
        raise InvalidModelError(
            f"Expected QuantEcon's DiscreteDP, not {type(ddp).__name__}. For its arrays alone, use "
            "MDP.from_tensor(Q, R) or MDP.from_pairs(s_indices, a_indices, Q, R)."
        )
    if options.get("discount") is None:
        options["discount"] = ddp.beta
    rewards = np.asarray(ddp.R, dtype=float)
    if options.get("sense") == "min":
        rewards = np.where(rewards == -np.inf, np.inf, rewards)  # Still unavailable, as a cost.
    if ddp.s_indices is None:
        return layouts.from_tensor(make, ddp.Q, rewards, options)
    kept = np.flatnonzero(np.asarray(ddp.R) != -np.inf)
    states, actions = np.asarray(ddp.s_indices)[kept], np.asarray(ddp.a_indices)[kept]
    return layouts.from_pairs(make, states, actions, ddp.Q[kept], rewards[kept], options)
