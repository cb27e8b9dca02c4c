import gzip
import lzma
import subprocess
import sys

import numpy as np
import pytest

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "state,action,next_state,probability,reward\n"
ROWS = "né,run,né,0.75,1200.5\nné,run,old,0.25,10\nold,run,old,1,-2.5\nold,fix,né,1,-5\n"
CLEAN = HEADER + ROWS
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "fractions and percent": CLEAN.replace("0.75", "3/4").replace("0.25", "25 %"),
    "minus signs": CLEAN.replace("-2.5", "(2.5)").replace("-5", "\u22125"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "split accent": CLEAN.replace("né", "ne\u0301", 1),
    "header words": "State,ACTION,Next State,Probability,Reward (EUR)\n" + ROWS,
    "commented header": "# " + CLEAN,
    "column order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "extra column": each_line(lambda line: f"note,{line},"),
    "quotes and spaces": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "padding": each_line(lambda line: line.replace(",", " , ")),
    "title": "discount: 0.3\nstate action next state probability reward\n\n" + CLEAN,
    "excel hint": "sep=;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("old,run", "\n,,,,\n  \n# worn\nold,run") + ",,,,\n",
    "code fence": f"```csv\n{CLEAN}```",
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


def test_the_clean_table(load):
    mdp = load(CLEAN)
    assert mdp.state_labels == ["né", "old"]
    assert mdp.action_labels == ["run", "run", "fix"]
    assert mdp.transitions.toarray().tolist() == [[0.75, 0.25], [0, 1], [1, 0]]
    assert mdp.rewards.tolist() == [902.875, -2.5, -5]


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(load, assert_same, form):
    assert_same(load(SAVED_AS[form]), load(CLEAN))


def test_a_guessed_encoding_is_announced_and_can_be_named(load, assert_same):
    with pytest.warns(gl.ModelWarning, match="Windows-1252"):
        assert_same(load(CLEAN.encode("cp1252")), load(CLEAN))
    russian = CLEAN.replace("né", "новый").encode("cp1251")
    assert load(russian, encoding="cp1251").state_labels[0] == "новый"
    with pytest.raises(ValueError, match="Unknown encoding"):
        load(CLEAN, encoding="latin-99")


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["10.0", "9", "1.1e+01"], [9, 10, 11]),
        (["1000000000000", "5"], [5, 10**12]),
        (["NA", "null", "nan", "None"], ["NA", "null", "nan", "None"]),
        (["7", "007"], ["7", "007"]),
        (["16", "0x10"], ["16", "0x10"]),
        (["1", "+1"], ["1", "+1"]),
        (["0", "-0"], ["0", "-0"]),
        (["1e3", "2"], ["1e3", "2"]),
        (["1.5", "1"], ["1.5", "1"]),
    ],
)
def test_only_plain_integers_become_numbers(load, written, labels):
    mdp = load(HEADER + "".join(f"{name},a,{name},1,0\n" for name in written))
    assert mdp.state_labels == labels


