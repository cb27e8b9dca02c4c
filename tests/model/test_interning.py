import numpy as np
import pyarrow as pa
import pytest

from gpi_lab.model.tables import interning

NAMES = {
    "short": ["", "a", "a\0", "é", "1234567", "1234568"],
    "several words": ["", "a", "12345678", "123456789", "12345678\0", "x" * 63 + "a", "x" * 64],
    "too long": ["a", "x" * 65],
    "with nulls": ["", None, "a"],
}


def check(names):
    picks = np.random.default_rng(0).integers(len(names), size=(2, 3, 40)).tolist()
    cells = [[[names[pick] for pick in chunk] for chunk in column] for column in picks]
    # Only some chunks hold the longest names, and none starts at the beginning of its buffer.
    columns = [
        pa.chunked_array([pa.array(["skipped", *chunk])[1:] for chunk in [names[:2], *column]])
        for column in cells
    ]
    found, codes = interning.intern(columns)
    every = [*columns[0].to_pylist(), *columns[1].to_pylist()]
    assert found.to_pylist() == list(dict.fromkeys(every))
    assert found.take(np.concatenate(codes)).to_pylist() == every


@pytest.fixture(autouse=True)
def fingerprint_everything(monkeypatch):
    monkeypatch.setattr(interning, "_FEW_ROWS", 0)


@pytest.mark.parametrize("kind", NAMES)
def test_codes_follow_first_appearance(kind):
    check(NAMES[kind])


def test_colliding_fingerprints_are_noticed(monkeypatch):
    monkeypatch.setattr(interning, "_MIXER", np.uint64(0))
    check(NAMES["several words"])
