"""solve, evaluate, info, convert, generate and compare, called in this process."""

import csv
import dataclasses
import json
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main, printing
from gpi_lab.cli.guard import guarded
from gpi_lab.runtime.jit import kernel

HEADER = "state,action,next_state,probability,reward\n"
# At discount g > 1/2, low invests and high waits, for values 2g / (1 - g) and 2 / (1 - g).
TABLE = HEADER + "low,wait,low,1,1\nlow,invest,high,1,0\nhigh,wait,high,1,2\nhigh,quit,low,1,0\n"
MODEL = "model.csv --discount 0.9"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GPI_LAB_TRACEBACK", raising=False)
    Path("model.csv").write_text(TABLE)


def run(line, status=0):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def fields(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout)


def words(result):
    return [line.split() for line in result.stdout.splitlines()]


def saved(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_summary_has_the_size_the_status_and_the_policy():
    lines = words(run(f"solve {MODEL} --start low -m pi"))
    assert lines[0] == ["start", "value", "18.000000"]
    assert lines[1][1:5] == ["2", "states,", "4", "pairs,"]
    for line in ["status", "converged"], ["method", "pi"], ["start", "value", "18.000000"]:
        assert line in lines
    assert lines[-2:] == [["low", "invest", "18.000000"], ["high", "wait", "20.000000"]]
    assert run("solve gallery:forest,states=30 --rows 3").stdout.endswith("and 27 more states\n")


def test_the_list_of_commands_cuts_no_summary_short():
    listing = CliRunner().invoke(main, "--help", terminal_width=78).stdout.partition("Commands:")[2]
    assert "compile" in listing
    assert "..." not in listing


@pytest.mark.parametrize("kind", ["", "--kind grid"])
def test_a_grid_model_is_drawn_without_being_stored(kind, monkeypatch):
    monkeypatch.setattr(gl.GridMDP, "_stored", lambda _: pytest.fail("It was stored."))
    run(f"plot gallery:household,points=20 {kind} -o saving.png")
    assert Path("saving.png").exists()


def test_json_has_the_solutions_fields():
    found = fields(f"solve {MODEL} -m gpi")
    solution = gl.solve(gl.load("model.csv", discount=0.9), "gpi")
    for name in "status converged method error_bound policy_loss iterations switches".split():  # noqa: SIM905
        assert found[name] == getattr(solution, name)
    assert (found["n_states"], found["discount"], found["start_value"]) == (2, 0.9, None)
    assert found["seconds"] > 0


def test_output_feeds_evaluate_and_a_warm_start():
    run(f"solve {MODEL} -m pi -o best.csv")
    rows = saved("best.csv")
    assert [list(row.values())[:2] for row in rows] == [["low", "invest"], ["high", "wait"]]
    assert [float(row["value"]) for row in rows] == pytest.approx([18, 20])
    evaluated = fields(f"evaluate {MODEL} best.csv")
    assert evaluated["values"] == pytest.approx([18, 20])
    assert evaluated["policy_loss"] < 1e-9
    assert fields(f"solve {MODEL} -m pi")["switches"] == 1
    assert fields(f"solve {MODEL} -m pi --initial-policy best.csv")["switches"] == 0


def test_evaluate_bounds_the_loss_of_a_mixed_policy():
    Path("mixed.csv").write_text(
        "state,action,probability\nlow,wait,.5\nlow,invest,.5\nhigh,wait,1"
    )
    assert words(run(f"evaluate {MODEL} mixed.csv -o values.csv"))[-2] == ["low", "17.272727"]
    assert float(saved("values.csv")[0]["value"]) == pytest.approx(190 / 11)
    assert fields(f"evaluate {MODEL} mixed.csv")["policy_loss"] >= 18 - 190 / 11


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ("--max-iterations 2", "iteration_limit"),
        ("--time-limit 0", "time_limit"),
        ("--tolerance 1e-30", "precision_limit"),
    ],
)
def test_a_short_run_exits_with_1_and_still_writes(limit, status):
    result = run(f"solve {MODEL} -m vi {limit} -o part.csv", 1)
    assert f"not converged ({status})" in result.stdout
    assert ("Warning: vi stopped" in result.stderr) == (status == "precision_limit")
    assert len(saved("part.csv")) == 2