@pytest.mark.parametrize(
    ("text", "decimal", "reward"),
    [
        (HEADER + 's,a,s,1,"1,234"', ".", 1234),
        (HEADER + 's,a,s,1,"1,234"', ",", 1.234),
        (HEADER.replace(",", ";") + "s;a;s;0,5;1.234\ns;a;s;0,5;1.234", ",", 1234),
        (HEADER.replace(",", ";") + "s;a;s;1;1.234", ".", 1.234),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(load, text, decimal, reward):
    with pytest.raises(gl.InvalidModelError, match=r"line 2: .*ambiguous.*--decimal"):
        load(text)
    assert load(text, decimal=decimal).rewards[0] == reward


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25", "n/a"), "line 3: The probability 'n/a' is not a finite number"),
        (CLEAN.replace("-5", "inf"), "line 5: Rewards must be finite, or -inf"),
        (CLEAN.replace("-5", "10²"), "line 5: The reward '10²' is not"),
        (CLEAN.replace("-5", ""), "line 5: The reward is empty"),
        (CLEAN.replace("0.25", "1/0"), "line 3: .* divides by zero"),
        (CLEAN.replace("0.25", "-0.25"), "line 3: Probabilities must not be negative"),
        (CLEAN.replace("0.25", "0,25"), "line 3: This row has 6 cells, but the header has 5"),
        ("Title\n\n" + CLEAN.replace("old,fix,né,1", "\nold,fix,né,.5"), "line 8: .*sums to 0.5"),
        (CLEAN.replace("fix", '"two\nlines"') + "old,b,x,1,0", "line 7: State 'x' .*--terminal x"),
        (CLEAN.replace("run", "Run", 1), "line 2: .*'Run' and 'run' count as different actions"),
        (CLEAN + "Total,,,3,1203\n", "line 6: The next_state is empty"),
        (CLEAN.replace(",reward", ",gain"), "line 1: There is no column for reward"),
        (CLEAN.replace("reward", "reward,Reward"), "line 1: Columns 5 and 6 are both"),
        (
            each_line(lambda line: line + ',"x' * line.endswith("2.5") + "," * ("2.5" not in line)),
            "line 4: A quote",
        ),
        ("a,b,a,1,0\n" + CLEAN, "line 1: This looks like a transition"),
        (HEADER, "line 1: The table is empty"),
        (ROWS, "line 1: No known format .* needs the header"),
        ("\n", "The file is empty"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short or damaged"),
    ],
)
def test_a_fault_is_named_with_its_line(load, text, message):
    with pytest.raises(gl.InvalidModelError, match=message) as caught:
        load({"bad.csv": text})
    assert str(caught.value).count("bad.csv") == 1


def test_a_table_with_headers_of_its_own_is_asked_for_all_of_them_at_once(load):
    text = "Ort,Wahl,Ziel,Probability,Ertrag\n" + ROWS
    with pytest.raises(gl.InvalidModelError, match="for state, action, next_state, reward among"):
        load({"own.csv": text})
    with pytest.raises(gl.InvalidModelError, match=r"--columns action=NAME,.*,state=Ort\)"):
        load({"own.csv": text}, columns={"state": "Ort", "action": "misspelt"})
    with pytest.raises(gl.InvalidModelError, match=r"for action \('misspelt'\), next_state, rew"):
        load({"own.csv": text}, columns={"state": "Ort", "action": "misspelt"})


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("Ort,Wahl,Ziel,P", {"steps": True}, "for state, action, next_state among"),
        ("Ort,Wahl,Ziel,Tempo,R", {"columns": "rate=Tempo"}, "for state, action, next_state among"),
        ("Ort,Wahl,Ziel,rate,R", {}, "for state, action, next_state among"),
        (
            '"Ort", "Wahl", "Ziel", "P", "R"',
            {},
            "for state, action, next_state among 'Ort', 'Wahl'",
        ),
        ("Ort,Wahl,Ziel,R", {"layout": "log"}, "for state, action, next_state among"),
        ("Ort;Wahl;Ziel;P;Kosten (EUR, netto)", {}, r"'P', 'Kosten \(EUR, netto\)'\. Name"),
    ],
)
def test_it_is_asked_only_for_columns_that_it_needs(load, header, options, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load({"own.csv": f"{header}\n{ROWS}"}, **options)


def test_likely_slips_are_pointed_out(load):
    with pytest.warns(gl.ModelWarning, match="'run' and 'Run' count as different actions"):
        load(CLEAN.replace("old,run", "old,Run"))
    with pytest.warns(gl.ModelWarning, match="'terminates' is ignored"):
        load(HEADER.strip() + ",terminates\ns,a,s,1,1,true")


def test_counts_costs_and_terminated(load):
    mdp = load("state,action,next_state,count,cost,terminated\ns,a,s,3,4,no\ns,a,end,1,8,TRUE\n")
    assert (mdp.sense, mdp.terminal, mdp.rewards[0], mdp.ending[0]) == ("min", ["end"], 5, 0.25)


CRAAM = '"idstatefrom","idaction","idstateto","idoutcome","probability","reward"\n'


def test_under_craam_headers_a_destination_is_terminal_and_outcomes_are_chosen(load):
    text = CRAAM + "0,0,1,0,1,3\n0,0,1,1,1,4\n"
    with pytest.raises(gl.InvalidModelError, match="holds 2 models: 0, 1.*--outcome 0"):
        load(text)
    mdp = load(text, outcome="1")
    assert (mdp.terminal, mdp.rewards[0]) == ([1], 4)
    with pytest.raises(gl.InvalidModelError, match="line 3: .*sums to 0.5"):
        load(text.replace("1,4", ".5,4"), outcome=1)


def test_options_name_states_by_their_text(load):
    mdp = load(HEADER + "0,0,1,1,1\n1,0,2,1,1\n", terminal="2", goal=["1"], start="0")
    assert (mdp.terminal, mdp.start.tolist()) == ([1, 2], [1, 0, 0])
    with pytest.raises(gl.InvalidModelError, match="goal 'x' is not in the model"):
        load(CLEAN, goal="x")
    with pytest.raises(gl.InvalidModelError, match="no column of rewards 'time'"):
        load(CLEAN, rewards="time")
    with pytest.raises(gl.InvalidModelError, match="sheet does not apply"):
        load(CLEAN, sheet="one")
    with pytest.raises(gl.InvalidModelError, match="no discount.*--discount"):
        load(CLEAN, discount=None)


@pytest.mark.parametrize("prefix", ["", "s", "a rather long name "])
def test_a_large_shuffled_table_is_read_in_pieces(load, prefix):
    order = np.random.default_rng(0).permutation(300_000).tolist()
    n = len(order) // 2
    rows = (f"{prefix}{k // 2},0,{prefix}{(k // 2 + k % 2) % n},0.5,{k // 2}\n" for k in order)
    mdp = load(HEADER + "".join(rows))
    numbers = np.array([int(str(label).removeprefix(prefix)) for label in mdp.state_labels])
    assert np.array_equal(mdp.rewards, numbers)
    assert np.array_equal(mdp.transitions @ numbers, (numbers + (numbers + 1) % n) / 2)


def test_a_small_table_from_a_pipe_needs_no_pandas():
    script = (
        "import sys, gpi_lab as gl; print(gl.load('/dev/stdin', discount=0.5).n_pairs, "
        "'pandas' in sys.modules)"
    )
    text = SAVED_AS["blank rows"].encode()
    done = subprocess.run([sys.executable, "-c", script], input=text, capture_output=True)
    assert done.stdout.split() == [b"3", b"False"], done.stderr


def test_one_odd_cell_far_down_is_read_or_found(load):
    rows = "".join(f"{state};0;0;1;{state},5\n" for state in range(40_000))
    text = HEADER.replace(",", ";") + rows + "\n0;1;0;100%;1.000,25\n"
    assert load(text).rewards[[0, 1, -1]].tolist() == [0.5, 1000.25, 39_999.5]
    with pytest.raises(gl.InvalidModelError, match="line 40004: The reward 'x'"):
        load(text + "0;2;0;1;x\n")
