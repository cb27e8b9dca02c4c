"""Slices of a native `.npz`, whose members are plain arrays at fixed places in the file."""

import math
import zipfile
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from gpi_lab.distributed.model import Slice
from gpi_lab.distributed.ranks import Ranks
from gpi_lab.distributed.stored import StoredArray, damaged, row_pointers
from gpi_lab.formats import archives, native
from gpi_lab.formats.source import Source
from gpi_lab.model.annotations import rewards_named
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Ints


class NativeSlices:
    """A `Reader` for a file that `gpi_lab.save` wrote."""

    def __init__(self, source: Source, rewards: Any = None) -> None:
        self._source, self._path = source, source.path
        try:
            with self._path.open("rb") as file, zipfile.ZipFile(file) as archive:
                self._arrays = self._located(file, archive)
            if rewards is not None:
                names = self._whole("names") if "names" in self._arrays else None
                member = rewards_named(str(rewards), native.named_members(names, "named_rewards"))
                self._arrays["rewards"] = self._arrays[member]
            self.options = {name: self._whole(name).item() for name in ("discount", "sense")}
            self.n_states = self._arrays["state_ptr"].size - 1
            self._check_sizes()
        except InvalidModelError:
            raise
        except archives.DAMAGE as error:
            reason = f"{error} is missing" if isinstance(error, KeyError) else error
            raise damaged(self._path, reason) from None

    def weights(self, ranks: Ranks, states: range) -> Ints:
        with ranks.together():
            state_ptr, indptr = self._pointers(states)
        return np.diff(indptr[state_ptr - state_ptr[0]]) + np.diff(state_ptr)

    def read(self, ranks: Ranks, states: range) -> Slice:
        with ranks.together():
            state_ptr, indptr = self._pointers(states)
            pairs, entries = (state_ptr[0], state_ptr[-1]), (indptr[0], indptr[-1])
            parts = self._part("probabilities", *entries), self._part("indices", *entries)
            matrix = sp.csr_array((*parts, row_pointers(indptr)), (len(indptr) - 1, self.n_states))
            terminal = self._whole("terminal").astype(np.int64)
            if terminal.size and not 0 <= terminal.min() <= terminal.max() < self.n_states:
                raise damaged(self._path, "terminal is out of range")
            return Slice(
                matrix,
                self._part("rewards", *pairs).astype(float, copy=False),
                Naming(state_ptr - pairs[0], *self._labels(states, pairs)),
                self._part("ending", *pairs),
                terminal[(terminal >= states.start) & (terminal < states.stop)] - states.start,
                self._part("start", states.start, states.stop),
            )

    def _located(self, file: IO[bytes], archive: zipfile.ZipFile) -> dict[str, StoredArray]:
        if "gpi_lab_format.npy" not in archive.namelist():
            raise self._source.error("This archive was not written by gpi_lab.save.")
        native.check_version(self._source, archive)
        if "discount_rate.npy" in archive.namelist():
            raise self._source.error("There is no distributed solver for a model in real time.")
        arrays = {}
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            kinds, dimensions = native.layout(name)
            if member.compress_type != zipfile.ZIP_STORED:
                raise self._source.error(
                    "The archive is compressed, so it cannot be read in slices. "
                    "Write it again with gpi-lab convert."
                )
            begin = file.seek(archives.content_offset(file, member))
            first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                file
            )
            arrays[name] = StoredArray(self._path, file.tell(), dtype, math.prod(shape))
            fits = arrays[name].end == begin + member.file_size <= self._path.stat().st_size
            if dtype.kind not in kinds or len(shape) != dimensions or not fits:
                raise ValueError(f"{name} has type {dtype} and shape {shape}")
        return arrays

    def _check_sizes(self) -> None:
        sizes = {name: array.size for name, array in self._arrays.items()}
        n_pairs, nonzeros = sizes["rewards"], sizes["indices"]
        expected = {"indptr": n_pairs + 1, "probabilities": nonzeros, "start": self.n_states}
        expected |= {"ending": n_pairs, "action_codes": n_pairs, "terminal": sizes["terminal"]}
        if self._arrays["state_names"].dtype != np.uint8:
            expected["state_names"] = self.n_states
        if self.n_states < 1 or any(sizes.get(name, n) != n for name, n in expected.items()):
            raise ValueError("the sizes of its arrays do not fit together")
        for name, last in ("state_ptr", n_pairs), ("indptr", nonzeros):
            ends = self._part(name, 0, 1), self._part(name, sizes[name] - 1, sizes[name])
            if [end.item() for end in ends] != [0, last]:
                raise ValueError(f"{name} does not run from 0 to {last}")

    def _pointers(self, states: range) -> tuple[Ints, Ints]:
        state_ptr = self._part("state_ptr", states.start, states.stop + 1).astype(np.int64)
        indptr = self._part("indptr", state_ptr[0], state_ptr[-1] + 1).astype(np.int64)
        if (np.diff(state_ptr) < 0).any() or (np.diff(indptr) < 0).any():
            raise damaged(self._path, "its row pointers decrease")
        return state_ptr, indptr

    def _labels(self, states: range, pairs: tuple[int, int]) -> tuple[Labels, Labels | None]:
        try:
            if self._arrays["state_names"].dtype == np.uint8:  # One text, which has no slices.
                names = native._names(self._whole("state_names"))
                if len(names) != self.n_states:
                    raise ValueError("state_names does not fit the states")
                names = names[states.start : states.stop].copy()
            else:
                names = native._names(self._part("state_names", states.start, states.stop))
            if (codes := self._part("action_codes", *pairs)) is None:
                return Labels(names), None
            actions = native._names(self._whole("action_names"))
            if codes.size and not 0 <= codes.min() <= codes.max() < len(actions):
                raise ValueError("action_codes is out of range")
            return Labels(names), Labels(actions, codes)
        except InvalidModelError:
            raise
        except archives.DAMAGE as error:
            raise damaged(self._path, error) from None

    def _part(self, name: str, start: int, stop: int) -> Any:
        return self._arrays[name].read(start, stop) if name in self._arrays else None

    def _whole(self, name: str) -> Any:
        return self._arrays[name].read(0, self._arrays[name].size)
