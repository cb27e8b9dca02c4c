"""Tables that are not a row for each transition under the usual header, in every container."""

import io
import json
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "state,action,next_state,probability,reward\n"
ROWS = "good,run,good,0.75,8\ngood,run,worn,0.25,8\nworn,run,worn,1,2\nworn,fix,good,1,-5\n"
CLEAN = HEADER + ROWS
MOVES = "state,action,next_state,probability\n" + "".join(
    row.rpartition(",")[0] + "\n" for row in ROWS.split()
)


def values(mdp):
    return gl.solve(mdp, tolerance=1e-10).values


def frame(text=CLEAN):
    return pd.read_csv(io.StringIO(text))


def each_row(change, rows=ROWS):
    return "".join(change(number, row) + "\n" for number, row in enumerate(rows.split(), start=1))


def refusal(load, files, message, **options):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(files, **options)


@pytest.mark.parametrize(
    "header",
    [
        "s,a,sp,p,r",
        "s,a,s′,p,r",
        "S,A,S’,Pr,R",
        "s,a,s_,prob,rew",
        "s,a,ns,p,r",
        "s0,a,s1,p,r",
        "s1,a,s2,p,r",
        "s_t,a_t,s_{t+1},p,r_{t+1}",
        "State (t),Action,State (t+1),Chance,Payoff",
        "State (from),Action,State (to),Probability,Reward",
        "state [from],action,state [to],p,r",
        "From (s),Action (a),To (s'),Probability (p),Reward (r)",
        "s,a,s',P(s'|s,a),R(s,a,s')",
        's,a,s\',"T(s,a,s\')","R(s,a)"',
        "obs,act,next_obs,p,r",
    ],
)
def test_headers_as_courses_and_papers_spell_them(load, assert_same, header):
    assert_same(load(f"{header}\n{ROWS}"), load(CLEAN))


