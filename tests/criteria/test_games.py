"""Games, against enumeration of both players' policies."""

import pickle

import numpy as np
import pytest
from contests import ExactGame
from oracles import distance, random_model

import gpi_lab as gl
from gpi_lab.criteria import Game

METHODS = ["auto", "pi", "vi", "gpi"]


def random_game(seed, discount, states=4, **options):
    mdp = random_model(seed, states, discount=discount, sense=["max", "min"][seed % 2], **options)
    rng = np.random.default_rng([seed, 1])
    if discount == 1:
        ending = rng.uniform(0.05, 0.5, mdp.n_pairs)
        mdp = mdp.replace(transitions=mdp.transitions * (1 - ending[:, None]), ending=ending)
    return mdp, rng.random(states) < 0.5


@pytest.mark.parametrize("discount", [0, 0.9, 0.999, 1])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_for_every_method_wherever_it_stops(seed, discount):
    mdp, opponent = random_game(seed, discount, terminal=[3] if seed == 4 and discount < 1 else ())
    exact = ExactGame(mdp, opponent)
    value = exact.value()
    for method in METHODS:
        for most in (0, 1, 2, 50 if method == "vi" else None):
            found = gl.solve(mdp, method, criterion=Game(opponent), max_iterations=most)
            assert found.converged or most is not None
            assert distance(found.values, value) <= found.error_bound < np.inf
            replies = exact.reply(found.policy, True), exact.reply(found.policy, False)
            assert distance(*replies) <= found.policy_loss
            assert most is not None or found.policy_loss < 1e-5
    guess = np.random.default_rng(seed).normal(size=4)
    assert distance(guess, value) <= gl.error_bound(mdp, guess, criterion=Game(opponent))
    greedy = gl.greedy(mdp, np.array(value, dtype=float), criterion=Game(opponent))
    assert distance(gl.evaluate(mdp, greedy, criterion=Game(opponent)), value) < 1e-9


@pytest.mark.parametrize("discount", [0.99, 1])
@pytest.mark.parametrize("method", ["auto", "pi", "gpi"])
def test_larger_games_are_solved_to_the_last_bits(method, discount):
    mdp, opponent = random_game(0, discount, states=200)
    found = gl.solve(
        mdp, method, criterion=Game(opponent), tolerance=None, time_limit=100, trace=True
    )
    scores = gl.action_values(mdp, found.values)
    worst, best = (pick.reduceat(scores, mdp.state_ptr[:-1]) for pick in (np.minimum, np.maximum))
    np.testing.assert_allclose(found.values, np.where(opponent, worst, best), atol=1e-12)
    assert found.converged
    assert found.error_bound < 1e-11
    warm = gl.solve(mdp, method, criterion=Game(opponent), initial_policy=found)
    assert (warm.converged, warm.switches) == (True, 0)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_an_opponent_with_no_states_or_all_gives_the_plain_answer(discount):
    mdp, _ = random_game(2, discount, states=30)
    for opponent, plain in ([], mdp), (np.ones(30, bool), mdp.replace(sense="min")):
        found = gl.solve(mdp, criterion=Game(opponent))
        np.testing.assert_allclose(found.values, gl.solve(plain).values, atol=2e-6)


@pytest.mark.parametrize(("share", "is_local"), [(0.6, True), (0.01, False)])
def test_a_goal_that_the_opponent_can_guard_is_solved_for_nearby(share, is_local):
    mdp = gl.gallery.maze(side=80, discount=0.99)
    opponent = np.random.default_rng(0).random(mdp.n_states) < share
    found = gl.solve(mdp, criterion=Game(opponent))
    scores = gl.action_values(mdp, found.values)
    worst, best = (pick.reduceat(scores, mdp.state_ptr[:-1]) for pick in (np.minimum, np.maximum))
    assert np.abs(np.where(opponent, worst, best) - found.values).max() <= 1e-6 * (1 - 0.99)
    assert ("nearby" in found.method) == is_local


def test_gpi_raises_every_value_with_each_sweep():
    mdp, opponent = random_game(4, 0.95, states=60, ragged=False)
    seen = []
    gl.solve(mdp, "gpi", criterion=Game(opponent), callback=lambda now: seen.append(now.values))
    assert len(seen) > 1
    assert np.diff(seen, axis=0).min() > -1e-12


