"""The best total of one reward for each total of another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpi_lab.engine.result import Result, Table
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, frozen
from gpi_lab.model.view import view
from gpi_lab.model.wording import counted
from gpi_lab.sensitivity.arguments import discounted_model, read_amounts, read_start
from gpi_lab.sensitivity.lines import relative_noise
from gpi_lab.sensitivity.paths import Path, path


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tradeoff(Result):
    """The corners of a trade-off curve, from the highest cost to the lowest.

    Each corner is a deterministic policy. Mixed policies reach the straight lines between them.

    Attributes:
        names: What the rewards and the costs are called.
        rewards: The expected discounted total of the rewards from the start, at each corner.
        costs: The same for the costs.
        prices: Corner k is best while a unit of cost is worth from `prices[k]` to `prices[k + 1]`.
        path: The `Path` over the price, whose `at(price)` gives a corner's policy.
    """

    names: tuple[str, str]
    rewards: Floats
    costs: Floats
    prices: Floats
    path: Path

    def _table(self, n_rows: int | None) -> Table:
        titles = *self.names, "price_from", "price_to"
        if len(set(titles)) < len(titles):
            titles = "rewards", "costs", *titles[2:]
        columns = self.rewards, self.costs, self.prices[:-1], self.prices[1:]
        return {title: column[:n_rows] for title, column in zip(titles, columns, strict=True)}

    def _summary(self) -> dict[str, Any]:
        return {"corners": len(self.costs)}

    def __repr__(self) -> str:
        rewards, costs = self.names
        return f"<Tradeoff: {rewards} against {costs}, {counted(len(self.costs), 'corner')}>"


def tradeoff(
    mdp: MDP,
    rewards: Any,
    costs: Any,
    *,
    start: Any = None,
    between: tuple[float, float] = (0, math.inf),
) -> Tradeoff:
    """The best total of `rewards` for each total of `costs`: the answers to all budgets at once.

    Args:
        mdp: A model with a discount below 1. Its sense says if `rewards` should be high or low.
        rewards: The name of one of `mdp.named_rewards`, or a number for each pair.
        costs: The same, for what should be low.
        start: Where episodes start, if not at `mdp.start`.
        between: The prices of a unit of cost to cover. If `costs` should be high, give `(-inf, 0)`.

    Returns:
        A `Tradeoff`.

    Example:
        >>> named = {"output": [0, 3, 4], "fuel": [0, 1, 2]}
        >>> mdp = gl.MDP([[1.0]] * 3, [0] * 3, [0, 3], discount=0.5, named_rewards=named)
        >>> gl.sensitivity.tradeoff(mdp, "output", "fuel", start=0).to_frame()
           output  fuel  price_from  price_to
        0     8.0   4.0         0.0       1.0
        1     6.0   2.0         1.0       3.0
        2     0.0   0.0         3.0       inf
    """
    mdp = discounted_model(mdp, "sensitivity.tradeoff")
    earned, charged = read_amounts(mdp, rewards, "rewards"), read_amounts(mdp, costs, "costs")
    sign, start = view(mdp).sign, read_start(mdp, start)
    found = path(mdp.replace(rewards=earned), -sign * charged, between, start=start)
    totals, spent = found.lines[:, 0], -sign * found.lines[:, 1] + 0.0
    # A switch in a state that the start never reaches makes no corner.
    noise = relative_noise(mdp.discount) * np.abs(spent).max()
    corners = [0]
    for piece in range(1, len(spent)):
        if spent[corners[-1]] - spent[piece] > noise:
            corners.append(piece)
    low, high = found.between
    return Tradeoff(
        names=(
            rewards if isinstance(rewards, str) else "rewards",
            costs if isinstance(costs, str) else "costs",
        ),
        rewards=frozen(totals[corners]),
        costs=frozen(spent[corners]),
        prices=frozen(np.append(np.append(low, found.breakpoints)[corners], high)),
        path=found,
    )
