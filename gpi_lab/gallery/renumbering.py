"""The same problem under another numbering of its states."""

from typing import Any

import numpy as np

from gpi_lab.gallery.assembly import pointers, seeded
from gpi_lab.gallery.grids import GridMDP, coordinates
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view


def shuffled(model: MDP, seed: int = 0) -> MDP:
    """A model with its states in random order, which takes away any luck in their numbering.

    New state i is old state `numpy.random.default_rng(seed).permutation(model.n_states)[i]`.
    Labels that the model was given stay with their states.
    """
    old = seeded(seed).permutation(checked_model(model).n_states)
    new = np.argsort(old)
    actions = np.diff(model.state_ptr)[old]
    state_ptr = pointers(actions)
    pairs = np.arange(model.n_pairs) + (model.state_ptr[old] - state_ptr[:-1]).repeat(actions)
    transitions = model.transitions[pairs]
    transitions.indices = new.astype(transitions.indices.dtype)[transitions.indices]
    transitions.has_sorted_indices = False
    transitions.sort_indices()

    labels, action_labels = view(model).naming.given_states, view(model).naming.given_actions
    options: dict[str, Any] = {
        "discount": model.discount,
        "sense": model.sense,
        "terminal": new[view(model).terminal] if labels is None else model.terminal,
        "state_labels": None if labels is None else labels[old],
        "action_labels": None if action_labels is None else action_labels[pairs],
        "start": None if model.start is None else model.start[old],
        "ending": model.ending[pairs] if model.ending.any() else None,
        "sets": {name: members[old] for name, members in model.sets.items()},
        "named_rewards": {name: earned[pairs] for name, earned in model.named_rewards.items()},
        "variables": {name: column[old] for name, column in model.variables.items()},
    }
    arrays = transitions, model.rewards[pairs], state_ptr
    axes = {name: places[old] for name, places in coordinates(model).items()}
    return GridMDP(*arrays, axes=axes, **options) if axes else MDP(*arrays, **options)
