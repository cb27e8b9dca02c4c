"""A kernel is compiled again exactly when something that goes into it has changed, or when the
cache fails."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

HELPERS = """
from gpi_lab.runtime.jit import helper, inlined

SCALE = 2.0
_OFFSET = 10.0

@helper
def _inner(x):
    return x + _OFFSET

@inlined
def shifted(x):
    return _inner(x) + 100.0
"""
CALLER = """
from gpi_lab.runtime.jit import kernel
from sample import helpers
from sample.helpers import SCALE

@kernel
def caller(x):
    return SCALE * helpers.shifted(x)
"""
RUN = "from sample.caller import caller; print(caller(1.0), len(caller.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    (package / "helpers.py").write_text(HELPERS)
    return package


def run(package, script=RUN):
    cache = str(package.parent / "cache")
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()


def entries(package):
    return sorted((package.parent / "cache").glob("sample*/*"))


def test_a_change_in_another_file_reaches_a_cached_kernel(package):
    def result_and_cache_hits(helpers):
        (package / "helpers.py").write_text(helpers)
        return run(package)

    helpers = HELPERS
    assert result_and_cache_hits(helpers) == ["222.0", "0"]
    assert result_and_cache_hits(helpers + "\nUNUSED = 1\n") == ["222.0", "1"]
    for old, new, result in [
        ("SCALE = 2.0", "SCALE = 3.0", "333.0"),
        ("_OFFSET = 10.0", "_OFFSET = 20.0", "363.0"),
        ("x + _OFFSET", "x - _OFFSET", "243.0"),
    ]:
        helpers = helpers.replace(old, new)
        assert result_and_cache_hits(helpers) == [result, "0"]
    assert len(entries(package)) == 1


def test_a_full_cache_costs_only_time(package):
    pytest.importorskip("resource")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert run(package, no_room + RUN) == ["222.0", "0"]
    assert entries(package) == []


def test_a_read_only_cache_is_read_and_else_costs_only_time(package):
    # Permissions would not stop root, so the way to make files is taken away.
    read_only = """
import errno, tempfile
def refuse(*_, **__):
    raise OSError(errno.EROFS, "Read-only file system")
tempfile.TemporaryFile = refuse
"""
    assert run(package, read_only + RUN) == ["222.0", "0"]
    assert entries(package) == []
    run(package)
    assert run(package, read_only + RUN) == ["222.0", "1"]


def test_a_damaged_entry_is_compiled_again(package):
    run(package)
    (entry,) = entries(package)
    whole = entry.read_bytes()
    middle = len(whole) // 2
    for damaged in b"", whole[:middle], whole[:middle] + b"?" * 64 + whole[middle + 64 :]:
        entry.write_bytes(damaged)
        assert run(package) == ["222.0", "0"]
    assert run(package) == ["222.0", "1"]


def test_a_signature_never_gets_the_code_of_another(package):
    # The worst that a race could do: each file holds what the other should.
    both = "from sample.caller import caller; print(caller(1.5), caller(1))"
    assert run(package, both) == ["223.0", "222.0"]
    first, second = entries(package)
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert run(package, both) == ["223.0", "222.0"]


def test_processes_that_compile_at_once_keep_each_others_work(package):
    calls = ["caller(1.5)", "caller(1)", "caller(True)"]
    start = "from sample.caller import caller; "
    with ThreadPoolExecutor(len(calls)) as pool:
        list(pool.map(lambda call: run(package, start + call), calls))
    script = f"{start}print({', '.join(calls)}, len(caller.stats.cache_hits))"
    assert run(package, script) == ["223.0", "222.0", "222.0", "3"]
