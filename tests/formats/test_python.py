"""A Python file is run for its model, and a file of any other name never is."""

import gzip
import json

import pytest
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main

TEXT = """import pathlib
import gpi_lab as gl
from neighbour_of_model import SIZE

pathlib.Path(__file__).with_name("ran").touch()
shop = gl.GridMDP(
    states={"x": range(SIZE)}, actions={"a": [0, 1]}, reward="x", next={"x": "a"}, discount=0.5
)
if __name__ == "__main__":
    raise SystemExit("not as a script")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "neighbour_of_model.py").write_text("SIZE = 3")
    (tmp_path / "model.py").write_text(TEXT)
    return tmp_path


def test_the_commands_take_it(folder):
    path, plan, runner = str(folder / "model.py"), str(folder / "plan.csv"), CliRunner()
    assert runner.invoke(main, ["solve", path, "-o", plan]).exit_code == 0
    done = runner.invoke(main, ["evaluate", path, plan, "--discount", "0.75", "--json"])
    assert json.loads(done.stdout)["values"] == pytest.approx([3, 4, 5])
    assert runner.invoke(main, ["convert", path, str(folder / "model.npz")]).exit_code == 0
    assert gl.solve(gl.load(folder / "model.npz"), "gpi").values == pytest.approx([1, 2, 3])
    assert "does not apply" in runner.invoke(main, ["solve", path, "--terminal", "0"]).stderr


@pytest.mark.parametrize("name", ["model.txt", "model", "model.py.gz", "model.pyw", "py.csv"])
def test_no_other_name_is_run(folder, name):
    (folder / name).write_bytes(gzip.compress(TEXT.encode()) if "gz" in name else TEXT.encode())
    with pytest.raises(gl.InvalidModelError):
        gl.load(folder / name)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x = 1", "defines no model"),
        ("a, b = gl.gallery.forest(), gl.gallery.forest()", "several models: 'a', 'b'"),
        ("x = (", "line 2: SyntaxError"),
        ("1 / 0", "line 2: ZeroDivisionError"),
        ("raise SystemExit(0)", "line 2: SystemExit"),
    ],
)
def test_faults_name_the_line(folder, line, message):
    (folder / "bad.py").write_text(f"import gpi_lab as gl\n{line}\n")
    with pytest.raises(gl.InvalidModelError, match=message):
        gl.load(folder / "bad.py")
