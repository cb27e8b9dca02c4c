"""Whole runs of GPI, policy iteration or any switching rule, in fractions.

Every policy is evaluated afresh. Nothing here uses the paper's update formulas, so these runs
can judge both the formulas and the solvers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from theory_checks.models.base import Array, Policy, SmallMDP, switch
from theory_checks.models.numbers import Signal

# Given the model, the policy and a state, returns the action to take there.
Rule = Callable[[SmallMDP, Policy, int], int]


class NeedsFractions(Signal):
    """The statement cannot be read on a symbolic model, so it can be checked but not proved."""


@dataclass(frozen=True)
class Step:
    """The policy and its values after `state` was visited in `iteration` (counted from 0)."""

    iteration: int
    state: int
    policy: Policy
    values: Array


@dataclass(frozen=True)
class Run:
    """What an algorithm did.

    `policies` holds the first policy and the one after each iteration that changed it. `steps`
    holds every visit to a state, including those of the last iteration, which changes nothing.
    A run that comes back to an earlier policy stops there, with `cycled` set.
    """

    policies: tuple[Policy, ...]
    steps: tuple[Step, ...]
    cycled: bool

    @property
    def policy(self) -> Policy:
        """The last policy."""
        return self.policies[-1]

    @property
    def values(self) -> Array:
        """The last policy's values."""
        return self.steps[-1].values

    @property
    def iterations(self) -> int:
        """The number of iterations (for GPI, sweeps) that changed the policy."""
        return len(self.policies) - 1

    @property
    def switches(self) -> int:
        """The number of times that one state's action changed."""
        visited = [self.policies[0], *(step.policy for step in self.steps)]
        return sum(visited[i] != visited[i + 1] for i in range(len(self.steps)))


def best_value(mdp: SmallMDP, policy: Policy, state: int) -> int:
    """GPI's rule: take the action that gives the state its largest value. Ties change nothing."""
    scores = [mdp.evaluate(switch(policy, state, action))[state] for action in mdp.actions(state)]
    return _first_best(scores, policy[state])


def best_advantage(mdp: SmallMDP, policy: Policy, state: int) -> int:
    """The greedy rule: take the action of largest advantage. Ties change nothing."""
    return _first_best(list(mdp.advantages(mdp.evaluate(policy), state)), policy[state])


def run_rule(
    mdp: SmallMDP, policy: Policy, rule: Rule, *, order: Sequence[int] | None = None
) -> Run:
    """Sweep the states in `order`, switching each to `rule(mdp, policy, state)`, until done."""
    states = list(mdp.states if order is None else order)
    if not states or not set(states) <= set(mdp.states):
        raise ValueError(f"order must list states from 0 to {mdp.n_states - 1}, not {order!r}.")

    def sweep(current: Policy) -> Iterable[tuple[int, Policy]]:
        for state in states:
            action = rule(mdp, current, state)
            if action not in mdp.actions(state):
                raise ValueError(
                    f"The rule chose {action!r} at state {state}, whose actions are "
                    f"0 to {len(mdp.actions(state)) - 1}."
                )
            current = switch(current, state, int(action))
            yield state, current

    return _repeat(mdp, policy, sweep)


def run_gpi(mdp: SmallMDP, policy: Policy, *, order: Sequence[int] | None = None) -> Run:
    """Run the paper's Algorithm 1."""
    return run_rule(mdp, policy, best_value, order=order)


def run_pi(mdp: SmallMDP, policy: Policy) -> Run:
    """Run policy iteration. Its steps apply each iteration's switches one state at a time."""

    def improve(evaluated: Policy) -> Iterable[tuple[int, Policy]]:
        current = evaluated
        for state in mdp.states:
            current = switch(current, state, best_advantage(mdp, evaluated, state))
            yield state, current

    return _repeat(mdp, policy, improve)


def run_spi(mdp: SmallMDP, policy: Policy) -> Run:
    """Run simple policy iteration, which switches only the pair of largest advantage."""

    def improve(current: Policy) -> Iterable[tuple[int, Policy]]:
        values = mdp.evaluate(current)
        state = max(mdp.states, key=lambda state: mdp.advantages(values, state).max())
        yield state, switch(current, state, best_advantage(mdp, current, state))

    return _repeat(mdp, policy, improve)


def _repeat(
    mdp: SmallMDP, first: Policy, iterate: Callable[[Policy], Iterable[tuple[int, Policy]]]
) -> Run:
    if mdp.symbolic:
        raise NeedsFractions("whole runs are made in fractions")
    policies, steps = [tuple(first)], []
    while True:
        for state, policy in iterate(policies[-1]):
            steps.append(Step(len(policies) - 1, state, policy, mdp.evaluate(policy)))
        if steps[-1].policy == policies[-1]:
            return Run(tuple(policies), tuple(steps), cycled=False)
        policies.append(steps[-1].policy)
        if policies[-1] in policies[:-1]:
            return Run(tuple(policies), tuple(steps), cycled=True)


def _first_best(scores: list, current: int) -> int:
    best = max(scores)
    return current if scores[current] == best else scores.index(best)
