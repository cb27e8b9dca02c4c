"""A kernel is compiled again exactly when something that goes into it has changed."""

import os
import subprocess
import sys

HELPERS = """
from gpi_lab.runtime.jit import helper, kernel

SCALE = 2.0
_OFFSET = 10.0

@helper
def _inner(x):
    return x + _OFFSET

@kernel(inline="always")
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


def test_a_change_in_another_file_reaches_a_cached_kernel(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}

    def result_and_cache_hits(helpers):
        (package / "helpers.py").write_text(helpers)
        command = [sys.executable, "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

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
