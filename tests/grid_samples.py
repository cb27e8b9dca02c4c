"""Small grid models, one for each way that the structure can fall, and an oracle for them."""

import inspect
import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.stats import binom

import gpi_lab as gl

WEATHER = np.array([[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]])
CATCH = np.array([1.0, 2.5, 3.0, 3.2, 3.3, 3.35])


def utility(consumption):
    return math.log(consumption) if consumption > 0 else -math.inf


SAMPLES = {
    "after the decision": {
        "states": {"stock": range(9), "day": range(3)},
        "actions": {"order": range(6)},
        "shocks": {"demand": (range(5), lambda day: binom.pmf(range(5), 4, 0.2 + day / 4))},
        "definitions": {"on_hand": lambda stock, order: stock + order},
        "parameters": {"price": 3.0},
        "allowed": lambda on_hand: on_hand <= 8,
        "reward": [
            lambda order: -1.0 * order - (order > 0),
            lambda on_hand, demand, price: price * min(on_hand, demand),
            lambda stock, demand: -0.01 * stock * demand,
        ],
        "next": {
            "stock": lambda on_hand, demand: max(on_hand - demand, 0),
            "day": lambda day: (day + 1) % 3,
        },
    },
    "savings": {
        "states": {"assets": np.linspace(0, 2, 17) ** 2, "income": [1.5, 0.5, 1.0]},
        "actions": {"saving": np.linspace(0, 2, 17) ** 2},
        "reward": lambda assets, income, saving: utility(1.02 * assets + income - saving),
        "next": {"assets": lambda saving: saving, "income": WEATHER},
    },
    "interpolated": {
        "states": {"fish": [0.0, 0.5, 1.5, 2.0, 4.0], "boats": np.linspace(0, 1, 4), "w": range(3)},
        "actions": {"share": [0, 0.3, 0.7], "build": [False, True]},
        "reward": lambda fish, boats, share, build, w: share * fish * (boats + w) - 0.3 * build,
        "next": {
            "fish": lambda fish, share: min(0.2 + 1.6 * fish * (1 - share), 4.0),
            "boats": lambda boats, build: 0.6 * boats + 0.4 * build,
            "w": WEATHER,
        },
        "interpolate": ["fish", "boats"],
    },
    "interpolated after a shock": {
        "states": {"w": range(3), "cash": np.geomspace(0.5, 6, 7), "habit": [0.0, 0.4, 1.0]},
        "actions": {"eaten": np.linspace(0.1, 1, 4)},
        "shocks": {"gain": ([0.8, 1.3], [0.4, 0.6])},
        "reward": lambda cash, eaten, habit, next_cash: (
            (cash * eaten) ** 0.5 - habit + next_cash / 9
        ),
        "next": {
            "w": WEATHER,
            "cash": lambda cash, eaten, gain, next_w: min(
                cash * (1 - eaten) * gain + 0.5 + next_w, 6
            ),
            "habit": lambda habit, eaten: (habit + eaten) / 2,
        },
        "interpolate": ["cash", "habit"],
    },
    "costs, and shocks that read shocks": {
        "states": {"broken": range(6), "mode": range(0, 60, 10)},
        "actions": {"repairs": range(6)},
        "shocks": {
            "fixed": (range(6), lambda repairs: binom.pmf(range(6), repairs, 0.8)),
            "failed": (
                range(6),
                lambda broken, fixed: binom.pmf(range(6), 5 - broken + fixed, 0.3),
            ),
        },
        "reward": lambda broken, repairs, mode: (
            CATCH[broken - repairs] + repairs * mode / 40 if repairs <= broken else math.inf
        ),
        "next": {
            "broken": lambda broken, fixed, failed: broken - fixed + failed,
            "mode": lambda mode, repairs: (mode + 10 * repairs) % 60,
        },
        "sense": "min",
    },
    "forbidden by an outcome": {
        "states": {"purse": range(6)},
        "actions": {"stake": range(4)},
        "shocks": {"won": ([-1, 1], [0.4, 0.6])},
        "reward": lambda purse, stake, won: (
            CATCH[min(purse + won * stake, 5)] if purse + won * stake >= 0 else -math.inf
        ),
        "next": {"purse": lambda purse, stake, won: min(purse + won * stake, 5)},
    },
    "forbidden by an outcome, and off the grid": {
        "states": {"load": range(4), "late": range(2)},
        "actions": {"added": [-1, 0, 1]},
        "shocks": {"extra": ([0, 1], [0.7, 0.3])},
        "reward": lambda load, added, extra: (
            CATCH[load + added + extra] if 0 <= load + added + extra <= 4 else -math.inf
        ),
        "next": {
            "load": lambda load, added: load + added,
            "late": lambda load, added, extra: (load + added + extra) % 2,
        },
    },
    "chance that reads a certain next value": {
        "states": {"staff": range(5), "waiting": range(6)},
        "actions": {"hired": [-2, 0, 1]},
        "shocks": {"come": ([0, 4], [0.6, 0.4])},
        "allowed": lambda next_staff: 0 <= next_staff <= 4,
        "reward": lambda staff, waiting, hired: -0.7 * staff - waiting - 0.3 * abs(hired),
        "next": {
            "staff": lambda staff, hired: staff + hired,
            "waiting": lambda waiting, come, next_staff: min(
                max(waiting + come - next_staff, 0), 5
            ),
        },
    },
    "no chance": {
        "states": {"x": np.arange(0, 1.05, 0.1), "fixed": [7]},
        "actions": {"step": [-0.1, 0.0, 0.1, 0.3]},
        "allowed": lambda next_x: -1e-9 < next_x < 1 + 1e-9,
        "reward": lambda x, step: math.sin(7 * x) - step * step,
        "next": {"x": lambda x, step: x + step, "fixed": "fixed"},
    },
}


