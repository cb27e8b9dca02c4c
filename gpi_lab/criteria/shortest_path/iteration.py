"""Policy iteration on one component: first for its values, and then for their error.

Write A = r + PV - V for the advantages of the values V, which a policy π earns. Suppose that E > 0,

    A + PE ≤ E  for every pair,  and  -A + PE < E  for the pairs of π.

Then π ends and earns at least V - E, and no policy that ends earns more than V + E. Such an E is
the value of the same model with the advantages as its rewards, plus a small bonus for each step.
Only the inequalities are trusted, and `_violation` checks them with all rounding counted against
them.

`advance` runs up to the next evaluation of a policy, which is the caller's job. So the same steps
serve a compiled caller, and one in Python that has stronger linear solvers and a clock.
"""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.criteria.shortest_path import evaluation
from gpi_lab.criteria.shortest_path.component import UNDERFLOW
from gpi_lab.model.rows import EPSILON, Floats, Indices
from gpi_lab.runtime.jit import i64, inlined, kernel, u64
from gpi_lab.runtime.work import tally

_1 = u64(1)
# What `advance` asks for, or reports.
START, VALUES, RADII, CERTIFIED, NO_START, TOO_LONG = range(6)

_FIRST_SWEEPS = 8
LOOK_AHEAD_SWEEPS = 3
# The first sweeps end once a smaller share of the states than this switches.
_FEW_SWITCHES = 0.02
# A lead counts if it is this many times the rounding of its terms.
MARGIN = 16.0
# The bonus for a step is at least this many roundings of its state's value.
_BONUS = 2.0
# Rounds for the radii in all, and for those of the policy itself.
_MOST_ROUNDS, _MOST_OWN_ROUNDS = 50, 5
# If the policy itself is slow, up to this many times the limit, the limit rises to so many times
# its own radii. Refinement can narrow those.
_STILL_REFINABLE, _SLOWER_TIES = 1e4, 16.0
# The work that elimination may take beyond its share for each entry.
_FREE_WORK = 30_000
# Where elimination failed, it is tried again on a component of this share of the size.
_SHRUNK = 0.85

STATUS = np.dtype(
    [
        ("stage", np.int64),
        ("n", np.int64),  # States in the component.
        ("n_parts", np.int64),  # Components of the gathered policy.
        ("next_part", np.int64),  # The first of them that is not evaluated.
        ("rounds", np.int64),  # Evaluations in this stage.
        ("work", np.int64),
        ("may_cycle", np.bool_),
        ("own_verified", np.bool_),  # Whether `own_radii` hold for the policy.
        ("fills_in", np.float64),  # The size of a component on which elimination failed.
        ("mixes_slowly", np.float64),  # The size of one that took multigrid or an LU.
        ("sweeps", np.int64),  # How many to make between two evaluations.
        ("rounding", np.float64),  # The relative error of a row.
        ("margin", np.float64),
        ("floor", np.float64),  # The absolute error of the evaluations, if they have one.
        ("best_sum", np.float64),
        ("hopeless", np.float64),  # Radii this far above the inherited ones mean TOO_LONG.
        ("limit", np.float64),
    ],
    align=True,
)


class Work(NamedTuple):
    """Buffers. Policies are given as pairs, and `slowest` is the one behind the radii."""

    status: Any
    values: Floats
    radii: Floats
    own_radii: Floats
    bonuses: Floats
    policy: Indices
    slowest: Indices
    proper: Indices
    excesses: Floats  # For each pair, the most that its advantage can be; for π's, the size.
    padded: Floats  # The same, with the bonus.


def empty_work(n_states: int, n_pairs: int) -> Work:
    """Room for a component of this size."""
    floats, policies = np.empty((4, n_states)), np.empty((3, n_states), np.uint32)
    return Work._make([np.zeros(1, STATUS), *floats, *policies, *np.empty((2, n_pairs))])


def count_work(work: Work) -> None:
    """Move what the kernels have read to the tally, which stops the run if time is up."""
    status = work.status[0]
    done, status["work"] = int(status["work"]), 0
    tally.nonzeros += done


@kernel(allocates=False)
def advance(part: Any, chain: Any, work: Any) -> int:
    """Go on from the last evaluation. VALUES or RADII ask for the chain's solution there."""
    status = work.status[0]
    n = status.n
    if status.stage == START:
        if not _first_policy(part, chain, work):
            return NO_START
        return ask(part, chain, work, VALUES)
    status.rounds += 1
    if status.stage == VALUES:
        total = 0.0
        for state in range(n):
            total += work.values[state]
        if not abs(total) < np.inf:
            return TOO_LONG
        if not total > status.best_sum:  # Rounding must not make ties take turns for ever.
            status.margin *= 4
        status.best_sum = max(status.best_sum, total)
        if _look_ahead(part, work, VALUES, status.sweeps):
            return ask(part, chain, work, VALUES)
        return begin_radii(part, chain, work)

    largest = 0.0
    for state in range(n):
        largest = max(largest, work.radii[state]) if work.radii[state] > 0 else np.inf
    own, any_pair = _violation(part, work)
    if status.rounds == 1 and largest < _STILL_REFINABLE * status.limit:
        status.limit = max(status.limit, _SLOWER_TIES * largest)
    if not status.own_verified and own <= 0 and largest < np.inf:
        status.own_verified = True
        for state in range(n):
            work.own_radii[state] = work.radii[state]
    most_rounds = _MOST_ROUNDS if status.own_verified else _MOST_OWN_ROUNDS
    if not largest <= status.limit or status.rounds > most_rounds:
        return TOO_LONG
    if any_pair <= 0:
        return CERTIFIED
    if own > 0:
        _raise_bonuses(part, work, own)
    else:
        _look_ahead(part, work, RADII, status.sweeps)
        if _violation(part, work)[1] <= 0:
            return CERTIFIED
    return ask(part, chain, work, RADII)


