"""Small steps that several methods share."""

import numpy as np

from gpi_lab.bellman.backup import action_values
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.engine.protocol import Run
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.rows import Floats, Ints, Rows


def first_values(rows: Rows, run: Run, default: float = 0.0) -> Floats:
    """Where a method of values starts: the user's values, those of their policy, or a constant."""
    if run.values is not None:
        return run.values
    if run.policy_given:
        return policy_values(rows, run.policy)
    return np.full(rows.n_states, default)


def lower_bound(rows: Rows, policy: Ints) -> float:
    """A constant that is nowhere above the policy's values. From it, backups only rise."""
    worst = float(rows.rewards[rows.state_ptr[:-1] + policy].min())
    return (min(worst, 0.0) if rows.leaks else worst) / (1 - rows.discount)


def bound_after_step(rows: Rows, step: float) -> float | None:
    """The error bound to expect after a backup or a sweep that moved no value by over `step`."""
    return rows.discount * step / (1 - rows.discount) if rows.discount < 1 else None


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
