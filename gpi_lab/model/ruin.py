"""Rewards of -inf (costs of +inf), and the finite model that is left when they are avoided."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.annotations import Named
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, Mask, frozen
from gpi_lab.model.validation import Checked


def has_ruin(mdp: MDP) -> bool:
    """Whether some pair has the worst infinite reward. Only stored rows can."""
    return bool(mdp._rows and mdp._rows.rewards.min(initial=0.0) == -np.inf)


def ruin_refusal(mdp: MDP, subject: str) -> InvalidModelError:
    """The error of whatever is not built for such a model."""
    pair = int(np.argmin(mdp._rows.rewards))
    reward = mdp.rewards[pair]
    clipped = "min=-1e9" if mdp.sense == "max" else "max=1e9"
    return InvalidModelError(
        f"{subject} needs finite rewards, but {mdp._naming.describe(pair)} has {reward}. "
        f"If a finite penalty will do, use mdp.replace(rewards=mdp.rewards.clip({clipped})).",
        pair=pair,
    )


def risky_pairs(mdp: MDP, ruined: Mask) -> Mask:
    """The pairs that are worth -inf if these states are. At discount 0 no next state counts."""
    risky = mdp._rows.rewards == -np.inf
    return risky | (mdp.transitions @ ruined > 0) if mdp.discount else risky


class SafePart:
    """A model without its risky pairs, and the way between the two.

    Attributes:
        mdp: It has the same states. One with no safe pair stays put for nothing, in its first pair.
        ruined: The states with no safe pair.
        pairs: Which pair of the whole model each pair is.
    """

    def __init__(self, whole: MDP, risky: Mask) -> None:
        self.whole, self.risky = whole, risky
        firsts = whole.state_ptr[:-1]
        self.ruined: Mask = np.logical_and.reduceat(risky, firsts)
        kept = ~risky
        kept[firsts[self.ruined]] = True
        self.pairs: Ints = np.flatnonzero(kept)
        self.mdp = self._model(np.searchsorted(self.pairs, whole.state_ptr))

    def whole_policy(self, policy: Any) -> Ints | Floats:
        """A policy of this part, as one of the whole model."""
        if policy.dtype.kind == "f":
            return self.per_pair(policy)
        return self.whole_positions(slice(None), policy)

    def whole_positions(self, states: Ints | slice, positions: Ints) -> Ints:
        """The positions that these actions have in the whole model."""
        firsts, whole_firsts = self.mdp.state_ptr[:-1], self.whole.state_ptr[:-1]
        return self.pairs[firsts[states] + positions] - whole_firsts[states]

    def per_pair(self, numbers: Floats) -> Floats:
        """Numbers for this part's pairs, spread over those of the whole model with 0 between."""
        spread = np.zeros((self.whole.n_pairs, *numbers.shape[1:]))
        spread[self.pairs] = numbers
        return spread

    def own_policy(self, policy: Any) -> Ints | Floats:
        """A policy of the whole model. Where it has only risky actions, the first safe one."""
        firsts = self.mdp.state_ptr[:-1]
        if policy.dtype.kind != "f":
            chosen = self.whole.state_ptr[:-1] + policy
            return np.where(self.risky[chosen], 0, np.searchsorted(self.pairs, chosen) - firsts)
        weights = policy[self.pairs].astype(float)
        weights[firsts] += np.add.reduceat(weights, firsts) == 0
        return weights / np.repeat(np.add.reduceat(weights, firsts), np.diff(self.mdp.state_ptr))

    def _model(self, state_ptr: Ints) -> MDP:
        whole, rows = self.whole, self.whole._rows
        states = np.flatnonzero(self.ruined)
        stays = sp.eye_array(whole.n_states, format="csr")[states]
        sources = self.pairs.copy()
        sources[state_ptr[states]] = whole.n_pairs + np.arange(len(states))
        matrix = sp.vstack([whole.transitions, stays], format="csr")[sources]
        sums = min(rows.least_sum, 1.0), max(rows.greatest_sum, 1.0)
        nothing = np.zeros(len(states))

        part = copy.copy(whole)
        vars(part).pop("_transitions", None)
        part._naming = Naming(
            state_ptr, whole._naming.given_states, whole.action_labels[self.pairs]
        )
        part._rewards = frozen(np.append(whole.rewards, nothing)[sources])
        part._ending = None if whole._ending is None else np.append(whole.ending, nothing)[sources]
        part._counts = None if whole.counts is None else whole.counts[self.pairs]
        part._named_rewards = Named({})
        checked = Checked(matrix, part._ending, *sums, max(rows.widest, 1))
        part._rows = checked.rows(state_ptr, part._signed_rewards(), whole.discount)
        return part
