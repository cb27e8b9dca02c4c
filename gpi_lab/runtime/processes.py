"""Whether this process may start another Python."""

import os
import sys

# Ranks have no cores to spare, and some networks' drivers do not survive a new process.
_SIGNS_OF_MPI = "OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK"


def may_start_python() -> bool:
    """In a frozen or embedded interpreter, `sys.executable` is the user's own program."""
    return (
        os.path.basename(sys.executable or "").lower().startswith("python")
        and not getattr(sys, "frozen", False)
        and not any(sign in os.environ for sign in _SIGNS_OF_MPI)
    )
