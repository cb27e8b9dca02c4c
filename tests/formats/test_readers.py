import gzip

import numpy as np
import pytest
from format_samples import (
    CS747,
    CS747_DENSE,
    DRN,
    PRISM,
    PRISM_IN_ONE,
    PRISM_ROWS,
    REWARDS,
    SAME_MODEL,
    STORM,
    TRANSITIONS,
    changed,
)

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")

RESAVED = {
    "as it is": lambda name, text: (name, text),
    "windows": lambda name, text: (name, text.replace("\n", " \r\n\r\n").encode("utf-16")),
    "gzip": lambda name, text: (name + ".gz", gzip.compress(text.encode())),
}


@pytest.mark.parametrize("resave", RESAVED)
@pytest.mark.parametrize("name", SAME_MODEL)
def test_every_format_gives_the_same_model(load, name, resave):
    mdp = load(dict(RESAVED[resave](*file) for file in SAME_MODEL[name].items()))
    assert mdp.transitions.toarray().tolist() == TRANSITIONS
    assert mdp.rewards.tolist() == REWARDS
    assert mdp.state_ptr.tolist() == [0, 2, 3, 4]


@pytest.mark.parametrize("files", [PRISM, PRISM_ROWS, PRISM_IN_ONE, STORM, DRN])
def test_labels_give_the_start_and_the_goal(load, files):
    mdp = load(files, discount=1, goal="done", sense="min")
    assert mdp.action_labels == ["stay", "go", "back", None]
    assert (mdp.terminal, mdp.start.tolist()) == ([2], [1, 0, 0])
    assert gl.solve(mdp).values == pytest.approx([11 / 3, 20 / 3, 0], abs=1e-6)
    with pytest.raises(gl.InvalidModelError, match="goal 'dome' is not .* labels are .*'done'"):
        load(files, goal="dome")


def test_prism_states_can_be_named_by_their_variables(load):
    mdp = load(PRISM, variables=True, goal="done")
    assert mdp.state_labels == [(0, True), (-1, False), (2, True)]
    assert (mdp.state_labels[1].x, mdp.terminal) == (-1, [(2, True)])


def test_prism_reward_structures_are_chosen_by_name_number_or_file(load):
    files = {
        "m.tra": PRISM["m.tra"],
        "m1.srew": PRISM["m.srew"],
        "m1.trew": PRISM["m.trew"],
        "m2.srew": "3 1\n2 7\n",
        # These belong to another model.
        "m3.tra": "1 1\n0 0 1\n",
        "m3.srew": "1 0\n",
    }
    with pytest.raises(gl.InvalidModelError, match="are 'gain', '2'. Choose .*--rewards gain"):
        load(files)
    for choice in ("gain", 1, "1", "m1", ["m1.srew", "m1.trew"]):
        assert load(files, rewards=choice).rewards.tolist() == REWARDS
    assert load(files, rewards=2).rewards.tolist() == [0, 0, 0, 7]
    assert load(files, rewards="m1.trew").rewards.tolist() == [0, 1, 0, 0]


def test_storm_reward_structures_are_chosen_by_name(load):
    files = STORM | {"m.time.state.rew": "2 7\n"}
    with pytest.raises(gl.InvalidModelError, match="None is 'x'; choose"):
        load(files, rewards="x")
    assert load(files, rewards="gain").rewards.tolist() == REWARDS
    assert load(files, rewards="time").rewards.tolist() == [0, 0, 0, 7]


@pytest.mark.parametrize(
    "files",
    [
        {"c.tra": "2 3\n0 1 .5 a\n0 0 .5 b\n1 1 1\n", "c.trew": "2 1\n0 1 6\n"},
        {"c.tra": "2 3\n0 .5:1 .5:0\n1 1:1\n", "c.rews": "2 1\n0 3\n"},
        {"c.tra": "dtmc\n0 0 .5\n0 1 .5\n1 1 1\n", "c.trans.rew": "0 1 6\n"},
        "@type: DTMC\n@nr_states\n2\n@model\nstate 0 [3]\n0 : .5\n1:.5\nstate 1\naction 0\n1 : 1",
    ],
)
def test_a_chain_has_one_action(load, files):
    mdp = load(files)
    assert mdp.transitions.toarray().tolist() == [[0.5, 0.5], [0, 1]]
    assert mdp.rewards.tolist() == [3, 0]


def test_a_deadlock_gets_a_self_loop_that_keeps_earning(load):
    with pytest.warns(gl.ModelWarning, match="1 of 2 states have no choice"):
        mdp = load({"d.tra": "2 1 1\n0 0 1 1\n", "d.srew": "2 1\n1 3\n"})
    assert gl.solve(mdp).values == pytest.approx([3, 6])


def test_choices_that_share_a_name_stay_apart(load):
    mdp = load({"m.tra": "1 3 3\n0 0 0 1 a\n0 1 0 1\n0 2 0 1 a\n", "m.srew": "1 0\n"})
    assert mdp.action_labels == ["a#0", 1, "a#2"]


def test_a_pomdp_and_missing_rewards_are_announced(load):
    with pytest.warns(gl.ModelWarning) as caught:
        mdp = load("2 2 2 1\n- - 0 - 0\n0 0 1 1 0 go\n1 0 1 1 0\n")
    assert "No rewards" in str(caught[0].message)
    assert "underlying MDP" in str(caught[1].message)
    assert mdp.action_labels == ["go", 0]


