"""One small model in every text format. The first file of each is the one to open.

State 0 can `stay` (reward 1) or `go` (reward 2, to state 1 or 2). State 1 returns to state 0 for 3.
State 2 is a goal that stays put for nothing.
"""

import io

import numpy as np
import openpyxl
from scipy.io import savemat

import gpi_lab as gl

TRANSITIONS = [[1, 0, 0], [0, 0.25, 0.75], [1, 0, 0], [0, 0, 1]]
REWARDS = [1, 2, 3, 0]

TABLE = {
    "m.csv": """\
state,action,next_state,probability,reward
0,stay,0,1,1
0,go,1,0.25,5
0,go,2,0.75,1
1,back,0,1,3
2,rest,2,1,0
"""
}

PRISM = {
    "m.tra": """\
# Transitions (MDP)
3 4 5
0 0 0 1 stay
0 1 1 1/4 go
0 1 2 .75 go
1 0 0 1 back
2 0 2 1
""",
    "m.lab": '# Labels\n0="init" 1="deadlock" 2="done"\n0: 0\n2: 2\n',
    "m.sta": "# States\n(x,up)\n0:(0,true)\n1:(-1,false)\n2:(2,true)\n",
    "m.srew": '# Reward structure "gain"\n# State rewards\n3 2\n0 1\n1 3\n',
    "m.trew": '# Reward structure: "gain"\n# Transition rewards\n3 4 1\n0 1 1 4\n',
}

PRISM_ROWS = PRISM | {"m.tra": "3 4 5\n0 1:0 stay\n0 0.25:1 0.75:2 go\n1 1:0 back\n2 1:2\n"}

PRISM_IN_ONE = {"m.pexp": "\n".join(PRISM.values())}

STORM = {
    "m.tra": "mdp\n0 0 0 1 stay\n0 1 1 0.25 go\n0 1 2 0.75 go \n1 0 0 1 back\n2 0 2 1\n",
    "m.lab": "#DECLARATION\ninit done unused\n#END\n0 init\n2 done\n",
    "m.gain.state.rew": "0 1\n1 3\n",
    "m.gain.trans.rew": "0 1 1 4\n",
}

DRN = {
    "m.drn": """\
// A comment [with brackets]
@type: MDP
@value_type: rational
@parameters

@placeholders
$quarter : 1/4
@reward_models
gain
@nr_states
3
@nr_choices
4
@model
state 0 [1] init
	action stay [0]
		0 : 1
	action go [1]
		1 : $quarter
		2 : 3/4
state 1 [0] "on the way"
//[x=1]
	action back [3]
		0 : 1
state 2 done
	action __NOLABEL__
		2 : 1
"""
}

CS747 = {
    "m.txt": """\
numStates 3
numActions 2
start 0
end -1
transition 0 0 0 1 1
transition 0 1 2 1 0.75
transition 0 1 1 5 0.25
transition 1 0 0 3 1.0
transition 2 0 2 0 1
mdptype continuing
discount  0.5
"""
}

SAME_MODEL = {
    "table": TABLE,
    "prism": PRISM,
    "prism rows": PRISM_ROWS,
    "prism in one file": PRISM_IN_ONE,
    "storm": STORM,
    "drn": DRN,
    "cs747": CS747,
}

# These two need every action in every state, so they hold other models.
CASSANDRA = {
    "m.pomdp": """\
discount: 0.5
values: reward
states: low high
actions: wait push
observations: 2
start: 0.25 0.75
T: wait identity
T: push : * uniform
T: push : high reset
O: * : low 1 0
O: * : high : * 0.5
R: * : * : * : * 1
R: push : low : high 2 10
"""
}

CS747_DENSE = {"m.txt": "2\n1\n4\t8\n0\t0\n0.75\t0.25\n0\t1\n1\nepisodic\n"}


def changed(files, name, old, new):
    """The files, with one piece of text replaced in one of them."""
    assert old in files[name]
    return files | {name: files[name].replace(old, new, 1)}


def named():
    """The model above, with sets, named rewards and a variable of each type."""
    return gl.MDP(
        TRANSITIONS,
        REWARDS,
        [0, 2, 3, 4],
        discount=0.5,
        start=0,
        action_labels=["stay", "go", "back", "rest"],
        sets={"done": [2], "On the way": [0, 1]},
        named_rewards={"time": [1, 1, 2, 0], "Fare": [0, 0.5, 0, 0]},
        variables={
            "x": [0, -1, 300],
            "p": [True, False, True],
            "value": [0.5, 1.5, -2],
            "mode": ["a", "é", "a"],
        },
    )


def as_npz(**arrays):
    saved = io.BytesIO()
    np.savez_compressed(saved, **arrays)
    return saved.getvalue()


def as_mat(**arrays):
    saved = io.BytesIO()
    savemat(saved, arrays)
    return saved.getvalue()


def as_xlsx(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()
