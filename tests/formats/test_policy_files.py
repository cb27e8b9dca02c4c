import io

import numpy as np
import pandas as pd
import pytest
from format_samples import as_npz, as_xlsx

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")


def staying(n_states, n_actions=2, **options):
    P = np.eye(n_states)[:, None].repeat(n_actions, axis=1)
    return gl.MDP.from_tensor(P, np.zeros((n_states, n_actions)), discount=0.5, **options)


def written(save, array, **options):
    saved = io.BytesIO()
    save(saved, array, **options)
    return saved.getvalue()


CHOSEN = np.array([0.0, 0.0, 1.0])
ONE_HOT = np.array([[1.0, 0], [1, 0], [0, 1]])
FORMS = [
    "2 1\n1 0\n0 0\n",
    "2,1\n1,0\n0,0\n",
    "0 0 1\n",
    "action\n0\n0\n1\n",
    "state,action\n2,1.0\n0,0.0\n1,0.0\n",
    "state,action\n2.0,1\n0.0,0\n1.0,0\n# 1,1\n",
    "state,policy\n2,1\n0,0\n1,0\n",
    "state,1,0\n2,1,\n0,,1\n1,0,1\n",
    "7.000000 0\n3.000000 0\n0.000000 1\n",
    "[0, 0, 1]",
    '{"2": 1, "0": 0, "1": {"0": 1}}',
    '[{"state": 2, "action": 1}, {"state": 0, "action": 0}, {"state": 1, "action": 0}]',
    written(np.savetxt, CHOSEN),
    written(np.savetxt, CHOSEN, header="the policy"),
    written(np.savetxt, [[2, 1], [1, 0], [0, 0]]),
    written(np.savetxt, ONE_HOT),
    written(np.savetxt, ONE_HOT, delimiter=",", fmt="%d"),
    written(np.save, CHOSEN),
    as_npz(P=np.ones(3), expert_policy=ONE_HOT),
    written(np.save, ONE_HOT),
    pd.Series(CHOSEN)[::-1].to_csv(),
    pd.Series(CHOSEN, name="action")[::-1].to_csv(),
    pd.DataFrame(ONE_HOT)[::-1].to_csv(),
    pd.DataFrame(ONE_HOT).to_csv(index=False),
    pd.DataFrame({"action": CHOSEN}).rename_axis("state").to_parquet(),
    as_xlsx(Policy=[["state", "action"], [2, 1], [1, 0], [0, 0]]),
]


@pytest.mark.parametrize("content", FORMS, ids=map(str, range(len(FORMS))))
def test_each_form_gives_the_policy(write, content):
    assert gl.load_policy(write("p", content), staying(3)).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "text",
    [
        "state,b,a\ns1,0.75,0.25\ns0,0,1\nend,0,0\n",
        "b;a\n0;1\n0,75;0,25\n0;0\n",
        "1 0\n0.25 0.75\n0 0\n",
        "[[1, 0], [0.25, 0.75], [0, 0]]",
    ],
)
def test_a_table_of_states_by_actions_may_have_zeros_for_terminal_states(write, text):
    labels = {"state_labels": ["s0", "s1", "end"], "action_labels": ["a", "b"]}
    mdp = staying(3, terminal={"end": 2.0}, **labels)
    assert gl.load_policy(write("p", text), mdp).tolist() == [1, 0, 0.25, 0.75, 1]


def test_a_first_row_that_looks_like_a_header_is_a_row(write):
    mdp = staying(2, state_labels=["s0", "s1"], action_labels=["b", "a"])
    assert gl.load_policy(write("p", "s0,a\ns1,b\n"), mdp).tolist() == [1, 0]


def test_columns_under_unknown_words_are_not_taken_in_order(write):
    mdp = staying(2, action_labels=["wait", "cut"])
    with pytest.raises(gl.InvalidModelError, match="line 2: "):
        gl.load_policy(write("p", "cutting,waiting\n0.25,0.75\n1,0\n"), mdp)
    assert gl.load_policy(write("p", "Cut,Wait\n0,1\n1,0\n"), mdp).tolist() == [0, 1]


def test_lines_with_two_meanings_need_a_header(write):
    with pytest.raises(gl.InvalidModelError, match="could hold a state and its action, or the act"):
        gl.load_policy(write("p", "1 0\n0 1\n"), staying(2))
    assert gl.load_policy(write("p", "state action\n1 0\n0 1\n"), staying(2)).tolist() == [1, 0]
    assert gl.load_policy(write("p", "0 1\n1 0\n0 1\n"), staying(2)).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 1\n2 0\n1 0\n", "line 1: The state '3' is not in the model"),
        ("2 1\n1 0\n1 0\n", "line 3: The state '1' is given twice"),
        ("0\n0.5\n1\n", "line 2: State '1' has no action '0.5'"),
        ("state,0,1\n0,3,4\n1,1,0\n2,1,0\n", "must sum to 1"),
        ("state,0,1,2\n0,0.5,0,0.5\n1,1,0,0\n2,1,0,0\n", "must sum to 1"),
        ("state,action,p\n0,0,2\n0,0,-1\n", "line 3: A probability is negative"),
        (as_npz(a=CHOSEN, b=CHOSEN), "Any of 'a', 'b' could be the policy"),
        ("", "0 lines for 3 states"),
    ],
    ids=lambda given: given[:30] if isinstance(given, str) else "npz",
)
def test_what_is_no_policy_is_refused(write, text, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        gl.load_policy(write("p", text), staying(3))
