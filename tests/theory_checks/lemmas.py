"""True lemmas from the textbooks, each written as a user would write it."""

from fractions import Fraction

import numpy as np

import theory_checks as tc


def norm(vector):
    return abs(vector).max()


def span(vector):
    return vector.max() - vector.min()


def vector(entries):
    return np.array(list(entries), dtype=object)


def true_span_contracts(mdp, values, other_values):
    change = mdp.backup(values) - mdp.backup(other_values)
    return span(change) <= mdp.discount * span(values - other_values)


def true_constant_shift(mdp, values, number):
    return mdp.backup(values + number) == mdp.backup(values) + mdp.discount * number


def true_macqueen_bounds(mdp, values):
    new, scale = mdp.backup(values), mdp.discount / (1 - mdp.discount)
    yield mdp.optimal_values() <= new + scale * (new - values).max()
    yield mdp.optimal_values() >= new + scale * (new - values).min()


def true_greedy_loss_by_residual(mdp, values):
    loss = norm(mdp.optimal_values() - mdp.evaluate(mdp.greedy(values)))
    return loss <= 2 * mdp.discount / (1 - mdp.discount) * norm(mdp.backup(values) - values)


def true_greedy_loss_by_span(mdp, values):
    loss = mdp.optimal_values() - mdp.evaluate(mdp.greedy(values))
    return loss <= mdp.discount / (1 - mdp.discount) * span(mdp.backup(values) - values)


def true_fixed_point_is_unique(mdp, values):
    tc.assume(mdp.backup(values) == values)
    return values == mdp.optimal_values()


def true_subsolution_is_below(mdp, values):
    tc.assume(values <= mdp.backup(values))
    return values <= mdp.optimal_values()


def true_greedy_for_the_optimum_is_optimal(mdp):
    return mdp.evaluate(mdp.greedy(mdp.optimal_values())) == mdp.optimal_values()


def true_no_advantage_means_optimal(mdp, policy):
    tc.assume(mdp.is_optimal(policy))
    return mdp.evaluate(policy) == mdp.optimal_values()


def true_values_are_bounded(mdp, mixed_policy):
    bound = norm(mdp.policy_rewards(mixed_policy)) / (1 - mdp.discount)
    return norm(mdp.evaluate(mixed_policy)) <= bound


def true_optimum_is_bounded(mdp):
    most = max(abs(mdp.reward(s, a)) for s, a in mdp.pairs())
    return norm(mdp.optimal_values()) <= most / (1 - mdp.discount)


def true_backup_is_convex(mdp, values, other_values):
    middle = mdp.backup((values + other_values) / 2)
    return middle <= (mdp.backup(values) + mdp.backup(other_values)) / 2


def true_backup_is_convex_for_any_share(mdp, values, other_values, number):
    tc.assume(0 <= number <= 1)
    middle = mdp.backup(number * values + (1 - number) * other_values)
    return middle <= number * mdp.backup(values) + (1 - number) * mdp.backup(other_values)


def true_two_backups_contract(mdp, values, other_values):
    twice = mdp.backup(mdp.backup(values)) - mdp.backup(mdp.backup(other_values))
    return norm(twice) <= mdp.discount**2 * norm(values - other_values)


def true_residual_contracts(mdp, values):
    new = mdp.backup(values)
    return norm(mdp.backup(new) - new) <= mdp.discount * norm(new - values)


def true_howard_beats_a_backup(mdp, policy):
    values = mdp.evaluate(policy)
    return mdp.evaluate(mdp.greedy(values)) >= mdp.backup(values)


def true_modified_step_keeps_order(mdp, values):
    tc.assume(values <= mdp.backup(values))
    policy = mdp.greedy(values)
    new = mdp.backup(mdp.backup(values, policy), policy)
    yield mdp.backup(values) <= new
    yield new <= mdp.backup(new)
    yield new <= mdp.optimal_values()


def true_strict_improvement(mdp, policy, state, action):
    before = mdp.evaluate(policy)
    tc.assume(mdp.advantage(before, state, action) > 0)
    after = mdp.evaluate(tc.switch(policy, state, action))
    yield after >= before
    yield after[state] > before[state]


