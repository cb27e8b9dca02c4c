"""Published models of stock and of savings, as rules on a grid."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

import gpi_lab as gl
from gpi_lab.gallery.assembly import check_between, counts

# Poisson demand is cut off where less than this probability is left.
_TAIL = 1e-16


def perishable(
    life: int = 2, lead: int = 1, sold_first: str = "oldest", discount: float = 0.99
) -> gl.GridMDP:
    """Order a product that expires, at least cost (De Moor and others, 2022).

    Up to 10 units are ordered each day, and can be sold `lead` days later, for `life` days. Demand
    is gamma with shape 4, rounded and capped at 100, and takes the `"oldest"` or the `"newest"`
    units first. A unit costs 3 to order, 5 if short, 7 if it expires and 1 if held overnight.
    The states are `due_k`, which arrives in k days, and `stock_k`, which is k days old.

    Returns:
        A model with 11 ** (life + lead - 1) states, of which the first is empty.

    Example:
        >>> gl.solve(gl.gallery.perishable(life=2, lead=1)).values[0].round(3).item()
        1510.47
    """
    from scipy.stats import gamma

    life, lead = counts(1, life=life, lead=lead)
    if sold_first not in ("oldest", "newest"):
        raise ValueError(f"sold_first must be 'oldest' or 'newest', not {sold_first!r}.")
    due, stock = _numbered("due", lead - 1, 1)[::-1], _numbered("stock", life)
    left = partial(_left, oldest_first=sold_first == "oldest")

    def day_cost(stock, demand, expired, shortage_cost, waste_cost, holding_cost):  # type: ignore[no-untyped-def]
        short, unsold = max(demand - sum(stock), 0), max(sum(stock) - demand, 0)
        return shortage_cost * short + waste_cost * expired + holding_cost * (unsold - expired)

    return gl.GridMDP(
        states=dict.fromkeys([*due, *stock], range(11)),
        actions={"order": range(11)},
        shocks={"demand": (range(101), gamma(4))},
        definitions={"stock": stock, "expired": partial(left, age=life - 1)},
        parameters={"unit_cost": 3.0, "shortage_cost": 5.0, "waste_cost": 7.0, "holding_cost": 1.0},
        reward=[lambda order, unit_cost: unit_cost * order, day_cost],
        next=dict(zip([*due, stock[0]], ["order", *due], strict=True))
        | {name: partial(left, age=age) for age, name in enumerate(stock[1:])},
        discount=discount,
        sense="min",
        start=_empty(len(due) + life),
    )


def two_perishables(
    life: int = 2,
    mean_a: float = 5.0,
    mean_b: float = 5.0,
    most_a: int = 10,
    most_b: int = 10,
    discount: float = 1.0,
) -> gl.GridMDP:
    """Order two products that expire, one a substitute for the other (Hendrix and others, 2019).

    Orders of up to `most_a` and `most_b` units arrive the next day, and last `life` days. Demands
    are Poisson, and take the oldest units first. Each customer who finds no B tries A with
    probability 1/2. A unit costs 0.5 and sells for 1. The states `a_k` and `b_k` are k days old.

    Returns:
        A model of average profit, with ((most_a + 1) * (most_b + 1)) ** life states.

    Example:
        >>> gl.gallery.two_perishables(mean_a=2, mean_b=2, most_a=4, most_b=4).shape
        (5, 5, 5, 5)
    """
    from scipy.stats import binom

    life, most_a, most_b = counts(1, life=life, most_a=most_a, most_b=most_b)
    check_between(0, 1000, mean_a=mean_a, mean_b=mean_b)
    a, b = _numbered("a", life), _numbered("b", life)
    demand_a, demand_b = _poisson(mean_a), _poisson(mean_b)
    unmet = np.arange(len(demand_b))
    switching = binom.pmf(unmet, unmet[:, None], 0.5)

    def sales_of_b(total_b: int) -> Any:
        return _capped(demand_b, total_b, life * most_b)

    def sales_of_a(total_a: int, total_b: int, sold_b: int) -> Any:
        demand, beyond = demand_a, demand_b[total_b:]
        if sold_b == total_b and beyond.any():
            demand = np.convolve(demand, beyond / beyond.sum() @ switching[: len(beyond)])
        return _capped(demand, total_a, life * most_a)

    return gl.GridMDP(
        states=dict.fromkeys(a, range(most_a + 1)) | dict.fromkeys(b, range(most_b + 1)),
        actions={"order_a": range(most_a + 1), "order_b": range(most_b + 1)},
        definitions={"a": a, "b": b, "total_a": lambda a: sum(a), "total_b": lambda b: sum(b)},
        shocks={
            "sold_b": (range(life * most_b + 1), sales_of_b),
            "sold_a": (range(life * most_a + 1), sales_of_a),
        },
        reward=[
            lambda order_a, order_b: -0.5 * (order_a + order_b),
            lambda sold_a, sold_b: sold_a + sold_b,
        ],
        next={a[0]: "order_a", b[0]: "order_b"}
        | {a[k + 1]: lambda a, sold_a, age=k: _left(a, sold_a, age, True) for k in range(life - 1)}
        | {b[k + 1]: lambda b, sold_b, age=k: _left(b, sold_b, age, True) for k in range(life - 1)},
        discount=discount,
        start=_empty(2 * life),
    )


def lost_sales(
    lead: int = 2, penalty: float = 4, demand: str = "poisson", discount: float = 1.0
) -> gl.GridMDP:
    """Order stock that takes `lead` periods to arrive, when unmet demand is lost (Zipkin, 2008).

    Demand is `"poisson"` or `"geometric"`, with mean 5. Each unit left over costs 1, and each lost
    sale the `penalty`. The states are the `stock` after today's delivery and `due_k`, which arrives
    in k periods. With q = penalty / (penalty + 1), an order is at most the q quantile of one
    period's demand, and may not lift stock plus orders above that of `lead + 1` periods'.

    Returns:
        A model of average cost, whose first state is empty.

    Example:
        >>> gl.gallery.lost_sales(lead=2, penalty=4).shape
        (19, 8)
    """
    from scipy.stats import nbinom, poisson

    (lead,) = counts(1, lead=lead)
    check_between(0, 1e9, penalty=penalty)
    if demand not in ("poisson", "geometric"):
        raise ValueError(f"demand must be 'poisson' or 'geometric', not {demand!r}.")
    mean, periods = 5, np.array([1, lead + 1])
    totals = poisson(mean * periods) if demand == "poisson" else nbinom(periods, 1 / (1 + mean))
    most, cap = totals.ppf(penalty / (penalty + 1)).clip(min=0).astype(int).tolist()
    one_period = poisson(mean) if demand == "poisson" else nbinom(1, 1 / (1 + mean))
    due = _numbered("due", lead - 1, 1)
    arrival, *later = [*due, "order"]

    return gl.GridMDP(
        states={"stock": range(cap + 1)} | dict.fromkeys(due, range(most + 1)),
        actions={"order": range(most + 1)},
        # More demand than the cap empties the shelf just the same.
        shocks={"demand": (range(cap + 1), one_period)},
        definitions={
            "everything": ["stock", *due, "order"],
            "arrival": arrival,
            "left": lambda stock, demand: max(stock - demand, 0),
        },
        parameters={"penalty": float(penalty), "mean": mean, "cap": cap},
        allowed=lambda everything, order, cap: order == 0 or sum(everything) <= cap,
        # On average, the sales that are lost are the mean demand less those that are made.
        reward=lambda stock, left, penalty, mean: left + penalty * (mean - (stock - left)),
        next={"stock": lambda left, arrival, cap: min(left + arrival, cap)}
        | dict(zip(due, later, strict=True)),
        discount=discount,
        sense="min",
        start=_empty(lead),
    )


def household(points: int = 1000, interest: float = 0.0278, discount: float = 0.96) -> gl.GridMDP:
    """Save out of a random wage, as a household does in Aiyagari's economy (1994).

    The states are `labour`, with 7 levels and mean 1, and `assets`, with `points` levels from 0 to
    80 that are closer together near 0. Utility is -1 / (2 consumption²). The wage is what firms pay
    at this `interest`, when capital's share is 0.36 and it depreciates by 0.08.

    Returns:
        A model with 7 * points states, of which the first is the poorest.

    Example:
        >>> gl.gallery.household(points=50).shape
        (7, 50)
    """
    from scipy.special import ndtr

    (points,) = counts(2, points=points)
    check_between(-0.07, 1, interest=interest)
    # Tauchen's chain for log labour, with autocorrelation 0.6 and standard deviation 0.4.
    logs = np.linspace(-1.2, 1.2, 7)
    midpoints = (logs[1:] + logs[:-1]) / 2
    moves = np.diff(ndtr((midpoints - 0.6 * logs[:, None]) / 0.32), prepend=0, append=1)
    shares = np.linalg.matrix_power(moves, 1024)[0]
    assets = 80 * np.linspace(0, 1, points) ** 2

    def utility(cash: float, saving: float) -> float:
        return -0.5 / (cash - saving) ** 2 if saving < cash else -math.inf

    return gl.GridMDP(
        states={"labour": np.exp(logs) / (shares @ np.exp(logs)), "assets": assets},
        actions={"saving": assets},
        parameters={"interest": float(interest)},
        definitions={
            "wage": lambda interest: 0.64 * (0.36 / (interest + 0.08)) ** (0.36 / 0.64),
            "cash": lambda assets, labour, interest, wage: (1 + interest) * assets + wage * labour,
        },
        reward=utility,
        next={"labour": moves, "assets": "saving"},
        discount=discount,
    )


def growth(points: int = 17_820, discount: float = 0.95) -> gl.GridMDP:
    """Choose next period's capital (Aruoba and Fernández-Villaverde, 2015): 1.6 billion pairs.

    Output is `productivity` times `capital` to the power 1/3, and capital is used up each period.
    The reward is 0.05 times the logarithm of consumption. Capital has `points` even levels, which
    span 0.17819 from half the steady state. Productivity moves among 5 levels. One row of its
    published matrix sums to 1.0001, and is rescaled.

    Returns:
        A model with 5 * points states, of which the first is the poorest.

    Example:
        >>> gl.gallery.growth(points=100).shape
        (5, 100)
    """
    (points,) = counts(2, points=points)
    capital = (0.95 / 3) ** 1.5 / 2 + np.linspace(0, 0.17819, points)
    moves = np.array(
        [
            [0.9727, 0.0273, 0, 0, 0],
            [0.0041, 0.9806, 0.0153, 0, 0],
            [0, 0.0082, 0.9837, 0.0082, 0],
            [0, 0, 0.0153, 0.9806, 0.0041],
            [0, 0, 0, 0.0273, 0.9727],
        ]
    )
    return gl.GridMDP(
        states={"productivity": [0.9792, 0.9896, 1.0, 1.0106, 1.0212], "capital": capital},
        actions={"investment": capital},
        definitions={"output": lambda productivity, capital: productivity * capital ** (1 / 3)},
        reward=lambda output, investment: 0.05 * math.log(output - investment),
        next={"productivity": moves / moves.sum(axis=1, keepdims=True), "capital": "investment"},
        discount=discount,
    )


def _numbered(name: str, count: int, first: int = 0) -> list[str]:
    if count > 64:
        raise ValueError(f"A grid with {count:,} variables for {name} cannot fit in memory.")
    return [f"{name}_{number}" for number in range(first, first + count)]


def _empty(variables: int) -> Any:
    return (0,) * variables if variables > 1 else 0


def _left(stock: tuple[int, ...], demand: int, age: int, oldest_first: bool) -> int:
    """How many units of one age are not sold. `stock` is by age, from the youngest."""
    for other in range(len(stock)):
        if other > age if oldest_first else other < age:
            demand -= stock[other]
    return max(stock[age] - max(demand, 0), 0)


def _poisson(mean: float) -> Any:
    from scipy.stats import poisson

    return poisson.pmf(np.arange(poisson.isf(_TAIL, mean) + 1 if mean else 1), mean)


def _capped(demand: Any, stock: int, most: int) -> Any:
    """The probabilities of selling 0 to `most` units, from those of the demand."""
    return np.bincount(np.minimum(np.arange(len(demand)), stock), demand, most + 1)
