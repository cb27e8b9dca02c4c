"""Robust models, against enumeration of the corners of the sets, and against linear programs."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from contests import ball_corners, box_corners, exact_cases, in_each_state, senses
from oracles import distance, random_model
from scipy.optimize import linprog

import gpi_lab as gl
from gpi_lab.criteria import Robust
from gpi_lab.criteria.robust.confidence import radii


def small_model(seed):
    options = {"discount": [0.5, 0.9, 0.999][seed % 3], "sense": ["max", "min"][seed % 2]}
    mdp = random_model(seed, 3, 2, 3, **options)
    if seed < 4:
        return mdp
    ending = np.zeros(mdp.n_pairs)
    ending[0] = 0.25
    return mdp.replace(transitions=mdp.transitions * (1 - ending[:, None]), ending=ending)


def sets_and_corners(kind, mdp, rng):
    """Robust's arguments, the model to give it, and the corners of each pair's set."""
    rows = np.column_stack([mdp.transitions.toarray(), mdp.ending])
    if kind == "intervals":
        widths = rng.uniform(0.01, 0.3, (2, *mdp.transitions.shape))
        lower, upper = (rows[:, :-1] - widths[0]).clip(0), (rows[:, :-1] + widths[1]).clip(0, 1)
        corners = map(box_corners, lower, upper, [1 - Fraction(end) for end in mdp.ending])
        return {"lower": lower, "upper": upper}, mdp, list(corners)
    if kind == "l1":
        radius = rng.choice([0, 0.1, 0.7, 3], mdp.n_pairs)
        return {"l1": radius}, mdp, list(map(ball_corners, rows, radius, map(np.flatnonzero, rows)))
    counts = np.array([rng.multinomial(1024, row) for row in rows])
    rows, totals = counts / 1024, counts.sum(axis=1)
    totals[-1] = 0
    mdp = mdp.replace(transitions=rows[:, :-1], ending=rows[:, -1], counts=totals)
    allowed = (rows > 0) | (rng.random(rows.shape) < (0.5 if kind == "support" else 1))
    allowed[:, -1] = rows[:, -1].any()
    radius = radii(totals, (rows > 0).sum(axis=1), allowed.sum(axis=1), 0.1 / mdp.n_pairs)
    corners = map(ball_corners, rows, radius, map(np.flatnonzero, allowed))
    support = allowed[:, :-1] if kind == "support" else None
    return {"confidence": 0.9, "support": support}, mdp, list(corners)


@pytest.mark.parametrize("kind", ["intervals", "l1", "confidence", "support"])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_for_every_method_wherever_it_stops(seed, kind):
    settings, mdp, corners = sets_and_corners(kind, small_model(seed), np.random.default_rng(seed))
    optimistic = seed in (1, 2, 5)
    criterion, cases = (
        Robust(**settings, optimistic=optimistic),
        exact_cases(mdp, corners, optimistic),
    )
    value = in_each_state(senses(mdp)[0], cases.values())
    for method, most, tolerance in [
        *((method, most, 1e-6) for method in ("auto", "pi", "vi") for most in (0, 1, 2)),
        ("pi", None, 1e-6),
        ("auto", None, None),
    ]:
        found = gl.solve(mdp, method, criterion=criterion, max_iterations=most, tolerance=tolerance)
        assert found.converged or most is not None
        assert distance(found.values, value) <= found.error_bound
        assert distance(cases[tuple(found.policy)], value) <= found.policy_loss
    assert found.error_bound < 1e-8
    nature = pickle.loads(pickle.dumps(found)).nature
    assert distance(gl.solve(nature, tolerance=1e-8).values, value) < 2e-8
    for row, options in zip(nature.transitions.toarray(), corners, strict=True):
        assert min(distance(row, corner[:3]) for corner in options) < 1e-15
    for policy, case in cases.items():
        assert distance(gl.evaluate(mdp, list(policy), criterion=criterion), case) < 1e-9


@pytest.mark.parametrize("states", [5, 40])
def test_nature_solves_each_pairs_linear_program_even_among_ties(states):
    rng = np.random.default_rng(states)
    rows = rng.dirichlet(np.ones(states), states)
    values, lower, upper = rng.integers(8, size=states), rows / 2, (1.7 * rows).clip(0, 1)
    bounds = np.stack([lower, upper], axis=2)
    least = [linprog(values, A_eq=[[1] * states], b_eq=[1], bounds=ends).fun for ends in bounds]
    mdp = gl.MDP(rows, values - 0.9 * np.array(least), np.arange(states + 1), discount=0.9)
    assert gl.error_bound(mdp, values, criterion=Robust(lower=lower, upper=upper)) < 1e-9


def test_sets_of_one_point_give_the_plain_answer():
    mdp = gl.gallery.maze(side=16)
    plain = gl.solve(mdp, tolerance=1e-9).values
    for criterion in Robust(l1=0), Robust(lower=mdp.transitions, upper=mdp.transitions):
        np.testing.assert_allclose(gl.solve(mdp, criterion=criterion).values, plain, atol=1.1e-6)


def test_a_mixed_policys_worst_case():
    mdp = gl.MDP([[0.5, 0.5], [0.25, 0.75], [0, 1]], [3, 1, 0], [0, 2, 3], discount=0.5)
    values = gl.evaluate(mdp, [0.5, 0.5, 1], criterion=Robust(l1=0.2))
    np.testing.assert_allclose(values, [2 / (1 - 0.5 * (0.4 + 0.15) / 2), 0])


def river_swim():
    moves, rewards = np.zeros((6, 2, 6)), np.zeros((6, 2))
    for state in range(6):
        down = max(state - 1, 0)
        moves[state, 0, down] = 1
        chances = [0.7, 0.3, 0] if state == 5 else [0.1, 0.6, 0.3]
        np.add.at(moves[state, 1], [down, state, min(state + 1, 5)], chances)
    rewards[0, 0], rewards[5, 1] = 5, 3000
    return gl.MDP.from_tensor(moves, rewards, discount=0.95)


def test_river_swim_with_intervals():
    mdp = river_swim()
    rows = mdp.transitions.toarray()
    room = 0.05 * ((rows > 0) & (rows < 1))
    found = gl.solve(mdp, criterion=Robust(lower=rows - room, upper=rows + room))
    assert found.values[0] == pytest.approx(3052.186007, abs=2e-6)


def test_the_true_values_lie_between_the_two_cases_as_often_as_promised():
    true, rng, held, plain_held = river_swim(), np.random.default_rng(0), 0, 0
    optimum = gl.solve(true).values
    for _ in range(40):
        counts = rng.multinomial(2000, true.transitions.toarray())
        mdp = true.replace(transitions=counts / 2000, counts=counts)
        worst, best = (
            gl.solve(mdp, criterion=Robust(confidence=0.9, optimistic=hope))
            for hope in (False, True)
        )
        held += (worst.values <= gl.evaluate(true, worst.policy)).all() & (
            optimum <= best.values
        ).all()
        plain_held += (gl.solve(mdp).values <= optimum).all()
    assert held >= 36 > plain_held


@pytest.mark.parametrize("chances", [[0.5, 0.5], [0.9, 0.05, 0.05, 0], [0.1] * 10])
def test_the_radius_holds_even_if_sampling_stops_at_the_worst_moment(chances):
    draws = np.random.default_rng(0).multinomial(1, chances, size=(200, 300)).cumsum(axis=1)
    n = np.arange(1, 301)
    distances = np.abs(draws / n[:, None] - chances).sum(axis=2)
    allowed = radii(n, (draws > 0).sum(axis=2), len(chances), 0.2)
    assert (distances > allowed).any(axis=1).mean() <= 0.2
    assert (distances > allowed / 3).any(axis=1).mean() > 0.2  # So it is not idly wide.


def test_a_tables_pair_that_was_never_tried_may_lead_anywhere():
    rows = [("ill", "usual", "ill", 9, 0), ("ill", "new", "ill", 0, 0)]
    rows += [("well", "rest", "well", 10**12, 1)]
    table = dict(zip(["s", "a", "to", "count", "r"], zip(*rows, strict=True), strict=True))
    with pytest.warns(gl.ModelWarning, match="Row 1: All counts .* are 0, .* guess"):
        mdp = gl.MDP.from_table(table, discount=0.5)
    best = gl.solve(mdp, criterion=Robust(confidence=0.9, optimistic=True))
    assert best.action_at("ill") == "new"
    assert best.values == pytest.approx([1, 2], abs=1e-4)
    stated = gl.MDP.from_table(table | {"probability": [1, 1, 1]}, discount=0.5)
    assert stated.counts.tolist() == mdp.counts.tolist() == [9, 0, 10**12]


def test_counts_are_not_kept_beside_probabilities_that_they_rule_out():
    table = {"s": [0, 0, 1], "a": [0] * 3, "to": [0, 1, 1], "r": [1, 1, 0]}
    table |= {"probability": [0.5, 0.5, 1], "count": [496 * 10**5, 504 * 10**5, 1]}
    with pytest.warns(gl.ModelWarning, match="counts are not used"):
        assert gl.MDP.from_table(table, discount=0.5).counts is None


def test_smoothed_estimates_are_warned_of():
    mdp = gl.MDP([[0.75, 0.25], [0, 1]], [1, 0], [0, 1, 2], discount=0.5, counts=[2, 5])
    with pytest.warns(gl.ModelWarning, match="state 0, action 0 are not frequencies among 2"):
        gl.solve(mdp, criterion=Robust(confidence=0.9))


ROWS = np.array([[0.5, 0.5], [0, 1]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"lower": ROWS, "upper": ROWS * [0, 1]},
            "'new', action 'use' include .0.5, 0.0. .* cross",
        ),
        ({"lower": ROWS - 0.1, "upper": ROWS}, "'old', action 'use' .* not within .0, 1."),
        ({"lower": ROWS * np.nan, "upper": ROWS}, "'new', action 'use' .* not within"),
        ({"lower": ROWS * 0, "upper": ROWS * 0.9}, "'new', action 'use' admit no .* upper ends"),
        ({"lower": ROWS**0.5, "upper": ROWS**0}, "'new', action 'use' admit no .* lower ends"),
        ({"lower": ROWS[:1], "upper": ROWS}, "lower must have shape .2, 2."),
        ({"lower": ROWS}, "both lower and upper"),
        ({"l1": [0.1, -1]}, "negative, but state 'old', action 'use' has -1"),
        ({"l1": np.nan}, "negative"),
        ({"l1": "wide"}, "l1 must be"),
        ({"l1": 0.1, "confidence": 0.9}, "one kind of set"),
        ({"l1": 0.1, "support": ROWS}, "only with confidence"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"confidence": 0.9, "support": np.eye(2)}, "'new', action 'use' leaves out state 'old'"),
        ({"confidence": 0.9, "support": ROWS * [1, 0]}, "'old', action 'use' holds no state"),
        ({}, "no intervals of its own"),
    ],
)
def test_bad_sets_are_named_with_their_place(settings, message):
    names = {"state_labels": ["new", "old"], "action_labels": ["use"]}
    mdp = gl.MDP(ROWS, [1, 0], [0, 1, 2], discount=0.9, counts=[4, 4], **names)
    with pytest.raises(ValueError, match=message):
        gl.solve(mdp, criterion=Robust(**settings))


def test_missing_counts_and_combinations_are_refused():
    mdp = gl.gallery.forest()
    with pytest.raises(
        gl.InvalidModelError, match="confidence needs a model that keeps the counts"
    ):
        gl.solve(mdp, criterion=Robust(confidence=0.95))
    with pytest.raises(ValueError, match="no solver for a robust model with discount 1"):
        gl.solve(mdp.replace(discount=1), criterion=Robust(l1=0.1))
    with pytest.raises(ValueError, match="With a robust model, use one of auto, pi, vi"):
        gl.solve(mdp, "gpi", criterion=Robust(l1=0.1))
