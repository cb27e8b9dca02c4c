"""Small models on which policy iteration takes many steps."""

import numpy as np

from gpi_lab.gallery.assembly import counts, even_pointers, even_rows
from gpi_lab.model.mdp import MDP

# The optimal values of a chain of n states have n - 1 significant bits.
_LONGEST_CHAIN = 54
# The smallest advantage is about 2^-n, next to values near 1/2.
_MOST_CHOICES = 48


def slow_chain(states: int = 20) -> MDP:
    """A chain on which GPI needs one sweep per state, with two actions and discount 1/2.

    A state may "stay" for nothing or "move" on for a reward of -1. In the last state, "move"
    stays and earns 2^(states - 1). Moving is best everywhere, but pays only once the next state
    moves, so a sweep in index order corrects one state. The reverse order takes one sweep.

    Returns:
        A model with `states` states.

    Example:
        >>> gl.solve(gl.gallery.slow_chain(states=4), "gpi").values
        array([ 0.25,  2.5 ,  7.  , 16.  ])
    """
    (states,) = counts(1, states=states)
    if states > _LONGEST_CHAIN:
        raise ValueError(
            f"states must be at most {_LONGEST_CHAIN}, not {states}: float64 cannot hold the "
            "values of a longer chain."
        )
    successors = (np.arange(states)[:, None] + [0, 1]).clip(max=states - 1)
    rewards = np.tile([0.0, -1.0], states)
    rewards[-1] = 2.0 ** (states - 1)
    return MDP(
        even_rows(successors[..., None], 1.0, states),
        rewards,
        even_pointers(states, 2),
        discount=0.5,
        action_labels=["stay", "move"],
    )


def melekopoglou_condon(choices: int = 10, discount: float = 0.99) -> MDP:
    """A ladder on which one rule of single switches visits every policy.

    This is the basic graph of Melekopoglou and Condon, who take discount 1. The states "choice 1"
    to "choice n" come first and have two actions each; ending in the sink "lose" costs 1. From
    action 0 everywhere, always switching the last improvable state takes 2^n - 1 switches, at any
    discount above 0. One switch would do.

    Returns:
        A model of costs, with `choices` states that have a choice.

    Example:
        >>> mdp = gl.gallery.melekopoglou_condon(choices=3)
        >>> mdp.n_states, mdp.n_pairs
        (9, 12)

    References:
        Melekopoglou and Condon, "On the Complexity of the Policy Improvement Algorithm for Markov
        Decision Processes", ORSA Journal on Computing 6, 1994.
    """
    (choices,) = counts(1, choices=choices)
    if choices > _MOST_CHOICES:
        raise ValueError(
            f"choices must be at most {_MOST_CHOICES}, not {choices}: beyond that, float64 "
            "cannot tell the actions apart."
        )
    # Rung i is "choice i", with "coin 0" in place of the missing rung 0.
    rungs = ["coin 0", *(f"choice {i}" for i in range(1, choices + 1))]
    coins = [f"coin {i}" for i in range(choices + 1)]
    labels = [*rungs[1:], *coins, "win", "lose"]
    outcomes = [(to, to) for i in range(1, choices + 1) for to in (rungs[i - 1], coins[i])]
    outcomes += [(rungs[-1], "lose"), ("win", "lose")]
    outcomes += [(coins[i - 1], rungs[i - 2]) for i in range(2, choices + 1)]
    successors = np.array([[labels.index(label) for label in row] for row in outcomes])
    return MDP(
        even_rows(successors, 0.5, len(labels)),
        [0.5 * row.count("lose") for row in outcomes],
        np.cumsum([0] + [2] * choices + [1] * len(coins) + [0, 0]),
        discount=discount,
        sense="min",
        terminal=["win", "lose"],
        state_labels=labels,
        start=rungs[-1],
    )
