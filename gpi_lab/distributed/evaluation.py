"""Solve (I - γP)x = b for a policy's P, with PETSc's Krylov methods."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import action_values
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.distributed.exchange import Exchange
from gpi_lab.model.rows import Floats, Ints, Rows, frozen

# A solve that takes longer than this without a preconditioner is better off with one.
_PLAIN_ITERATIONS = 100
_PRECONDITIONED_ITERATIONS = 500
_FALLBACK_STEPS = 200


class _Product:
    """I - γP as a PETSc operator, which reuses the model's kernel and its exchange of values."""

    def __init__(self, exchange: Exchange, chain: Rows) -> None:
        self.exchange, self.chain = exchange, chain

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        values, out = vector.array_r, result.array_w
        action_values(self.chain, self.exchange.with_ghosts(values), out)
        np.subtract(values, out, out=out)


@contextmanager
def _destroying() -> Iterator[Callable[[Any], Any]]:
    """Collect PETSc objects, and destroy them unless the block fails, as that takes all ranks."""
    objects: list[Any] = []

    def kept(made: Any) -> Any:
        objects.append(made)
        return made

    yield kept
    for made in reversed(objects):
        made.destroy()


class Evaluator:
    """BiCGSTAB: at first plain, and under block Jacobi with ILU(0) once that has been too slow.

    PETSc's options override both. Whatever they are, a solve that fails gives way to plain
    evaluation steps, which always converge.
    """

    def __init__(self, exchange: Exchange, details: dict[str, Any]) -> None:
        self.exchange, self.petsc, self.details = exchange, exchange.ranks.petsc, details
        self._chosen = self.petsc.Options().getString("pc_type", "")
        self._assembles = self._chosen not in ("", "none")
        details |= {"strategies": [], "krylov_iterations": 0}

    def solve(self, policy: Ints, right: Floats, accuracy: float) -> Floats:
        """An x that leaves about `accuracy` times the right side as its residual."""
        exchange = self.exchange
        chain = policy_chain(exchange.rows, policy)
        product = _Product(exchange, chain._replace(rewards=frozen(np.zeros(len(policy)))))
        result = np.zeros(len(policy))
        with _destroying() as kept:
            comm, sizes = exchange.ranks.comm, exchange.sizes
            operator = kept(self.petsc.Mat().createPython((sizes, sizes), product, comm=comm))
            operator.setUp()
            b, x = (
                kept(self.petsc.Vec().createWithArray(array, sizes, comm=comm))
                for array in (right, result)
            )
            if not self._assembles:
                solver = kept(self._solver(operator, "none", accuracy, _PLAIN_ITERATIONS))
                self._assembles = not self._run(solver, b, x) and not self._chosen
            if self._assembles:
                matrix = kept(self._assembled(chain))
                solver = kept(self._solver(matrix, "bjacobi", accuracy, _PRECONDITIONED_ITERATIONS))
                self._run(solver, b, x)
            if solver.getConvergedReason() <= 0 or solver.getIterationNumber() == 0:
                self._mend(operator, b, x, kept(b.duplicate()))
        return result

    def _solver(self, matrix: Any, preconditioner: str, accuracy: float, most: int) -> Any:
        solver = self.petsc.KSP().create(self.exchange.ranks.comm)
        solver.setOperators(matrix)
        solver.setType("bcgs")
        solver.getPC().setType(preconditioner)
        solver.setTolerances(rtol=accuracy, atol=0.0, divtol=1e10, max_it=most)
        solver.setFromOptions()
        return solver

    def _run(self, solver: Any, b: Any, x: Any) -> bool:
        solver.solve(b, x)
        self.details["krylov_iterations"] += solver.getIterationNumber()
        preconditioner = solver.getPC().getType()
        self._note(
            solver.getType() + ("" if preconditioner == "none" else f" with {preconditioner}")
        )
        return solver.getConvergedReason() > 0

    def _mend(self, operator: Any, b: Any, x: Any, residual: Any) -> None:
        """Keep an unfinished x only if it helps, and go on from there by plain steps."""
        operator.mult(x, residual)
        residual.aypx(-1.0, b)
        largest = self.petsc.NormType.INFINITY
        if not (np.isfinite(residual.norm()) and residual.norm(largest) < b.norm(largest)):
            x.set(0.0)
        for _ in range(_FALLBACK_STEPS):
            operator.mult(x, residual)
            x.maxpy([1.0, -1.0], [b, residual])
        self._note("plain steps")

    def _assembled(self, chain: Rows) -> Any:
        model, index = self.exchange.model, self.petsc.IntType
        states = np.arange(model.states.start, model.states.stop, dtype=index)
        columns = np.concatenate([states, model._ghosts])[chain.indices]
        shape = self.exchange.sizes
        moves = sp.csr_array((chain.probs, columns, chain.indptr.view(np.int32)), shape=shape)
        system = sp.eye_array(*shape, k=model.states.start, format="csr") - chain.discount * moves
        system.sort_indices()
        parts = system.indptr.astype(index), system.indices.astype(index), system.data
        return self.petsc.Mat().createAIJ((shape, shape), csr=parts, comm=self.exchange.ranks.comm)

    def _note(self, strategy: str) -> None:
        if strategy not in self.details["strategies"]:
            self.details["strategies"].append(strategy)
