"""However a file is damaged, it gives a valid model or an error that says where."""

import io
import os
import random
import re
import zipfile

import numpy as np
import pytest
from format_samples import CASSANDRA, CS747_DENSE, SAME_MODEL, TABLE, as_mat, as_npz, as_xlsx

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


MOVES = "s,a,sp,p\n0,stay,0,1\n0,go,1,0.25\n0,go,0,0.75\n1,back,0,1\n"
OTHER_SHAPES = {
    "wide": {"m": "state,action,0,1,reward\n0,stay,1,,1\n0,go,0.75,0.25,2\n1,back,1,0,3\n"},
    "log": {"m": "t,s,a,r,sp,done\n0,0,go,1,1,no\n1,1,go,2,0,no\n2,0,go,1,,yes\n"},
    "second table": {"m": MOVES, "r": "s,a,r,time_cost\n0,stay,1,1\n0,go,2,1\n1,back,3,1\n"},
    "rewards by action": {"m": MOVES, "r": "state,stay,go,back\n0,1,2,\n1,,,3\n"},
    "R": {"m": '"s" "a" "sp" "p" "r"\n"1" 0 "go" 1 1 2\n# a note\n"2" 1 "go" 0 1 3\n'},
    "records": {"m": '[{"s": 0, "a": [1], "sp": 0, "p": 1, "r": 2, "done": false}]'},
    "split": {"m": '{"columns": ["s", "a", "sp", "p", "r"], "data": [[0, 0, 0, 1, 2]]}'},
    "object": {"m": '{"start": 0, "sense": "min", "transitions": [[0, 0, 0, 1, 2]]}'},
    "arrays": {"m": '{"P": [[[1, 0], [0.5, 0.5]]], "R": [[1], [2]], "gamma": 0.5}'},
}
POLICIES = [
    "state,action,p\n0,stay,0.5\n0,go,0.5\n1,back,1\n",
    "state,stay,go,back\n0,0.5,0.5,0\n1,0,0,1\n",
    "1 back\n0 go\n2 rest\n",
    "0.5 0.5 0 0\n0 0 1 0\n0 0 0 1\n",
    '{"0": {"go": 0.5, "stay": 0.5}, "1": "back"}',
    '{"states": [0, 1], "actions": ["go", "back"]}',
    "[1, 0, 0]",
]


def refusals(tmp_path, attempt, rounds=ROUNDS):
    """How many seeds end in an error, each of which must name a file."""
    messages = []
    for seed in range(rounds):
        try:
            attempt(random.Random(seed))
        except gl.InvalidModelError as error:
            messages.append(str(error))
    assert all(message.startswith(str(tmp_path)) for message in messages)
    return len(messages)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", OTHER_SHAPES)
def test_damaged_tables_of_other_shapes(load, tmp_path, quiet, name):
    files = OTHER_SHAPES[name]
    options = {"rewards": "r"} if "r" in files else {}

    def attempt(rng):
        victim = rng.choice(list(files))
        assert_valid(load(files | {victim: mutated_text(files[victim], rng)}, **options))

    assert_valid(load(files, **options))
    assert refusals(tmp_path, attempt) > ROUNDS // 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("text", POLICIES)
def test_damaged_policies(load, write, tmp_path, quiet, text):
    mdp = load(TABLE)

    def attempt(rng):
        policy = gl.load_policy(write("p", mutated_text(text, rng)), mdp)
        if policy.dtype == float:
            assert np.allclose(np.add.reduceat(policy, mdp.state_ptr[:-1]), 1)
        else:
            assert ((policy >= 0) & (policy < np.diff(mdp.state_ptr))).all()

    gl.load_policy(write("p", text), mdp)
    assert refusals(tmp_path, attempt) > ROUNDS // 4


def mutated_bytes(whole, rng):
    at = rng.randrange(len(whole))
    return whole[:at] + (rng.randbytes(1) + whole[at + 1 :] if rng.randrange(4) else b"")


def mutated_member(archive, rng):
    """Damage inside an archive whose checksums are right."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(saved, "w") as new:
        victim = rng.choice([name for name in old.namelist() if re.search("sheet1|npy", name)])
        for name in old.namelist():
            new.writestr(
                name, mutated_bytes(old.read(name), rng) if name == victim else old.read(name)
            )
    return saved.getvalue()


ARRAYS = {"P": [[[1, 0], [0.5, 0.5]]], "R": [[1], [2]]}
BOOK = [line.split(",") for line in TABLE["m.csv"].split()]


# Each workbook and each MATLAB file starts a process, so they get fewer rounds.
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("whole", "mutated", "rounds"),
    [
        (as_npz(**ARRAYS), mutated_bytes, ROUNDS),
        (as_npz(**ARRAYS), mutated_member, ROUNDS),
        (as_xlsx(Model=BOOK), mutated_bytes, ROUNDS // 4),
        (as_xlsx(Model=BOOK), mutated_member, ROUNDS // 4),
        (as_mat(**ARRAYS), mutated_bytes, ROUNDS // 10),
    ],
    ids=["npz", "inside npz", "xlsx", "inside xlsx", "mat"],
)
def test_damaged_arrays_and_workbooks(load, tmp_path, quiet, whole, mutated, rounds):
    assert_valid(load(whole))
    assert refusals(tmp_path, lambda rng: assert_valid(load(mutated(whole, rng))), rounds) > 0
