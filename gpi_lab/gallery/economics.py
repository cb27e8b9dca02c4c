"""Stock, savings and machines: models from operations research and economics."""

import math

import numpy as np

from gpi_lab.gallery.assembly import (
    check_between,
    check_room,
    counts,
    even_pointers,
    even_rows,
    normalised,
    pointers,
)
from gpi_lab.gallery.grids import GridMDP
from gpi_lab.model.mdp import MDP


def inventory(
    capacity: int = 2000, max_order: int = 200, demand: float = 15.0, discount: float = 0.995
) -> MDP:
    """Order stock at a fixed cost: wide rows, many of them equal, and uneven action sets.

    The state is the stock and the action is the size of the order. Demand is Poisson, cut off at
    three times its mean, and is lost if not met. A unit sells for 4, costs 2, and 0.02 a step to
    keep; an order costs 40.

    Returns:
        A model with `capacity + 1` states.

    Example:
        >>> mdp = gl.gallery.inventory(capacity=10, max_order=3, demand=2)
        >>> mdp.n_states, mdp.n_pairs
        (11, 38)
    """
    from scipy.special import gammaln, xlogy

    capacity, max_order = counts(0, capacity=capacity, max_order=max_order)
    check_between(0.5, math.inf, demand=demand)
    most_actions, width = min(max_order, capacity) + 1, int(3 * demand)
    check_room((capacity + 1) * most_actions, width)
    actions = np.arange(capacity + 1, 0, -1).clip(max=most_actions)
    state_ptr = pointers(actions)
    stock = np.arange(capacity + 1).repeat(actions)
    order = np.arange(len(stock)) - state_ptr[stock]
    wanted = np.arange(width, dtype=np.int32)
    chances = normalised(np.exp(xlogy(wanted, demand) - gammaln(wanted + 1) - demand))
    on_hand = (stock + order).astype(np.int32)
    remaining = (on_hand[:, None] - wanted).clip(min=0)
    kept = remaining @ chances
    rewards = 4.0 * (on_hand - kept) - 2.0 * order - 40.0 * (order > 0) - 0.02 * kept
    return MDP(even_rows(remaining, chances, capacity + 1), rewards, state_ptr, discount=discount)


def savings(assets: int = 700, incomes: int = 7, discount: float = 0.98) -> MDP:
    """Choose what to save from a random income: hundreds of actions that almost tie.

    The state is one of `assets` levels of wealth, from 0 to 30, and one of `incomes` persistent
    levels of income. The action is the next level of wealth, which earns 1.5% interest, and the
    reward is the logarithm of what is consumed.

    Returns:
        A model with `assets * incomes` states.

    Example:
        >>> mdp = gl.gallery.savings(assets=10, incomes=3)
        >>> mdp.n_states, mdp.n_pairs
        (30, 165)
    """
    assets, incomes = counts(1, assets=assets, incomes=incomes)
    check_room(assets * incomes * assets, incomes)
    wealth, log_income = np.linspace(0.0, 30.0, assets), np.linspace(-0.8, 0.8, incomes)
    shocks = (log_income - 0.9 * log_income[:, None]) / 0.25
    income_chain = normalised(np.exp(-0.5 * shocks**2))
    level, income = np.divmod(np.arange(assets * incomes), incomes)
    means = 1.015 * wealth[level] + np.exp(log_income)[income]
    # Something must be left to consume.
    actions = np.searchsorted(wealth + 1e-3, means)
    state_ptr = pointers(actions)
    state = np.arange(len(means)).repeat(actions)
    choice = np.arange(len(state)) - state_ptr[state]
    successors = (choice * incomes).astype(np.int32)[:, None] + np.arange(incomes, dtype=np.int32)
    return GridMDP(
        even_rows(successors, income_chain[income[state]], len(means)),
        np.log(means[state] - wealth[choice]),
        state_ptr,
        discount=discount,
        axes={"assets": level, "income": income},
    )


def replacement(states: int = 500_000, discount: float = 0.9999) -> MDP:
    """Decide when to replace a machine: one long chain with a reset, at a discount near 1.

    The state is the wear, which grows by 0, 1 or 2 a step. Action 0 keeps the machine, at a cost
    that rises from 0 to 20 with the wear. Action 1 buys a new one for 100.

    Returns:
        A model with a state for each level of wear.

    Example:
        >>> mdp = gl.gallery.replacement(states=50)
        >>> mdp.n_states, mdp.n_pairs
        (50, 100)
    """
    (states,) = counts(3, states=states)
    check_room(2 * states, 3)
    wear = np.arange(states)
    successors = np.empty((states, 2, 3), dtype=np.int32)
    successors[:] = 0, 1, 2
    successors[:, 0] += wear[:, None]
    rewards = np.full((states, 2), -100.0)
    rewards[:, 0] = -20.0 * wear / states
    return MDP(
        even_rows(successors.clip(max=states - 1), [0.35, 0.6, 0.05], states),
        rewards.ravel(),
        even_pointers(states, 2),
        discount=discount,
    )