def test_tolerance_and_settings_reach_the_method():
    assert 1e-3 < fields(f"solve {MODEL} -m vi --tolerance 0.1")["error_bound"] <= 0.1
    assert fields(f"solve {MODEL} -m pi --tolerance none")["error_bound"] < 1e-11
    few, many = (fields(f"solve {MODEL} -m mpi,steps={k}")["iterations"] for k in (0, 50))
    assert few > many


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        (TABLE, "--minimize --start low", 0),
        (TABLE, "--terminal high --start low", 2),
        (HEADER + "0,a,1,1,3\n1,a,1,1,5\n", "--goal 1 --start 0", 3),
        (HEADER + "s,a,s,4,1\n", "--rescale --start s", 2),
        (HEADER.replace(",", ";") + "s;a;s;1;1,500\n", "--decimal , --start s", 3),
        (HEADER + "ж,a,ж,1,1\n", "--encoding koi8-r --start ж", 2),
        (
            "idstatefrom,idaction,idstateto,idoutcome,probability,reward\n0,0,0,0,1,1\n0,0,0,1,1,4\n",
            "--outcome 1 --start 0",
            8,
        ),
        *(
            (
                "@type: MDP\n@parameters\n\n@reward_models\ntime fuel\n@nr_states\n1\n"
                "@nr_choices\n1\n@model\nstate 0 [0, 0] init\n\taction a [1, 3]\n\t\t0 : 1\n",
                f"--rewards {which}",
                6,
            )
            for which in ("fuel", "2")
        ),
    ],
)
def test_each_reading_option_reaches_the_reader(text, options, value):
    Path("other.txt").write_text(text, encoding="koi8-r")
    found = fields(f"solve other.txt --discount 0.5 -m pi {options}")
    assert found["start_value"] == pytest.approx(value)


def test_a_gallery_model_takes_arguments_and_overrides():
    found = fields("info gallery:garnet,states=1e2,actions=3 --discount 0 --minimize")
    assert (found["n_pairs"], found["discount"], found["sense"]) == (300, 0, "min")
    assert fields("info gallery:melekopoglou_condon")["sense"] == "min"
    assert fields("info gallery:melekopoglou_condon --maximize")["sense"] == "max"


def test_info_needs_no_discount_and_leaves_placeholders_out():
    found = fields("info model.csv --terminal high")
    assert (found["discount"], found["n_terminal"], found["n_ending_pairs"]) == (None, 1, 0)
    assert (found["actions_per_state"], found["successors_per_pair"]) == ([2, 2], [1, 1])
    assert ["states", "2", "(low,", "high)"] in words(run("info model.csv"))
    assert fields("info model.csv --terminal high --terminal low")["rewards"] == [0, 0]


def test_convert_and_generate_write_the_model():
    run(f"convert {MODEL} model.npz")
    assert fields("solve model.npz --start high -m pi")["start_value"] == pytest.approx(20)
    assert (
        "Warning: back.csv does not hold the discount" in run("convert model.npz back.csv").stderr
    )
    run("generate maze,side=6,seed=2 maze.npz --discount 0.5")
    mdp, expected = gl.load("maze.npz"), gl.gallery.maze(side=6, seed=2)
    assert (mdp.discount, (mdp.transitions != expected.transitions).nnz) == (0.5, 0)


def test_generate_lists_recipes_that_it_accepts():
    recipes = run("generate").stdout.splitlines()[::2]
    assert [recipe.split(",")[0] for recipe in recipes] == [
        *gl.gallery.FAMILIES,
        *gl.gallery.GRID_FAMILIES,
    ]
    for recipe in recipes[len(gl.gallery.FAMILIES) - 1 :][:2]:
        run(f"generate {recipe} last.npz")


def test_compare_prints_a_row_and_draws_a_curve_for_each_method():
    lines = words(run(f"compare {MODEL} -m pi -m vi -m mpi,steps=3 --plot race.svg"))
    names = ["pi", "vi", "mpi,steps=3"]
    assert [line[:2] for line in lines[-3:]] == [[name, "converged"] for name in names]
    assert "mpi,steps=3" in Path("race.svg").read_text()
    vi = fields(f"compare {MODEL} -m vi")["runs"]["vi"]
    reads = gl.solve(gl.load("model.csv", discount=0.9), "vi").details["nonzeros_read"]
    assert vi["passes"] == reads / 4 > 0
    assert (
        fields(f"compare {MODEL} -m vi --time-limit 0", 1)["runs"]["vi"]["status"] == "time_limit"
    )