def true_switch_is_felt_most_at_home(mdp, policy, state, action):
    before = mdp.evaluate(policy)
    tc.assume(mdp.advantage(before, state, action) >= 0)
    gain = mdp.evaluate(tc.switch(policy, state, action)) - before
    for other in mdp.states:
        assert other == state or gain[other] <= mdp.discount * gain[state]


def true_strictly_monotone(mdp, values, other_values):
    tc.assume(mdp.discount > 0)
    tc.assume(values < other_values)
    return mdp.backup(values) < mdp.backup(other_values)


def true_own_column_is_largest(mdp, policy, state, other_state):
    column = mdp.column(policy, state)
    assert column[other_state] <= column[state]


def true_flux(mdp, policy):
    flux, total = mdp.resolvent(policy).sum(axis=0), mdp.n_states / (1 - mdp.discount)
    yield flux >= 1
    yield flux <= total
    yield flux.sum() == total


def true_occupancy_is_a_distribution(mdp, mixed_policy, start):
    occupancy = (1 - mdp.discount) * (start @ mdp.resolvent(mixed_policy))
    yield occupancy >= (1 - mdp.discount) * start
    yield occupancy.sum() == 1
    yield occupancy <= 1


def true_performance_difference(mdp, mixed_policy, other_mixed_policy, start):
    old, new = mdp.evaluate(mixed_policy), mdp.evaluate(other_mixed_policy)
    advantage = mdp.backup(old, other_mixed_policy) - old
    return start @ (new - old) == start @ mdp.resolvent(other_mixed_policy) @ advantage


def true_resolvent_identity(mdp, policy, other_policy):
    old, new = mdp.resolvent(policy), mdp.resolvent(other_policy)
    change = mdp.policy_matrix(other_policy) - mdp.policy_matrix(policy)
    return new - old == mdp.discount * (new @ change @ old)


def true_simulation(mdp, other_mdp, mixed_policy):
    here, there = mdp.evaluate(mixed_policy), other_mdp.evaluate(mixed_policy)
    rewards = norm(mdp.policy_rewards(mixed_policy) - other_mdp.policy_rewards(mixed_policy))
    rows = abs(mdp.policy_matrix(mixed_policy) - other_mdp.policy_matrix(mixed_policy))
    bound = rewards + mdp.discount * rows.sum(axis=1).max() * norm(there)
    return norm(here - there) <= bound / (1 - mdp.discount)


def true_optimum_of_a_near_model(mdp, other_mdp):
    best = mdp.optimal_values()
    bound = norm(other_mdp.backup(best) - best) / (1 - mdp.discount)
    return norm(other_mdp.optimal_values() - best) <= bound


def true_shaping(mdp, values):
    potential = vector(values[s] for s, _ in mdp.pairs())
    shaped = mdp.with_rewards(mdp.action_values(values) - potential)
    yield shaped.optimal_values() == mdp.optimal_values() - values
    yield mdp.is_optimal(shaped.optimal_policy())


def true_optimum_is_convex_in_rewards(mdp, pair_values, other_pair_values):
    def best(rewards):
        return mdp.with_rewards(rewards).optimal_values()

    middle = best((pair_values + other_pair_values) / 2)
    return 2 * middle <= best(pair_values) + best(other_pair_values)


def true_optimum_is_lipschitz_in_rewards(mdp, pair_values, other_pair_values):
    one, other = (mdp.with_rewards(r).optimal_values() for r in (pair_values, other_pair_values))
    return norm(one - other) <= norm(pair_values - other_pair_values) / (1 - mdp.discount)


def true_conservative_step_improves(mdp, mixed_policy, number):
    tc.assume(0 <= number <= 1)
    values = mdp.evaluate(mixed_policy)
    new = mdp.evaluate(tc.mix(mdp, mixed_policy, mdp.greedy(values), number))
    yield new >= values
    yield new >= values + number * (mdp.backup(values) - values)


def true_policy_switching(mdp, policy, other_policy):
    one, other = mdp.evaluate(policy), mdp.evaluate(other_policy)
    better = tuple(policy[s] if one[s] >= other[s] else other_policy[s] for s in mdp.states)
    yield mdp.backup(np.maximum(one, other), better) >= np.maximum(one, other)
    yield mdp.evaluate(better) >= np.maximum(one, other)


