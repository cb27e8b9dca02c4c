"""Save a run's values and policy now and then, so that a killed run can resume.

The file is a header of 512 bytes (a fixed first line, then a line of JSON, padded with spaces),
each state's value as a little-endian float64, and each state's position as a little-endian int32.
It does not depend on how states were shared among processes, each of which reads and writes only
its own.
"""

import errno
import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from gpi_lab.engine.driver import Driver
from gpi_lab.engine.problem import Problem
from gpi_lab.model.policies import likeliest
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.validation import LARGEST_VALUE

VERSION = 1

_MAGIC = b"gpi-lab checkpoint\n"
_HEADER_BYTES = 512
_VALUE, _POSITION = np.dtype("<f8"), np.dtype("<i4")
# A run goes on for this many times as long as the last save took, and for at least a second.
_PAUSE_IN_SAVES = 20
_ELSEWHERE = "Name another file, or delete this one to start afresh."


class Checkpoint:
    """An observer of the driver that saves to a file, and what was saved there before.

    Args:
        path: The file.
        problem: What the run solves.
    """

    def __init__(self, path: Any, problem: Problem) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the name of a file, not {path!r}.")
        self._name, self._path = str(path), Path(os.path.realpath(path))
        self._mdp, self._place, self._team = problem.mdp, problem.place, problem.team
        self._allows_infinity = problem.allows_infinity
        self._due = 0.0
        self.earlier_iterations = 0
        self.saved: tuple[Ints, Floats] | None = None
        with self._team.together():
            if self._path.exists():
                self.saved = self._read()
            if not os.access(self._path.parent, os.W_OK) or not self._path.parent.is_dir():
                raise OSError(errno.ENOENT, "Its folder is missing or read-only", self._name)

    def __call__(self, driver: Driver) -> None:
        if driver.iterations and self._team.total(time.perf_counter() >= self._due):
            self.save(driver)

    def save(self, driver: Driver) -> None:
        """Replace the file, whole or not at all."""
        began, team = time.perf_counter(), self._team
        values, policy = driver.assessment.values, likeliest(self._mdp, driver.assessment.policy)
        if team.total(bool(np.isnan(values).any())):
            return
        # A fixed name, so that what a killed run leaves behind is reused.
        partial = self._path.with_name(f"{self._path.name}.part")
        with team.together():
            if team.rank == 0:
                partial.write_bytes(self._header(self.earlier_iterations + driver.iterations))
        with team.together(), partial.open("r+b") as file:
            for array, kind, offset in zip((values, policy), *self._layout(), strict=True):
                file.seek(offset)
                file.write(array.astype(kind, copy=False).data)
            file.flush()
            os.fsync(file.fileno())
        with team.together():
            if team.rank == 0:
                os.replace(partial, self._path)
        now = time.perf_counter()
        self._due = now + max(_PAUSE_IN_SAVES * (now - began), 1.0)

    def _header(self, iterations: int) -> bytes:
        fields = {
            "version": VERSION,
            "n_states": self._place.n_states,
            "n_pairs": self._place.n_pairs,
            "iterations": int(iterations),
        }
        return (_MAGIC + json.dumps(fields).encode()).ljust(_HEADER_BYTES - 1) + b"\n"

    def _layout(self) -> tuple[tuple[Any, Any], tuple[int, int]]:
        """The types of the two arrays, and where this process's share of each begins."""
        first, n_states, _ = self._place
        positions_at = _HEADER_BYTES + _VALUE.itemsize * n_states + _POSITION.itemsize * first
        return (_VALUE, _POSITION), (_HEADER_BYTES + _VALUE.itemsize * first, positions_at)

    def _read(self) -> tuple[Ints, Floats]:
        mdp, (_, n_states, n_pairs) = self._mdp, self._place
        fields = self._read_header()
        if (fields["n_states"], fields["n_pairs"]) != (n_states, n_pairs):
            raise self._refusal(
                f"This checkpoint is of a model with {fields['n_states']:,} states and "
                f"{fields['n_pairs']:,} pairs, not {n_states:,} and {n_pairs:,}."
            )
        size = _HEADER_BYTES + (_VALUE.itemsize + _POSITION.itemsize) * n_states
        if self._path.stat().st_size != size:
            raise self._refusal("This checkpoint is cut short or damaged.")
        values, policy = (
            np.fromfile(self._path, kind, mdp.n_states, offset=offset)
            for kind, offset in zip(*self._layout(), strict=True)
        )
        sound = (np.abs(values) <= LARGEST_VALUE) | (np.isinf(values) & self._allows_infinity)
        sound &= (policy >= 0) & (policy < np.diff(mdp.state_ptr))
        if not sound.all():
            label = mdp.state_labels[int(np.argmin(sound))]
            raise self._refusal(f"At state {label!r}, this checkpoint does not fit the model.")
        self.earlier_iterations = fields["iterations"]
        return policy.astype(np.int64), values.astype(float, copy=False)

    def _read_header(self) -> dict[str, int]:
        header = b""
        if self._path.is_file():
            with self._path.open("rb") as file:
                header = file.read(_HEADER_BYTES)
        if not header.startswith(_MAGIC):
            raise ValueError(f"{self._name}: This is not a checkpoint. Name a new file.")
        try:
            fields = json.loads(header[len(_MAGIC) :])
            if fields["version"] == VERSION:
                return {name: int(fields[name]) for name in ("n_states", "n_pairs", "iterations")}
        except (ValueError, LookupError, TypeError, OverflowError):
            raise self._refusal("This checkpoint is cut short or damaged.") from None
        raise ValueError(
            f"{self._name}: This checkpoint has version {fields['version']!r}, but this release "
            f"reads version {VERSION}. Upgrade gpi-lab."
        )

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"{self._name}: {cause} {_ELSEWHERE}")
