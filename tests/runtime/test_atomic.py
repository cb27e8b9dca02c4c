"""A write that fails, or is ended, names its file and leaves the folder as it was."""

import errno
import os
import signal
import subprocess
import sys

import pytest

from gpi_lab.runtime.atomic import atomic_path

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and file limits")


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def solve_into(path, preparation):
    script = f"{preparation}\nfrom gpi_lab.cli import main\nmain()"
    arguments = "solve", "gallery:forest,states=500", "--output", str(path)
    # Without -B, a limit on the size of files would leave Python's own bytecode cut short.
    command = [sys.executable, "-B", "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("error", [OSError("disk full"), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_is_named_and_leaves_the_old_file(tmp_path, error):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    handler = signal.getsignal(signal.SIGTERM)

    def fail():
        with atomic_path(path) as temporary:
            temporary.write_text("half")
            raise error

    with pytest.raises(OSError, match="(disk full|No space left).*kept.txt"):
        fail()
    assert contents(tmp_path) == {"kept.txt": "old"}
    assert signal.getsignal(signal.SIGTERM) == handler


def test_an_error_about_another_file_keeps_its_name(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"), atomic_path(tmp_path / "new.txt"):
        (tmp_path / "absent").read_text()


@posix_only
@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet", "plan.json.gz"])
def test_the_command_names_the_file_that_it_could_not_write(tmp_path, name):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    done = solve_into(tmp_path / name, no_room)
    assert done.returncode == 2
    assert f"Error: {tmp_path / name}: File too large." in done.stderr
    assert contents(tmp_path) == {}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_the_command_says_when_its_own_output_has_no_room():
    command = [sys.executable, "-m", "gpi_lab", "solve", "gallery:forest"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("Error: standard output: No space left on device.\n")


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_during_a_write_leaves_no_part_behind(tmp_path, name):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    end_while_writing = f"""
import os, signal
signal.signal(signal.{name}, signal.SIG_DFL)
def end(_):
    if len(os.listdir({str(tmp_path)!r})) > 1:
        signal.raise_signal(signal.{name})
os.fsync = end
"""
    assert solve_into(path, end_while_writing).returncode == -getattr(signal, name)
    assert contents(tmp_path) == {"plan.csv": "old"}