def true_some_policy_is_best_everywhere(mdp, mixed_policy):
    values = mdp.evaluate(mixed_policy)
    return any((mdp.evaluate(policy) >= values).all() for policy in mdp.policies())


def true_simplex_step(mdp, policy):
    best, old = mdp.optimal_values(), mdp.evaluate(policy)
    state, action = max(mdp.pairs(), key=lambda pair: mdp.advantage(old, *pair))
    new = mdp.evaluate(tc.switch(policy, state, action))
    return (best - new).sum() <= (1 - (1 - mdp.discount) / mdp.n_states) * (best - old).sum()


def true_value_iteration_converges(mdp, values, steps):
    best, current = mdp.optimal_values(), values
    for _ in range(steps):
        current = mdp.backup(current)
    return norm(current - best) <= mdp.discount**steps * norm(values - best)


def true_policy_iteration_converges(mdp, policy, steps):
    best = mdp.optimal_values()
    error = norm(best - mdp.evaluate(policy))
    for _ in range(steps):
        policy = mdp.greedy(mdp.evaluate(policy))
    return norm(best - mdp.evaluate(policy)) <= mdp.discount**steps * error


def true_policy_iteration_stays_ahead(mdp, policy, steps):
    values = mdp.evaluate(policy)
    for _ in range(steps):
        policy, values = mdp.greedy(mdp.evaluate(policy)), mdp.backup(values)
    return mdp.evaluate(policy) >= values


def true_value_iteration_rises(mdp, values, steps):
    tc.assume(values <= mdp.backup(values))
    for _ in range(steps):
        values = mdp.backup(values)
    return values <= mdp.backup(values)


def true_approximate_improvement(mdp, policy, values):
    old, best = mdp.evaluate(policy), mdp.optimal_values()
    new, slip = mdp.evaluate(mdp.greedy(values)), 2 * mdp.discount * norm(values - old)
    yield new >= old - slip / (1 - mdp.discount)
    yield norm(best - new) <= mdp.discount * norm(best - old) + slip / (1 - mdp.discount)


def true_greedy_for_action_values(mdp, pair_values):
    best = mdp.optimal_values()
    policy = tuple(
        max(mdp.actions(s), key=lambda a, s=s: pair_values[mdp.pair(s, a)]) for s in mdp.states
    )
    bound = 2 * norm(pair_values - mdp.action_values(best)) / (1 - mdp.discount)
    return best - mdp.evaluate(policy) <= bound


def true_action_is_eliminated(mdp, values, other_values, state, action):
    best = mdp.optimal_values()
    tc.assume(values <= best)
    tc.assume(best <= other_values)
    tc.assume(mdp.advantage(other_values, state, action) + other_values[state] < values[state])
    return mdp.advantage(best, state, action) < 0


def true_small_discount(mdp, mixed_policy):
    tc.assume(mdp.discount <= Fraction(1, 2))
    return norm(mdp.evaluate(mixed_policy)) <= 2 * norm(mdp.policy_rewards(mixed_policy))


def true_sum_is_between_norms(mdp, values):
    yield norm(values) <= abs(values).sum()
    yield abs(values).sum() <= mdp.n_states * norm(values)


def true_mixture_is_below_the_backup(mdp, mixed_policy, values):
    return mdp.backup(values, mixed_policy) <= mdp.backup(values)


def true_stochastic_rows_shrink_sums(mdp, policy, values):
    return abs(values @ mdp.policy_matrix(policy)).sum() <= abs(values).sum()


def true_relaxed_backup_contracts(mdp, values, number):
    tc.assume(0 <= number <= 1)
    best, new = mdp.optimal_values(), values + number * (mdp.backup(values) - values)
    return norm(new - best) <= (1 - number * (1 - mdp.discount)) * norm(values - best)


def true_stopping_rule(mdp, values, number):
    new = mdp.backup(values)
    tc.assume(2 * mdp.discount * norm(new - values) < number * (1 - mdp.discount))
    return norm(new - mdp.optimal_values()) < number / 2


def true_total_loss_by_advantage(mdp, policy):
    values = mdp.evaluate(policy)
    most = (mdp.backup(values) - values).max()
    return (mdp.optimal_values() - values).sum() <= mdp.n_states * most / (1 - mdp.discount)