SAME = {
    "a separator ends each row": HEADER + each_row(lambda _, row: row + ","),
    "a separator ends some rows": HEADER + each_row(lambda n, row: row + "," * (n % 3)),
    "a separator ends the header": HEADER.replace("\n", ",\n") + ROWS,
    "R's write.table": '"state" "action" "next_state" "probability" "reward"\n'
    + each_row(lambda n, row: '"{}" "{}" "{}" "{}" {} {}'.format(n, *row.split(","))),
    "R's write.table without quotes": HEADER + each_row(lambda n, row: f"{n},{row}"),
    "a row that is commented out": CLEAN + "# good,fix,worn,1,9\n",
    "spaced comments": CLEAN + "-- good,fix,worn,1,9\n! good,fix,worn,1,9\n",
    "other comments": HEADER + '// worn,a,b,1,9\n % worn,a,b,1,"9\n' + ROWS,
    "notes headed source": "from,action,to,probability,reward,source\n"
    + each_row(lambda _, row: row + ",manual"),
    "notes headed target": "s,a,sp,p,r,target\n" + each_row(lambda _, row: row + ",met"),
    "notes headed state": "from,a,to,p,r,state\n" + each_row(lambda _, row: row + ",checked"),
    "wide": "state,action,worn,good,reward\ngood,run,0.25,0.75,8\nworn,run,1,0,2\nworn,fix,0,1,-5",
    "wide with gaps and notes": "state;action;reward;to_good;to_worn;year;why\n"
    "good;run;8;75%;0,25;2020;a\nworn;run;2;;1;2021;b\nworn;fix;-5;1;;2022;c\n",
    **{
        f"JSON {orient}": frame().to_json(orient=orient)
        for orient in ("records", "split", "columns", "index", "values", "table")
    },
    "wide in capitals": "S,A,GOOD,WORN,R\ngood,run,.75,.25,8\nworn,run,,1,2\nworn,fix,1,,-5",
    "JSON in a fence": f"```json\n// Mine\n{frame().to_json(orient='split')}\n```\n",
    "JSON lines": frame().to_json(orient="records", lines=True),
    "JSON lists": json.dumps(frame().to_dict("list"), indent=1),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_model(load, assert_same, form):
    assert_same(load(SAME[form]), load(CLEAN))


def test_a_comment_is_told_from_a_label_with_its_mark(load, assert_same):
    with pytest.warns(gl.ModelWarning, match="line 6: .*taken for a comment.*put quotes"):
        assert_same(load(CLEAN + "#new,run,good,1,9\n"), load(CLEAN))
    assert load(CLEAN + '"#new",run,good,1,9\n').state_labels == ["good", "worn", "#new"]
    marked = HEADER + "#1,a,#2,1,0\n# 1,b,#2,1,9\n#2,a,#2,1,1\n"
    assert values(load(marked)) == pytest.approx([1, 2])
    assert load(HEADER + 's,"two\n# lines",s,1,1\n').action_labels == ["two\n# lines"]
    assert load(HEADER + "1,0,0,1,1\n0,0,1,1,2\n# 0,1,1,1,9\n").state_labels == [0, 1]


def test_columns_of_other_names_are_named_by_the_user(load, assert_same):
    german = "Von,Wahl,Nach,Anteil,Ertrag\n" + ROWS
    refusal(load, german, "columns=.*--columns")
    named = "state=Von,action=Wahl,next_state=Nach,probability=Anteil,reward=Ertrag"
    assert_same(load(german, columns=named), load(CLEAN))
    refusal(load, CLEAN, "no one column 'x' for state", columns={"state": "x"})
    with pytest.raises(ValueError, match="takes the roles"):
        load(CLEAN, columns={"stat": "state"})
    rivals = "s,a,sp,pr,r,prob\n" + each_row(lambda n, row: f"{row},{0.5 if n < 3 else 1}")
    with pytest.warns(gl.ModelWarning, match="'prob' was taken.*{'probability': 'pr'}"):
        load(rivals)
    assert_same(load(rivals, columns={"probability": "pr"}), load(CLEAN))


@pytest.mark.parametrize("names", [("s0", "s1", "s2"), ("a", "r", "done"), (0, 1, 2), "pqz"])
def test_a_wide_table_may_have_states_named_like_headers(load, names):
    x, y, end = names
    text = f"state,action,{x},{y},{end},reward\n{x},go,0,.5,.5,1\n{y},go,0,0,1,4\n"
    refusal(load, text, "has no action.*--terminal")
    for mdp in (
        load(text, terminal=[end]),
        gl.MDP.from_table(frame(text), discount=0.5, terminal=[end]),
    ):
        assert mdp.state_labels == list(names)
        assert values(mdp) == pytest.approx([2, 4, 0])
    refusal(load, text.replace("0,0,1", "0,0,0"), "line 3: .*sums to 0", terminal=[end])


LOG = "s,a,r,sp\n1,1,0,2\n1,1,0,1\n1,1,0,2\n1,2,1,1\n2,1,4,2\n"


def test_a_log_gives_frequencies_and_keeps_its_counts(load, tmp_path):
    with pytest.warns(gl.ModelWarning, match="5 rows were taken for observed steps.*layout='log'"):
        guessed = load(LOG, discount=0.9)
    mdp = load(LOG, discount=0.9, layout="log")
    assert values(mdp) == pytest.approx([240 / 7, 40]) == values(guessed)
    gl.save(mdp, tmp_path / "m.npz")
    assert gl.load(tmp_path / "m.npz").counts.tolist() == [3, 1, 1]
    with pytest.warns(gl.ModelWarning, match="does not hold the counts"):
        gl.save(mdp, tmp_path / "m.parquet")
    assert load("s,a,sp,count,r\n0,0,0,7,1\n").counts.tolist() == [7]
    assert load(CLEAN).counts is None


def test_counts_beside_probabilities_are_kept_or_pointed_out(load):
    text = "s,a,sp,p,count,r\n0,0,0,0.75,3,0\n0,0,1,0.25,1,0\n1,0,1,1,2,0\n"
    assert load(text).counts.tolist() == [4, 2]
    text = text.replace("0.75,3", "0.75,1")
    with pytest.warns(gl.ModelWarning, match="counts are not used.*{'count': 'count'}"):
        assert load(text).counts is None
    assert load(text, columns={"count": "count"}).transitions[0, 0] == 0.5


@pytest.mark.parametrize("written", ["-inf", "-Inf", "−∞"])
def test_a_table_can_hold_ruin(load, tmp_path, written):
    mdp = load(HEADER + f"0,safe,0,1,1\n0,bet,1,1,100\n1,stay,1,1,{written}\n")
    gl.save(mdp, tmp_path / "m.parquet")
    assert values(gl.load(tmp_path / "m.parquet")) == pytest.approx([2, -np.inf])


def test_a_log_with_episodes_ends_them_only_where_they_are_terminated(load):
    log = "episode,t,obs,action,reward,next_obs,terminated,truncated\n"
    mdp = load(log + "0,0,x,go,1,x,0,1\n1,0,x,go,3,end,1,0\n", layout="log", discount=1)
    assert values(mdp) == pytest.approx([4, 0])


def test_probabilities_under_an_unknown_header_never_pass_for_a_log(load, assert_same):
    text = CLEAN.replace("probability", "weight")
    refusal(load, text, "no column for probability.*{'probability': 'weight'}.*layout='log'")
    assert_same(load(text, columns={"probability": "weight"}), load(CLEAN))
    assert load(text, layout="log").transitions[0, 0] == 0.5
    refusal(load, CLEAN.replace("probability", "T"), "{'probability': 'T'}")
    refusal(load, LOG, "no column for probability", layout="long")
    refusal(load, CLEAN, "No column is headed by a state", layout="wide")
    refusal(load, CLEAN, "layout is 'long'", layout="tall")


BY_PAIR = "state,action,reward\nworn,fix,-5\ngood,run,8\nworn,run,2\n"
SECOND = {
    "by pair": BY_PAIR,
    "by transition": "s;a;sp;r\n"
    + each_row(lambda _, row: "{0};{1};{2};{4}".format(*row.split(","))),
    "a column for each action": "state,fix,run\nworn,-5,2\ngood,,8\n",
    "an index without a name": ",fix,run\nworn,-5,2\ngood,,8\n",
    "JSON": frame(BY_PAIR).to_json(orient="records"),
    "Parquet": frame(BY_PAIR).to_parquet(),
}


@pytest.mark.parametrize("form", SECOND)
def test_rewards_in_a_second_file(load, assert_same, form):
    files = {"moves.csv": MOVES, "gains": SECOND[form]}
    refusal(load, files, "no column for reward.*rewards=")
    assert_same(load(files, rewards="gains"), load(CLEAN))


def test_the_two_files_of_mdpsolver_and_its_lists(load):
    moves = "stateFrom,action,stateTo,probability\n0,0,0,1\n0,1,1,1\n1,0,1,1\n"
    files = {"m.csv": moves, "r.csv": "stateFrom,action,reward\n0,0,1\n0,1,0\n1,0,3\n"}
    assert values(load(files, rewards="r.csv", discount=0.9)) == pytest.approx([27, 30])
    elementwise = [[0, 0, 0, 1.0], [0, 1, 1, 1.0], [1, 0, 1, 1.0]]
    by_pair = {(0, 0): 1, (0, 1): 0, (1, 0): 3}
    for rewards in [[1, 0], [3]], by_pair, pd.Series(by_pair), frame(files["r.csv"]):
        mdp = gl.MDP.from_table(elementwise, rewards=rewards, discount=0.9)
        assert values(mdp) == pytest.approx([27, 30])
    assert gl.MDP.from_table(elementwise, rewards={1: 5, 0: 2}, discount=0).rewards.tolist() == [
        2,
        2,
        5,
    ]


def test_a_second_table_that_does_not_fit_is_pointed_out(load):
    def with_rewards(text, **options):
        return load({"m.csv": MOVES, "r.csv": text}, rewards="r.csv", **options)

    for text, message in {
        BY_PAIR + "worn,run,3\n": "r.csv, line 5: This state, action has a reward already",
        BY_PAIR.replace("good", "god"): "r.csv, line 3: The state 'god' is not in",
        "state,move,reward\ngood,run,8\nworn,fix,1\n": "no column for action.*--columns",
        "state,run,rest\ngood,1,1\nworn,1,1\n": "no column for the action 'fix'",
        "good,run,8\n": "needs the header",
    }.items():
        with pytest.raises(gl.InvalidModelError, match=message):
            with_rewards(text)
    with pytest.warns(gl.ModelWarning, match="no reward for state 'worn', action 'run'"):
        assert with_rewards(BY_PAIR.replace("worn,run,2\n", "")).rewards.tolist() == [8, 0, -5]
    with pytest.warns(gl.ModelWarning, match="r.csv, line 5: .*never earned"):
        with_rewards(BY_PAIR + "good,fix,1\n")
    both = "state,reward,cost\ngood,1,2\nworn,3,4\n"
    with pytest.raises(gl.InvalidModelError, match="which of .*columns={'reward'"):
        with_rewards(both)
    mdp = with_rewards(both, columns={"cost": "cost"})
    assert (mdp.sense, mdp.rewards.tolist()) == ("min", [2, 4, 4])


def test_several_reward_columns_are_kept_by_name(load):
    text = "s,a,sp,p,Cost (h),Cost (EUR),reward_points\n0,0,0,0.5,1,10,7\n0,0,0,0.5,3,10,7\n"
    refusal(load, text, r"rewards='Cost \(h\)'")
    mdp = load(text, rewards="Cost (h)")
    named = {name: earned.tolist() for name, earned in mdp.named_rewards.items()}
    assert named == {"Cost (h)": [2], "Cost (EUR)": [10], "reward_points": [7]}
    assert (mdp.sense, values(mdp)[0]) == ("min", pytest.approx(4))
    assert (load(text, rewards=3).sense, load(text, rewards=3).rewards[0]) == ("max", 7)
    assert load(CLEAN.replace("reward", "gain"), rewards="gain").rewards.tolist() == [8, 2, -5]
    beside = load(HEADER.strip() + ",time_cost\n0,0,0,1,1,2\n")
    assert (beside.rewards[0], beside.named_rewards["time_cost"][0]) == (1, 2)


WALK = "state,action,next_state,probability\n0,slow,1,1\n0,fast,2,1/3\n0,fast,0,2/3\n1,slow,2,1\n"


def test_a_table_needs_no_rewards_for_a_chance_or_a_number_of_steps(load):
    refusal(load, WALK, "steps=True")
    mdp = load(WALK + "2,stay,2,1\n", rewards=False, discount=1)
    assert gl.solve(mdp, criterion=gl.criteria.Reach([1])).values == pytest.approx([1, 1, 0])
    assert values(load(WALK, steps=True, discount=1, terminal=[2])) == pytest.approx([2, 1, 0])
    longest = load(WALK, steps=True, discount=1, terminal={2: 10.0}, sense="max")
    assert values(longest) == pytest.approx([13, 11, 10])
    # A cost that the question does not need must not turn the greatest chance into the least.
    assert load(CLEAN.replace("reward", "cost"), rewards=False).sense == "max"
    with pytest.raises(ValueError, match="takes the place of the rewards"):
        load(CLEAN, steps=True, rewards="reward")


@pytest.mark.parametrize("name", ["m.npz", "m.csv", "m.parquet", "m.drn", "m.umb"])
def test_terminal_values_are_loaded_and_survive_saving(load, tmp_path, quiet, name):
    text = HEADER + "0,a,1,0.1,-1\n0,a,2,0.9,-1\n0,b,1,0.8,-1\n0,b,2,0.2,-1\n"
    gl.save(load(text, discount=0.9, terminal={"1": 10, 2: -10}), tmp_path / name)
    again = gl.load(tmp_path / name, discount=0.9)
    assert values(again)[:3] == pytest.approx([Fraction(22, 5), 10, -10])
    assert again.terminal == ([] if name in ("m.drn", "m.umb") else [1, 2])


def test_a_json_object_holds_a_table_with_its_settings(load, assert_same):
    document = {
        "gamma": 0.25,
        "transitions": frame(MOVES).to_dict("records"),
        "rewards": frame(BY_PAIR).to_dict("records"),
    }
    mdp = load(json.dumps(document), discount=None)
    assert_same(mdp, load(CLEAN))
    assert mdp.discount == 0.25
    with pytest.warns(gl.ModelWarning, match="keys are not used: 'horizon'"):
        load(json.dumps(document | {"horizon": 3}))
    ended = {"transitions": [[0, 0, 1, 1, 3]], "terminal": [1]}
    assert values(load(json.dumps(ended))) == pytest.approx([3, 0])
    with pytest.warns(gl.ModelWarning, match="'go' and 'go ' count as different"):
        load('[[0, "go", 0, 1, 3], [0, "go ", 0, 1, 4]]')
    refusal(load, '{"P": [[["n/a"]]], "R": [1]}', "transitions=|real numbers")
    assert load("[[[0, 1], 0, [0, 1], 1, 2]]").state_labels == [(0, 1)]
    refusal(load, '[{"state": 0,\n"state": 1}]', "key 'state' twice")
    refusal(load, '[{"state": 0},\n]', "line 2: This is not valid JSON")
    refusal(load, "[" * 100_000, "not valid JSON")
    refusal(load, '{"a": 1}', "not a table")
    refusal(load, SAME["JSON records"], "action_axis does not apply", action_axis=1)


def test_frames_of_other_kinds(load, assert_same):
    class Mine(pd.DataFrame):
        pass

    class Ours(pl.DataFrame):
        pass

    columns = frame().to_dict("list")
    coded = pl.DataFrame(columns).cast({"state": pl.Categorical, "action": pl.Enum(["fix", "run"])})
    for table in Mine(columns), Ours(columns), pa.table(coded), coded.to_arrow():
        assert_same(gl.MDP.from_table(table, discount=0.5), load(CLEAN))
    ranged = frame("action,next_state,probability,reward\na,1,1,5\na,1,1,1\n").rename_axis("state")
    assert values(load(ranged.to_parquet())) == pytest.approx([6, 2])


@pytest.mark.parametrize("seed", range(8))
def test_every_shape_of_a_random_model_has_its_values(load, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 6, 2)
    counts = rng.integers(0, 3, (n, m, n)) + np.eye(n, dtype=int)[:, None]
    P, R = counts / counts.sum(axis=2, keepdims=True), rng.integers(-9, 9, (n, m))
    expected = np.zeros(n)
    for _ in range(60):
        expected = (R + 0.5 * P @ expected).max(axis=1)
    pairs = rng.permutation(list(np.ndindex(n, m))).tolist()
    order = rng.permutation(n)
    wide = pd.DataFrame([[s, a, *P[s, a, order]] for s, a in pairs], columns=["s", "a", *order])
    log = [(s, a, t) for s, a in pairs for t in range(n) for _ in range(counts[s, a, t])]
    rewards = pd.DataFrame([(s, a, R[s, a]) for s, a in pairs[::-1]], columns=["s", "a", "r"])
    for table, layout in (wide, None), (pd.DataFrame(log, columns=["s", "a", "sp"]), "log"):
        files = {"m.csv": table.to_csv(), "r.csv": rewards.to_csv()}
        assert values(load(files, rewards="r.csv", layout=layout)) == pytest.approx(expected)
        mdp = gl.MDP.from_table(table, rewards=R, layout=layout, discount=0.5)
        assert values(mdp) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["is_final", "episode_end", "End of episode", "game over"])
def test_flags_of_endings_under_another_header_are_pointed_out(load, name):
    text = f"{HEADER.strip()},{name}\n0,0,0,1,3,true\n"
    with pytest.warns(gl.ModelWarning, match=f"{name}' is ignored"):
        load(text)
    assert values(load(text, columns={"terminated": name})) == pytest.approx([3])


@pytest.mark.parametrize(("name", "remedy"), [("done", "end the episode"), ("into", "next_state")])
def test_a_column_beside_the_rewards_that_may_count_is_pointed_out(name, remedy):
    rewards = pd.DataFrame({"state": [0], "action": [0], name: [1], "reward": [3]})
    with pytest.warns(gl.ModelWarning, match=f"{name}' is ignored.*{remedy}"):
        gl.MDP.from_table([(0, 0, 0, 1)], rewards=rewards, discount=0.5)


def test_json_with_two_discounts_is_refused(load):
    document = {"transitions": [[0, 0, 0, 1, 3]], "discount": 0.9, "gamma": 0.5}
    refusal(load, json.dumps(document), "'discount' and 'gamma' differ")
