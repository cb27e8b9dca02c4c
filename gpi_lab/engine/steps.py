"""Small steps that several methods share."""

import numpy as np

from gpi_lab.bellman.backup import action_values
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.bellman.operator import MaxOperator, Operator
from gpi_lab.engine.protocol import Run
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.model.view import view


def operator_of(mdp: MDP, run: Run) -> Operator:
    """The equation that a run is to solve, for a method that does not need `"rows"`."""
    return run._operator or MaxOperator(view(mdp).rows)


def first_values(mdp: MDP, run: Run, default: float = 0.0) -> Floats:
    """Where a method of values starts: the user's values, those of their policy, or a constant."""
    if run.values is not None:
        return run.values
    if run.policy_given:
        return policy_values(*operator_of(mdp, run).system(run.policy))
    return np.full(mdp.n_states, default)


def lower_bound(rows: Rows, policy: Ints) -> float:
    """A constant that is nowhere above the policy's values. From it, backups only rise."""
    worst = float(rows.rewards[rows.state_ptr[:-1] + policy].min())
    return (min(worst, 0.0) if rows.leaks else worst) / (1 - rows.discount)


def estimated_bound(discount: float, residual: float) -> float | None:
    """The error bound to expect from a residual, or None where nothing contracts."""
    gap = 1 - discount
    return residual / gap if gap else None


def record_advantages(rows: Rows, run: Run, old: Ints, new: Ints, values: Floats) -> None:
    """Report the switches from one policy to another, with their advantages as gains."""
    assert run.record is not None
    gains = action_values(policy_chain(rows, new), values)
    gains -= action_values(policy_chain(rows, old), values)
    states = np.flatnonzero(old != new)
    run.record(states, old[states], new[states], gains[states])


class SeenPolicies:
    """Exact policy iteration never returns to a policy, so a return means that only ties remain."""

    def __init__(self) -> None:
        self._hashes: set[int] = set()

    def is_new(self, policy: Ints) -> bool:
        before = len(self._hashes)
        self._hashes.add(hash(policy.tobytes()))
        return len(self._hashes) > before
