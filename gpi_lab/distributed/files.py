"""Read each rank's part of a model from a file that all can see."""

import os
from typing import Any

from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.distributed.native_slices import NativeSlices
from gpi_lab.distributed.petsc_slices import PetscSlices
from gpi_lab.distributed.ranks import world
from gpi_lab.formats import registry
from gpi_lab.formats.source import Source
from gpi_lab.model.errors import InvalidModelError


def load(
    path: str | os.PathLike[str],
    *,
    discount: float | None = None,
    sense: str | None = None,
    terminal: Any = (),
    rescale: bool = False,
    rewards: str | os.PathLike[str] | None = None,
) -> DistributedMDP:
    """Read this rank's slice of a native `.npz` or of PETSc binary files.

    The options are those of `gpi_lab.load`.
    """
    ranks = world()
    with ranks.working():
        with ranks.together():
            source = Source(path)
            reader = _reader(source, rewards)
        discount = reader.options.get("discount") if discount is None else discount
        sense = reader.options.get("sense", "max") if sense is None else sense
        try:
            return DistributedMDP(ranks, reader, discount, sense, terminal, rescale)
        except InvalidModelError as error:
            if not source.is_named_in(str(error)):
                error.args = (f"{source.path}: {error}",)
            raise


def _reader(source: Source, rewards: Any) -> NativeSlices | PetscSlices:
    head = b""
    if source.path.is_file() or source.path.is_dir() or not source.path.exists():  # Not a pipe.
        with source.path.open("rb") as file:
            head = file.read(8)
    if head.startswith(registry.PETSC.magic):
        return PetscSlices(source, rewards)
    if not head.startswith(registry.NATIVE.magic):
        raise source.error(
            "Only a native .npz or PETSc binary file, not compressed, can be read in slices. "
            "Make one with: gpi-lab convert MODEL model.npz"
        )
    return NativeSlices(source, rewards)
