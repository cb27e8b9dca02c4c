"""UMB archives, made by hand from the format's specification."""

import copy
import io
import json
import random
import tarfile

import numpy as np
import pytest

import gpi_lab as gl

DOUBLE = {"type": "double"}
LAYOUT = [
    {"name": "on", "type": {"type": "bool"}},
    {"name": "x", "type": {"type": "uint", "size": 9}, "offset": -3},
    {"name": "y", "type": {"type": "int", "size": 3}, "is-optional": True},
    {"padding": 2},
]
# State 1 has no choice, and the first choice leads twice to state 2.
INDEX = {
    "format-version": 1,
    "transition-system": {
        "time": "discrete",
        "#players": 1,
        "#states": 3,
        "#initial-states": 1,
        "#choices": 3,
        "#choice-actions": 2,
        "#branches": 4,
        "branch-probability-type": {"type": "rational"},
    },
    "annotations": {
        "aps": {"a": {"alias": "Done", "applies-to": ["states"], "type": {"type": "bool"}}},
        "rewards": {"r": {"applies-to": ["states", "choices", "branches"], "type": DOUBLE}},
    },
    "valuations": {"states": {"unique": True, "classes": [{"variables": LAYOUT}]}},
}
FILES = {
    "state-to-choices": np.array([0, 2, 2, 3], "<u8"),
    "state-is-initial": np.array([0b001], "<u8"),
    "choice-to-branches": np.array([0, 2, 3, 4], "<u8"),
    "branch-to-target": np.array([2, 2, 1, 0], "<u8"),
    "branch-to-probability": np.array([1, 4, 3, 4, 1, 1, 1, 1], "<i8"),
    "actions/choices/values": np.array([1, 1, 0], "<u4"),
    "actions/choices/string-mapping": np.array([0, 0, 2], "<u8"),
    "actions/choices/strings": np.frombuffer(b"go", "u1"),
    "annotations/aps/a/states/values": np.array([0b100], "<u8"),
    "annotations/rewards/r/states/values": np.array([100, 200, 300], "<f8"),
    "annotations/rewards/r/choices/values": np.array([10, 20, 30], "<f8"),
    "annotations/rewards/r/branches/values": np.array([4, 8, 1, 2], "<f8"),
    "valuations/states/valuations": np.array(
        [0b111_1_000000000_1, 0b100000011_0, 0b011_1 << 10], "<u2"
    ),
}


def archive(index=INDEX, files=FILES):
    contents = {f"{name}.bin": array.tobytes() for name, array in files.items()}
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in {"index.json": json.dumps(index).encode(), **contents}.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def test_every_part_is_read(load):
    with pytest.warns(gl.ModelWarning, match="1 of 3 states have no choice"):
        mdp = load(archive())
    assert mdp.transitions.toarray().tolist() == [[0, 0, 1], [0, 1, 0], [0, 1, 0], [1, 0, 0]]
    assert mdp.rewards.tolist() == [117, 121, 200, 332]
    assert mdp.action_labels == ["go#0", "go#1", 0, 0]
    assert (mdp.start.tolist(), mdp.sets["Done"].tolist()) == ([1, 0, 0], [False, False, True])
    np.testing.assert_equal(
        dict(mdp.variables), {"on": [True, False, False], "x": [-3, 256, -3], "y": [-1, np.nan, 3]}
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": "urgent-stochastic"}, "continuous-time"),
        ({"time": "urgent-stochastic"}, "Markov automaton"),
        ({"#players": 2}, "a game"),
        ({"#states": 2**31 - 1}, "makes 2,147,483,647 states"),
        ({"#branches": 2**31 - 1}, "has 64 bytes, but the index needs"),
        ({"#choices": 2**60}, "#choices is"),
        ({"#states": 2}, "must be below 2"),
    ],
)
def test_what_cannot_be_held_is_refused(load, change, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(archive(INDEX | {"transition-system": INDEX["transition-system"] | change}))


def test_an_archive_that_is_cut_between_files_is_refused(load):
    whole = archive()
    for end in range(512, len(whole.rstrip(b"\0")), 512):
        with pytest.raises(gl.InvalidModelError, match="cut short"):
            load(whole[:end])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damage_gives_a_valid_model_or_an_error(load, quiet, tmp_path):
    junk = [None, -1, 0, 7, 2**31 - 1, 2**70, 1.5, "", "string", [], {}, [[]], True]
    messages = []
    for seed in range(400):
        rng, index, files = random.Random(seed), copy.deepcopy(INDEX), copy.deepcopy(FILES)
        if seed % 3:
            inner = index
            while inner and isinstance(inner, dict | list):
                outer = inner
                key = rng.choice(list(outer) if isinstance(outer, dict) else range(len(outer)))
                inner = outer[key] if rng.random() < 0.9 else None
            outer[key] = rng.choice(junk)
        else:
            data = files[rng.choice(list(files))].view("u1")
            data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            assert np.allclose(load(archive(index, files)).transitions.sum(axis=1), 1)
        except gl.InvalidModelError as error:
            messages.append(str(error))
    assert len(messages) > 150
    assert all(message.startswith(str(tmp_path)) for message in messages)
