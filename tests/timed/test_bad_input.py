import numpy as np
import pandas as pd
import pytest
from numba import njit

import gpi_lab as gl

RATES, PTR = [[0, 1], [3, 0]], [0, 1, 2]
MODEL = gl.TimedMDP(RATES, [8, 0], PTR)
STEPS = gl.MDP([[0, 1], [1, 0]], [1, 2], PTR, discount=1, state_labels=["a", "b"])


def by_rules(events, **options):
    return gl.TimedMDP.from_function(lambda _: ["go"], lambda *_: events, [0], **options)


def by_compiled_rules(rate):
    events = njit(lambda state, action: [(rate, 0, 0.0)])
    return gl.TimedMDP.from_function(njit(lambda state: range(1)), events, [0])


def by_table(**columns):
    keys = {"state": [0, 0, 1], "action": [0, 0, 0], "next_state": [0, 1, 0]}
    return gl.TimedMDP.from_table(keys | columns)


CASES = {
    "state 1, action 0 to state 0 is -3": lambda: gl.TimedMDP([[0, 1], [-3, 0]], [0, 0], PTR),
    "to state 1 is nan": lambda: gl.TimedMDP([[0, np.nan], [3, 0]], [0, 0], PTR),
    "to state 1 is inf": lambda: gl.TimedMDP([[0, np.inf], [3, 0]], [0, 0], PTR),
    "this row sums to -1": lambda: gl.TimedMDP([[-2, 1], [3, -3]], [0, 0], PTR),
    "rate of ending of state 1": lambda: gl.TimedMDP(RATES, [0, 0], PTR, ending=[0, -1]),
    "state 0, action 0 has nan": lambda: gl.TimedMDP(RATES, [np.nan, 0], PTR),
    "Give discount_rate": lambda: gl.TimedMDP(RATES, [0, 0], PTR, discount=0.9),
    "from 0 up, not -1": lambda: MODEL.replace(discount_rate=-1),
    "these are rates": lambda: gl.TimedMDP(RATES, [0, 0], PTR, rescale=True),
    "by position": lambda: gl.TimedMDP(RATES, pd.Series([0, 8], [1, 0]), PTR),
    "State 0, action 'go': A rate must": lambda: by_rules([(-1, 0)]),
    "State 0, action 0: A rate must not be negative": lambda: by_compiled_rules(-1.0),
    "reward_rate must be a function": lambda: by_rules([(1, 0)], reward_rate=[3]),
    r"list of \(rate, next_state": lambda: by_rules((1, 0)),
    "Row 1: Rates must not be negative": lambda: by_table(rate=[1, -1, 1], cost=[0, 1, 2]),
    "Row 1: 'cost_rate' is per unit": lambda: by_table(rate=[1, 1, 1], cost_rate=[0, 1, 2]),
    "no column for rate": lambda: by_table(probability=[0.5, 0.5, 1], cost=[0, 1, 2]),
    "'b', action 0 is 0. On a cycle": lambda: gl.TimedMDP.from_durations(STEPS, [1, 0]),
    "'a', action 0 is -1": lambda: gl.TimedMDP.from_durations(STEPS, lambda *_: -1),
    "discount of 0.9": lambda: gl.TimedMDP.from_durations(STEPS.replace(discount=0.9), 1),
    r"never stops.*Average\(\)": lambda: gl.solve(MODEL),
    "Average is undiscounted.*discount_rate=0": lambda: gl.solve(
        MODEL.replace(discount_rate=1), criterion=gl.criteria.Average()
    ),
    "no solver for Logit": lambda: gl.solve(MODEL, criterion=gl.criteria.Logit()),
    "no solver for a finite horizon": lambda: gl.solve_finite_horizon(MODEL, 3),
    "runs in real time": lambda: gl.LivePolicy(MODEL),
    "saved as .npz": lambda: gl.save(MODEL, "never.csv"),
    "TimedMDP.from_table": lambda: gl.MDP.from_table(
        {"state": [0], "action": [0], "next_state": [0], "rate": [2], "cost": [1]}, discount=1
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()


def test_one_number_is_the_reward_rate_of_every_pair():
    assert by_rules([(2, 0, 5)], reward_rate=3).rewards.tolist() == [13]


def test_a_cost_that_looks_like_a_rate_is_pointed_out():
    with pytest.warns(gl.ModelWarning, match="earned at each event"):
        assert by_table(rate=[1, 2, 1], cost=[4, 4, 2]).rewards.tolist() == [12, 2]
