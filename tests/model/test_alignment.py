"""The labels of a Series or a frame count, wherever one is taken."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpi_lab as gl
from gpi_lab import MDP

pytestmark = pytest.mark.filterwarnings("error")

LABELS = {
    "text": (["c", "a", "d", "b"], ["y", "x", "z"]),
    "integers": ([3, 1, 4, 2], [2, 3, 1]),
    "numbers in another order": ([2, 0, 3, 1], [1, 2, 0]),
    "tuples": ([(0, 1), (1, 0), (0, 0), (1, 1)], ["y", "x", "z"]),
}


class Case:
    """A model as arrays, and the same numbers with labels, shuffled anew each time."""

    def __init__(self, states, actions):
        self.rng = rng = np.random.default_rng(0)
        self.states, self.actions = states, actions
        self.pairs = [(state, action) for state in states for action in actions]
        self.P, self.R = rng.dirichlet(np.ones(4), (4, 3)), rng.normal(size=(4, 3))
        self.options = {"discount": 0.9, "state_labels": states, "action_labels": actions}
        self.mdp = MDP.from_tensor(self.P, self.R, **self.options)

    def shuffled(self, numbers, rows, columns=None):
        def order(labels):
            return np.roll(np.arange(len(labels)), self.rng.integers(1, len(labels)))

        if columns is None:
            return pd.Series(numbers, pd.Index(rows)).iloc[order(rows)]
        frame = pd.DataFrame(numbers, pd.Index(rows), pd.Index(columns))
        return frame.iloc[order(rows), order(columns)]


@pytest.fixture(params=LABELS)
def case(request):
    return Case(*LABELS[request.param])


def by_label(mdp):
    return dict(zip(mdp.state_labels, gl.solve(mdp, tolerance=1e-10).values, strict=True))


def test_matrices_for_each_action_may_list_the_states_in_any_order():
    use = pd.DataFrame([[0.5, 0.5], [0, 1]], ["new", "aged"], ["new", "aged"])
    swap = pd.DataFrame([[0, 1], [0, 1]], ["aged", "new"], ["aged", "new"])
    R = pd.DataFrame({"use": {"aged": 2, "new": 10}, "swap": -6})
    named = {"swap": swap, "use": use}
    for Ps, rewards in [
        ([use, swap], R),
        ([use, swap], R.T),
        ([use, swap], [R["use"], R["swap"]]),
        (named, R),
        (named, dict(R.items())),
        (named.values(), R[["swap", "use"]]),
        (pd.Series(named), R),
    ]:
        mdp = MDP.from_action_matrices(Ps, rewards, discount=0.9)
        assert by_label(mdp) == pytest.approx({"new": 1460 / 29, "aged": 1140 / 29})
    numbered = MDP.from_action_matrices([use, swap], R, discount=0.9, start=0)
    assert by_label(numbered) == pytest.approx({0: 1460 / 29, 1: 1140 / 29})


def test_every_constructor_aligns(case):
    P, R, states, actions, pairs = case.P, case.R, case.states, case.actions, case.pairs
    mix, options, ptr = case.shuffled, case.options, [0, 3, 6, 9, 12]
    Ps = [mix(P[:, a], states, states) for a in range(3)]
    Rs = [mix(np.tile(R[:, [a]], 4), states, states) for a in range(3)]
    actions_last = [mix(P[s].T, states, actions) for s in range(4)]
    rows, earned = P.reshape(12, 4), R.ravel()
    long = pd.DataFrame(pairs, columns=["s", "a"]).assign(r=earned).iloc[::-1]
    plain = {"discount": 0.9, "state_labels": states}
    for mdp in (
        MDP.from_action_matrices(Ps, mix(R, states, actions), **options),
        MDP.from_action_matrices(Ps, Rs, **options),
        MDP.from_action_matrices(Ps, Rs, discount=0.9),
        MDP.from_action_matrices(dict(zip(actions, Ps, strict=True)), mix(earned, pairs), **plain),
        MDP.from_tensor(P, mix(R, states, actions), **options),
        MDP.from_tensor([mix(P[s], actions, states) for s in range(4)], R, **options),
        MDP.from_tensor(actions_last, R, action_axis=2, **options),
        MDP(mix(rows, pairs, states), mix(earned, pairs), ptr, **options),
        MDP(mix(rows, pairs, states), mix(earned, pairs), ptr, discount=0.9),
        MDP([mix(row, states) for row in rows], mix(R, states, actions), ptr, **options),
        MDP.from_pairs(long.s, long.a, mix(rows, pairs, states), long.r.sort_values(), **plain),
        MDP.from_pairs(*zip(*pairs, strict=True), mix(rows, pairs, states), earned, discount=0.9),
        case.mdp.replace(rewards=0 * earned).replace(rewards=mix(earned, pairs)),
        case.mdp.replace(rewards=mix(R, states, actions), transitions=mix(rows, pairs, states)),
        case.mdp.replace(named_rewards={"r": mix(earned, pairs)}).replace(rewards="r"),
    ):  # fmt: skip
        assert by_label(mdp) == pytest.approx(by_label(case.mdp))


def test_every_option_aligns(case):
    mix, states, actions = case.shuffled, case.states, case.actions
    start, flags = [0.1, 0.2, 0.3, 0.4], [True, False, True, False]
    ending = np.linspace(0, 0.5, 12).reshape(4, 3)
    mdp = MDP.from_tensor(
        case.P * (1 - ending[:, :, None]),
        mix([1, 2, 3, 4], states),
        ending=mix(ending, states, actions),
        counts=mix(np.arange(12), case.pairs),
        named_rewards={"other": mix(case.R, states, actions)},
        start=mix(start, states),
        sets={"some": mix(flags, states)},
        variables=mix(np.arange(8).reshape(4, 2), states, ["even", "odd"]),
        **case.options,
    )
    assert mdp.rewards.tolist() == np.repeat([1, 2, 3, 4], 3).tolist()
    assert np.allclose(mdp.ending, ending.ravel())
    assert mdp.counts.tolist() == list(range(12))
    assert np.array_equal(mdp.named_rewards["other"], case.R.ravel())
    assert (mdp.start.tolist(), mdp.sets["some"].tolist()) == (start, flags)
    assert mdp.variables["odd"].tolist() == [1, 3, 5, 7]
    flagged = MDP.from_tensor(case.P, 0 * case.R, terminal=mix(flags, states), **case.options)
    assert flagged.terminal == states[::2]
    valued = MDP.from_tensor(case.P, case.R, terminal=mix([1.0, 2.0], states[:2]), **case.options)
    assert gl.solve(valued).values[:2] == pytest.approx([1, 2])


def test_every_question_aligns(case):
    mdp, mix, states, rng = case.mdp, case.shuffled, case.states, case.rng
    values, start = rng.normal(size=4), rng.dirichlet(np.ones(4))
    table, positions = rng.dirichlet(np.ones(3), 4), np.array([0, 2, 1, 1])
    logit = gl.solve(mdp, criterion=gl.criteria.Logit())
    inside = gl.evaluate(mdp, table)

    def edited(row):
        live = gl.LivePolicy(mdp, positions)
        live.edit(0, 0, transitions=row)
        return live.values

    for ask, numbers in [
        (lambda v: gl.greedy(mdp, v), 100 * values),
        (lambda v: gl.error_bound(mdp, v), values),
        (lambda v: gl.action_values(mdp, v), values),
        (lambda v: gl.solve(mdp, "vi", initial_values=v, max_iterations=1).values, values),
        (lambda v: gl.solve_finite_horizon(mdp, 1, final_values=v).values, values),
        (lambda v: gl.solve(mdp, gl.solvers.LP(weights=v)).details["occupancy"], start),
        (lambda v: gl.chain(mdp, table).occupancy(v), start),
        (lambda v: gl.geometry.contains(mdp, v), inside),
        (edited, start),
    ]:
        assert np.allclose(ask(mix(numbers, states)), ask(numbers))
    chosen = mix([case.actions[position] for position in positions], states)
    for given, policy in [
        (chosen, positions),
        (mix(table, states, case.actions), table),
        (mix(table.ravel(), case.pairs), table),
        ([mix(row, case.actions) for row in table], table),
    ]:
        assert np.allclose(gl.evaluate(mdp, given), gl.evaluate(mdp, policy))
    assert gl.LivePolicy(mdp, chosen).policy.tolist() == positions.tolist()
    slopes = rng.normal(size=(12, 2))
    frame = mix(slopes, case.pairs, ["p", "q"])[["p", "q"]]
    assert np.allclose(logit.derivative(frame), logit.derivative(slopes))


def test_a_solutions_own_actions_are_labels():
    rows = [("s", action, "s", 1, reward) for action, reward in ((1, 5), (2, 1), (3, 0))]
    mdp = MDP.from_table([*rows, ("t", 1, "end", 1, 0)], discount=0.9, terminal="end")
    frame = gl.solve(mdp).to_frame()
    for policy in (
        frame.set_index("state")["action"],
        frame["action"],
        frame["action"].astype(float),
    ):
        assert gl.evaluate(mdp, policy)[0] == pytest.approx(50)
    with pytest.warns(gl.ModelWarning, match="read as positions"):
        assert gl.evaluate(mdp, pd.Series(gl.solve(mdp).policy))[0] == pytest.approx(50)
    with pytest.raises(ValueError, match="action 7 at state 's'"):
        gl.evaluate(mdp, pd.Series({"s": 7}))
    assert gl.evaluate(mdp, frame[::-1])[0] == pytest.approx(50)
    logit = gl.solve(mdp, criterion=gl.criteria.Logit())
    assert np.allclose(gl.evaluate(mdp, logit.to_frame()[::-1]), gl.evaluate(mdp, logit))
    table = pd.DataFrame({3: {"s": 0.5}, 1: {"t": 1, "s": 0.5}})
    assert gl.evaluate(mdp, table)[0] == pytest.approx(25)
    assert gl.evaluate(mdp, table.stack().dropna())[0] == pytest.approx(25)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (["c", "a", "d", "B"], "label 'B' names no state, though 3 of its 4"),
        (["c", "a", "d"], "state 'b' is missing"),
        (["c", "a", "d", "a"], "state 'a' is listed twice"),
        (["p", "q"], "2 labels 'p', 'q' do not match the 4 states"),
    ],
)
def test_a_partial_match_is_refused_by_name(index, message):
    case, series = Case(*LABELS["text"]), pd.Series(0.0, index)
    with pytest.raises(ValueError, match=message):
        gl.greedy(case.mdp, series)
    with pytest.raises(gl.InvalidModelError, match=message):
        MDP.from_tensor(case.P, series, **case.options)


def test_an_index_that_names_no_state_goes_by_position():
    mdp, values = Case(*LABELS["text"]).mdp, np.arange(4.0)
    right = gl.action_values(mdp, values)
    assert np.array_equal(gl.action_values(mdp, pd.Series(values)), right)
    with pytest.warns(gl.ModelWarning, match="'p', 'q', 'r' and so on do not name the states"):
        assert np.array_equal(gl.action_values(mdp, pd.Series(values, list("pqrs"))), right)


@pytest.mark.parametrize(
    ("kind", "reading", "order"),
    [("integers", "positions", [0, 1, 2, 3]), ("numbers in another order", "labels", [2, 0, 3, 1])],
)
def test_a_default_index_that_could_mean_labels_is_warned_of(kind, reading, order):
    mdp, values = Case(*LABELS[kind]).mdp, np.arange(4.0)
    with pytest.warns(gl.ModelWarning, match=f"read as {reading}"):
        assert gl.error_bound(mdp, pd.Series(values)) == gl.error_bound(mdp, values[order])


def test_headers_read_from_a_file_match_numbers():
    P = pd.DataFrame([[0.25, 0.75], [1, 0]], [10, 20], ["20", "10"])
    mdp = MDP.from_action_matrices([P], [0, 0], discount=0.9)
    assert mdp.transitions.toarray().tolist() == [[0.75, 0.25], [0, 1]]


def test_a_frame_of_actions_by_states_is_turned():
    case = Case(*LABELS["text"])
    R = case.shuffled(case.R.T, case.actions, case.states)
    assert np.array_equal(MDP.from_tensor(case.P, R, **case.options).rewards, case.R.ravel())


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_a_search_takes_flags_and_values_by_state(form):
    def values(terminal):
        rules = lambda state: ["go"], lambda state, action: [(1, "end", 1)]
        mdp = MDP.from_function(*rules, ["start"], discount=0.9, terminal=form(terminal))
        return gl.solve(mdp).values

    assert np.allclose(values({"end": 10}), [10, 10])
    assert np.allclose(values({"end": True, "start": False}), [1, 0])


def test_an_index_of_pairs_may_have_the_actions_first():
    text, numbers = Case(*LABELS["text"]), Case(*LABELS["numbers in another order"])
    for case, names in (text, [None, None]), (numbers, ["Action", "State"]), (numbers, ["a", "s"]):
        rewards = case.shuffled(case.R, case.states, case.actions).unstack().rename_axis(names)
        assert case.mdp.replace(rewards=rewards).rewards.tolist() == case.R.ravel().tolist()
        assert by_label(MDP.from_tensor(case.P, rewards, **case.options)) == by_label(case.mdp)


def test_labels_from_other_libraries_are_not_passed_over_in_silence():
    case = Case(*LABELS["text"])
    rewards = pl.DataFrame(case.R, schema=case.actions)[case.actions[::-1]]
    with pytest.warns(gl.ModelWarning, match=r"R is read by position.*to_pandas\(\)"):
        MDP.from_tensor(case.P, rewards, **case.options)
    for given in rewards.to_pandas(), pl.DataFrame(case.R):
        assert by_label(MDP.from_tensor(case.P, given, **case.options)) == by_label(case.mdp)


def test_labels_in_a_series_with_a_shuffled_index_are_warned_of():
    labels = pd.Series({1: "b", 0: "a"})
    with pytest.warns(gl.ModelWarning, match="sort_index"):
        gl.MDP(np.eye(2), [0, 1], [0, 1, 2], discount=0.5, state_labels=labels)
    mdp = gl.MDP(np.eye(2), [0, 1], [0, 1, 2], discount=0.5, state_labels=labels.sort_index())
    assert mdp.state_labels == ["a", "b"]
