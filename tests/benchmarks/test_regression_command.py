"""The verdict of `python -m asv_bench compare`, on results saved as asv saves them."""

import json
import math
import subprocess
import sys

import pytest
from click.testing import CliRunner

from asv_bench import __main__ as driver

BASE, HEAD = "a" * 40, "b" * 40


def save(folder, commit, samples, count):
    """The second size was not selected, and keeps a bad result from an earlier run."""
    params, stale = [["'small'", "'large'", "'skipped'"]], 100 if commit == HEAD else 1
    results = {
        "Auto.time_solve": [[max(samples), stale, math.nan], params, [samples, None, None]],
        "Auto.track_switches": [[count, stale, math.nan], params],
    }
    content = {"result_columns": ["result", "params", "samples"], "results": results}
    (folder / "machine").mkdir(exist_ok=True)
    (folder / "machine" / f"{commit[:8]}-env.json").write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("old_count", "new_count", "measurements", "status"),
    [
        (10, 10, [[1.1, 5.0]], 0),
        (0, 0, [[0.5]], 0),
        (10, 10, [[2.0], [2.0, 1.0]], 0),
        (10, 10, [[2.0], [2.0, 1.9], [2.0, 1.9, 1.3]], 1),
        (10, 10, [[4.0], [4.0, 1.0]], 0),
        (10, 10, [[6.0]], 1),
        (10, 11, [[1.0]], 1),
        (0, 1, [[1.0]], 1),
    ],
)
def test_a_lasting_slowdown_or_a_higher_count_is_a_regression(
    old_count, new_count, measurements, status, tmp_path, monkeypatch
):
    left = list(measurements)

    def asv(*_, progress):
        save(tmp_path, BASE, [1.0, 3.0], old_count)
        save(tmp_path, HEAD, left.pop(0), new_count)
        return 0

    result = compare(asv, tmp_path, monkeypatch)
    assert (result.exit_code, left) == (status, [])
    assert result.output.count("REGRESSION") == status


def test_a_failed_run_is_no_verdict(tmp_path, monkeypatch):
    assert compare(lambda *_, progress: 1, tmp_path, monkeypatch).exit_code == 2


# It goes on only once the driver has shown that the benchmark began, as asv ends no line before.
_ASV = """
import pathlib, sys, time
for commit in "aaaaaaaa", "bbbbbbbb":
    print(f"[ 0.00%] . For gpi-lab commit {commit} <main>:")
    print("[25.00%] ... solving.Auto.time_solve", end="", flush=True)
    for _ in range(10_000):
        if pathlib.Path(sys.argv[1], commit).exists():
            break
        time.sleep(0.01)
    else:
        sys.exit(1)
    print("   ok")
"""


def test_progress_names_a_benchmark_while_it_runs(tmp_path, monkeypatch):
    listed = {"solving.Auto.time_solve": {"params": [["'a'", "'b'", "'c'"]]}, "version": 2}
    (tmp_path / "benchmarks.json").write_text(json.dumps(listed))
    names, shown = {BASE[:8]: BASE[:8], HEAD[:8]: HEAD[:8]}, []

    def echo(text, **_):
        shown.append(text.split(maxsplit=1)[1])
        (tmp_path / text.split()[3].rstrip(":")).touch()

    monkeypatch.setattr(driver.click, "echo", echo)
    monkeypatch.setattr(driver, "_ASV", (sys.executable, "-c", _ASV))
    assert driver._asv(str(tmp_path), progress=driver.Progress(names, ["'[ab]'"], tmp_path)) == 0
    assert shown == [
        "4 left  aaaaaaaa: solving.Auto.time_solve × 2",
        "2 left  bbbbbbbb: solving.Auto.time_solve × 2",
    ]


def test_the_working_tree_has_new_code_and_no_other_new_files(tmp_path, monkeypatch):
    def git(*arguments):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    def write(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(str(names))

    monkeypatch.setattr(driver, "_HERE", tmp_path / "asv_bench")
    write("gpi_lab/old.py", "theory_checks/old.py")
    git("init", "-q"), git("add", "."), git("commit", "-qm", "First")
    write("model.npz")
    assert driver._working_tree() is None
    write("gpi_lab/old.py", "gpi_lab/new.py")
    changed = git("diff", "--name-only", "HEAD", driver._working_tree())
    assert changed.split() == ["gpi_lab/new.py", "gpi_lab/old.py"]
    assert not git("diff", "--cached")


def compare(asv, folder, monkeypatch):
    stand_ins = {"_asv": asv, "_commit": str, "_describe_machine": lambda: None, "_RESULTS": folder}
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(driver, name, stand_in)
    line = f"compare {BASE} {HEAD} -b small -b skipped"
    return CliRunner().invoke(driver.main, line, catch_exceptions=False)
