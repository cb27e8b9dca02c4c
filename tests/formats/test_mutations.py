"""However a file is damaged, it gives a valid model or an error that says where."""

import os
import random
import re

import numpy as np
import pytest
from format_samples import CASSANDRA, CS747_DENSE, SAME_MODEL, TABLE

import gpi_lab as gl

ROUNDS = int(os.environ.get("GPI_LAB_MUTATIONS", "120"))
TEXTS = SAME_MODEL | {"cassandra": CASSANDRA, "cs747 dense": CS747_DENSE}
JUNK = [
    *["-1", "0", "1", "2", "1.5", "1e999", "nan", "1/0", "0x1", "1_0", "9" * 11, "9" * 5000],
    *["//", "$x", "uniform", "state", "action", *'*:,[]{"#@é٣²-\x00\n '],
]
# These concern a file as a whole.
WITHOUT_LINE = "The file is empty|only accompanies|not a reward file|binary file|reward structures"


def mutated_text(text, rng):
    tokens = re.findall(r"[\w./$@]+|\s|\S", text)
    at, other = rng.randrange(len(tokens)), rng.randrange(len(tokens))
    match rng.randrange(7):
        case 0:
            return text[: rng.randrange(len(text))]
        case 1:
            tokens[at], tokens[other] = tokens[other], tokens[at]
        case 2:
            del tokens[at]
        case 3:
            tokens.insert(at, rng.choice(JUNK))
        case 4:
            lines = text.splitlines(keepends=True)
            lines[at % len(lines)] = lines[other % len(lines)] * rng.randrange(3)
            return "".join(lines)
        case _:
            tokens[at] = rng.choice(JUNK)
    return "".join(tokens)


def assert_valid(mdp):
    assert np.allclose(mdp.transitions.sum(axis=1) + mdp.ending, 1)
    assert np.isfinite(mdp.rewards).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TEXTS)
def test_damaged_text(load, quiet, name):
    files, messages = TEXTS[name], []
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        victim = rng.choice([*files, next(iter(files))])
        text = mutated_text(files[victim], rng)
        try:
            assert_valid(load(files | {victim: text}, variables="m.sta" in files and seed % 2))
        except gl.InvalidModelError as error:
            messages.append((str(error), text))
    assert len(messages) > ROUNDS // 3
    for message, text in messages:
        assert re.search(rf", line \d+: |{WITHOUT_LINE}|does not apply", message), text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["m.npz", "m.parquet", "P.bin", "m.csv.gz", "m.umb.gz"])
def test_damaged_bytes(load, tmp_path, quiet, name):
    gl.save(load(TABLE, terminal=[2], start=0), tmp_path / name)
    whole, messages = (tmp_path / name).read_bytes(), []
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        at = rng.randrange(len(whole))
        rest = b"" if seed % 4 == 0 else rng.randbytes(1) + whole[at + 1 :]
        try:
            assert_valid(load({name: whole[:at] + rest}))
        except gl.InvalidModelError as error:
            messages.append(str(error))
    assert len(messages) > ROUNDS // 5
    assert all(message.startswith(str(tmp_path)) for message in messages)
