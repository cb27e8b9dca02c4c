import json
from fractions import Fraction

import numpy as np
import pytest
from click.testing import CliRunner
from oracles import distance, random_model

import gpi_lab as gl
from gpi_lab.cli import main


def exact_scores(mdp, later):
    rows = zip(mdp.rewards, mdp.transitions.toarray(), strict=True)
    scores = [
        Fraction(reward)
        + Fraction(mdp.discount) * sum(Fraction(p) * v for p, v in zip(row, later, strict=True))
        for reward, row in rows
    ]
    return [scores[a:b] for a, b in zip(mdp.state_ptr, mdp.state_ptr[1:], strict=False)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:State 4 is terminal")
def test_every_step_agrees_with_exact_arithmetic(seed):
    sense, discount = ["max", "min"][seed % 2], [0, 0.9, 1][seed % 3]
    mdp = random_model(seed, 5, sense=sense, discount=discount, terminal=[4], scale=10.0**seed)
    final = np.random.default_rng(seed).normal(size=5)
    solution = gl.solve_finite_horizon(mdp, 7, final_values=final)
    exact = [*map(Fraction, final[:4]), 0]
    assert solution.values[7].tolist() == exact
    for step in reversed(range(7)):
        scores = exact_scores(mdp, exact)
        exact = [(max if sense == "max" else min)(options) for options in scores]
        assert distance(solution.values[step], exact) <= solution.error_bound < 10.0 ** (seed - 12)
        assert solution.policy[step].tolist() == [*map(list.index, scores, exact)]


def test_the_action_changes_as_the_end_nears(two_states):
    solution = gl.solve_finite_horizon(two_states.replace(discount=1), 4)
    assert solution.values[:, 0].tolist() == [6, 4, 2, 1, 0]
    assert [actions[0] for actions in solution.actions] == [1, 1, 0, 0]
    frame = solution.to_frame()
    assert list(frame) == ["step", "state", "action", "value"]
    assert frame.iloc[2].tolist() == [1, 0, 1, 4]


def test_a_state_is_looked_up_by_its_label():
    rows = [(7, "stay", 7, 1, 1), (7, "leave", 0, 1, 0), (0, "stay", 0, 1, 2)]
    solution = gl.solve_finite_horizon(gl.MDP.from_table(rows, discount=1), 4)
    assert [solution.value_at(7, step) for step in range(5)] == [6, 4, 2, 1, 0]
    assert (solution.action_at(7), solution.action_at(7, step=3)) == ("leave", "stay")
    with pytest.raises(ValueError, match="step must be below 4"):
        solution.action_at(7, step=4)


def test_no_steps_leave_the_final_values(two_states):
    solution = gl.solve_finite_horizon(two_states, 0, final_values={0: 3, 1: 4})
    assert (solution.values.tolist(), solution.horizon, len(solution.to_frame())) == (
        [[3, 4]],
        0,
        0,
    )


@pytest.mark.parametrize("horizon", [-1, 2.5, None, True, float("inf")])
def test_a_bad_horizon_is_refused(two_states, horizon):
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        gl.solve_finite_horizon(two_states, horizon)


def test_a_horizon_beyond_memory_is_refused_at_once(two_states):
    with pytest.raises(MemoryError, match="final_values"):
        gl.solve_finite_horizon(two_states, 10**15)


def test_the_command_line_writes_every_step(two_states, tmp_path):
    model, plan = str(tmp_path / "model.npz"), tmp_path / "plan.csv"
    gl.save(two_states, model)
    command = ["solve", model, "--horizon", "3", "--discount", "1"]
    result = CliRunner().invoke(main, [*command, "--json", "-o", str(plan)])
    assert json.loads(result.stdout)["horizon"] == 3
    lines = plan.read_text().splitlines()
    assert (len(lines), lines[:2]) == (7, ["step,state,action,value", "0,0,1,4"])
    assert "backward induction over 3 steps" in CliRunner().invoke(main, command).stdout
    refused = CliRunner().invoke(main, [*command, "--method", "pi"])
    assert refused.exit_code == 2
    assert "--method does not apply with --horizon" in refused.stderr
