"""Native files near the size of memory, tried on small ones with the thresholds lowered."""

import copy
import gzip
import os
import pickle
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.formats import archives, native, native_blocks
from gpi_lab.runtime.mapping import mapping_of

needs_mapping = pytest.mark.skipif(sys.platform == "win32", reason="Files are read there.")


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(native, "_LEAST_MAPPED", 1)
    monkeypatch.setattr(archives, "PIECE_BYTES", 1 << 14)
    monkeypatch.setattr(native_blocks, "PIECE_BYTES", 1 << 14)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def garnet(states=200, seed=0, **options):
    mdp = gl.gallery.garnet(states, 5, 20, 0.9, seed)
    return gl.MDP(mdp.transitions, mdp.rewards, mdp.state_ptr, discount=0.9, **options)


def arrays_of(mdp):
    return mdp.transitions.data, mdp.transitions.indices, mdp.transitions.indptr, mdp.rewards


def size_of(mdp):
    return sum(array.nbytes for array in arrays_of(mdp))


def is_same(ours, theirs):
    return all(map(np.array_equal, arrays_of(ours), arrays_of(theirs)))


def peak_of(call):
    """The most that a call allocates, once it is compiled."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def blocks_of(mdp, size):
    for first in range(0, mdp.n_states, size):
        state_ptr = mdp.state_ptr[first : first + size + 1]
        pairs = slice(state_ptr[0], state_ptr[-1])
        yield mdp.transitions[pairs], mdp.rewards[pairs], state_ptr - pairs.start, mdp.ending[pairs]


@needs_mapping
@pytest.mark.parametrize(
    "options", [{}, {"terminal": {3: 0, 9: 2.5}, "action_labels": list("abcde"), "start": 1}]
)
def test_a_file_is_written_and_mapped_without_a_copy(path, options):
    mdp = garnet(4_000, **options)
    assert peak_of(lambda: gl.save(mdp, path)) < 0.05 * size_of(mdp)
    assert peak_of(lambda: gl.load(path)) < 0.2 * size_of(mdp)
    back = gl.load(path)
    assert all(mapping_of(array) is not None for array in arrays_of(back))
    assert is_same(back, mdp)
    assert back.terminal == mdp.terminal
    assert np.array_equal(gl.solve(back).values, gl.solve(mdp).values)


def test_numpy_reads_the_file_and_its_members_are_aligned(path):
    mdp = garnet(state_labels=map(str, range(200)), sets={"first": ["0"]})
    gl.save(mdp, path)
    with np.load(path) as arrays:
        assert np.array_equal(arrays["probabilities"], mdp.transitions.data)
        assert arrays["sense"] == "max"
        names = arrays.files
    content = path.read_bytes()
    starts = [at for at in range(len(content)) if content.startswith(b"\x93NUMPY", at)]
    assert [start % 64 for start in starts] == [0] * len(names)


def test_members_beyond_the_limit_of_plain_zip_are_written_and_found(path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1_000)
    gl.save(garnet(), path)
    assert b"PK\x06\x06" in path.read_bytes()[-200:]
    assert is_same(gl.load(path), garnet())


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_unaligned_and_compressed_files_are_read_once(path, save):
    mdp = garnet(4_000)
    gl.save(mdp, path)
    save(path, **dict(np.load(path)))
    back = gl.load(path)
    assert is_same(back, mdp)
    assert all(array.flags.aligned for array in arrays_of(back))
    assert peak_of(lambda: gl.load(path)) < 1.3 * size_of(mdp)


@pytest.mark.parametrize("shift", range(8))
def test_a_file_that_numpy_wrote_is_not_mapped_even_if_aligned_by_chance(path, shift):
    gl.save(garnet(), path)
    arrays = dict(np.load(path))
    with path.open("wb") as file:
        np.savez(file, **{"x" * (1 + shift): 0}, **arrays)
    with zipfile.ZipFile(path) as archive:
        assert [archives.map_member(archive, name) for name in arrays] == [None] * len(arrays)


def test_the_sizes_of_a_large_member_neither_hide_the_padding_nor_pass_for_it(path):
    gl.save(garnet(), path)
    sizes = struct.pack("<HHQQ", 1, 16, 0x1_0000_A11E, 0x1_0000_A11E)
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo("rewards.npy")
        member.extra = sizes + member.extra
        assert archives.map_member(archive, "rewards") is not None
        member.extra = sizes
        assert archives.map_member(archive, "rewards") is None


def test_other_byte_orders_and_packed_files_are_read(path, write):
    gl.save(garnet(), path)
    assert is_same(gl.load(write("packed", gzip.compress(path.read_bytes(), 1))), garnet())
    arrays = {name: x.astype(x.dtype.newbyteorder()) for name, x in np.load(path).items()}
    with path.open("wb") as file:
        archives.write_arrays(file, arrays)
    assert is_same(gl.load(path), garnet())


def test_on_windows_the_file_is_read(path, monkeypatch):
    gl.save(garnet(), path)
    gl.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        back = gl.load(path)
    assert mapping_of(back.transitions.data) is None
    assert is_same(back, garnet())


@needs_mapping
def test_only_what_is_read_has_to_fit_in_memory(path, monkeypatch):
    mdp = garnet()
    gl.save(mdp, path)
    monkeypatch.setattr("gpi_lab.model.inputs._ALWAYS_FITS", 0)
    monkeypatch.setattr("gpi_lab.model.inputs.available_bytes", lambda: size_of(mdp) // 5)
    assert is_same(gl.load(path), mdp)
    with pytest.raises(gl.InvalidModelError, match="copy of the transitions, would need"):
        gl.load(path, terminal={0: 0})
    with pytest.raises(gl.InvalidModelError, match="transitions would need"):
        gl.save(gl.load(path), path.with_suffix(".csv"))
    np.savez_compressed(path, **dict(np.load(path)))
    with pytest.raises(gl.InvalidModelError, match="This model would need"):
        gl.load(path)


@pytest.mark.parametrize("member", range(4))
def test_one_flipped_bit_is_noticed(path, member):
    gl.save(garnet(), path)
    content = bytearray(path.read_bytes())
    content[content.index(arrays_of(garnet())[member].tobytes()) + 800] ^= 1
    path.write_bytes(content)
    with pytest.raises(gl.InvalidModelError, match="damaged"):
        gl.load(path)


@pytest.mark.parametrize(
    ("member", "complaint"), [("indices", "leads to state 1000000"), ("indptr", "decrease")]
)
def test_mapped_indices_are_validated(path, member, complaint):
    gl.save(garnet(), path)
    arrays = dict(np.load(path))
    arrays[member][7] = 10**6
    with path.open("wb") as file:
        archives.write_arrays(file, arrays)
    with pytest.raises(gl.InvalidModelError, match=complaint):
        gl.load(path)


def test_a_model_outlives_its_file_being_touched_replaced_or_deleted(path):
    gl.save(garnet(), path)
    mdp = gl.load(path)
    os.utime(path, (1, 1))
    pickled = pickle.dumps(mdp)
    gl.save(mdp, path)
    assert is_same(gl.load(path), garnet())
    gl.save(garnet(seed=1), path)
    path.unlink()
    assert is_same(mdp, garnet())
    assert is_same(pickle.loads(pickled), garnet())


@needs_mapping
@pytest.mark.parametrize("states", [2, 200, 300])
def test_a_file_that_was_written_over_is_an_error_and_no_crash(path, states):
    other = path.with_name("other.npz")
    gl.save(garnet(states, seed=1), other)
    gl.save(garnet(), path)
    os.utime(path, (1, 1))
    mdp = gl.load(path).replace(discount=0.5)
    live, logit = gl.LivePolicy(mdp), gl.solve(mdp, criterion=gl.criteria.Logit())
    logit.derivative(np.ones(mdp.n_pairs))
    own = copy.deepcopy(gl.load(path))
    path.write_bytes(other.read_bytes())
    os.utime(path, (1, 1))  # As `cp -p` may leave it.
    assert is_same(own, garnet())
    for use in (
        live.advantages,
        live.improvable,
        live.optimize,
        lambda: live.gains(3),
        lambda: live.column(3),
        lambda: live.values_if(3, 1),
        lambda: live.switch(3, 1 - min(live.policy[3], 1)),
        lambda: live.edit(3, 0, reward=1.0),
        lambda: logit.derivative(np.ones(mdp.n_pairs)),
        lambda: gl.solve(mdp),
        lambda: gl.evaluate(mdp, np.zeros(200, int)),
        lambda: gl.save(mdp, other),
        lambda: pickle.dumps(mdp),
        lambda: mdp.replace(sense="min"),
        lambda: mdp.rewards,
        lambda: mdp.transitions,
    ):
        with pytest.raises(OSError, match=r"written over.*model\.npz"):
            use()


def test_a_users_mapped_arrays_are_adopted(tmp_path):
    mdp, parts = garnet(4_000), []
    for number, array in enumerate(arrays_of(mdp)):
        np.save(tmp_path / f"{number}.npy", array)
        parts.append(np.load(tmp_path / f"{number}.npy", mmap_mode="r"))
    matrix = sp.csr_array(tuple(parts[:3]), shape=mdp.transitions.shape)

    def build():
        return gl.MDP(matrix, parts[3], mdp.state_ptr, discount=0.9, copy=False)

    assert peak_of(build) < 0.05 * size_of(mdp)
    assert all(map(np.shares_memory, arrays_of(build()), parts))


def test_a_saved_solution_is_read_without_an_object_for_each_pair(tmp_path):
    rewards = np.random.default_rng(0).random((500, 200))
    stay = sp.eye_array(500, format="csr")[np.arange(500).repeat(200)]
    mdp = gl.MDP(stay, rewards.ravel(), np.arange(501) * 200, discount=0.5)
    gl.save_solution(gl.solve(mdp), path := tmp_path / "solution.csv")
    assert np.array_equal(gl.load_policy(path, mdp), rewards.argmax(axis=1))
    assert peak_of(lambda: gl.load_policy(path, mdp)) < rewards.nbytes


def test_an_interrupt_between_pieces_leaves_the_old_file(path, monkeypatch):
    mdp, write, written = garnet(), zipfile._ZipWriteFile.write, []

    def interrupted(stream, data):
        written.append(len(data))
        if sum(written) > size_of(mdp) / 2:
            raise KeyboardInterrupt
        return write(stream, data)

    path.write_text("old")
    monkeypatch.setattr(zipfile._ZipWriteFile, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gl.save(mdp, path)
    assert max(written) == archives.PIECE_BYTES
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("size", [1, 64, 200])
@pytest.mark.parametrize("terminal", [{}, {150: 3.0}])
def test_blocks_give_the_model_that_they_were_cut_from(path, size, terminal, assert_same):
    mdp = garnet(terminal=terminal)
    gl.save_blocks(blocks_of(mdp, size), path, discount=0.8, sense="min")
    back = gl.load(path)
    assert_same(back, mdp, labels=False)
    assert (back.discount, back.sense, back.state_labels) == (0.8, "min", range(200))
    assert np.load(path)["indptr"].dtype == np.int32


def test_blocks_are_not_kept_in_memory(path):
    mdp = garnet(4_000)
    peak = peak_of(lambda: gl.save_blocks(blocks_of(mdp, 100), path, discount=0.9))
    assert peak < 0.2 * size_of(mdp)


def test_blocks_are_repaired_on_a_copy(path):
    counts = sp.csr_array(([1.0, 2.0, 1.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    gl.save_blocks([(counts, [1], [0, 1])] * 2, path, discount=0.9, rescale=True)
    assert np.load(path)["probabilities"].tolist() == [0.5] * 4
    assert counts.data.tolist() == [1, 2, 1]


def test_more_nonzeros_than_one_process_holds_are_written_for_ranks(path, monkeypatch):
    for module in native, native_blocks:
        monkeypatch.setattr(module, "MAX_INDEX", 1_000)
    gl.save_blocks(blocks_of(garnet(), 64), path, discount=0.9)
    assert np.load(path)["indptr"].dtype == np.int64
    with pytest.raises(gl.InvalidModelError, match="Use --distributed"):
        gl.load(path)


FIRST = np.eye(3)[[0, 1, 2]], [0, 0, 0], [0, 2, 3]


@pytest.mark.parametrize(
    ("second", "complaint", "state", "pair"),
    [
        (([[1, 0, 0], [0.5, 0, 0]], [0, 0], [0, 2]), "state 2, action 1 sums to 0.5", None, 4),
        (([[1, 0, 0]], [np.nan], [0, 1]), "state 2, action 0 has nan", None, 3),
        (([[1, 0, 0]], [0], [0, 1], [-1]), "ending of state 2, action 0", None, 3),
        ((np.empty((0, 3)), [], [0, 0]), "State 2 has no action", 2, None),
        (([[1, 0, 0]], [0], [3, 4]), "state 2: state_ptr must run from 0 to 1", None, None),
        (([[1, 0, 0]], [0], [0]), "needs a state", None, None),
        (([[1, 0, 0]], [0, 0], [0, 1]), "state 2: rewards must have one entry", None, None),
        (([[1, 0]], [0], [0, 1]), "it has 2, and earlier blocks have 3", None, None),
        (FIRST, "it has 3, and the block ends with state 3", None, None),
        (np.eye(3), "A block must be", None, None),
        (None, "blocks end before state 2", None, None),
    ],
)
def test_a_bad_block_is_named_and_leaves_the_old_file(path, second, complaint, state, pair):
    path.write_text("old")
    with pytest.raises(gl.InvalidModelError, match=complaint) as caught:
        gl.save_blocks([FIRST] if second is None else [FIRST, second], path, discount=0.9)
    assert (caught.value.state, caught.value.pair) == (state, pair)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_blocks_need_a_native_file_and_a_first_block(path):
    with pytest.raises(ValueError, match=r"only saved as \.npz"):
        gl.save_blocks([FIRST], path.with_suffix(".csv"), discount=0.9)
    with pytest.raises(gl.InvalidModelError, match="no blocks"):
        gl.save_blocks([], path, discount=0.9)
    with pytest.raises(TypeError, match="use save"):
        gl.save_blocks(garnet(), path, discount=0.9)
