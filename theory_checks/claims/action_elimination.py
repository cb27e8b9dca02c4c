"""Why a backup may skip a row without reading it."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import bounds


def row_loses(mdp, state, action, values, row_sum, ceiling):
    worth = mdp.reward(state, action) + mdp.discount * row_sum * (
        mdp.transition(state, action) @ values
    )
    return worth <= mdp.reward(state, action) + mdp.discount * ceiling


def holds(mdp, state, action, values, number, other_number, pair_values):
    """A row scaled to a sum between two numbers is worth no more than the ceiling says."""
    row_sum, top = pair_values[mdp.pair(state, action)], values.max()
    t.assume(0 <= row_sum and number <= row_sum <= other_number)
    return row_loses(mdp, state, action, values, row_sum, max(number * top, other_number * top))


def twin(mdp, state, action, values, number):
    """The greatest row sum alone gives a ceiling."""
    t.assume(0 <= number <= 1)
    return row_loses(mdp, state, action, values, number, values.max())


CLAIM = t.Claim(
    id="action-elimination",
    statement="No pair is worth more than its reward plus γ times the largest value, scaled by the "
    "row sum that favours it most. So a backup may skip a pair whose ceiling is below the best.",
    source="The Bellman backup, and GPI's search for candidates.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "action-elimination"),
        t.Instances(holds, twin),
        t.OnSolvers(bounds.skipping_rows_changes_nothing),
    ),
)


def stays_a_ceiling(mdp, values, other_values, ceilings, rise):
    t.assume(mdp.action_values(values) <= ceilings)
    return mdp.action_values(other_values) <= ceilings + mdp.discount * rise


def largest_rise(mdp, values, other_values, pair_values):
    """A ceiling on the action values stays one if it rises by γ times the largest rise."""
    ceilings = mdp.action_values(values) + abs(pair_values)
    return stays_a_ceiling(mdp, values, other_values, ceilings, (other_values - values).max())


def least_rise(mdp, values, other_values):
    """It stays one if it rises by γ times the least rise."""
    ceilings = mdp.action_values(values)
    return stays_a_ceiling(mdp, values, other_values, ceilings, (other_values - values).min())


REMEMBERED = t.Claim(
    id="action-elimination-by-memory",
    statement="A ceiling on a pair's action value, such as its last one, stays a ceiling if each "
    "step adds γ times the largest rise of the values.",
    source="The backups of the method auto.",
    recorded=t.PROVED,
    evidence=(
        t.certified(largest_rise, "action-elimination-by-memory"),
        t.Instances(largest_rise, least_rise),
        t.OnSolvers(bounds.remembering_rows_changes_nothing),
    ),
)
