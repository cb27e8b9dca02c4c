import numpy as np
import pytest

import gpi_lab as gl
from gpi_lab.formats.petsc.reader import find_parts
from gpi_lab.formats.source import Source

pytestmark = pytest.mark.filterwarnings("error")

P = [[1, 0], [0.25, 0.75], [0, 1], [1, 0]]
G = [[1, 0], [2, -3]]


def packed(integers, values, index=">i4", scalar=">f8"):
    return np.array(integers, index).tobytes() + np.array(values, scalar).tobytes()


def sparse(matrix, **types):
    rows, columns = np.nonzero(matrix)
    header = [1211216, *np.shape(matrix), len(rows)]
    lengths = np.count_nonzero(matrix, axis=1)
    return packed([*header, *lengths, *columns], np.array(matrix)[rows, columns], **types)


LAYOUTS = {
    "madupite's names": {"pend_P_2.bin": sparse(P), "pend_g_2.bin": sparse(G)},
    "a name without P": {"maze.bin": sparse(P), "maze_g.bin": sparse(G)},
    "64-bit indices": {"P": sparse(P, index=">i8"), "g": sparse(G, index=">i8")},
    "other scalars": {"P": sparse(P, scalar=">f4"), "g": sparse(G, scalar=">c16")},
    "dense": {"P": packed([1211216, 4, 2, -1], P), "g": packed([1211216, 2, 2, -1], G)},
    "a vector": {"P": sparse(P), "g": packed([1211214, 4], G)},
    "a count that stands for a larger one": {
        "P": packed([1211216, 4, 2, 2**31 - 1], []) + sparse(P)[16:],
        "g": sparse(G),
    },
    "one file": {"both": sparse(P) + sparse(G)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_model(load, layout):
    mdp = load(LAYOUTS[layout])
    assert mdp.transitions.toarray().tolist() == P
    assert mdp.rewards.tolist() == [1, 0, 2, -3]


def test_rewards_under_another_name_are_found_by_shape_or_named(load):
    files = {"moves.bin": sparse(P), "costs.bin": sparse(G)}
    with pytest.warns(gl.ModelWarning, match="taken from costs.bin"):
        assert load(files).rewards[3] == -3
    files["fees.bin"] = sparse([[9, 9], [9, 9]])
    with pytest.raises(gl.InvalidModelError, match="'costs.bin', 'fees.bin'.*--rewards"):
        load(files)
    assert load(files, rewards="fees.bin").rewards[3] == 9


@pytest.mark.parametrize("layout", ["madupite's names", "dense"])
def test_rows_can_be_read_in_slices(write, layout):
    first, _ = [write(*file) for file in LAYOUTS[layout].items()]
    transitions, rewards = find_parts(Source(first))
    assert transitions.rows(1, 3).toarray().tolist() == P[1:3]
    assert rewards.rows(1, 2).toarray().tolist() == G[1:]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"P": sparse(P)}, "should be beside this file, as g. It is missing"),
        ({"g": sparse(G), "P": sparse(P)}, "Open the file of P"),
        ({"P": sparse(P)[:-3], "g": sparse(G)}, "cut short"),
        ({"P": packed([1211216, 2**31 - 1, 2**31 - 1, 2**31 - 1], [1])}, "cut short"),
        ({"P": sparse(P), "g": sparse([[1, 2, 3]])}, r"g: The rewards have shape \(1, 3\)"),
        ({"P": packed([1211216, 1, 1, 1, 1, 5], [1]), "g": sparse([[1]])}, "row 0: Column 5"),
        ({"P": packed([1211216, 1, 1, 1, 2, 0], [1]), "g": sparse([[1]])}, "row lengths"),
        ({"P": sparse([[1], [0.5]]), "g": sparse([[1, 1]])}, "row 1: .*sums to 0.5"),
    ],
)
def test_a_fault_is_named(load, files, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(files)