def test_gpi_goes_on_with_a_visit_whose_first_switch_the_opponent_spoils():
    ends, rewards = np.eye(3)[[2, 2, 1, 0, 2, 2]], [0, 5, 4, 0, 0, 0]
    mdp = gl.MDP(ends, rewards, [0, 3, 5, 6], discount=0.5)
    found = gl.solve(mdp, "gpi", criterion=Game([1]), initial_policy=[0, 0, 0], trace=True)
    made = found.trace.switches[["iteration", "state", "new_action"]].to_numpy().tolist()
    assert made == [[1, 0, 2], [1, 1, 1], [1, 0, 1]]


def pig(target):
    def outcomes(state, action):
        turn, mine, yours, points = state
        if action == "hold":
            return [(1, (1 - turn, yours, mine + points, 0), 0)]
        rolls = [(1 / 6, (1 - turn, yours, mine, 0), 0, False)]
        for total in range(points + 2, points + 7):
            won = mine + total >= target
            rolls.append((1 / 6, (turn, mine, yours, total), won and turn == 0, won))
        return rolls

    def actions(state):
        return ["roll", "hold"] if state[3] else ["roll"]

    return gl.MDP.from_function(actions, outcomes, [(0, 0, 0, 0)], discount=1)


@pytest.mark.parametrize("method", ["auto", "pi"])
def test_pig_to_ten(method):
    found = gl.solve(pig(10), method, criterion=Game(lambda state: state[0] == 1))
    assert found.converged
    assert found.values[0] == pytest.approx(0.70942, abs=5e-6)


@pytest.fixture
def dispute():
    rows = [("me", "ask", "you", 1, 0), ("me", "settle", "end", 1, 2), ("end", "rest", "end", 1, 0)]
    rows += [("you", "pay", "end", 1, 5), ("you", "refuse", "end", 1, 1)]
    return rows


@pytest.mark.parametrize("method", METHODS)
def test_a_free_sink_is_an_end_and_the_result_says_whose_turn_it_is(dispute, method, tmp_path):
    mdp = gl.MDP.from_table(dispute, discount=1)
    found = pickle.loads(pickle.dumps(gl.solve(mdp, method, criterion=Game("you"))))
    table = found.to_frame().set_index("state")
    assert table.loc["me"].tolist() == ["settle", 2, "player"]
    assert table.loc["you"].tolist() == ["refuse", 1, "opponent"]
    gl.save_solution(found, tmp_path / "both.csv")
    assert gl.load_policy(tmp_path / "both.csv", mdp).tolist() == found.policy.tolist()


def test_a_game_that_may_never_end_is_refused_unless_it_has_a_horizon(dispute):
    mdp = gl.MDP.from_table([*dispute, ("you", "stall", "me", 1, -1)], discount=1)
    with pytest.raises(gl.InvalidModelError, match="from state 'me' the players can keep it going"):
        gl.solve(mdp, criterion=Game("you"))
    plan = gl.solve_finite_horizon(mdp, 2, criterion=Game("you"))
    assert plan.values[:2, mdp.index("you")].tolist() == [1, -1]


def test_bad_input_and_missing_combinations_are_named(dispute):
    mdp = gl.MDP.from_table(dispute, discount=0.9)
    with pytest.raises(ValueError, match="opponent.*'them'"):
        gl.solve(mdp, criterion=Game("them"))
    with pytest.raises(TypeError, match="opponent"):
        Game(None)
    with pytest.raises(ValueError, match="With a game, use one of auto, gpi, pi, vi"):
        gl.solve(mdp, "lp", criterion=Game("you"))
    with pytest.raises(ValueError, match="no solver for a game with GPI's way 'nested'"):
        gl.solve(mdp, gl.solvers.GPI(way="nested"), criterion=Game("you"))


def test_within_a_horizon_a_resting_state_keeps_its_final_value():
    mdp = gl.MDP([[0, 1], [0, 1], [0, 1]], [1, 2, 0], [0, 2, 3], discount=1)
    found = gl.solve_finite_horizon(mdp, 2, criterion=Game([0]), final_values=[0, 7])
    assert found.values.tolist() == [[8, 7], [8, 7], [0, 7]]
