"""Match the rows of a policy file to a model's pairs, by label."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.fields import parse_index, parse_number
from gpi_lab.model.build.drafts import Where, first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.tables.wide import as_text
from gpi_lab.model.view import all_terminal, view
from gpi_lab.model.wording import listed, quoted


class Choices(NamedTuple):
    """A file's rows as text. `spell` writes one of the model's labels in the same way."""

    states: list[str]
    actions: list[str]
    where: Where
    weights: NDArray[Any] | None = None
    spell: Callable[[Any], str] = as_text


def whole(text: str) -> str:
    """`3` for `3.0` or `3.000e+00`, as tools write integers among floats. Other text stays."""
    number = parse_number(text) if "." in text else None
    return str(int(number)) if number is not None and number.is_integer() else text


def policy_of(choices: Choices, mdp: MDP, part: bool) -> NDArray[Any]:
    """Positions, or probabilities per pair. With `part`, other models' states are passed over."""
    if choices.weights is None:
        positions = view(mdp).naming.written_policy(choices.states, choices.actions, choices.spell)
        if positions is not None:
            return positions
    weights = _matched(choices, mdp, part)
    totals = np.add.reduceat(weights, mdp.state_ptr[:-1])
    # Where there is only one action, the file need not say so.
    obvious = (totals == 0) & (np.diff(mdp.state_ptr) == 1)
    weights[mdp.state_ptr[:-1][obvious]] = 1
    if (state := first_true((totals == 0) & ~obvious)) is not None:
        raise InvalidModelError(f"No action is given for state {quoted(mdp.state_labels[state])}.")
    return read_policy(mdp, weights)


def _matched(choices: Choices, mdp: MDP, part: bool) -> NDArray[Any]:
    """The probability of each pair."""
    states = {choices.spell(label): state for state, label in enumerate(mdp.state_labels)}
    require_memory(40.0 * mdp.n_pairs, f"Reading a policy for {mdp.n_pairs:,} pairs")
    names = [choices.spell(name) for name in mdp.action_labels.names.tolist()]
    offered = np.array(names, dtype=object)[mdp.action_labels.codes].tolist()
    by_position = all(parse_index(whole(name)) is None for name in names)
    first, terminal = mdp.state_ptr.tolist(), set(all_terminal(mdp).tolist())
    weights = np.zeros(mdp.n_pairs)
    seen = set()
    for row, (name, action) in enumerate(zip(choices.states, choices.actions, strict=True)):
        state = states[name] if name in states else states.get(whole(name))
        if state is None and part:
            continue
        if state is None:
            raise InvalidModelError(
                f"{choices.where(row)}: The state {quoted(name)} is not in the model, whose states "
                f"are {listed(mdp.state_labels)}."
            )
        if state in seen and choices.weights is None:
            raise InvalidModelError(
                f"{choices.where(row)}: The state {quoted(name)} is given twice. Keep one row, or "
                "add a probability column for a policy that mixes actions."
            )
        seen.add(state)
        weight = 1 if choices.weights is None else choices.weights[row]
        if weight < 0:
            raise InvalidModelError(f"{choices.where(row)}: A probability is negative: {weight:g}.")
        if state in terminal or weight == 0:
            continue
        own = offered[first[state] : first[state + 1]]
        spelt = action if action in own else whole(action)
        position = own.index(spelt) if spelt in own else None
        if position is None and by_position:
            position = parse_index(spelt)
        if position is None or position >= len(own):
            raise InvalidModelError(
                f"{choices.where(row)}: State {quoted(name)} has no action {quoted(action)}. "
                f"Its actions are {listed(own)}."
            )
        weights[first[state] + position] += weight
    return weights
