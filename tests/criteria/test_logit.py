import json
import pickle
import warnings

import mpmath
import numpy as np
import pytest
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main
from gpi_lab.criteria import Logit


def ragged_model(seed, discount=0.9, sense="max"):
    rng = np.random.default_rng(seed)
    n = 5
    state_ptr = np.concatenate([[0], np.cumsum(rng.integers(1, 4, n))])
    rows = rng.random((state_ptr[-1], n + 1)) ** 4
    rows[:, -1] *= seed % 2
    rows /= rows.sum(axis=1, keepdims=True)
    rewards = rng.normal(size=len(rows))
    options = {"ending": rows[:, -1], "terminal": [n - 1] * (seed % 3 == 0), "sense": sense}
    return gl.MDP(rows[:, :-1], rewards, state_ptr, discount=discount, **options)


@mpmath.workdps(60)
def exact_errors(mdp, scale, solution):
    """The true error and policy loss, by Newton's method in 60 digits."""
    sign, n = (1 if mdp.sense == "max" else -1), mdp.n_states
    moves = mpmath.matrix(mdp.transitions.toarray().tolist()) * mdp.discount
    rewards = mpmath.matrix((sign * mdp.rewards).tolist())
    pairs = [range(*mdp.state_ptr[s : s + 2].tolist()) for s in range(n)]

    def evaluated(weights):
        choices, earned = mpmath.zeros(n, mdp.n_pairs), mpmath.zeros(n, 1)
        for state, own in enumerate(pairs):
            total = mpmath.fsum(weights[k] for k in own)
            for k in own:
                choices[state, k] = p = weights[k] / total
                earned[state] += p * (rewards[k] - scale * mpmath.log(p)) if p else 0
        return mpmath.lu_solve(mpmath.eye(n) - choices * moves, earned)

    given = values = mpmath.matrix((sign * solution.values).tolist())
    for _ in range(7):
        scores = rewards + moves * values
        best = [max(scores[k] for k in own) for own in pairs for _ in own]
        values = evaluated([mpmath.exp((scores[k] - b) / scale) for k, b in enumerate(best)])
    own_values = evaluated([mpmath.mpf(p) for p in solution.probabilities.tolist()])
    return mpmath.norm(values - given, "inf"), mpmath.norm(values - own_values, "inf")


@pytest.mark.parametrize("scale", [1e-6, 0.03, 1, 1e6])
@pytest.mark.parametrize("discount", [0, 0.9, 0.9999])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold(seed, discount, scale):
    mdp = ragged_model(seed, discount, "min" if seed > 1 else "max")
    for settings in {}, {"tolerance": None}, {"max_iterations": 1}, {"max_iterations": 0}:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gl.ConvergenceWarning)
            warnings.simplefilter("error", RuntimeWarning)
            solution = gl.solve(mdp, criterion=Logit(scale), **settings)
        error, loss = exact_errors(mdp, scale, solution)
        assert error <= solution.error_bound < np.inf
        assert loss <= solution.policy_loss
        if "max_iterations" not in settings:
            too_large = np.abs(solution.values).max() * 1e-15 / (1 - discount) > 1e-6
            assert solution.converged or (too_large and solution.status == "precision_limit")


def test_values_too_large_for_the_tolerance_end_at_the_precision_limit():
    with pytest.warns(gl.ConvergenceWarning, match="float64"):
        solution = gl.solve(gl.gallery.garnet(300, discount=0.9999), criterion=Logit(1e6))
    assert solution.status == "precision_limit"
    assert solution.values == pytest.approx(1e10 * np.log(10), rel=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 0.02, 5])
@pytest.mark.parametrize(
    "build",
    [
        lambda: gl.gallery.garnet(400, branching=8, discount=0.9999),
        lambda: gl.gallery.tandem_queue(30),
        lambda: gl.gallery.maze(30),
        lambda: gl.gallery.dense_random(160, 3),
    ],
)
def test_larger_models_solve_their_equation(build, scale):
    mdp = build()
    sign = 1 if mdp.sense == "max" else -1
    for method in "auto", "pi":
        solution = gl.solve(mdp, method, criterion=Logit(scale), tolerance=1e-6 * max(scale, 1))
        assert solution.converged
        scores = sign * (mdp.rewards + mdp.discount * (mdp.transitions @ solution.values))
        soft = scale * np.logaddexp.reduceat(scores / scale, mdp.state_ptr[:-1])
        allowed = solution.error_bound * (1 - mdp.discount) + 1e-14 * np.abs(soft).max()
        assert np.abs(sign * soft - solution.values).max() <= allowed


