"""The methods of a model, on terms. Each means what its namesake in models/base.py computes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from theory_checks.checker import rules
from theory_checks.checker import terms as t
from theory_checks.checker.terms import DISCOUNT, Term, make
from theory_checks.tracing import values as v
from theory_checks.tracing.arithmetic import greedy_at
from theory_checks.tracing.values import Family, Model, Number, Policy, State, Truth


class AnyModel:
    """Every public name here is one that a claim may read on `mdp`."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self.discount = Number(t.number(DISCOUNT))
        self.n_states = Number(v.n_states(), fraction=False)
        self.states = v.over_states(State, "list")
        self.identity = v.over_states(lambda s: v.over_states(lambda u: Number(make("same", s, u))))

    def actions(self, state: Any) -> Family:
        s = v.as_state(state)
        return v.over_actions(s, lambda a: v.action(s, a), "list")

    def pairs(self) -> Family:
        return v.over_pairs(lambda s, a: (State(s), v.action(s, a)), "list")

    def pair(self, state: Any, action: Any) -> v.Pair:
        return v.Pair(v.as_state(state), v.as_action(action, state.term))

    def policies(self) -> Family:
        policy = v.new_variable("policy")
        return Family((policy,), (None,), Policy(policy))

    def transition(self, state: Any, action: Any) -> Family:
        policy = v.as_choice(action, v.as_state(state)).policy
        return v.over_states(lambda u: Number(rules.move(self._term, policy, state.term, u)))

    def reward(self, state: Any, action: Any) -> Number:
        policy = v.as_choice(action, v.as_state(state)).policy
        return Number(rules.reward(self._term, policy, state.term))

    def policy_matrix(self, policy: Any) -> Family:
        return v.over_states(lambda s: self.transition(State(s), v.Choice(s, v.as_policy(policy))))

    def policy_rewards(self, policy: Any) -> Family:
        return v.over_states(lambda s: Number(rules.reward(self._term, v.as_policy(policy), s)))

    def evaluate(self, policy: Any) -> Family:
        return v.over_states(lambda s: Number(make("value", self._term, v.as_policy(policy), s)))

    def column(self, policy: Any, state: Any) -> Family:
        return v.over_states(lambda s: self._visits(policy, s, v.as_state(state)))

    def resolvent(self, policy: Any) -> Family:
        return v.over_states(lambda s: v.over_states(lambda u: self._visits(policy, s, u)))

    def advantage(self, values: Any, state: Any, action: Any) -> Number:
        policy = v.as_choice(action, v.as_state(state)).policy
        here = make("entry", v.as_vector(values), state.term)
        return Number(self._worth(values, state.term, policy) - here)

    def advantages(self, values: Any, state: Any) -> Family:
        return self.actions(state).map(lambda a: self.advantage(values, state, a), "array")

    def action_values(self, values: Any) -> Family:
        return v.over_pairs(lambda s, a: Number(self._worth(values, s, make("always", a))))

    def backup(self, values: Any, policy: Any = None) -> Family:
        chosen = v.as_policy(self.greedy(values) if policy is None else policy)
        return v.over_states(lambda s: Number(self._worth(values, s, chosen)))

    def greedy(self, values: Any) -> Policy:
        scores = self.action_values(values)
        return Policy(greedy_at(scores.variables[0], scores.variables[1], scores.element.term))

    def is_optimal(self, policy: Any) -> Truth:
        values = self.evaluate(policy)
        advantages = self.pairs().map(lambda pair: self.advantage(values, *pair))
        return Truth(t.for_all(advantages.variables, t.compare(">=", -advantages.element.term)))

    def optimal_policy(self) -> Policy:
        return Policy(make("optimal", self._term))

    def optimal_values(self) -> Family:
        return self.evaluate(self.optimal_policy())

    def with_rewards(self, rewards: Any) -> Model:
        if isinstance(rewards, Family) and rewards.kind == "list":
            rewards = replace(rewards, kind="array")
        return Model(make("rewarded", self._term, v.as_vector(rewards, "pairs")))

    def _visits(self, policy: Any, state: Term, target: Term) -> Number:
        return Number(make("resolvent", self._term, v.as_policy(policy), state, target))

    def _worth(self, values: Any, state: Term, policy: Term) -> Term:
        u = v.new_variable("state")
        later = rules.move(self._term, policy, state, u) * make("entry", v.as_vector(values), u)
        return rules.reward(self._term, policy, state) + DISCOUNT * t.total([u], later)


def rebuilt_model(actions: Any, *, discount: Any) -> Model:
    """Read `ExactMDP(...)`, if it lists the transitions of a given model with other rewards."""
    match actions:
        case Family((s,), _, Family((a,), (owner,), (reward, Family(kind="dict") as row))) if (
            owner is s
            and actions.condition is actions.element.condition is t.TRUE
            and v.as_number(discount).term is t.number(DISCOUNT)
        ):
            chance = v.as_number(row.element).term
            for model in (x for x in chance.free if x.sort == "model"):
                if chance is make("move", model, s, a, *row.variables):
                    rewards = make("pairs", s, a, v.as_number(reward).term)
                    return Model(make("rewarded", model, rewards))
    raise v.Unreadable("it builds a model with other transitions or another discount")