def test_drn_reward_models_may_lack_names(load):
    text = "@type: MDP\n@reward_models\n time \n@nr_states\n1\n@model\nstate 0 [1, 2]\n"
    text += "action turn left [10,20]\n0 : 1\n"
    assert load(text, rewards="time").rewards.tolist() == [22]
    assert load(text, rewards=1).rewards.tolist() == [11]
    assert load(text, rewards=1).action_labels == ["turn left"]


def test_cs747_holds_its_discount_and_terminal_states(load):
    mdp = load(changed(CS747, "m.txt", "end -1", "end 1 2"), discount=None)
    assert (mdp.discount, mdp.terminal, mdp.start.tolist()) == (0.5, [1, 2], [1, 0, 0])
    dense = load(CS747_DENSE, discount=None)
    assert (dense.discount, dense.terminal, dense.rewards.tolist()) == (1, [1], [5, 0])


FAULTS = [
    (PRISM, "m.tra", "(MDP)", "(CTMDP)", "m.tra, line 2: .*continuous-time"),
    (PRISM, "m.tra", "3 4 5", "3:2 4 5", "line 2: .*game"),
    (PRISM, "m.tra", "1/4", "[0.3,0.2]", r"line \d: The intervals of state .* cross"),
    (PRISM, "m.tra", "2 0 2 1\n", "", "line 2: The header counts 5 transitions, but there are 4"),
    (PRISM, "m.tra", "3 4 5", "3 5 5", "line 2: The header counts 5 choices"),
    (PRISM, "m.tra", "3 4 5", "2000000000 4 5", "line 2: This makes 2,000,000,000 states"),
    (PRISM, "m.tra", "1 0 0 1", "1 1 0 1", "line 6: A choice of this state is missing"),
    (PRISM, "m.tra", "1 0 0 1", "1 0 3 1", "line 6: The target state 3 is out of range"),
    (PRISM, "m.tra", ".75 go", ".75 run", "line 4: .*differ in its name"),
    (PRISM, "m.tra", ".75", ".5", "line 4: .*state 0, action 'go' sums to 0.75"),
    (PRISM, "m.trew", "0 1 1 4", "0 0 1 4", "m.trew, line 4: .*does not have"),
    (PRISM, "m.srew", "1 3\n", "", "m.srew, line 3: The header counts 2 rewards"),
    (PRISM, "m.srew", "1 3\n", "0 3\n", "m.srew, line 5: .*already given on line 4"),
    (PRISM, "m.lab", "2: 2", "2: 3", "m.lab, line 4: Label 3 is not declared"),
    (PRISM_ROWS, "m.trew", "0 1 1 4", "0 4:1", "m.trew, line 4: .*leaves open which choice"),
    (STORM, "m.tra", "mdp", "ctmdp", "line 1: .*continuous-time"),
    (STORM, "m.tra", "mdp", "ma", "line 1: .*Markov automaton"),
    (STORM, "m.tra", "0 1 2 0.75", "0 1 1 0.75", "line 4: This transition was already given"),
    (STORM, "m.tra", "2 0 2", "2 0 1000000000000", "line 6: This makes 1,000,000,000,001"),
    (STORM, "m.lab", "2 done", "2 over", "m.lab, line 5: The label 'over' is not declared"),
    (DRN, "m.drn", "MDP", "Markov Automaton", "line 2: .*continuous-time"),
    (DRN, "m.drn", "3/4", "[0.6, 0.7]", "admit no distribution"),
    (DRN, "m.drn", "@parameters\n", "@parameters\np q", "line 5: This is a parametric model"),
    (DRN, "m.drn", "\n3\n", "\n3000000000000\n", "line 11: @nr_states is .*lists 3 states"),
    (DRN, "m.drn", "state 1", "state 2", "line 21: Expected state 1"),
    (DRN, "m.drn", "back [3]", "back [3, 4]", "line 23: Expected one reward for each"),
    (DRN, "m.drn", "back [3]", "back [3", "line 23: Expected 'action NAME"),
    (DRN, "m.drn", "1 : $quarter", "1 : $half", "line 19: Expected a finite number"),
    (DRN, "m.drn", "\t\t2 : 1\n", "", "line 26: .*sums to 0"),
    (CS747, "m.txt", "1 5 0.25", "1 0.25 5", "line 6: .*sums to 5.75"),
    (CS747, "m.txt", "transition 1 0", "transition 1 2", "line 8: The action 2 is out of range"),
    (CS747, "m.txt", "numStates 3", "numStates 4", "line 1: State 3 has no action"),
    (CS747, "m.txt", "numStates 3", "numStates 9999999999", "line 1: This makes 9,999,999,999"),
    (CS747, "m.txt", "  0.5", " 1.5", "line 11: Expected a discount from 0 to 1"),
    (CS747_DENSE, "m.txt", "2\n", "2000000\n", "line 8: .*but 9 numbers follow"),
]


@pytest.mark.parametrize(("files", "name", "old", "new", "message"), FAULTS)
def test_a_fault_is_named_with_its_file_and_line(load, files, name, old, new, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(changed(files, name, old, new))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("rates.tra", "2 2\n0 1 200\n1 0 0.5\n", "line 2: .*continuous-time"),
        ("m.trew", PRISM["m.trew"], "Open the .tra file"),
        ("m.npy", b"\x93NUMPY\x01\x00", "single NumPy array"),
        ("m.png", b"\x89PNG\r\n\x1a\n" + bytes(np.arange(40, dtype=np.uint8)), "binary file"),
    ],
)
def test_other_kinds_of_file_are_refused_by_name(load, quiet, name, content, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load({name: content})
