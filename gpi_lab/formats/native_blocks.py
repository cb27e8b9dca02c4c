"""Write a native file from blocks of consecutive states, with one block in memory at a time.

A member of an archive is written in one go, so each array waits in a temporary file until the last
block has come.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats import native
from gpi_lab.formats.archives import PIECE_BYTES, Pieces
from gpi_lab.formats.writing import output
from gpi_lab.model import inputs, validation
from gpi_lab.model.base import Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import MAX_INDEX, Ints

_TYPES = {
    "state_names": np.int64,
    "state_ptr": np.int64,
    "indptr": np.int64,
    "indices": np.int32,
    "probabilities": np.float64,
    "rewards": np.float64,
    "ending": np.float64,
}


def write_blocks(
    blocks: Iterable[Any], path: str | os.PathLike[str], discount: Any, sense: str, rescale: bool
) -> None:
    """See `save_blocks`."""
    path = Path(path)
    if path.suffix.lower() != ".npz":
        raise ValueError(f"Cannot write {path}: blocks are only saved as .npz.")
    if isinstance(blocks, Model):
        raise TypeError("save_blocks takes the blocks of a model. To write a whole one, use save.")
    discount, sense = inputs.checked_discount(discount), inputs.checked_sense(sense)
    with output(path) as file, ExitStack() as stack:
        spools = {
            name: _Spool(stack.enter_context(tempfile.TemporaryFile(dir=path.parent)), dtype)
            for name, dtype in _TYPES.items()
        }
        model = _GrowingModel(spools, discount, sense, rescale)
        for block in blocks:
            model.add(block)
        native.write_members(file, model.members())


class _Spool:
    """A vector that grows in a file, and is read back once."""

    def __init__(self, file: IO[bytes], dtype: type) -> None:
        self._file, self._dtype = file, np.dtype(dtype)
        self.size = 0

    def append(self, entries: Any) -> None:
        self._file.write(np.ascontiguousarray(entries, self._dtype).data)
        self.size += len(entries)

    def pieces(self) -> Pieces:
        return Pieces(self._dtype, (self.size,), self._vectors())

    def _vectors(self) -> Iterator[NDArray[Any]]:
        with self._file as file:  # Closing it gives the disk back.
            file.seek(0)
            while piece := file.read(PIECE_BYTES):
                yield np.frombuffer(piece, self._dtype)


class _GrowingModel:
    """The blocks so far, each checked as `MDP` would check it."""

    def __init__(self, spools: dict[str, _Spool], discount: float, sense: str, rescale: bool):
        self._spools = spools
        self._discount, self._sense, self._rescale = discount, sense, rescale
        self._n_columns: int | None = None
        self._may_end = False
        spools["state_ptr"].append([0])
        spools["indptr"].append([0])

    def add(self, block: Any) -> None:
        first_state, first_pair = self._spools["state_names"].size, self._spools["rewards"].size
        try:
            arrays = self._checked(block, first_state)
        except InvalidModelError as error:
            raise InvalidModelError(
                f"In the block that begins with state {first_state}: {error}",
                state=None if error.state is None else first_state + error.state,
                pair=None if error.pair is None else first_pair + error.pair,
            ) from None
        arrays["state_ptr"] = arrays["state_ptr"][1:] + first_pair
        arrays["indptr"] = arrays["indptr"][1:].astype(np.int64) + self._spools["indices"].size
        self._may_end |= bool(arrays["ending"].any())
        for name, entries in arrays.items():
            self._spools[name].append(entries)

    def members(self) -> dict[str, Any]:
        """What the file holds."""
        if self._n_columns is None:
            raise InvalidModelError("The model is empty: there are no blocks.")
        if (n_states := self._spools["state_names"].size) != self._n_columns:
            raise InvalidModelError(
                f"The transitions have {self._n_columns} columns, one for each state, but the "
                f"blocks end before state {n_states}."
            )
        members: dict[str, Any] = {name: spool.pieces() for name, spool in self._spools.items()}
        if self._spools["indices"].size <= MAX_INDEX:  # More can only be solved on several ranks.
            members["indptr"] = members["indptr"]._replace(dtype=np.dtype(np.int32))
        if not self._may_end:
            del members["ending"]
        terminal = np.empty(0, np.int64)
        return members | {"discount": self._discount, "sense": self._sense, "terminal": terminal}

    def _checked(self, block: Any, first_state: int) -> dict[str, NDArray[Any]]:
        if not isinstance(block, tuple | list) or len(block) not in (3, 4):
            raise InvalidModelError(
                "A block must be (transitions, rewards, state_ptr), and perhaps ending as a fourth."
            )
        transitions, rewards, state_ptr, ending = (*block, None)[:4]
        matrix = inputs.as_csr("transitions", transitions)
        n_pairs, n_columns = matrix.shape
        state_ptr = inputs.as_integers("state_ptr", state_ptr)
        states = np.arange(first_state, first_state + len(state_ptr) - 1)
        self._check_columns(n_columns, first_state + len(states))
        _check_state_ptr(state_ptr, n_pairs, states)

        describe = Naming(state_ptr, Labels(states), None).describe
        ending = None if ending is None else inputs.per_pair("ending", ending, n_pairs)
        rewards = validation.expected_rewards(rewards, matrix, False, ending)
        checked = validation.checked_rows(matrix, ending, self._rescale, describe, copy=False)
        validation.check_rewards(rewards, self._discount, describe, self._sense)
        return {
            "state_names": states,
            "state_ptr": state_ptr,
            "indptr": checked.matrix.indptr,
            "indices": checked.matrix.indices,
            "probabilities": checked.matrix.data,
            "rewards": rewards,
            "ending": np.zeros(n_pairs) if checked.ending is None else checked.ending,
        }

    def _check_columns(self, n_columns: int, n_states_so_far: int) -> None:
        if self._n_columns not in (None, n_columns):
            found = f"it has {n_columns}, and earlier blocks have {self._n_columns}"
        elif n_states_so_far > n_columns:
            found = f"it has {n_columns}, and the block ends with state {n_states_so_far - 1}"
        else:
            self._n_columns = n_columns
            return
        raise InvalidModelError(
            f"transitions needs a column for each state of the whole model, but {found}."
        )


def _check_state_ptr(state_ptr: Ints, n_pairs: int, states: Ints) -> None:
    if not len(states):
        raise InvalidModelError("state_ptr must have two entries or more: a block needs a state.")
    idle = state_ptr[1:] <= state_ptr[:-1]
    if idle.any():
        position = int(np.argmax(idle))
        raise InvalidModelError(
            f"State {states[position]} has no action, since state_ptr does not rise there. If the "
            "episode ends in it, give it one empty row, with an ending of 1.",
            state=position,
        )
    inputs.checked_state_ptr(state_ptr, n_pairs, len(states))
