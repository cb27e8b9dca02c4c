"""Time our BiCGSTAB and multigrid beside SciPy's and PyAMG's, and print a Markdown table.

    python -m asv_bench.linear_report [FAMILY ...]

Each evaluates a family's optimal policy from zero, to a residual of 1e-8 times the largest reward,
and its set-up counts. Unlike the benchmarks, this reaches inside the package.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, bicgstab

import gpi_lab as gl
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.linear.evaluation import Evaluator
from gpi_lab.linear.fallback import Solver
from gpi_lab.model.rows import Floats, Rows
from gpi_lab.model.view import view

# The solver that `auto` picks for each.
FAMILIES = {
    "pendulum": Solver.BICGSTAB,
    "epidemic": Solver.BICGSTAB,
    "savings": Solver.BICGSTAB,
    "inventory": Solver.BICGSTAB,
    "tandem_queue": Solver.MULTIGRID,
    "reentrant_line": Solver.MULTIGRID,
}
_SHARE, _RUNS, _MOST_SECONDS = 1e-8, 3, 8.0


class _Finished(Exception):
    """Stops a peer, whose own test is on the 2-norm, as soon as the largest residual is small."""


def _iterate(run: Callable[..., Any], matrix: Any, right: Floats, goal: float) -> float:
    """Run a peer until it meets the goal. Return the seconds that our checks took, or infinity."""
    started, checking = time.perf_counter(), 0.0

    def check(x: Floats) -> None:
        nonlocal checking
        before = time.perf_counter()
        residual = np.abs(right - matrix @ x).max()
        checking += time.perf_counter() - before
        if not residual < math.inf or before - started > _MOST_SECONDS:
            raise TimeoutError
        if residual <= goal:
            raise _Finished

    try:
        check(run(callback=check)[0])
    except _Finished:
        return checking
    except TimeoutError:
        pass
    return math.inf


def _krylov(prepare: Callable[[Any], Any], chain: Rows, goal: float) -> float:
    """The seconds that SciPy's BiCGSTAB takes with this preconditioner."""
    matrix = sp.csr_array(sp.eye_array(chain.n_states) - chain.discount * chain.matrix())
    right, started = chain.rewards.copy(), time.perf_counter()
    run = partial(bicgstab, matrix, right, rtol=0, maxiter=10**6, M=prepare(matrix))
    checking = _iterate(run, matrix, right, goal)
    return math.inf if checking == math.inf else time.perf_counter() - started - checking


def _sweeps(matrix: Any) -> LinearOperator:
    def swept(right: Floats) -> Floats:
        x = np.zeros_like(right)
        pyamg.relaxation.relaxation.gauss_seidel(matrix, x, right, sweep="symmetric")
        return x

    return LinearOperator(matrix.shape, swept, dtype=float)


def _levels(build: Callable[..., Any], cycle: str = "V", **settings: Any) -> Callable[[Any], Any]:
    return lambda matrix: build(matrix, **settings).aspreconditioner(cycle)


PEERS = {
    Solver.BICGSTAB: {"SciPy": lambda _: None, "SciPy, with PyAMG's sweeps": _sweeps},
    Solver.MULTIGRID: {
        "PyAMG, Ruge-Stüben": _levels(pyamg.ruge_stuben_solver),
        "PyAMG, AIR": _levels(pyamg.air_solver),
        "PyAMG, smoothed aggregation": _levels(
            pyamg.smoothed_aggregation_solver, symmetry="nonsymmetric"
        ),
        "PyAMG, pairwise": _levels(pyamg.pairwise_solver, "W"),
    },
}


def _ours(solver: Solver, chain: Rows, goal: float) -> float:
    started = time.perf_counter()
    values = Evaluator(chain, [solver, solver])(np.zeros(chain.n_states, np.int64), goal=goal)
    seconds = time.perf_counter() - started
    residual = chain.rewards + chain.discount * (chain.matrix() @ values) - values
    return seconds if np.abs(residual).max() <= goal else math.inf


def _best(measure: Callable[[], float]) -> float:
    first = measure()
    return first if first > 2 else min(first, *(measure() for _ in range(_RUNS - 1)))


def main(families: list[str]) -> None:
    print("| Model | Solver | Ours (s) | Best peer | Peer (s) | Ratio |\n|---|---|--:|---|--:|--:|")
    for family in families:
        mdp, solver = getattr(gl.gallery, family)(), FAMILIES[family]
        chain = policy_chain(view(mdp).rows, gl.solve(mdp).policy)
        goal = _SHARE * np.abs(chain.rewards).max()
        _ours(solver, chain, goal)  # It may have to compile.
        ours = _best(partial(_ours, solver, chain, goal))
        with warnings.catch_warnings(action="ignore"):
            times = {
                name: _best(partial(_krylov, prepare, chain, goal))
                for name, prepare in PEERS[solver].items()
            }
        for name, seconds in times.items():
            print(f"{family}: {name}: {seconds:.3g} s", file=sys.stderr)
        name, peer = min(times.items(), key=lambda item: item[1])
        print(f"| `{family}` | {solver} | {ours:.3g} | {name} | {peer:.3g} | {peer / ours:.2g} |")


if __name__ == "__main__":
    main(sys.argv[1:] or list(FAMILIES))
