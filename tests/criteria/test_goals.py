"""Small models whose answers are known, hard shapes, bad input, and the flags."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main
from gpi_lab.criteria import Reach, RewardUntil, Total
from gpi_lab.runtime import work

pytestmark = pytest.mark.filterwarnings("error")

CLIFF = [
    ("top", "road", "goal", 1, 10),
    ("top", "cliff", "crashed", 1, 1),
    ("goal", "stay", "goal", 1, 0),
    ("crashed", "stay", "crashed", 1, 0),
]
IDLE = [("in", "idle", "in", 1, 0), ("in", "leave", "goal", 1, 7), ("goal", "stay", "goal", 1, 0)]
DITCH = [
    ("road", "dash", "home", 0.6, 0),
    ("road", "dash", "ditch", 0.4, 0),
    ("road", "creep", "road", 0.5, 0),
    ("road", "creep", "home", 0.4, 0),
    ("road", "creep", "ditch", 0.1, 0),
    ("home", "stay", "home", 1, 0),
    ("ditch", "stay", "ditch", 1, 0),
]


def model(rows, sense="max", **options):
    return gl.MDP.from_table(rows, discount=1, sense=sense, **options)


def value(mdp, criterion, state, **options):
    solution = gl.solve(mdp, criterion=criterion, **options)
    assert solution.converged
    return solution.values[mdp.index(state)]


def walk(states, ups):
    """A line on which each action is a chance to step up rather than down."""
    state = np.repeat(np.arange(states), len(ups))
    up, pairs = np.tile(ups, states), np.arange(len(state))
    targets = np.append(np.minimum(state + 1, states - 1), np.maximum(state - 1, 0))
    moves = sp.csr_array((np.append(up, 1 - up), (np.tile(pairs, 2), targets)))
    return gl.MDP(moves, np.ones(len(state)), np.arange(states + 1) * len(ups), discount=1)


def lake(side, seed):
    """Gymnasium's slippery FrozenLake, with a tenth of holes and a reward at the far corner."""
    stops = np.random.default_rng(seed).random((side, side)) > 0.9
    stops[:2, :2] = stops[-2:, -2:] = False
    stops[-1, -1], n = True, side * side
    row, column = np.divmod(np.arange(n), side)
    steps = [(0, -1), (1, 0), (0, 1), (-1, 0)]
    to = [(row + i).clip(0, side - 1) * side + (column + j).clip(0, side - 1) for i, j in steps]
    to = np.where(stops.ravel(), np.arange(n), to)
    targets = to[(np.arange(4)[:, None] + [-1, 0, 1]) % 4].transpose(2, 0, 1).ravel()
    moves = sp.csr_array((np.full(12 * n, 1 / 3), (np.repeat(np.arange(4 * n), 3), targets)))
    rewards = moves[:, [n - 1]].toarray().ravel() * ~np.repeat(stops, 4)
    return gl.MDP(moves, rewards, np.arange(n + 1) * 4, discount=1)


def test_a_dead_end_is_no_way_to_the_goal():
    mdp = model(CLIFF, "min")
    solution = gl.solve(mdp, criterion=RewardUntil("goal"))
    assert [solution.values[mdp.index(s)] for s in ("top", "goal", "crashed")] == [10, 0, math.inf]
    assert solution.actions[mdp.index("top")] == "road"
    with pytest.warns(gl.ModelWarning, match="'crashed', which is not a goal.*RewardUntil"):
        assert value(model(CLIFF, "min", terminal=["goal"]), None, "top") == 1


def test_a_free_loop_under_each_question():
    assert value(model(IDLE, "min"), Total(), "in") == 0
    assert value(model(IDLE, "max"), RewardUntil("goal"), "in") == math.inf
    assert value(model(IDLE, "min"), Reach("goal"), "in") == 0
    with pytest.warns(gl.ModelWarning, match="free cycle.*criteria.Total"):
        assert value(model(IDLE, "min"), None, "in") == 7


