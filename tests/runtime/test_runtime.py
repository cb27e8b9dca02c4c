import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import gpi_lab as gl
from gpi_lab.runtime import threads
from gpi_lab.runtime.threads import over_ranges


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, gpi_lab.solvers; print({'numpy', 'numba', 'cvxpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("count", [0, 1, 3, 1000])
def test_ranges_cover_each_index_once(count):
    assert [i for part in over_ranges(range, count, 10**9) for i in part] == list(range(count))


def test_an_error_in_any_range_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        over_ranges(lambda start, stop: 1 / (100 - stop), 100, 10**9)


def first_value(seed):
    return gl.solve(gl.gallery.garnet(states=8000, seed=seed)).values[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_solving_works_in_threads_and_in_forked_children():
    expected = [first_value(seed) for seed in range(2)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(first_value, range(2))) == expected
    with multiprocessing.get_context("fork").Pool(2) as children:
        assert children.map_async(first_value, range(2)).get(120) == expected


def test_solving_works_on_a_thread_that_outlives_the_main_one():
    script = """
import threading

def solve():
    threading.main_thread().join()
    import gpi_lab as gl
    print(gl.solve(gl.gallery.garnet(states=8000, seed=0)).values[0])
    print(gl.solve(gl.gallery.forest(), "gpi").status)

threading.Thread(target=solve).start()
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    for start in "", "import gpi_lab as gl; gl.solve(gl.gallery.garnet(states=8000))":
        command = [sys.executable, "-c", start + script]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout.split() == [str(first_value(0)), "converged"], done.stderr


def test_the_work_is_done_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_pool", threads._Pool)
    monkeypatch.setattr(threads, "thread_count", lambda: 4)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.run_all([partial(abs, -k) for k in range(9)]) == list(range(9))
