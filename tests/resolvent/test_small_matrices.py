import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gpi_lab.resolvent import dense
from gpi_lab.resolvent.blas import at_most
from gpi_lab.resolvent.matrices import inversion_space, panel_width


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 65, 203])
def test_elimination_inverts_and_stays_within_its_buffers(size):
    moves = np.random.default_rng(size).dirichlet(np.ones(size), size)
    system = np.eye(size) - 0.999 * moves
    memory = np.full(size * size + inversion_space(size) + 16, 7.0)
    matrix = memory[4 : 4 + size * size].reshape(size, size)
    matrix[:] = system
    dense._eliminate(matrix, 0, size, panel_width(size), memory[12 + size * size : -4])
    np.testing.assert_allclose(matrix, np.linalg.inv(system), rtol=1e-10)
    assert (np.r_[memory[:4], memory[4 + size * size :][:8], memory[-4:]] == 7).all()


def test_the_last_user_gives_blas_its_threads_back():
    def counts():
        ours = [info for info in threadpool_info() if "scipy" in info["filepath"]]
        return {info["num_threads"] for info in ours if info["user_api"] == "blas"}

    with at_most(1):
        pass
    with threadpool_limits(2, user_api="blas"):
        with at_most(1):
            with at_most(1):
                assert counts() == {1}
            assert counts() == {1}
        assert counts() == {2}
