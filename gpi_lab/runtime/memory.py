"""How much memory a computation may still take."""

import sys

import psutil

from gpi_lab.runtime.limits import memory_left


def available_bytes() -> int:
    """The least that the machine, the process's own limits, its container and its job leave."""
    limits: list[float] = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        usage = process.memory_info()
        limits.append(memory_left(usage.rss))
        for kind, used in (psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                limits.append(limit - used)
    return int(max(min(limits), 0))


def format_bytes(size: float) -> str:
    """A size for people to read, such as `3.2 GB`."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
