"""The values of many policies at once: random mixed ones, or all the deterministic ones."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.geometry.arguments import check_room, checked_count, discounted, normalised, owners
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats
from gpi_lab.queries import evaluate

_MOST_DETERMINISTIC = 1_000_000
# Up to this many states, one batched dense solve beats a sparse solve for each policy.
_MOST_BATCHED_STATES = 200
_NUMBERS_PER_BATCH = 2_000_000


class PolicyValues(NamedTuple):
    """Policies, as rows of probabilities per pair, and a row of values for each."""

    policies: Floats
    values: Floats


def sample_policies(
    mdp: MDP, count: int, *, seed: Any = None, concentration: float = 1.0
) -> PolicyValues:
    """Random mixed policies and their values.

    Each state's probabilities come from a Dirichlet distribution. A `concentration` of 1 is
    uniform; a smaller one favours nearly deterministic policies, which lie nearer the boundary.

    Returns:
        `count` policies, and the values of each.

    Example:
        >>> gl.geometry.sample_policies(gl.gallery.forest(), 10, seed=0).values.shape
        (10, 3)
    """
    count = checked_count("count", count)
    if not (isinstance(concentration, Real) and 0 < concentration < np.inf):
        raise ValueError(f"concentration must be a positive number, not {concentration!r}.")
    shape = count, discounted(mdp).n_pairs
    check_room(4 * count * mdp.n_pairs, f"Sampling {count:,} policies", "Ask for fewer.")
    rng = np.random.default_rng(seed)
    # Gamma variates as logarithms: at a small concentration they would all underflow to 0.
    logs = np.log(rng.standard_gamma(concentration + 1, shape))
    logs -= rng.standard_exponential(shape) / concentration
    policies = softmax(mdp, logs)
    return PolicyValues(policies, values_of(mdp, policies))


def deterministic_policies(mdp: MDP) -> PolicyValues:
    """Every deterministic policy, up to a million, with the last state's action varying fastest.

    Returns:
        The policies, and the values of each.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.deterministic_policies(mdp).values.tolist()
        [[2.0], [6.0]]
    """
    counts = np.diff(discounted(mdp).state_ptr)
    digits = np.log10(counts).sum()
    if digits > np.log10(_MOST_DETERMINISTIC) + 1e-9:
        raise ValueError(
            f"The model has about 10^{digits:.1f} deterministic policies, and the limit is "
            f"{_MOST_DETERMINISTIC:,}. Take an affine_slice, or use sample_policies."
        )
    total = int(counts.prod())
    check_room(4 * total * mdp.n_pairs, f"Listing {total:,} policies", "Take an affine_slice.")
    positions = np.arange(total)[:, None] // (total // np.cumprod(counts)) % counts
    policies = np.zeros((total, mdp.n_pairs))
    np.put_along_axis(policies, mdp.state_ptr[:-1] + positions, 1, axis=1)
    return PolicyValues(policies, values_of(mdp, policies))


def softmax(mdp: MDP, logits: Floats) -> Floats:
    """Probabilities per pair from logits per pair, along the last axis."""
    peaks = np.maximum.reduceat(logits, mdp.state_ptr[:-1], axis=-1)
    return normalised(mdp, np.exp(logits - peaks[..., owners(mdp)]))


def values_of(mdp: MDP, policies: Floats) -> Floats:
    """A row of values for each row of probabilities per pair."""
    n, first = mdp.n_states, mdp.state_ptr
    values = np.empty((len(policies), n))
    if n > _MOST_BATCHED_STATES or mdp.n_pairs * n > 10 * _NUMBERS_PER_BATCH:
        for row, policy in enumerate(policies):
            values[row] = evaluate(mdp, policy)
        return values
    moves, size = mdp.transitions.toarray(), _NUMBERS_PER_BATCH // (n * n + mdp.n_pairs) + 1
    for start in range(0, len(policies), size):
        batch = policies[start : start + size]
        rows = [
            batch[:, first[s] : first[s + 1]] @ moves[first[s] : first[s + 1]] for s in range(n)
        ]
        systems = np.eye(n) - mdp.discount * np.stack(rows, axis=1)
        rewards = np.add.reduceat(batch * mdp.rewards, first[:-1], axis=1)
        values[start : start + size] = np.linalg.solve(systems, rewards[..., None])[..., 0]
    return values
