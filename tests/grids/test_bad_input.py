"""A fault names the rule and the variables' values."""

import math
import re

import numpy as np
import pytest
from scipy.stats import norm, poisson

import gpi_lab as gl
from gpi_lab.grids import model as model_module

PRICES = np.array([1.0, 2.0, 3.0])
SHOP = {
    "states": {"stock": range(4)},
    "actions": {"order": range(3)},
    "shocks": {"demand": ([0, 1], [0.5, 0.5])},
    "reward": lambda stock, order: stock - order,
    "next": {"stock": lambda stock, order, demand: max(min(stock + order, 3) - demand, 0)},
    "discount": 0.9,
}


def shop(**changes):
    return gl.GridMDP(**SHOP | changes)


def sometimes(stock):
    if stock:
        return 1.0
    return None


FAULTS = [
    ({"reward": lambda stok: 0}, "rule reward reads 'stok', which is not in the model. Did you"),
    ({"next": {}}, "next has no rule for the state 'stock'"),
    ({"next": {"stock": 0, "age": 0}}, "next has a rule for 'age'"),
    ({"next": {"stock": "order_"}}, "next['stock'] reads 'order_'"),
    (
        {"next": {"stock": lambda stock, demand: stock - demand}},
        "At stock=0, order=0, demand=1, the rule next['stock'] gives -1. That leaves the grid",
    ),
    (
        {"next": {"stock": lambda stock, order: stock + order}},
        "At stock=2, order=2, the rule next['stock'] gives 4. That leaves the grid",
    ),
    ({"next": {"stock": lambda order: 2 * order}}, "At stock=0, order=2, the rule next['stock']"),
    ({"next": {"stock": lambda stock: stock / 2}}, "gives 0.5. That is not on the grid of stock"),
    (
        {"next": {"stock": lambda stock: stock + 0.5}, "interpolate": "stock"},
        "At stock=3, order=0, the rule next['stock'] gives 3.5. That leaves",
    ),
    (
        {"next": {"stock": lambda stock: math.sqrt(stock - 1.0)}, "interpolate": "stock"},
        "At stock=0, order=0, the rule next['stock'] gives nan",
    ),
    (
        {"definitions": {"u": lambda stock, order: math.log(2 - order - stock)}, "reward": "u"},
        "At stock=1, order=2, the rule definitions['u'] gives nan",
    ),
    ({"reward": lambda stock, demand: 1 / (stock - demand)}, "demand=0, the rule reward gives inf"),
    ({"reward": lambda stock: 1e305 * stock}, "gives 1e+305. Use larger units"),
    ({"reward": lambda stock: PRICES[stock]}, "At stock=3, order=0, the rule reward raises IndexE"),
    (
        {"next": {"stock": lambda stock, demand: int(PRICES[stock + demand])}},
        "At stock=2, order=0, demand=1, the rule next['stock'] raises IndexError",
    ),
    ({"reward": lambda stock: norm.pdf(stock)}, "The rule reward cannot be compiled"),
    ({"reward": lambda stock: stock + "a"}, "reward cannot be compiled: numba has no add("),
    ({"reward": sometimes}, "reward can end without a result"),
    ({"reward": lambda stock: (stock, 1)}, "reward must return one number"),
    ({"reward": lambda *variables: 0}, "takes * or ** arguments"),
    ({"reward": np.zeros((4, 3))}, "reward must be a def or a lambda"),
    ({"reward": lambda stock: (stock + 2) ** -2}, "in Python but 0"),
    ({"reward": lambda stock: np.random.random()}, "Anything random must be a shock"),  # noqa: NPY002
    ({"allowed": lambda stock, order: order < stock}, "No action is allowed at stock=0"),
    ({"allowed": lambda demand: demand > 0}, "The rule allowed reads 'demand'"),
    ({"allowed": lambda stock: 0.5}, "allowed must return True or False"),
    (
        {"shocks": {"demand": ([0, 1], [0.5, 0.4])}},
        "shocks['demand'] has probabilities that sum to",
    ),
    ({"shocks": {"demand": ([0, 1], [1.5, -0.5])}}, "has the probability -0.5"),
    ({"shocks": {"demand": ([0, 1], [1.0])}}, "needs a probability for each of its 2 values"),
    ({"shocks": {"demand": ([0, 1], poisson)}}, "with its arguments"),
    ({"shocks": {"demand": range(5)}}, "must be a pair of values and probabilities"),
    (
        {"shocks": {"demand": ([0, 1], lambda stock: [0.5, 0.5 - stock // 2 / 10])}},
        "At stock=2, order=0, shocks['demand'] has probabilities that sum to 0.9",
    ),
    (
        {"shocks": {"demand": ([0, 1], lambda stock: [1 / stock, 1 - 1 / stock])}},
        "At stock=0, order=0, the rule shocks['demand'] raises ZeroDivisionError",
    ),
    ({"next": {"stock": np.eye(3)}}, "4 × 4 matrix"),
    ({"next": {"stock": np.diag([1, 1, 0.9, 1])}}, "At stock=2, next['stock'] has probabilities"),
    ({"definitions": {"a": "b", "b": lambda a: a}}, "go round in a circle"),
    ({"parameters": {"order": 1}}, "'order' is among the actions, and also among the parameters"),
    ({"parameters": {"name": "x"}}, "parameters['name'] must be a number or an array"),
    ({"states": {"stock": ["low", "high"]}}, "states['stock'] must list the numbers"),
    ({"states": {"stock": 4}}, "states['stock'] must list the numbers"),
    ({"states": {"stock": []}}, "states['stock'] must list the numbers"),
    ({"states": {"stock": [0, 1, 1]}}, "has the value 1 twice"),
    ({"states": {"stock": [0, np.nan]}}, "has the value nan"),
    ({"states": {"my stock": [0]}}, "which a rule could not take as an argument"),
    ({"states": {"stock": range(10**15)}}, "would need about"),
    ({"states": {f"x{k}": range(100) for k in range(200)}}, "would need about"),
    ({"interpolate": True}, "interpolate must name some of the states"),
    ({"start": 9}, "start state 9 is not in the model"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_refusals(changes, message):
    with pytest.raises(gl.InvalidModelError, match=re.escape(message)) as caught:
        shop(**changes)
    assert len(str(caught.value)) < 1500
    assert caught.value.__cause__ is None


def test_a_fault_in_a_large_model_is_raised_by_whatever_meets_it(monkeypatch):
    monkeypatch.setattr(model_module, "FEW_PAIRS", 0)
    model = shop(next={"stock": lambda stock, order: stock + order})
    for use in gl.solve, gl.GridMDP.to_mdp, lambda model: gl.evaluate(model, [2] * 4):
        with pytest.raises(gl.InvalidModelError, match="At stock=2, order=2, the rule next"):
            use(model)


def test_rules_may_fail_where_the_action_is_not_allowed():
    model = shop(
        allowed=lambda stock, order: stock + order <= 3,
        reward=lambda stock, order: PRICES[max(stock + order - 1, 0)],
        next={
            "stock": lambda stock, order, demand: int(PRICES[max(stock + order - 1, 0)]) - demand
        },
    )
    assert model.to_mdp().n_pairs == 9
    with pytest.raises(ValueError, match="At stock=2, the policy chooses order=2, which is not"):
        gl.evaluate(model, [2] * 4)


def test_what_is_not_built_is_refused_by_name(tmp_path):
    model = shop()
    for use in (
        lambda: gl.solve(model, "gpi"),
        lambda: gl.solve(model, criterion=gl.criteria.Total()),
        lambda: gl.LivePolicy(model),
        lambda: gl.random_policy(model),
        lambda: gl.save(model, tmp_path / "model.npz"),
    ):
        with pytest.raises((ValueError, TypeError), match="to_mdp"):
            use()
    with pytest.raises(ValueError, match="never ends"):
        gl.solve(model.replace(discount=1))
    with pytest.raises(gl.InvalidModelError, match="has no parameter 'price'"):
        model.replace(parameters={"price": 1})
