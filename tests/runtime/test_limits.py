"""The limits of containers, systemd and Slurm, on made-up folders."""

import math
import os
import sys

import numba
import pytest
from threadpoolctl import threadpool_info

import gpi_lab as gl
from gpi_lab.resolvent.blas import threads_for
from gpi_lab.runtime import limits
from gpi_lab.runtime.threads import thread_count

V2 = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 23 0:27 {top} /cg/memory rw - cgroup cgroup rw,memory
32 23 0:28 {top} /cg/cpu,cpuacct rw master:1 - cgroup cgroup rw,cpu,cpuacct
33 23 0:29 / /cg/unified rw - cgroup2 cgroup2 rw"""
V1_GROUPS = "5:memory:{path}\n4:cpu,cpuacct:{path}\n1:name=systemd:/other\n0::/other"
OWN = 100
# The mounts, the process's groups, the files under /cg, the bytes left, and the cores.
CASES = {
    "a container": (V2, "0::/", {"memory.max": 1000, "cpu.max": "150000 100000"}, 900, 1.5),
    "no limits": (V2, "0::/", {"memory.max": "max", "cpu.max": "max 100000"}, math.inf, math.inf),
    "systemd, with the tighter limits on the slice": (
        V2,
        "0::/a.slice/b.service",
        {
            "a.slice/memory.max": 5000,
            "a.slice/memory.current": 4700,
            "a.slice/memory.stat": "anon 4000\nactive_file 200\ninactive_file 300",
            "a.slice/cpu.max": "50000 100000",
            "a.slice/b.service/memory.max": 2000,
            "a.slice/b.service/cpu.max": "400000 100000",
            "a.slice/c.service/memory.max": 1,
        },
        800,
        0.5,
    ),
    "a limit that throttles": (V2, "0::/a", {"a/memory.high": 700}, 600, math.inf),
    "Slurm on version 1": (
        V1.format(top="/"),
        V1_GROUPS.format(path="/slurm/job_7/step_0"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/job_7/memory.limit_in_bytes": 3000,
            "memory/slurm/job_7/memory.usage_in_bytes": 1500,
            "memory/slurm/job_7/memory.stat": "inactive_file 1\ntotal_inactive_file 500",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 50000,
        },
        2000,
        3,
    ),
    "a container that shows part of version 1": (
        V1.format(top="/docker/a\\040b"),
        V1_GROUPS.format(path="/docker/a b/inner"),
        {"memory/memory.limit_in_bytes": 1000, "memory/inner/memory.limit_in_bytes": 400},
        300,
        math.inf,
    ),
    "an ancestor that is not shown": (
        V1.format(top="/pod/a"),
        V1_GROUPS.format(path="/pod/a"),
        {"memory/memory.stat": "cache 0\nhierarchical_memory_limit 600"},
        500,
        math.inf,
    ),
    "a group outside the mount": (V2, "0::/../b", {"memory.max": 1000}, 900, math.inf),
    "nonsense": (V2, "0::/\n?", {"memory.max": "1e3", "cpu.max": "5 0"}, math.inf, math.inf),
    "no groups": ("", "", {}, math.inf, math.inf),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(limits, "_ROOT", tmp_path)

    def make(mounts, groups, files):
        tables = {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}
        for name, content in (tables | {f"cg/{name}": files[name] for name in files}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(f"{content}\n".encode())

    return make


@pytest.mark.parametrize("case", CASES)
def test_control_groups(machine, case):
    *layout, memory, cores = CASES[case]
    machine(*layout)
    assert (limits.memory_left(OWN), limits.cores_allowed()) == (memory, cores)


@pytest.mark.parametrize(
    ("variables", "mebibytes", "cores"),
    [
        ({"MEM_PER_NODE": "64", "CPUS_PER_TASK": "2", "CPUS_ON_NODE": "8"}, 64, 2),
        ({"MEM_PER_CPU": "10", "CPUS_ON_NODE": "3"}, 30, 3),
        ({"MEM_PER_NODE": "0", "CPUS_PER_TASK": ""}, math.inf, math.inf),
    ],
)
def test_slurm_without_control_groups(machine, monkeypatch, variables, mebibytes, cores):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (limits.memory_left(OWN), limits.cores_allowed()) == (mebibytes * 2**20 - OWN, cores)


def test_threads_follow_a_quota_unless_their_number_is_given(machine, monkeypatch):
    machine(V2, "0::/", {"cpu.max": "250000 100000"})
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert thread_count() == 64
    monkeypatch.delenv("NUMBA_NUM_THREADS")
    assert thread_count() == 3


def test_blas_follows_a_quota(machine):
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    machine(V2, "0::/", {"cpu.max": "50000 100000"})
    gl.solve(gl.gallery.forest(), "gpi")
    before = counts()
    with threads_for(5000):
        assert min(counts(), default=1) == 1
    assert counts() == before


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_a_model_too_large_for_the_job_is_refused(machine):
    machine(V2, "0::/job/step", {"job/memory.max": 10**6})
    with pytest.raises(MemoryError, match="dense Q"):
        gl.solve(gl.gallery.forest(states=4000), gl.solvers.GPI(way="dense"))