def test_rusts_bus_engines_are_replaced_as_published():
    moves = np.zeros((90, 2, 90))
    for state in range(90):
        for rise, count in enumerate([1682, 2555, 55]):
            moves[state, 0, min(state + rise, 89)] += count / 4292
    moves[:, 1] = moves[0, 0]
    rewards = np.column_stack([-0.001 * 2.2930 * np.arange(90), np.full(90, -10.0750)])
    solution = gl.solve(gl.MDP.from_tensor(moves, rewards, discount=0.9999), criterion=Logit())
    assert solution.converged
    expected = [4.21177e-5, 0.00434816, 0.0345203, 0.0727027]
    assert solution.probabilities[1::2][[0, 30, 60, 89]] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ragged_model(3),
        lambda: ragged_model(1, sense="min"),
        lambda: gl.gallery.tandem_queue(25, discount=0.999),
    ],
)
def test_derivatives_match_finite_differences(build):
    mdp, criterion, step = build(), Logit(0.7), 1e-4
    slopes = np.random.default_rng(0).normal(size=(mdp.n_pairs, 3))
    solution = gl.solve(mdp, criterion=criterion, tolerance=None)
    of_values, of_logs = solution.derivative(slopes), solution.log_probability_derivative(slopes)
    for k, slope in enumerate(slopes.T):
        models = (mdp.replace(rewards=mdp.rewards + t * slope) for t in (step, -step))
        up, down = (gl.solve(model, criterion=criterion, tolerance=None) for model in models)
        assert of_values[:, k] == pytest.approx((up.values - down.values) / 2 / step, abs=1e-4)
        change = up.log_probabilities - down.log_probabilities
        assert of_logs[:, k] == pytest.approx(change / 2 / step, abs=1e-4)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.derivative(slopes[:, 0]) == pytest.approx(of_values[:, 0])
    with pytest.raises(ValueError, match="a row for each of"):
        solution.derivative(slopes.T)


def test_log_probabilities_stay_finite():
    mdp = gl.MDP([[1.0], [1.0]], [0, -1], [0, 2], discount=0.5)
    solution = gl.solve(mdp, criterion=Logit(1e-6))
    assert solution.probabilities.tolist() == [1, 0]
    assert solution.log_probabilities == pytest.approx([0, -1e6])


@pytest.mark.parametrize("method", ["auto", "pi", "vi"])
def test_the_questions_and_starts_agree(method, tmp_path):
    mdp, criterion = ragged_model(3, sense="min"), Logit(0.5)
    solution = gl.solve(mdp, method, criterion=criterion, tolerance=1e-10, trace=True)
    assert solution.trace.switches.empty
    assert gl.evaluate(mdp, solution, criterion=criterion) == pytest.approx(solution.values)
    assert gl.greedy(mdp, solution, criterion=criterion) == pytest.approx(solution.probabilities)
    assert 0.1 <= gl.error_bound(mdp, solution.values + 0.1, criterion=criterion) < 2
    plain = gl.solve(mdp)
    assert gl.evaluate(mdp, plain, criterion=criterion) == pytest.approx(plain.values)
    path = tmp_path / "run"
    gl.solve(mdp, method, criterion=criterion, max_iterations=1, checkpoint=path)
    for start in {"initial_policy": plain}, {"initial_values": plain}, {"checkpoint": path}:
        again = gl.solve(mdp, method, criterion=criterion, **start)
        assert again.values == pytest.approx(solution.values, abs=2e-6)


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet"])
def test_a_mixed_policy_is_saved_and_loaded(suffix, tmp_path):
    mdp = ragged_model(3)
    solution = gl.solve(mdp, criterion=Logit())
    gl.save_solution(solution, path := tmp_path / f"mixed.{suffix}")
    assert gl.load_policy(path, mdp) == pytest.approx(solution.probabilities, rel=1e-14)


def test_a_mixed_policy_simulates_and_carries_over_by_label():
    rows = [("s", "a", "s", 1, 0), ("s", "b", "s", 1, np.log(3))]
    mdp = gl.MDP.from_table(rows, discount=0.5)
    solution = gl.solve(mdp, criterion=Logit())
    assert solution.actions == ["b"]
    assert list(solution.to_frame()) == ["state", "action", "probability", "value"]
    actions = gl.chain(mdp, solution).simulate("s", 4000, seed=0).actions.tolist()
    assert actions.count("b") / 4000 == pytest.approx(0.75, abs=0.03)
    reordered = gl.MDP.from_table(rows[::-1], discount=0.5)
    assert gl.evaluate(reordered, solution) == pytest.approx([1.5 * np.log(3)])


def test_what_is_not_built_is_refused_by_name():
    mdp = gl.gallery.forest()
    with pytest.raises(ValueError, match="'gpi' needs .* logit choice, use one of auto, pi, vi"):
        gl.solve(mdp, "gpi", criterion=Logit())
    with pytest.raises(ValueError, match="logit choice with discount 1"):
        gl.solve(mdp.replace(discount=1), criterion=Logit())
    with pytest.raises(ValueError, match="logit choice with a finite horizon"):
        gl.solve_finite_horizon(mdp, 3, criterion=Logit())
    with pytest.raises(TypeError, match="Pass it by name"):
        gl.solve(mdp, Logit())
    with pytest.raises(TypeError, match="criterion must be"):
        gl.solve(mdp, criterion=Logit)
    with pytest.raises(ValueError, match="overflow"):
        gl.solve(mdp, criterion=Logit(1e300))
    for scale in 0, -1, np.nan, np.inf, "1", True:
        with pytest.raises(ValueError, match="scale must be a positive number"):
            Logit(scale)


def test_the_flag():
    def run(*flags):
        return CliRunner().invoke(main, ["solve", "gallery:forest", "--logit", *flags])

    assert "probability" in run("2").stdout
    assert json.loads(run("2", "--json").stdout)["criterion"] == "logit choice at scale 2"
    assert run("0").exit_code == run("1", "--horizon", "2").exit_code == 2
    assert "--logit does not apply with --distributed" in run("1", "--distributed").stderr
