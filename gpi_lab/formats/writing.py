"""Choose a writer by the file's extension, and write whole files or none."""

import os
import tarfile
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gpi_lab.formats.registry import FORMATS, NATIVE, loaded
from gpi_lab.formats.source import PACKERS, unpacked_name
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.base import Model
from gpi_lab.model.errors import ModelWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import parts
from gpi_lab.model.wording import listed
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.atomic import atomic_path

_WRITERS = {suffix: kind.writer for kind in FORMATS for suffix in kind.suffixes}
SUFFIXES = tuple(_WRITERS)
_PACKABLE = (".csv", ".tsv", ".drn", ".json", ".umb")


def write_model(mdp: MDP, path: str | os.PathLike[str]) -> None:
    """See `save`."""
    if not isinstance(mdp, Model):
        raise TypeError(
            f"save takes an MDP and then a path, but got {type(mdp).__name__} first. "
            "For a solution, use save_solution, and for blocks of states, save_blocks."
        )
    writer = _WRITERS[extension(Path(path), _WRITERS, "model")]
    is_native = writer == NATIVE.writer
    arrays, timing = parts(mdp)
    if timing is not None and not is_native:
        raise ValueError(f"Cannot write {path}: a model in real time is only saved as .npz.")
    checked_model(arrays)
    lost = loaded(writer)(mdp, Path(path))
    if arrays.counts is not None and not is_native:
        lost.append("the counts behind the probabilities")
    if lost:
        warn(f"{path} does not hold {'; '.join(lost)}.", ModelWarning)


def extension(path: Path, known: Collection[str], what: str) -> str:
    """The extension that names the format, checked against those that can hold a `what`."""
    suffix = Path(unpacked_name(path)).suffix.lower()
    if suffix not in known or (unpacked_name(path) != path.name and suffix not in _PACKABLE):
        raise ValueError(
            f"Cannot tell how to write a {what} to {path}. End its name with one of "
            f"{', '.join(known)}. The text formats may be followed by .gz."
        )
    return suffix


@contextmanager
def output(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that appears only once it is whole, compressed if its name says so."""
    packer = PACKERS.get(path.suffix.lower())
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if packer is None:
            yield file
        elif packer.__name__ == "gzip":
            # Without a name or a time inside, equal content gives equal files.
            with packer.GzipFile("", "wb", 6, file, mtime=0) as packed:
                yield packed
        else:
            with packer.open(file, "wb") as packed:
                yield packed


@contextmanager
def archived(path: Path) -> Iterator[IO[bytes]]:
    """As `output`, but what is written becomes the only file of a tar archive."""
    # A member's size comes before its content, so the content must wait somewhere.
    with output(path) as file, tempfile.TemporaryFile(dir=path.parent) as content:
        yield content
        entry = tar_entry(unpacked_name(path), content.tell())
        content.seek(0)
        with tarfile.open(fileobj=file, mode="w|") as archive:
            archive.addfile(entry, content)


def tar_entry(name: str, size: int) -> tarfile.TarInfo:
    """A member's header, without a time or an owner, so that equal content gives equal files."""
    entry = tarfile.TarInfo(name)
    entry.size = size
    return entry


def lost_names(**kinds: Mapping[str, Any]) -> list[str]:
    """How to tell that a format has no place for a model's sets, named rewards or variables."""
    return [
        f"the {kind.replace('_', ' ')} ({listed(names)})" for kind, names in kinds.items() if names
    ]


def all_names_lost(mdp: MDP) -> list[str]:
    """What is lost in a format that has a place for none of them."""
    others = {
        name: earned
        for name, earned in mdp.named_rewards.items()
        if not (earned == mdp.rewards).all()
    }
    return lost_names(sets=mdp.sets, other_rewards=others, variables=mdp.variables)


def lost_discount(mdp: MDP) -> str:
    """How to tell that a format has no place for the discount."""
    return f"the discount (load it with discount={mdp.discount})"
