"""Turn a mixture of whole policies into one policy that mixes in no more states than limits."""

import numpy as np

from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import chain_rows, likeliest
from gpi_lab.model.rows import Floats, Ints, owners_of
from gpi_lab.resolvent.pivots import hold_columns
from gpi_lab.resolvent.protocol import finish
from gpi_lab.sensitivity.master import linear_program
from gpi_lab.sensitivity.pricing import Candidate, Market, Mixture

# So many states are settled by one linear program, whose matrix is dense.
_STATES_AT_ONCE = 200


def as_one_policy(market: Market, mixture: Mixture, limits: Floats, slack: float) -> Floats:
    """A probability for each pair, which keeps the limits and loses at most `slack`."""
    mdp, k = market.mdp, len(limits)
    candidates, shares = mixture.candidates, mixture.shares
    if k == 1 and len(candidates) == 2:
        within, beyond = _neighbours(market, candidates, limits[0])
        share = (limits[0] - within.totals[0]) / (beyond.totals[0] - within.totals[0])
        if (1 - share) * within.totals[1] + share * beyond.totals[1] <= mixture.total + slack:
            candidates, shares = [within, beyond], np.array([1 - share, share])
    uses = np.zeros(mdp.n_pairs)
    for candidate, share in zip(candidates, shares, strict=True):
        uses[candidate.pairs] += share * candidate.visits
    probabilities = _probabilities(mdp, uses, candidates[int(np.argmax(shares))].pairs)
    while len(mixed := mixed_states(mdp, probabilities)) > k:
        probabilities = _settled(market, probabilities, mixed[: _STATES_AT_ONCE + k], limits)
        if len(mixed_states(mdp, probabilities)) >= len(mixed):
            raise ArithmeticError("HiGHS gave no vertex, so the policy mixes in too many states.")
    return probabilities


def mixed_states(mdp: MDP, probabilities: Floats) -> Ints:
    """The states in which more than one action has a chance."""
    return np.flatnonzero(np.add.reduceat(probabilities > 0, mdp.state_ptr[:-1], dtype=int) > 1)


def _neighbours(market: Market, candidates: list[Candidate], limit: float) -> list[Candidate]:
    """Two policies on either side of the limit that differ in one state, by bisection."""
    within, beyond = sorted(candidates, key=lambda each: each.totals[0])
    # What a policy does where it never goes says nothing, and a blend of the two may go there.
    within = within._replace(pairs=np.where(within.visits > 0, within.pairs, beyond.pairs))
    beyond = beyond._replace(pairs=np.where(beyond.visits > 0, beyond.pairs, within.pairs))
    while len(differ := np.flatnonzero(within.pairs != beyond.pairs)) > 1:
        # Most often a few states carry nearly all of the difference, so they go first.
        weights = within.visits[differ] + beyond.visits[differ]
        order = np.argsort(-weights, kind="stable")
        by_weight = np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2) + 1
        half = differ[order[: min(by_weight, len(differ) // 2)]]
        pairs = within.pairs.copy()
        pairs[half] = beyond.pairs[half]
        middle = market.candidate(pairs)
        within, beyond = (middle, beyond) if middle.totals[0] <= limit else (within, middle)
    return [within, beyond]


def _probabilities(mdp: MDP, uses: Floats, fallback: Ints) -> Floats:
    """The policy with these discounted uses of the pairs. Unvisited states take the fallback."""
    uses = uses.copy()
    uses[fallback[np.add.reduceat(uses, mdp.state_ptr[:-1]) == 0]] = 1
    return uses / np.repeat(np.add.reduceat(uses, mdp.state_ptr[:-1]), np.diff(mdp.state_ptr))


def _settled(market: Market, probabilities: Floats, states: Ints, limits: Floats) -> Floats:
    """Choose afresh among the actions that these states use, at a vertex of the linear program.

    The base policy takes their likeliest actions. The unknowns are the uses of their pairs, and the
    base policy's Q says what each use does to the visits of these states and to the totals.
    """
    mdp, k = market.mdp, len(limits)
    owners = owners_of(mdp.state_ptr)
    pairs = np.flatnonzero(np.isin(owners, states) & (probabilities > 0))
    likeliest_pairs = mdp.state_ptr[:-1] + likeliest(mdp, probabilities)
    base = probabilities.copy()
    base[pairs] = 0
    base[likeliest_pairs[states]] = 1
    q = hold_columns(chain_rows(mdp, base), np.zeros(mdp.n_states, np.int64))
    finish(q.prepare())
    moves = mdp.discount * mdp.transitions[pairs]

    def effects(values: Floats) -> Floats:
        return np.append(moves @ values - values[owners[pairs]], (market.start * values).sum())

    visits = np.array([effects(q.column(state)) for state in states])
    per_state = np.add.reduceat(market.amounts * base, mdp.state_ptr[:-1], axis=1)
    totals = np.array([effects(q.times_q(each)) for each in per_state])
    totals[:, :-1] += market.amounts[:, pairs]
    # A use of a base pair changes nothing: it is what the other uses leave of the state's visits.
    is_base = base[pairs] == 1
    visits[:, :-1][:, is_base], totals[:, :-1][:, is_base] = 0, 0
    equal = (owners[pairs] == states[:, None]) * is_base - visits[:, :-1]
    scales = np.abs(totals[:, :-1]).max(axis=1)
    totals[:k, -1] -= limits
    totals /= np.where(scales > 0, scales, 1)[:, None]
    # The present policy has to be allowed, though rounding may put it beyond a limit.
    now = market.uses(probabilities)[pairs]
    room = np.maximum(-totals[:k, -1], totals[:k, :-1] @ now)
    uses, _ = linear_program(totals[k, :-1], totals[:k, :-1], room, equal, visits[:, -1])
    base[pairs] = uses
    return _probabilities(mdp, base, likeliest_pairs)