def test_compare_goes_on_past_a_method_that_refuses():
    line = "compare gallery:garnet,states=50 -m gpi,way=dense,memory=1"
    found = fields(f"{line} -m pi")
    assert (list(found["runs"]), list(found["refused"])) == (["pi"], ["gpi,way=dense,memory=1"])
    run(line, 2)


def test_compare_fails_if_answers_break_their_bounds(monkeypatch):
    def solve(mdp, method, solve=gl.solve, **options):
        solution = solve(mdp, method, **options)
        return dataclasses.replace(solution, values=solution.values + 1e-4 * (method.name == "vi"))

    monkeypatch.setattr(gl, "solve", solve)
    assert "pi and vi differ" in run(f"compare {MODEL} -m pi -m vi", 1).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.csv", "missing.csv: No such file"),
        ("solve .", "Error: ."),
        ("solve model.csv", "--discount 0.99"),
        ("solve model.csv --discount 2", "from 0 to 1"),
        ("solve model.csv --discount nan", "from 0 to 1"),
        (f"solve {MODEL} -m gip", "Did you mean 'gpi'?"),
        (f"solve {MODEL} -m pi,steps=2", "no argument 'steps'"),
        (f"solve {MODEL} -m gpi,way=7", "gpi: way"),
        (f"solve {MODEL} --tolerance 0", "positive number"),
        (f"solve {MODEL} --terminal middle", "'middle'"),
        (f"solve {MODEL} --sheet time", "does not apply"),
        (f"solve {MODEL} -o model.csv", "would be overwritten"),
        ("solve missing.csv -o out.xlsx", "End its name with"),
        ("solve missing.csv -o nowhere/out.csv", "folder does not exist"),
        ("solve gallery:maez", "Did you mean 'maze'?"),
        ("solve gallery:", "It has garnet"),
        ("solve gallery:maze,50", "name=value"),
        ("solve gallery:maze,side=5,side=6", "twice"),
        ("solve gallery:maze,side=big", "side must be a whole number"),
        ("solve gallery:maze,side=1e9", "Choose smaller"),
        ("solve gallery:forest --rescale", "applies to files"),
        (f"evaluate {MODEL} model.csv", "model.csv"),
        (f"convert {MODEL} model.txt", "End its name with"),
        ("generate maze", "OUTPUT"),
        (f"compare {MODEL} --plot race.doc", ".png"),
    ],
)
def test_bad_input_is_one_message_and_status_2(line, message):
    result = run(line, 2)
    assert message in result.stderr
    assert result.stdout == ""
    assert sorted(path.name for path in Path().iterdir()) == ["model.csv"]
    assert Path("model.csv").read_text() == TABLE


def test_labels_cannot_steer_the_terminal():
    mdp = gl.MDP([[1]], [1], [0, 1], discount=0, state_labels=["a\x1b]0;b\x07\nc"])
    gl.save(mdp, "odd.npz")
    for command in "solve", "info":
        assert r"a\x1b]0;b\x07\nc" in run(f"{command} odd.npz").stdout


def test_printed_numbers_never_mislead(capsys):
    assert [*map(printing.bound, [1.01e-7, 9.99e-7, 0.5, float("inf")])] == [
        "1.1e-07",
        "1.0e-06",
        "5.0e-01",
        "inf",
    ]
    assert printing.numbers([2e-9, -0.0]) == ["2.000000e-09", "0.000000e+00"]
    printing.print_json({"bound": float("inf"), "values": [1.0, -float("inf")]})
    assert json.loads(capsys.readouterr().out) == {"bound": None, "values": [1, None]}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyError("x"), 70, "Internal error"), (KeyboardInterrupt(), 130, "Interrupted")],
)
def test_even_a_bug_shows_no_traceback(error, status, message, monkeypatch):
    def load(*_, **__):
        raise error

    monkeypatch.setattr(gl, "load", load)
    assert run(f"solve {MODEL}", status).stderr.startswith(message)


def test_only_a_run_that_compiles_says_so():
    fresh = kernel(eval("lambda: 1"))  # It has no file, so it is never found on disk.
    command = guarded(click.Command("work", callback=lambda: fresh()))
    assert CliRunner().invoke(command).stderr.startswith("Compiling")
    assert CliRunner().invoke(command).stderr == ""