def test_the_greatest_the_least_and_the_early_chance():
    assert value(model(DITCH), Reach("home"), "road") == pytest.approx(0.8, abs=1e-15)
    assert value(model(DITCH, "min"), Reach("home"), "road") == pytest.approx(0.6, abs=1e-15)
    mdp = model(DITCH)
    plan = gl.solve_finite_horizon(mdp, 2, criterion=Reach("home"))
    assert plan.values[0, mdp.index("road")] == pytest.approx(0.7, abs=1e-15)


def test_a_cycle_that_never_ends_misses_the_goal():
    rows = [("s", "go", "goal", 0.5, 0), ("s", "go", "a", 0.5, 0)]
    rows += [("a", "go", "b", 1, 0), ("b", "go", "a", 1, 0)]
    assert value(model(rows, terminal=["goal"]), Reach("goal"), "s") == 0.5


@pytest.mark.parametrize("rungs", [20, 100, 300])
def test_haddad_and_monmeges_chain_has_its_chance_with_a_bound(rungs):
    rows = [(0, 0, -1, 0.7, 0), (0, 0, 1, 0.3, 0)]
    for side in -1, 1:
        for rung in range(1, rungs):
            rows += [(side * rung, 0, side * (rung + 1), 0.5, 0), (side * rung, 0, 0, 0.5, 0)]
    mdp = model(rows, terminal=[-rungs, rungs])
    solution = gl.solve(mdp, criterion=Reach([-rungs]))
    assert abs(solution.values[mdp.index(0)] - 0.7) <= solution.error_bound <= 1e-6


def test_a_long_fair_walk_is_certified():
    solution = gl.solve(walk(20_001, [0.25, 0.5]), criterion=Reach([20_000], [0]), tolerance=1e-12)
    assert solution.converged
    assert solution.values == pytest.approx(np.arange(20_001) / 20_000, rel=0, abs=1e-12)
    steps = gl.solve(walk(3000, [0.5]), criterion=RewardUntil([0]))
    states = np.arange(3000)
    assert abs(steps.values - states * (5999 - states)).max() <= steps.error_bound <= 1e-6


def test_a_relative_tolerance_holds_for_tiny_chances():
    solution = gl.solve(walk(101, [0.25]), criterion=Reach([100], [0]), relative=True)
    exact = [Fraction(3**state - 1, 3**100 - 1) for state in range(1, 100)]
    errors = [abs(Fraction(x) / y - 1) for x, y in zip(solution.values[1:100], exact, strict=True)]
    assert max(errors) <= solution.relative_error <= 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_a_lake_full_of_plateaus_has_one_answer_under_both_questions(seed):
    mdp = lake(50, seed)
    total, chance = gl.solve(mdp), gl.solve(mdp, criterion=Reach([2499]))
    assert total.converged
    assert chance.converged
    assert abs(total.values - chance.values)[:-1].max() <= total.error_bound + chance.error_bound
    backup = (mdp.rewards + mdp.transitions @ total.values).reshape(-1, 4).max(axis=1)
    assert backup == pytest.approx(total.values, abs=1e-9)


def test_a_large_component_goes_to_the_linear_solvers_and_agrees_with_the_program():
    mdp = gl.gallery.tandem_queue(capacity=40).replace(discount=1)
    solution = gl.solve(mdp, criterion=Reach([0], [100]))
    assert "linear solvers" in solution.method
    program = gl.solve(mdp, "lp", criterion=Reach([0], [100]), tolerance=1e-5)
    assert solution.values == pytest.approx(program.values, abs=1e-5)


