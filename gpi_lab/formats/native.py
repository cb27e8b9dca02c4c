"""The native format: the whole model as plain, uncompressed arrays in a NumPy `.npz`."""

import json
import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.formats import archives, stored_labels
from gpi_lab.formats.source import Source
from gpi_lab.formats.writing import output
from gpi_lab.model.annotations import rewards_named
from gpi_lab.model.base import Model
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import MAX_INDEX
from gpi_lab.model.timing import Timing
from gpi_lab.model.view import parts, view

VERSION = 3
# Only a model in real time needs version 3, so the others still open in earlier releases.
_WITHOUT_TIME = 2

# The kinds of number that each array may hold, and its dimensions.
_LAYOUT = {
    "gpi_lab_format": ("iu", 0),
    "discount": ("f", 0),
    "sense": ("U", 0),
    "state_ptr": ("iu", 1),
    "indptr": ("i", 1),
    "indices": ("i", 1),
    "probabilities": ("f", 1),
    "rewards": ("f", 1),
    "terminal": ("iu", 1),
    "ending": ("f", 1),
    "start": ("f", 1),
    "counts": ("f", 1),
    "state_names": ("iu", 1),
    "action_names": ("iu", 1),
    "action_codes": ("iu", 1),
    "names": ("u", 1),
    "pace": ("f", 0),
    "durations": ("f", 1),
    "reward_rates": ("f", 1),
    "discount_rate": ("f", 0),
}
# `names` lists the names of each of these, and their arrays are numbered: `sets_0`, `sets_1`.
_NAMED = {"sets": "b", "named_rewards": "f", "variables": "biufU"}
# The model adopts these arrays, and makes its own copy of the others.
_ADOPTED = "indptr", "indices", "probabilities", "rewards"
# A smaller member is read, which leaves the model independent of its file.
_LEAST_MAPPED = 50_000_000


def write(model: Model, path: Path) -> list[str]:
    """Write the model. Return what could not be kept."""
    mdp, timing = parts(model)
    arrays: dict[str, Any] = {
        "discount": mdp.discount,
        "sense": mdp.sense,
        "state_ptr": mdp.state_ptr,
        "indptr": mdp.transitions.indptr,
        "indices": mdp.transitions.indices,
        "probabilities": mdp.transitions.data,
        "rewards": mdp.rewards,
        "terminal": view(mdp).terminal,
    }
    if timing is not None:
        arrays["gpi_lab_format"] = VERSION
        arrays |= {name: part for name, part in timing._asdict().items() if part is not None}
    if mdp.ending.any():
        arrays["ending"] = mdp.ending
    if mdp.start is not None:
        arrays["start"] = mdp.start
    if mdp.counts is not None:
        arrays["counts"] = mdp.counts
    names = {"state": np.asarray(mdp.state_labels)}
    if view(mdp).naming.given_actions is not None:
        names["action"], arrays["action_codes"] = mdp.action_labels.names, mdp.action_labels.codes
    for kind in _NAMED:
        for number, array in enumerate(getattr(mdp, kind).values()):
            arrays[f"{kind}_{number}"] = array.astype(str) if array.dtype == object else array
    listing = json.dumps({kind: list(getattr(mdp, kind)) for kind in _NAMED})
    arrays["names"] = np.frombuffer(listing.encode(), np.uint8)
    lost = []
    for role, labels in names.items():
        arrays[f"{role}_names"], loss = _stored(labels)
        if loss:
            lost.append(f"{role} labels other than numbers, strings and tuples ({loss})")
    with output(path) as file:
        write_members(file, arrays)
    return lost


def write_members(file: IO[bytes], arrays: dict[str, Any]) -> None:
    """Write arrays or `Pieces` as a native file, of a model in steps unless they say otherwise."""
    archives.write_arrays(file, {"gpi_lab_format": _WITHOUT_TIME} | arrays)


def _stored(names: NDArray[Any]) -> tuple[NDArray[Any], str | None]:
    """Integers as they are, and other labels as the bytes of JSON."""
    if names.dtype != object:
        return names, None
    data, exact = stored_labels.encode(names.tolist())
    if not exact and len(set(stored_labels.decode(data))) < len(names):
        return np.arange(len(names)), "they are numbered instead"
    return np.frombuffer(data, np.uint8), None if exact else "they become text"


def read(source: Source, *, rewards: Any = None) -> Draft:
    """Read a native file of any version so far."""
    with archives.opened(source) as archive:
        draft = _draft(_arrays(source, archive))
    if rewards is not None and rewards is not False:
        draft.rewards = rewards_named(str(rewards), draft.named_rewards)
    return draft


