"""Whether this process may start another Python."""

import os
import sys

_SIGNS_OF_MPI = "OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK"
_COUNTS_OF_RANKS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"

NEEDS_PYTHON = (
    "This file is read in a second Python, which a frozen or embedded one cannot start. Convert it "
    "first, with gpi-lab convert."
)


def can_start_python() -> bool:
    """In a frozen or embedded interpreter, `sys.executable` is the user's own program."""
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def may_start_python() -> bool:
    """Whether a second Python can start, and this one is not among several MPI ranks.

    Ranks have no cores to spare, and some networks' drivers do not survive a new process. A job of
    one task is free of both, though `srun` gives it the same signs.
    """
    counts = {os.environ[name] for name in _COUNTS_OF_RANKS if name in os.environ}
    is_rank = counts != {"1"} and any(sign in os.environ for sign in _SIGNS_OF_MPI)
    return can_start_python() and not is_rank
