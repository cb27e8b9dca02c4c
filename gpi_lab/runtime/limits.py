"""The memory and the cores that a container, systemd or Slurm allows this process.

All three set limits on Linux's control groups, of version 1 or 2, and a limit on any ancestor of
the process's group counts too. Slurm may be set up without them, so its variables are read as well.
A file that is missing or makes no sense sets no limit.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_NO_LIMIT = 2**60  # Version 1 writes a huge number for none.
_MEBIBYTE = 2**20


def memory_left(own_bytes: int) -> float:
    """The bytes left under the tightest limit, for a process that holds `own_bytes`."""
    left = _slurm_memory() - own_bytes
    for group in _groups(_ROOT, "memory"):
        names = "memory.max", "memory.high", "memory.limit_in_bytes"
        limit = min(_positive(_read(group / name)) for name in names)
        if limit < math.inf:
            left = min(left, limit - max(_memory_held(group), own_bytes))
    return min(left, _inherited_memory(_ROOT) - own_bytes)


def cores_allowed() -> float:
    """The least of the quotas on processor time, in cores, and of the cores given by Slurm."""
    return min(_quota(_ROOT), _variable("SLURM_CPUS_PER_TASK"), _variable("SLURM_CPUS_ON_NODE"))


def _slurm_memory() -> float:
    for_cores = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    return _MEBIBYTE * min(_variable("SLURM_MEM_PER_NODE"), for_cores)


def _memory_held(group: Path) -> float:
    """What all of a group's processes use, without the cached files that the kernel can drop."""
    used = _read(group / "memory.current") or _read(group / "memory.usage_in_bytes")
    if not used.isdecimal():
        return 0
    counts = _statistics(group)
    prefix = "total_" if "total_inactive_file" in counts else ""
    return int(used) - sum(counts.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))


@cache
def _inherited_memory(root: Path) -> float:
    """Version 1 also tells the limit of ancestors that a container does not show."""
    counts = (_statistics(group) for group in _groups(root, "memory"))
    limits = (count.get("hierarchical_memory_limit") for count in counts)
    return min(filter(None, limits), default=math.inf)


@cache
def _quota(root: Path) -> float:
    cores = math.inf
    for group in _groups(root, "cpu"):
        time, _, period = _read(group / "cpu.max").partition(" ")
        if not time:
            time, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if _positive(period) < math.inf:
            cores = min(cores, _positive(time) / _positive(period))
    return cores


@cache
def _groups(root: Path, controller: str) -> tuple[Path, ...]:
    """The folders of this process's groups for a controller, and of their visible ancestors."""
    # Version 2 has one hierarchy, whose list of controllers is empty.
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)", _read(root / "proc/self/cgroup"), re.MULTILINE)
    paths = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    folders = []
    for name, top, mount_point in _mounts(root, controller):
        if name not in paths:
            continue
        # A container may show only its own part of the hierarchy, from `top` down.
        inside = paths[name].is_relative_to(top) and ".." not in paths[name].parts
        below = paths[name].relative_to(top) if inside else PurePosixPath()
        folders += [mount_point / part for part in (below, *below.parents)]
    return tuple(folders)


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, str, Path]]:
    """Each hierarchy that may hold the controller: its name, its top group and its folder."""
    pattern = r"^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S* (\S+)"
    table = _read(root / "proc/self/mountinfo")
    for top, folder, kind, options in re.findall(pattern, table, re.MULTILINE):
        if kind == "cgroup2" or controller in options.split(","):
            name = "" if kind == "cgroup2" else controller
            yield name, _unescaped(top), root / _unescaped(folder)


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _statistics(group: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+) (\d+)$", _read(group / "memory.stat"), re.MULTILINE)
    return {name: int(count) for name, count in lines}


def _variable(name: str) -> float:
    return _positive(os.environ.get(name, ""))


def _positive(text: str) -> float:
    """A limit, which is infinite for "max", -1, 0 and anything else that is no count."""
    return int(text) if text.isdecimal() and 0 < int(text) < _NO_LIMIT else math.inf


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except (OSError, ValueError):
        return ""
