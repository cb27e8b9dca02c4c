import pickle

import numpy as np
import pytest
from oracles import random_model
from priced_models import moved, tied_model

import gpi_lab as gl
from gpi_lab.sensitivity import NotIndexableError, gittins_indices, whittle_indices


def lead_of_acting(arm, charge):
    sign = 1 if arm.sense == "max" else -1
    model = moved(arm, np.tile([0, -sign], arm.n_states), charge)
    worth = sign * gl.action_values(model, gl.solve(model, "pi", tolerance=None))
    return worth[1::2] - worth[::2]


def test_indices_are_where_actions_tie_or_a_witness_shows_there_are_none():
    witnesses = 0
    for seed in range(80):
        if seed % 2:
            arm = tied_model(seed, states=5, actions=2, ragged=False)[0]
        else:
            arm = random_model(seed, states=5, actions=2, ragged=False, discount=0.99)
        try:
            indices = whittle_indices(arm)
        except NotIndexableError as error:
            witness = pickle.loads(pickle.dumps(error))
        else:
            for state, index in enumerate(indices):
                assert lead_of_acting(arm, index)[state] == pytest.approx(0, abs=1e-9)
                assert (lead_of_acting(arm, index - 1e-5)[indices >= index] > 0).all()
                assert (lead_of_acting(arm, index + 1e-5)[indices <= index] < 1e-10).all()
            continue
        witnesses += 1
        low, high = witness.charges
        assert low < high
        assert lead_of_acting(arm, low)[witness.state] < 1e-10
        assert lead_of_acting(arm, high)[witness.state] > 1e-10
    assert witnesses >= 2


def test_gittins_indices_of_a_bernoulli_arm():
    def outcomes(state, _):
        wins, losses = state
        chance = (wins + 1) / (wins + losses + 2)
        if wins + losses == 70:
            return [(1, state, chance)]
        return [(chance, (wins + 1, losses), 1), (1 - chance, (wins, losses + 1), 0)]

    arm = gl.MDP.from_function(lambda _: ["play"], outcomes, [(0, 0)], discount=0.9)
    indices = gittins_indices(arm)
    known = {(0, 0): 0.7029, (1, 1): 0.6346, (2, 2): 0.6010, (9, 1): 0.8695}
    assert {state: round(indices[arm.index(state)], 4) for state in known} == known


@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_gittins_index_is_the_best_rate_over_all_sets_to_go_on_in(sense):
    arm = random_model(1, states=6, actions=1, sense=sense, terminal={5: 0.5})
    moves, rates = arm.discount * arm.transitions.toarray(), []
    for members in range(32, 64):  # The terminal state's value is always collected.
        q = np.linalg.inv(np.eye(6) - moves * (members >> np.arange(6) & 1))[:5]
        rates.append(q @ arm.rewards / q[:, :5].sum(axis=1))
    best = [*getattr(np, sense)(rates, axis=0), np.nan]
    assert gittins_indices(arm) == pytest.approx(best, nan_ok=True)


def test_a_terminal_state_takes_no_step():
    job = gl.MDP.from_table([("a", "work", "done", 1, 3)], discount=0.5, terminal=["done"])
    assert gittins_indices(job.replace(sense="min"))[0] == pytest.approx(3)


def test_actions_in_opposite_orders_are_refused():
    rows = [("a", "rest", "a", 1, 0), ("a", "act", "b", 1, 1)]
    rows += [("b", "act", "a", 1, 5), ("b", "rest", "b", 1, 0)]
    with pytest.raises(ValueError, match="'rest' in state 'a' and 'act' in state 'b'"):
        whittle_indices(gl.MDP.from_table(rows, discount=0.5))


def test_arms_of_another_shape():
    with pytest.raises(ValueError, match="two actions .* state 0 has 4 actions"):
        whittle_indices(gl.gallery.tandem_queue(capacity=2))
    with pytest.raises(ValueError, match="one action .* state 0 has 2 actions"):
        gittins_indices(gl.gallery.forest())
    ending = random_model(0, states=4, actions=2, ragged=False, terminal=[2])
    assert np.isnan(whittle_indices(ending)).tolist() == [False, False, True, False]