def enumerated(sample, discount):
    """The stored model that the description means, by running its rules on every outcome."""
    states, moves = sample["states"], sample["next"]
    rules = sample.get("definitions", {}) | {f"next_{name}": moves[name] for name in moves}
    shocks = dict(sample.get("shocks", {}))
    for name, move in moves.items():
        if isinstance(move, np.ndarray):
            shocks[f"next_{name}"] = states[name], (name, move)

    def run(rule, known):
        if isinstance(rule, str):
            return known[rule] if rule in known else run(rules[rule], known)
        return rule(*(run(name, known) for name in inspect.signature(rule).parameters))

    def outcomes(names, known, chance):
        if not names:
            yield chance, known
            return
        values, given = shocks[names[0]]
        if isinstance(given, tuple):
            given = given[1][list(values).index(known[given[0]])]
        for value, share in zip(
            values, run(given, known) if callable(given) else given, strict=True
        ):
            if share > 0:
                yield from outcomes(names[1:], known | {names[0]: value}, chance * share)

    def hats(name, value):
        points = np.array(states[name])
        if name in sample.get("interpolate", ()):
            return np.array([np.interp(value, points, row) for row in np.eye(len(points))])
        return 1.0 * np.isclose(points, value, atol=1e-9)

    def label(point):
        return point if len(point) > 1 else point[0]

    terms = sample["reward"] if isinstance(sample["reward"], list) else [sample["reward"]]
    points = list(itertools.product(*(np.array(v).tolist() for v in states.values())))
    pairs = defaultdict(list)
    for state in points:
        for action in itertools.product(
            *(np.array(v).tolist() for v in sample["actions"].values())
        ):
            known = dict(zip([*states, *sample["actions"]], state + action, strict=True))
            known |= sample.get("parameters", {})
            if not run(sample.get("allowed", lambda: True), known):
                continue
            if any(
                math.isinf(run(term, known))
                for term in terms
                if set(inspect.signature(term).parameters) <= set(known)
            ):
                continue
            reward, row = 0.0, 0.0
            for chance, drawn in outcomes(list(shocks), known, 1.0):
                reward += chance * sum(run(term, drawn) for term in terms)
                weights = np.ones(1)
                for name in states:
                    weights = np.kron(weights, hats(name, run(f"next_{name}", drawn)))
                row = row + chance * weights
            if math.isfinite(reward):
                found = label(state), label(action), row, reward
                for column, cell in zip(
                    ("states", "actions", "rows", "rewards"), found, strict=True
                ):
                    pairs[column].append(cell)
    labels = [label(point) for point in points]
    owners = [labels.index(state) for state in pairs["states"]]
    return gl.MDP(
        np.array(pairs["rows"]),
        pairs["rewards"],
        np.searchsorted(owners, np.arange(len(labels) + 1)),
        state_labels=labels,
        action_labels=pairs["actions"],
        discount=discount,
        sense=sample.get("sense", "max"),
    )
