"""Reach, RewardUntil and Total in every state, against exact enumeration and against Storm."""

from fractions import Fraction
from functools import cache
from itertools import product
from math import inf

import numpy as np
import pytest
from episodes import gap, solved_exactly

import gpi_lab as gl
from gpi_lab.criteria import Reach, RewardUntil, Total

pytestmark = pytest.mark.filterwarnings("error", "ignore::gpi_lab.ModelWarning")
KINDS = ["reach", "until", "total"]


def tangled_model(seed, sense, states=6, *, endings=True):
    """Sinks, free cycles and endings, with a goal and states to avoid. All sums are exact."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 3 if states < 10 else 4, states)
    has_free_cycle = seed % 5 == 4
    counts[1:3] += has_free_cycle
    owners = np.repeat(np.arange(states), counts)
    table = np.zeros((len(owners), states + 1))
    for owner, row in zip(owners, table, strict=True):
        shares = [[1], [1], [0.5, 0.5], [0.75, 0.25], [0.125, 0.375, 0.5]][rng.integers(5)]
        targets = (owner + rng.integers(-2, 4, len(shares))).clip(0, states - 1)
        if endings and seed % 3 == 0:
            targets[rng.random(len(shares)) < 0.1] = states
        np.add.at(row, targets, shares)
    rewards = rng.choice([[0, 0, 0, 0, 1], [0, 0, 1, 3], [1, 2]][seed % 4 % 3], len(owners))
    order = rng.permutation(states)
    goal, avoid = np.zeros((2, states), dtype=bool)
    goal[[order[0], states - 1][: 1 + seed % 2]] = True
    avoid[order[1 : 1 + seed % 5 % 3]] = True
    state_ptr = np.append(0, np.cumsum(counts))
    if has_free_cycle:
        table[state_ptr[1:3]], rewards[state_ptr[1:3]] = np.eye(states + 1)[[2, 1]], 0
        table[state_ptr[2:4] - 1] = 0
        table[state_ptr[2:4] - 1, 0], table[state_ptr[2:4] - 1, states - 1] = (
            [0.25, 0.5],
            [0.75, 0.5],
        )
        goal[:3], goal[-1], avoid[:3] = False, True, [True, False, False]
    options = {"ending": table[:, -1], "discount": 1, "sense": sense}
    return gl.MDP(table[:, :-1], rewards, state_ptr, **options), goal, avoid


def exact_values(kind, mdp, policy, goal, avoid):
    """What a policy earns, in fractions."""
    n, pairs = mdp.n_states, mdp.state_ptr[:-1] + np.asarray(policy)
    moves, rewards = mdp.transitions.toarray()[pairs], [*map(Fraction, mdp.rewards[pairs])]
    ends = mdp.ending[pairs] > 0
    if kind != "total":
        moves[goal | (avoid & (kind == "reach"))] = 0
    leads = np.linalg.matrix_power(np.eye(n, dtype=bool) | (moves > 0), n)
    if kind == "total":
        recurrent = (leads <= leads.T).all(axis=1) & ~(leads & ends).any(axis=1)
        rates = leads @ (recurrent * mdp.rewards[pairs])
        found = solved_exactly(moves, rewards, np.flatnonzero((rates == 0) & ~recurrent))
        return [found.get(s, 0) if rates[s] == 0 else np.sign(rates[s]) * inf for s in range(n)]
    hopeful = np.flatnonzero((leads & goal).any(axis=1))
    chances = solved_exactly(moves, [Fraction(int(g)) for g in goal], hopeful)
    if kind == "reach":
        return [chances.get(state, 0) for state in range(n)]
    sure = [state for state, chance in chances.items() if chance == 1 and not goal[state]]
    found = solved_exactly(moves, rewards, sure)
    return [0 if goal[state] else found.get(state, inf) for state in range(n)]


def criterion_for(kind, goal, avoid):
    return {"reach": Reach(goal, avoid), "until": RewardUntil(goal), "total": Total()}[kind]


@cache
def cases(kind):
    found = []
    for seed, sense in product(range(60), ["max", "min"]):
        mdp, goal, avoid = tangled_model(seed, sense)
        if kind == "total" and seed % 5 == 0:
            mdp = mdp.replace(rewards=-mdp.rewards)
        policies = product(*map(range, np.diff(mdp.state_ptr)))
        each = [exact_values(kind, mdp, policy, goal, avoid) for policy in policies]
        best = [*map(max if sense == "max" else min, zip(*each, strict=True))]
        found.append((seed, mdp, goal, avoid, best))
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_the_models_hold_every_kind_of_trouble(kind):
    tasks = [criterion_for(kind, *sets).pose(mdp).task for _, mdp, *sets, _ in cases(kind)]
    assert sum(task.unknown.any() for task in tasks) >= 25
    assert sum(task.free is not None and task.free.inside.any() for task in tasks) >= 4
    assert kind == "reach" or sum(np.isinf(task.values).any() for task in tasks) >= 25


@pytest.mark.parametrize("method", ["auto", "gpi", "pi", "vi", "lp"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_method_finds_the_optimum_and_a_policy_that_earns_it(kind, method):
    for seed, mdp, goal, avoid, best in cases(kind)[:: 3 if method == "lp" else 1]:
        first = gl.random_policy(mdp, seed) if seed % 2 else None
        criterion = criterion_for(kind, goal, avoid)
        solution = gl.solve(mdp, method, criterion=criterion, tolerance=1e-9, initial_policy=first)
        assert solution.converged
        assert gap(solution.values, best) <= solution.error_bound
        earned = exact_values(kind, mdp, solution.policy, goal, avoid)
        assert gap(earned, best) <= solution.policy_loss < 1e-7


@pytest.mark.parametrize("method", ["auto", "pi", "vi"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_hold_for_a_run_stopped_early(kind, method):
    for seed, mdp, goal, avoid, best in cases(kind):
        values = np.random.default_rng(seed).normal(size=mdp.n_states)
        start = {"initial_values": values, "initial_policy": gl.random_policy(mdp, seed)}
        criterion = criterion_for(kind, goal, avoid)
        solution = gl.solve(mdp, method, criterion=criterion, max_iterations=0, **start)
        assert gap(solution.values, best) <= solution.error_bound < inf
        earned = exact_values(kind, mdp, solution.policy, goal, avoid)
        assert gap(earned, best) <= solution.policy_loss < inf


@pytest.mark.parametrize("kind", KINDS)
def test_evaluate_greedy_and_error_bound(kind):
    for seed, mdp, goal, avoid, best in cases(kind):
        asked = {"criterion": criterion_for(kind, goal, avoid)}
        policy, rounded = gl.random_policy(mdp, seed), np.array(best, dtype=float)
        expected = exact_values(kind, mdp, policy, goal, avoid)
        assert gap(gl.evaluate(mdp, policy, **asked), expected) < 1e-10
        greedy = gl.greedy(mdp, rounded, **asked)
        assert gap(exact_values(kind, mdp, greedy, goal, avoid), best) < 1e-10
        noisy = rounded + np.random.default_rng(seed).normal(size=mdp.n_states) / 100
        assert gap(noisy, best) <= gl.error_bound(mdp, noisy, **asked) <= gap(noisy, best) + 1e-10


def test_the_chance_within_some_steps_rises_to_the_chance_at_all():
    for _, mdp, goal, avoid, best in cases("reach")[:40]:
        plan = gl.solve_finite_horizon(mdp, 3000, criterion=Reach(goal, avoid))
        assert plan.values[-1].tolist() == goal.tolist()
        assert (np.diff(plan.values, axis=0) <= 1e-15).all()
        assert gap(plan.values[0], best) < 1e-9


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("kind", KINDS)
def test_larger_models_agree_with_storm(kind, sense, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    formula = {
        "reach": 'P{}=? [!"avoid" U "goal"]',
        "until": 'R{}=? [F "goal"]',
        "total": "R{}=? [C]",
    }
    for seed in range(30):
        mdp, goal, avoid = tangled_model(seed, sense, 40, endings=False)
        lines = ["@type: MDP", "@parameters", "", "@reward_models", "r", "@nr_states", "40"]
        lines += ["@nr_choices", str(mdp.n_pairs), "@model"]
        for state in range(40):
            labels = (
                " init" * (state == 0) + " goal" * int(goal[state]) + " avoid" * int(avoid[state])
            )
            lines.append(f"state {state} [0]{labels}")
            for pair in range(*mdp.state_ptr[state : state + 2]):
                row = mdp.transitions[[pair]]
                lines.append(f"\taction {pair} [{mdp.rewards[pair]}]")
                lines += [f"\t\t{t} : {p}" for t, p in zip(row.indices, row.data, strict=True)]
        (path := tmp_path / "model.drn").write_text("\n".join(lines) + "\n")
        text = (
            formula[kind].format(sense).replace('!"avoid"', '!"avoid"' if avoid.any() else "true")
        )
        model = stormpy.build_model_from_drn(path)
        result = stormpy.model_checking(model, stormpy.parse_property(text))
        ours = gl.solve(mdp, criterion=criterion_for(kind, goal, avoid))
        assert ours.converged
        assert ours.values == pytest.approx([*map(result.get_value, range(40))], rel=1e-5, abs=1e-6)
        earned = gl.evaluate(mdp, ours, criterion=criterion_for(kind, goal, avoid))
        assert earned == pytest.approx(ours.values, rel=1e-9)
