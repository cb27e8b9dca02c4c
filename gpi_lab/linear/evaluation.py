"""The values of a fixed policy, V = Qr, with a residual at the level of rounding."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude, policy_step, typical_noise
from gpi_lab.bellman.compensated import exact_residual
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.bellman.operator import Operator
from gpi_lab.linear.fallback import (
    DENSE_STATES,
    EXACT_SOLVERS,
    HEAVY_SOLVERS,
    FallbackSolver,
    Solver,
)
from gpi_lab.model.rows import Floats, Ints, Rows, frozen

_MOST_ATTEMPTS = 1000
# A residual that has stopped halving is accepted up to this many times the usual noise.
_NOISE_ALLOWED = 64
# A solver is dropped unless each attempt leaves less than this share of the residual.
_LEAST_PROGRESS = 0.9


def first_solvers(rows: Rows) -> list[Solver]:
    """The solvers to try, in order, on a model of which nothing is known."""
    if rows.n_states <= DENSE_STATES:
        return [Solver.DENSE]
    return [Solver.ELIMINATION, Solver.EXTRAPOLATION, Solver.BICGSTAB, *HEAVY_SOLVERS]


class Evaluator:
    """Evaluates one model's policies, and remembers what kind of solver they need.

    At discount 1, each policy must end with probability 1.
    """

    def __init__(self, rows: Rows, solvers: Sequence[Solver] | None = None) -> None:
        self._linear = FallbackSolver(rows, solvers or first_solvers(rows))
        self._calls = 0

    @property
    def solvers(self) -> list[Solver]:
        """Those that have not failed yet."""
        return self._linear.solvers

    def use(self, rows: Rows) -> None:
        """Go on with other rows over the same states."""
        self._linear.use(rows)

    def __call__(self, policy: Ints, guess: Floats | None = None, goal: float = 0.0) -> Floats:
        """The values of a policy given as positions, with a residual of `goal` or of rounding.

        A good `guess` can save time.
        """
        linear, rows = self._linear, self._linear.rows
        self._calls += 1
        if linear.solvers[0] in HEAVY_SOLVERS and self._calls.bit_count() == 1:
            # A poor first policy often wanders, where better ones head for a goal.
            linear.solvers.insert(0, Solver.ELIMINATION)
        values = np.zeros(rows.n_states) if guess is None else guess.copy()
        stepped, previous = np.empty_like(values), math.inf
        for _ in range(_MOST_ATTEMPTS):
            values, solver = linear.solve(policy, values, goal)
            if solver in EXACT_SOLVERS:
                return values
            low, high = policy_step(rows, policy, values, stepped)
            residual, noise = max(high, -low), typical_noise(rows, magnitude(values))
            if residual <= max(noise, goal) or (previous / 2 < residual <= _NOISE_ALLOWED * noise):
                return values
            if not residual < _LEAST_PROGRESS * previous and len(linear.solvers) > 1:
                del linear.solvers[0]
            previous = residual
        raise ArithmeticError(
            f"Evaluating the policy stalled at a residual of {previous:.2g}: its chain mixes too "
            "slowly to iterate on, and is too large to factorise. Try a smaller discount."
        )


class OperatorEvaluator:
    """Evaluates an operator's policies, which may each have rows of their own."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._evaluator: Evaluator | None = None

    def __call__(self, policy: Any, guess: Floats | None = None) -> Floats:
        rows, positions = self._operator.system(policy)
        if self._evaluator is None:
            self._evaluator = Evaluator(rows)
        self._evaluator.use(rows)
        return self._evaluator(positions, guess)


class LinearSystem:
    """Solves x = b + γPx for a chain's P and any b. What it sets up for one b serves the next."""

    def __init__(self, chain: Rows) -> None:
        self._chain = chain
        self._evaluator = Evaluator(chain)
        self._only_pairs = np.zeros(chain.n_states, dtype=np.int64)

    def solve(self, right: Floats, guess: Floats | None = None) -> Floats:
        """Q times a vector."""
        rewards = frozen(np.ascontiguousarray(right, dtype=float))
        self._evaluator.use(self._chain._replace(rewards=rewards))
        return self._evaluator(self._only_pairs, guess)

    @cached_property
    def transposed(self) -> "LinearSystem":
        """The system of Pᵀ, whose solutions are discounted visits."""
        chain = self._chain
        return LinearSystem(Rows.of_chain(chain.matrix().T.tocsr(), chain.rewards, chain.discount))


def policy_values(rows: Rows, policy: Ints, guess: Floats | None = None) -> Floats:
    """The values of one policy, given as positions."""
    if rows.n_states <= DENSE_STATES:
        return Evaluator(rows)(policy)
    return chain_values(policy_chain(rows, policy), guess)


def chain_values(chain: Rows, guess: Floats | None = None) -> Floats:
    """Solve V = r + γPV."""
    return Evaluator(chain)(np.zeros(chain.n_states, dtype=np.int64), guess)


def polished(rows: Rows, policy: Ints, values: Floats) -> Floats:
    """A policy's values to the last bit, from nearly exact ones and their compensated residual."""
    chain, residual = policy_chain(rows, policy), np.empty_like(values)
    exact_residual(chain, values, np.zeros_like(policy), residual)
    return values + chain_values(chain._replace(rewards=frozen(residual)))


def solve_linear(matrix: sp.csr_array, discount: float, right: Floats) -> Floats:
    """Solve x = right + discount · matrix · x, for a non-negative matrix whose powers die out."""
    return chain_values(Rows.of_chain(matrix, right, discount))
