"""Print what the sparse LU and `gpi` cost with pymetis and without it, for docs/timings.md."""

import sys
import time

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.linear.lu import Factors, plan_elimination
from gpi_lab.model.view import view


def walk(neighbours):
    """Two actions in each state, with random rewards and random weights on its neighbours."""
    (n, width), rng = neighbours.shape, np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(width), 2 * n).ravel()
    targets = np.repeat(neighbours, 2, axis=0).ravel()
    moves = sp.csr_array((weights, targets, width * np.arange(2 * n + 1)), shape=(2 * n, n))
    return gl.MDP(moves, rng.random(2 * n), 2 * np.arange(n + 1), discount=0.99)


def tree(n):
    states = np.arange(n)[:, None]
    children = 2 * states + [1, 2]
    return walk(
        np.hstack([np.maximum(states - 1, 0) // 2, np.where(children < n, children, states)])
    )


def ring(n):
    states, far, rng = np.arange(n), np.arange(n), np.random.default_rng(1)
    far[rng.choice(n, n // 100)] = rng.choice(n, n // 100)
    return walk(np.stack([(states + 1) % n, (states - 1) % n, far], axis=1))


def measure(mdp):
    chain = policy_chain(view(mdp).rows, np.zeros(mdp.n_states, np.int64))
    started = time.process_time()
    entries = Factors(chain, plan_elimination(chain)).plan.entries
    factorised = time.process_time()
    assert gl.solve(mdp, "gpi").converged
    return entries / 1e6, factorised - started, time.process_time() - factorised


def compare(mdp):
    with_metis = measure(mdp)
    pymetis, sys.modules["pymetis"] = sys.modules["pymetis"], None
    without = measure(mdp)
    sys.modules["pymetis"] = pymetis
    return zip(with_metis, without, strict=True)


if __name__ == "__main__":
    compare(tree(20_000))  # Load the kernels.
    for name, mdp in {
        "`tandem_queue`": gl.gallery.tandem_queue(),
        "`maze`": gl.gallery.maze(),
        "`reentrant_line`": gl.gallery.reentrant_line(29),
        "A binary tree": tree(100_000),
        "A ring with 1,000 shortcuts": ring(100_000),
    }.items():
        cells = zip(compare(mdp), ("million", "s", "s"), strict=True)
        row = " | ".join(f"{a:.2f} / {b:.2f} {unit}" for (a, b), unit in cells)
        print(f"| {name} | {mdp.n_states:,} | {row} |")
