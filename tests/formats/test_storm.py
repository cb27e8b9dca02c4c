"""Programs that Storm builds, and files that go between it and us."""

import numpy as np
import pytest
from format_samples import named

import gpi_lab as gl

WALK = """\
mdp
const int K;
module walker
  x : [-1..K] init 0;
  fixed : bool init true;
  [step] x<K -> 1/3:(x'=x+1) + 2/3:(x'=x);
  [jump] x=0 -> 0.5:(x'=K) + 0.5:(x'=-1);
endmodule
label "there" = x=K;
rewards "time" x<K : 1; [jump] true : 2; endrewards
rewards "fare" [step] true : 5; endrewards
"""
ROUNDED = WALK.replace("0.5:(x'=K) + 0.5:(x'=-1)", "0.7:(x'=K) + 0.2:(x'=-1) + 0.1:(x'=1)")


@pytest.fixture
def stormpy():
    return pytest.importorskip("stormpy")


@pytest.fixture
def program(stormpy, write):
    return stormpy.instantiate_constants(stormpy.parse_prism_program(write("w.nm", WALK)), "K=3")[0]


def storm_values(stormpy, model, query):
    result = stormpy.model_checking(model, stormpy.parse_property(query))
    return [result.get_value(state) for state in range(model.nr_states)]


def test_a_program_is_built_whole_and_quietly(stormpy, load, capfd):
    mdp = load(WALK, constants={"K": 3}, rewards=1, goal="there", discount=1, sense="min")
    assert list(mdp.named_rewards) == ["time", "fare"]
    assert mdp.variables["fixed"].all()
    values = gl.solve(mdp).to_frame().set_index("x")["value"]
    # From 0, a jump takes 3, and half of the time the 12 of the walk from -1 or a second jump.
    assert np.allclose(values[[-1, 0, 1, 2, 3]], [12, 9, 6, 3, 0])
    assert capfd.readouterr() == ("", "")


def test_a_jani_program_is_built(stormpy, program, tmp_path):
    question = stormpy.parse_properties('"middle": Pmax=? [F x=1]', program)
    stormpy.io.export_jani_to_file(tmp_path / "w.jani", *program.to_jani(question))
    mdp = gl.load(tmp_path / "w.jani", discount=1, rewards="fare")
    assert mdp.variables["x"][mdp.sets["there"]].tolist() == [3]
    assert mdp.variables["x"][mdp.sets["middle"]].tolist() == [1]
    assert mdp.n_states == 5


def test_probabilities_may_miss_one_by_rounding(stormpy, load):
    mdp = load(ROUNDED, constants="K=3", rewards=1)
    assert sorted(mdp.variables) == ["fixed", "x"]
    assert {0.7, 0.2, 0.1} <= set(mdp.transitions.data.round(12))


@pytest.mark.parametrize(
    ("text", "constants", "message"),
    [
        (WALK, None, "leaves these constants open: 'K'.*--constants K="),
        (WALK, "K=3,N=1", "Storm cannot build.*N"),
        (WALK.replace("init 0;", "init 0"), "K=3", r"line \d: Storm cannot build"),
        (WALK.replace("x+1", "x+2"), "K=3", "Storm cannot build.*out-of-bounds"),
        (ROUNDED.replace("x+1", "x+2"), "K=3", "Storm cannot build.*out-of-bounds"),
        (ROUNDED.replace("0.1:", "0.3:").split("rewards")[0], "K=3", r"sums to 1\.2"),
        (WALK.replace("mdp", "ma"), None, "continuous-time"),
        ("smg player p m endplayer module m x : bool; [] x -> true; endmodule", None, "a game"),
    ],
    ids=["open", "unknown", "syntax", "range", "rounded range", "sum", "automaton", "game"],
)
def test_a_bad_program_gives_one_error(stormpy, load, capfd, text, constants, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(text, constants=constants)
    assert capfd.readouterr() == ("", "")


def test_without_stormpy_the_error_says_how_to_get_it(load, monkeypatch):
    monkeypatch.setattr("gpi_lab.formats.programs.reader.find_spec", lambda name: None)
    with pytest.raises(gl.InvalidModelError, match=r"pip install 'gpi-lab\[storm\]'"):
        load(WALK)


@pytest.mark.parametrize("route", ["object", "exact", "GZIP", "XZ"])
def test_storms_models_have_the_same_values_here(stormpy, program, tmp_path, route):
    model = stormpy.build_model(program)
    options = {"discount": 0.5, "rewards": "time"}
    if route.isupper():
        settings = stormpy.io.UmbExportOptions()
        settings.compression = getattr(stormpy.io.CompressionMode, route)
        stormpy.io.export_to_umb(model, tmp_path / "m.umb", options=settings)
        mdp = gl.load(tmp_path / "m.umb", **options)
    else:
        given = stormpy.build_model[stormpy.Rational](program) if route == "exact" else model
        mdp = gl.MDP.from_storm(given, **options)
    expected = storm_values(stormpy, model, 'R{"time"}max=? [Cdiscount=0.5]')
    assert np.allclose(gl.solve(mdp).values, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["m.umb", "m.umb.gz", "m.drn", "m.drn.gz", "m.drn.xz"])
def test_storm_reads_our_files(stormpy, tmp_path, quiet, name):
    gl.save(named(), tmp_path / name)
    read = stormpy.build_model_from_umb if "umb" in name else stormpy.build_model_from_drn
    model = read(tmp_path / name)
    expected = storm_values(stormpy, model, 'R{"reward"}max=? [Cdiscount=0.5]')
    assert np.allclose(gl.solve(named()).values, expected, atol=1e-4)
    back = gl.MDP.from_storm(model, discount=0.5, rewards="Fare")
    assert back.rewards.tolist() == [0, 0.5, 0, 0]
    assert back.sets["On the way"].tolist() == [True, True, False]
    if "umb" in name:
        np.testing.assert_equal(
            dict(back.variables), {x: named().variables[x] for x in ("x", "p", "value")}
        )