@kernel(allocates=False)
def begin_radii(part: Any, chain: Any, work: Any) -> int:
    """Enclose the advantages, as differences, so that equal values give exactly none."""
    status, values, inherited = work.status[0], work.values, 0.0
    for state in range(u64(status.n)):
        own, value = work.policy[state], values[state]
        pairs = range(u64(part.state_ptr[state]), u64(part.state_ptr[state + _1]))
        for pair in pairs:
            advantage, size = difference(part, pair, part.rewards[pair], value, values)
            advantage = abs(advantage) if pair == own else advantage
            work.excesses[pair] = advantage + status.rounding * size
        bonus = _BONUS * EPSILON * abs(value) * (1 + part.stretches[own])
        bonus = max(bonus, work.excesses[own] / 2) + part.errors[own] / 2**20 + UNDERFLOW
        for pair in pairs:
            # Pairs that tie all get the same reward, or the search would chase their noise.
            excess = work.excesses[pair]
            level = max(excess, 2 * bonus) if excess >= -2 * bonus else excess
            work.padded[pair] = level + part.errors[pair] + bonus
            work.excesses[pair] = excess + part.errors[pair] + UNDERFLOW / 2
            if part.leaks[pair] > 0:
                inherited = max(inherited, part.errors[pair] / part.leaks[pair])
        work.bonuses[state], work.radii[state], work.slowest[state] = bonus / 4, 0.0, own
    largest = 0.0
    for state in range(u64(status.n)):
        largest = max(largest, abs(values[state]))
    status.limit = 2 * inherited + status.hopeless * (largest + 1e-200)
    status.stage, status.rounds, status.floor, status.own_verified = RADII, 0, 0.0, False
    status.next_part = 0
    status.work += part.indptr[part.state_ptr[status.n]]
    for state in range(u64(status.n)):  # The policy's rows are already gathered.
        chain.right[state] = work.padded[work.slowest[state]]
    return RADII


@inlined
def difference(part: Any, pair: Any, reward: float, own: float, x: Any) -> tuple[float, float]:
    """reward + Px - own for a row that sums to 1 with its leak, and the size of its terms."""
    total, size = reward - part.leaks[pair] * own, abs(reward) + part.leaks[pair] * abs(own)
    for k in range(u64(part.indptr[pair]), u64(part.indptr[pair + _1])):
        step = part.probs[k] * (x[part.indices[k]] - own)
        total += step
        size += abs(step)
    return total, size


@kernel(allocates=False)
def _violation(part: Any, work: Any) -> tuple[float, float]:
    """The most by which the radii miss their inequality: at the evaluated pairs, and at all."""
    status, own, worst = work.status[0], -np.inf, -np.inf
    for state in range(u64(status.n)):
        for pair in range(u64(part.state_ptr[state]), u64(part.state_ptr[state + _1])):
            total, size = difference(part, pair, work.excesses[pair], work.radii[state], work.radii)
            miss = total + status.rounding * size
            miss = miss if miss == miss else np.inf
            worst = max(worst, miss)
            own = max(own, miss) if pair == work.slowest[state] else own
    status.work += part.indptr[part.state_ptr[status.n]]
    return own, worst


@kernel(allocates=False)
def _raise_bonuses(part: Any, work: Any, miss: float) -> None:
    """The evaluation erred by more than the bonus: relative to each radius, or else throughout."""
    status = work.status[0]
    for state in range(u64(status.n)):
        more = 8 * status.rounding * work.radii[state] + (4 * miss if status.floor else 0.0)
        work.bonuses[state] += more / 4
        for pair in range(u64(part.state_ptr[state]), u64(part.state_ptr[state + _1])):
            work.padded[pair] += more
    status.floor = miss