def drifting(states, seed):
    """Long jumps ahead or back, with odds that let a policy drift away from the ten exits."""
    rng, owners = np.random.default_rng(seed), np.repeat(np.arange(states), 3)
    ahead = owners + rng.integers(1, states // 60, len(owners))
    ahead = np.where(ahead < states - 2, ahead, states - 3 - ahead % 10)
    back = (owners - rng.integers(0, states // 60, len(owners))).clip(0)
    targets = np.where(owners < states - 12, [ahead, back], [[states - 1], [states - 2]])
    targets = np.where(owners < states - 2, targets, owners)
    odds, pairs = rng.uniform(0.3, 0.7, len(owners)), np.arange(len(owners))
    moves = sp.csr_array((np.append(odds, 1 - odds), (np.tile(pairs, 2), targets.ravel())))
    return gl.MDP(moves, np.zeros(len(owners)), np.arange(states + 1) * 3, discount=1)


def test_ties_that_could_drift_away_for_ages_are_certified():
    for seed, sense in (0, "max"), (3, "min"), (5, "min"):
        mdp, criterion = drifting(6000, seed).replace(sense=sense), Reach([5999])
        solution = gl.solve(mdp, criterion=criterion)
        assert solution.converged
        earned = gl.evaluate(mdp, solution, criterion=criterion)
        assert earned == pytest.approx(solution.values, abs=1e-6)


def test_a_queue_that_can_be_held_far_from_both_ends_is_certified():
    mdp = gl.gallery.tandem_queue(capacity=40).replace(discount=1)
    criterion = Reach([mdp.n_states - 1], [0])
    solution = gl.solve(mdp, criterion=criterion)
    assert solution.converged
    assert gl.evaluate(mdp, solution, criterion=criterion) == pytest.approx(
        solution.values, abs=1e-6
    )


def test_a_shuffled_model_is_searched_by_predecessors_with_the_same_result():
    mdp = walk(400, [0.5, 1.0])
    order = np.random.default_rng(0).permutation(400)
    pairs = (2 * order[:, None] + [0, 1]).ravel()
    shuffled = gl.MDP(mdp.transitions[pairs][:, order], mdp.rewards, mdp.state_ptr, discount=1)
    for sense in "max", "min":
        plain = gl.solve(mdp.replace(sense=sense), criterion=Reach([0], [399]))
        mixed = gl.solve(shuffled.replace(sense=sense), criterion=Reach(order == 0, order == 399))
        assert mixed.values == pytest.approx(plain.values[order], abs=1e-9)


def test_gymnasiums_terminated_outcomes_reach_the_state_that_they_name():
    gym = pytest.importorskip("gymnasium")
    mdp = gl.MDP.from_gymnasium(gym.make("FrozenLake-v1"), discount=1)
    solution = gl.solve(mdp, criterion=Reach(15))
    assert solution.values[0] == pytest.approx(14 / 17, abs=1e-12)
    assert solution.mdp is mdp
    within, total = (gl.solve_finite_horizon(mdp, 100, criterion=c) for c in (Reach(15), None))
    assert within.values[0, 0] == pytest.approx(total.values[0, 0], abs=1e-12)
    cliff = gl.MDP.from_gymnasium(gym.make("CliffWalking-v1"), discount=1, sense="min")
    assert value(cliff.replace(rewards=-cliff.rewards), RewardUntil(47), 36) == 13


def test_a_goal_state_that_only_endings_name_is_warned_of():
    mdp = gl.MDP(
        [[0, 0.5, 0], [0, 1, 0], [0, 0, 0]], [0] * 3, range(4), ending=[0.5, 0, 1], discount=1
    )
    with pytest.warns(gl.ModelWarning, match="Nothing leads to the goal state 2"):
        gl.solve(mdp, criterion=Reach([1, 2]))
    with pytest.warns(gl.ModelWarning, match="Nothing leads to the goal state 2"):
        gl.solve_finite_horizon(mdp, 3, criterion=Reach([1, 2]))


def test_a_policy_that_float64_cannot_evaluate_is_refused():
    ups = np.where(np.arange(3001) < 1500, 0.75, 0.25)
    moves = sp.diags_array([1 - ups[1:], [0.25, *[0] * 2999, 0.25], ups[:-1]], offsets=[-1, 0, 1])
    mdp = gl.MDP(moves.tocsr(), np.ones(3001), np.arange(3002), discount=1)
    with pytest.raises(gl.InvalidModelError, match="too long to end"):
        gl.evaluate(mdp, np.zeros(3001, int), criterion=Reach([0], [3000]))


def test_value_iteration_does_not_settle_for_a_tie_that_puts_off_the_end():
    moves = [[1, 0, 1e-18], [0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    solution = gl.solve(gl.MDP(moves, [0] * 4, [0, 2, 3, 4], discount=1), "vi", criterion=Reach(1))
    assert (solution.policy[0], solution.policy_loss < 1e-12) == (1, True)


def test_an_empty_goal_is_never_reached():
    with pytest.warns(gl.ModelWarning, match="holds no state"):
        assert value(model(DITCH), Reach([]), "road") == 0
    with pytest.warns(gl.ModelWarning, match="holds no state"):
        assert value(model(DITCH, "min"), RewardUntil([]), "road") == math.inf


def test_a_goal_state_that_is_also_avoided_counts_as_the_goal():
    assert value(model(DITCH), Reach("home", ["home", "ditch"]), "road") == pytest.approx(0.8)


@pytest.mark.parametrize("criterion", [Reach("home"), RewardUntil("home"), Total()])
def test_a_discount_is_refused_and_the_remedy_works(criterion):
    mdp = gl.MDP.from_table(DITCH, discount=0.9)
    with pytest.raises(gl.InvalidModelError, match=r"discount is 0\.9.*replace\(discount=1\)"):
        gl.solve(mdp, criterion=criterion)
    assert gl.solve(mdp.replace(discount=1), criterion=criterion).converged


def test_rewards_without_a_meaning_are_refused_by_place():
    rows = [("top", "road", "goal", 1, -10), *CLIFF[1:]]
    with pytest.raises(gl.InvalidModelError, match="'road'.* is negative"):
        gl.solve(model(rows, "min"), criterion=RewardUntil("goal"))
    seesaw = [("a", "up", "b", 1, 1), ("b", "down", "a", 1, -1)]
    with pytest.raises(gl.InvalidModelError, match=r"'up'.*'down'.*opposite signs"):
        gl.solve(model(seesaw), criterion=Total())


def test_the_time_limit_reaches_into_the_searches(monkeypatch):
    monkeypatch.setattr(work, "_OVERDRAFT", 0)
    monkeypatch.setattr("gpi_lab.engine.problem._SECONDS_FOR_A_BOUND", 0)
    posed = Reach([999], [0]).pose(walk(1000, [0.5]))
    with pytest.raises(work.OutOfTime), work.tally.until(0.0):
        _ = posed.task
    solution = gl.solve(walk(1000, [0.5]), criterion=Reach([999], [0]), time_limit=0)
    assert (solution.status, solution.error_bound) == ("time_limit", 1)


def test_ctrl_c_in_a_search_leaves_an_answer_with_a_true_bound(monkeypatch):
    presses = [KeyboardInterrupt]
    check = type(work.tally).check

    def interrupted(self, done=0):
        if presses:
            raise presses.pop()
        check(self, done + 10**7)

    monkeypatch.setattr(type(work.tally), "check", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        gl.solve(walk(1000, [0.5]), criterion=Reach([999], [0]))
    assert (caught.value.solution.status, caught.value.solution.error_bound) == ("stopped", 1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(rows, line, status=0):
        lines = [
            "state,action,next_state,probability,reward",
            *(",".join(map(str, r)) for r in rows),
        ]
        (tmp_path / "model.csv").write_text("\n".join(lines))
        result = CliRunner().invoke(main, f"solve model.csv {line}", catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.mark.parametrize(
    ("rows", "line", "expected"),
    [
        (DITCH, "--start road --reach home", 0.8),
        (DITCH, "--start road --reach home --minimize --relative", 0.6),
        (DITCH, "--start road --reach home --avoid road", 0),
        (DITCH, "--start road --reach home --horizon 2", 0.7),
        (CLIFF, "--start top --until goal --minimize", 10),
        (IDLE, "--start in --total --minimize", 0),
    ],
)
def test_each_flag_asks_its_question(run, rows, line, expected):
    assert json.loads(run(rows, f"{line} --json").stdout)["start_value"] == pytest.approx(expected)
    assert run(rows, line).stdout.startswith("start value")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--reach home --total", "ask different things"),
        ("--avoid ditch", "only with --reach"),
        ("--reach home --discount 0.9", "undiscounted"),
        ("--reach hom", "home"),
    ],
)
def test_flags_that_do_not_fit_are_refused(run, line, words):
    assert words in run(DITCH, line, 2).stderr