def layout(name: str) -> tuple[str, int]:
    """The kinds of number that a member may hold, and its dimensions."""
    if (match := re.fullmatch(r"(\w+)_\d+", name)) and match[1] in _NAMED:
        return _NAMED[match[1]], 1
    if name not in _LAYOUT:
        raise ValueError(f"it has the unknown member {name!r}")
    return _LAYOUT[name]


def check_version(source: Source, archive: zipfile.ZipFile) -> None:
    """Refuse a file from a later release."""
    version = _array(archive, "gpi_lab_format")
    if not 1 <= version <= VERSION:
        raise source.error(
            f"The file has format version {version}, but this release reads versions 1 to "
            f"{VERSION}. Upgrade gpi-lab."
        )


def named_members(names: NDArray[Any] | None, kind: str) -> dict[str, str]:
    """The member that holds each set, each of the named rewards, or each variable."""
    found = [] if names is None else json.loads(names.tobytes())[kind]
    return {name: f"{kind}_{number}" for number, name in enumerate(found)}


def _arrays(source: Source, archive: zipfile.ZipFile) -> dict[str, NDArray[Any]]:
    sizes = {each.filename.removesuffix(".npy"): each.file_size for each in archive.infolist()}
    require_memory(sizes["gpi_lab_format"], "This model")
    check_version(source, archive)
    mapped = {
        name: _checked(name, array)
        for name in _ADOPTED
        if sizes[name] >= _LEAST_MAPPED
        and (array := archives.map_member(archive, name)) is not None
    }
    others = sorted(sizes.keys() - mapped.keys())
    require_memory(
        sum(sizes[name] * (1 if name in _ADOPTED else 2) for name in others), "This model"
    )
    return mapped | {name: _array(archive, name) for name in others}


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    return _checked(name, archives.read_member(archive, name))


def _checked(name: str, array: NDArray[Any]) -> NDArray[Any]:
    kinds, dimensions = layout(name)
    if array.dtype.kind not in kinds or array.ndim != dimensions:
        raise ValueError(f"{name} has type {array.dtype} and shape {array.shape}")
    return array


def _draft(arrays: dict[str, NDArray[Any]]) -> Draft:
    states = Labels(_names(arrays["state_names"]))
    if (nonzeros := len(arrays["indices"])) > MAX_INDEX:
        raise InvalidModelError(
            f"The model has {nonzeros:,} nonzeros, but one process holds at most {MAX_INDEX:,}. "
            "Use --distributed."
        )
    rows = arrays["probabilities"], arrays["indices"], arrays["indptr"]
    matrix = sp.csr_array(rows, shape=(len(arrays["rewards"]), len(states)))
    options: dict[str, Any] = {name: arrays.get(name) for name in ("ending", "start", "counts")}
    options |= {name: arrays[name].item() for name in ("discount", "sense")}
    options["copy"] = False
    if "action_codes" in arrays:
        names, codes = _names(arrays["action_names"]), _within(arrays, "action_codes", None)
        if len(codes) != matrix.shape[0] or codes.max() >= len(names):
            raise ValueError("action_codes does not fit the pairs and action_names")
        options["action_labels"] = Labels(names, codes)
    terminal = _within(arrays, "terminal", len(states))
    named: dict[str, Any] = {
        kind: {name: arrays[at] for name, at in named_members(arrays.get("names"), kind).items()}
        for kind in _NAMED
    }
    if any(
        len(column) != len(states)
        for column in [*named["sets"].values(), *named["variables"].values()]
    ):
        raise ValueError("a set or a variable does not fit the states")
    draft = Draft(
        matrix, arrays["rewards"], arrays["state_ptr"], states, options, terminal, **named
    )
    if arrays["gpi_lab_format"] > _WITHOUT_TIME or arrays.keys() & Timing._fields:
        draft.timing = _timing(arrays)
        del options["discount"]
    return draft


def _timing(arrays: dict[str, NDArray[Any]]) -> Timing:
    rate = arrays["discount_rate"].item()
    if "durations" not in arrays:
        if math.frexp(pace := arrays["pace"].item())[0] != 0.5:
            raise ValueError("pace is not a power of two")
        return Timing(pace, discount_rate=rate)
    durations, running = arrays["durations"], arrays.get("reward_rates")
    if any(
        len(each) != len(arrays["rewards"]) for each in (durations, running) if each is not None
    ):
        raise ValueError("durations or reward_rates does not fit the pairs")
    return Timing(None, durations, running, rate)


def _within(arrays: dict[str, NDArray[Any]], name: str, count: int | None) -> NDArray[Any]:
    array = arrays[name]
    if array.size and (array.min() < 0 or (count is not None and array.max() >= count)):
        raise ValueError(f"{name} is out of range")
    return array


def _names(stored: NDArray[Any]) -> NDArray[Any]:
    is_json = stored.dtype == np.uint8
    return name_array(stored_labels.decode(stored.tobytes()) if is_json else stored)