@kernel(allocates=False)
def _first_policy(part: Any, chain: Any, work: Any) -> bool:
    """Find a policy that ends, and improve it by sweeps. False if that takes too many.

    A move to a state that has no action yet counts as a retry, so each choice makes progress.
    """
    status, values, known = work.status[0], work.values, chain.row
    n = missing = status.n
    for state in range(n):
        known[state], values[state] = 0.0, 0.0
    for sweeps in range(_FIRST_SWEEPS):
        for place in range(n if missing else 0):
            state = u64(n - 1 - place if sweeps % 2 else place)
            best = -np.inf
            for pair in range(u64(part.state_ptr[state]), u64(part.state_ptr[state + _1])):
                total, progress = part.rewards[pair], part.leaks[pair]
                for k in range(u64(part.indptr[pair]), u64(part.indptr[pair + _1])):
                    total += part.probs[k] * values[part.indices[k]]
                    progress += part.probs[k] * known[part.indices[k]]
                if progress > 0 and not known[state] and total / progress > best:
                    best, work.policy[state] = total / progress, pair
            if best > -np.inf:
                values[state], known[state] = best, 1.0
                missing -= 1
            elif not known[state]:
                work.policy[state] = part.state_ptr[state]
        status.work += i64(part.indptr[part.state_ptr[n]]) if missing else 0
        if not status.may_cycle:  # Then every policy ends.
            missing = 0
    for state in range(n):
        work.proper[state] = work.policy[state]
    if not missing:
        _look_ahead(part, work, VALUES, _FIRST_SWEEPS)
    return missing == 0


@kernel(allocates=False)
def _look_ahead(part: Any, work: Any, stage: int, most: int) -> bool:
    """Improve a policy and its values by sweeps in place. Say whether any state switched."""
    status = work.status[0]
    rewards, x, policy = part.rewards, work.values, work.policy
    if stage == RADII:
        rewards, x, policy = work.padded, work.radii, work.slowest
    for sweeps in range(most):
        switches = 0
        turns_back = most > _FIRST_SWEEPS and sweeps % 2 == 1
        for place in range(status.n):
            state = u64(status.n - 1 - place if turns_back else place)
            first, end = u64(part.state_ptr[state]), u64(part.state_ptr[state + _1])
            incumbent = winner = u64(policy[state])
            best = current = -np.inf
            for pair in range(first, end):
                total = rewards[pair]
                for k in range(u64(part.indptr[pair]), u64(part.indptr[pair + _1])):
                    total += part.probs[k] * x[part.indices[k]]
                current = total if pair == incumbent else current
                winner, best = pair if total > best else winner, max(best, total)
            if best > current:
                enough = work.bonuses[state]
                if stage == VALUES:
                    size = abs(best) + abs(current) + part.sizes[winner] + part.sizes[incumbent]
                    enough = status.margin * (EPSILON * size / 2 + status.floor)
                if best - current > enough:
                    policy[state], current = winner, best
                    switches += 1
            if switches or sweeps:  # Until then the values are exact, and should stay so.
                x[state] = current
        status.work += part.indptr[part.state_ptr[status.n]]
        if not switches:
            return sweeps > 0
        if status.stage == START and switches < _FEW_SWITCHES * status.n:
            break
    return True


@kernel(allocates=False)
def ask(part: Any, chain: Any, work: Any, stage: int) -> int:
    """Set up the equations of the stage's policy, after making sure that it ends."""
    status = work.status[0]
    n, policy = status.n, work.policy if stage == VALUES else work.slowest
    status.n_parts = evaluation.gather(part, n, policy, chain)
    if status.may_cycle and evaluation.mend(chain, status.n_parts, policy, work.proper):
        status.n_parts = evaluation.gather(part, n, policy, chain)
    for state in range(u64(n)):
        work.proper[state] = pair = policy[state]
        chain.right[state] = part.rewards[pair] if stage == VALUES else work.padded[pair]
    status.stage, status.next_part = stage, 0
    status.work += 2 * i64(chain.indptr[n])
    return stage


@kernel(allocates=False)
def evaluate(chain: Any, work: Any) -> bool:
    """Answer `advance`, or stop at the `next_part` of the chain, for stronger linear solvers."""
    status = work.status[0]
    out, enough = work.values, work.bonuses[:0]
    if status.stage == RADII:
        out, enough = work.radii, work.bonuses
    if status.next_part == 0:
        evaluation.clear(chain, status.n)
        status.work += chain.indptr[status.n]
    while True:
        part = status.next_part = evaluation.substitute(
            chain, status.next_part, status.n_parts, out
        )
        if part == status.n_parts:
            return True
        size, done = chain.starts[part + 1] - chain.starts[part], -1
        if size < _SHRUNK * status.fills_in:
            done = evaluation.eliminate(chain, part, part + 1, _FREE_WORK, out)
            status.work += abs(done)
            status.fills_in = size if done < 0 else status.fills_in
        if done < 0 and size < _SHRUNK * status.mixes_slowly:
            done = evaluation.sweep(chain, part, enough, out)
            status.work += abs(done)
        if done < 0:
            return False
        status.next_part += 1


@kernel(allocates=False)
def restart(work: Any, n: int, rounding: float) -> None:
    """Make ready for a new component."""
    status = work.status[0]
    status.stage, status.n, status.rounding, status.rounds = START, n, rounding, 0
    status.margin, status.floor, status.best_sum = MARGIN, 0.0, -np.inf
    status.fills_in, status.own_verified, status.limit = np.inf, False, 0.0
    status.mixes_slowly, status.sweeps = np.inf, LOOK_AHEAD_SWEEPS
