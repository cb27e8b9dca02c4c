"""Read a policy from a file, and match it to a model by label."""

import io
import json
import os
import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats import archives
from gpi_lab.formats.policies import headed
from gpi_lab.formats.policies.bare import read_bare
from gpi_lab.formats.policies.choices import Choices, policy_of
from gpi_lab.formats.registry import PARQUET, ZIP
from gpi_lab.formats.solutions import as_json
from gpi_lab.formats.source import OVERHEAD, Source
from gpi_lab.formats.tables import json_input
from gpi_lab.formats.tables.opening import only_text, open_table
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.tables.columns import hashable
from gpi_lab.model.tables.wide import as_text
from gpi_lab.model.wording import listed

_LIST = re.compile(rb"\s*\[[^\],]*+,[^\]]*\]\s*$")


def read_policy_file(path: str | os.PathLike[str], mdp: MDP, *, part: bool = False) -> NDArray[Any]:
    """See `load_policy`. With `part`, the model has only some of the file's states."""
    source = Source(path)
    try:
        return _read(source, mdp, part)
    except ValueError as error:
        if source.is_named_in(str(error)):
            raise
        raise source.error(str(error)) from None


def _read(source: Source, mdp: MDP, part: bool) -> NDArray[Any]:
    if source.head.startswith(b"\x93NUMPY"):
        with archives.refusing_damage(source):
            array = archives.read_array(io.BytesIO(source.data), len(source.data), "in it")
        return _from_array(array, mdp, part)
    if source.head.startswith(ZIP) and (stored := _in_archive(source)) is not None:
        return _from_array(stored, mdp, part)
    if not source.head.startswith(PARQUET.magic):
        source = only_text(source)
        if json_input.holds_json(source) or _LIST.match(source.text):
            return _from_json(source, mdp, part)
    table = open_table(source, partial(headed.score, mdp=mdp))
    if table is None:
        return read_bare(source, mdp, part)
    return policy_of(headed.choices_in(table, mdp), mdp, part)


def _in_archive(source: Source) -> NDArray[Any] | None:
    """The only array of a `.npz`, or the only one with `policy` in its name."""
    with archives.opened(source) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            return None
        found = [name for name in names if "policy" in name.casefold()] or names
        if len(found) > 1:
            raise source.error(f"Any of {listed(found)} could be the policy. Save it alone.")
        size = archive.getinfo(f"{found[0]}.npy").file_size
        require_memory(OVERHEAD * size, f"{source.path}: Unpacking this file")
        return archives.read_member(archive, found[0])


def _from_array(array: NDArray[Any], mdp: MDP, part: bool) -> NDArray[Any]:
    if array.shape != (mdp.n_states,):
        return read_policy(mdp, array)
    states, actions = ([*map(as_text, x.tolist())] for x in (mdp.state_labels, array))
    return policy_of(Choices(states, actions, "Entry {}".format), mdp, part)


def _from_json(source: Source, mdp: MDP, part: bool) -> NDArray[Any]:
    document = json_input.read_document(source)
    if isinstance(document, list) and not any(isinstance(entry, dict) for entry in document):
        is_table = all(isinstance(entry, list) for entry in document)
        if is_table or len(document) != mdp.n_states:
            return read_policy(mdp, document)
        return _from_array(np.fromiter(map(hashable, document), object), mdp, part)
    states = {as_text(label) for label in mdp.state_labels}
    if isinstance(document, dict) and {"states", "actions"} & (document.keys() - states):
        choices = _from_solution(source, document)
    elif isinstance(document, dict) and document and next(iter(document)) in states:
        choices = _from_mapping(source, document)
    else:
        choices = headed.choices_in(json_input.frame_in(source, document), mdp)
    return policy_of(choices, mdp, part)


def _from_solution(source: Source, document: dict[str, Any]) -> Choices:
    states, actions = document.get("states"), document.get("actions")
    if not (isinstance(states, list) and isinstance(actions, list) and len(states) == len(actions)):
        raise source.error('A policy in JSON needs the lists "states" and "actions", equally long.')
    weights = document.get("probabilities")
    if weights is not None and not (_are_probabilities(weights) and len(weights) == len(states)):
        raise source.error('"probabilities" needs a number from 0 to 1 for each of "states".')
    return Choices(
        [*map(json.dumps, states)],
        [*map(json.dumps, actions)],
        lambda row: f"{source.path}, entry {row}",
        None if weights is None else np.array(weights, dtype=float),
        spell=lambda label: json.dumps(as_json(label)),
    )


def _from_mapping(source: Source, document: dict[str, Any]) -> Choices:
    """Read `{state: action}`, in which an action may also be `{action: probability}`."""
    entries: list[Any] = [
        (as_text(state), as_text(hashable(action)), weight)
        for state, chosen in document.items()
        for action, weight in (chosen.items() if isinstance(chosen, dict) else [(chosen, 1)])
    ]
    states, actions, weights = ([entry[at] for entry in entries] for at in range(3))
    if not _are_probabilities(weights):
        raise InvalidModelError("The probabilities of the actions must be numbers from 0 to 1.")
    return Choices(states, actions, lambda _: str(source.path), np.array(weights, dtype=float))


def _are_probabilities(given: Any) -> bool:
    return isinstance(given, list) and all(type(x) in (int, float) and 0 <= x <= 1 for x in given)
