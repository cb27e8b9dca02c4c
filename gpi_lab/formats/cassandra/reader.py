"""Cassandra's `.mdp` and `.pomdp` files. A POMDP is read as its underlying MDP."""

import numpy as np

from gpi_lab.formats.cassandra.syntax import Axis, Statements
from gpi_lab.formats.cassandra.wildcards import ANY, BYTES_PER_CELL, Assignments
from gpi_lab.formats.fields import Lines, parse_number
from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import Draft, Transitions, boundaries, first_true
from gpi_lab.model.checkers.conventions import POMDP_WARNING, name_or_number
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.wording import quoted

_SENSES = {"reward": "max", "rewards": "max", "cost": "min", "costs": "min"}
# Start and observation probabilities are often printed to a few places only.
_ROUNDING = 1e-3


def read(source: Source) -> Draft:
    """Read a file."""
    statements = Statements(source)
    preamble, tokens = statements.preamble(), statements.tokens
    for keyword in ("states", "actions"):
        if keyword not in preamble:
            raise tokens.error(0, f"There is no '{keyword}:' statement. Add it at the top.")
    states = Axis.declared("state", preamble["states"])
    actions = Axis.declared("action", preamble["actions"])
    n_pairs = states.size * actions.size
    require_memory(n_pairs * BYTES_PER_CELL, f"{preamble['states'].where(0)}: {n_pairs:,} pairs")
    start = _start(preamble, states)
    if start is None and "observations" in preamble:
        start = np.full(states.size, 1 / states.size)

    moves = statements.assignments("T", [actions, states, states], start)
    cells, sources = moves.nonzeros()
    pairs = cells[:, 1] * actions.size + cells[:, 0]
    used = np.zeros(n_pairs, bool)
    used[pairs] = True
    if not used.all():
        state, action = divmod(int(used.argmin()), actions.size)
        raise preamble["actions"].error(
            0,
            f"No T statement gives action {quoted(_name(actions, action))} any transition from "
            f"state {quoted(_name(states, state))} ({n_pairs - used.sum():,} of {n_pairs:,} pairs "
            "have none). Every action needs a row in every state; the file may be cut short.",
        )
    if "observations" in preamble:
        seen = Axis.declared("observation", preamble["observations"])
        rewards = _observed_rewards(statements, [actions, states, states, seen], cells)
    else:
        rewards = _plain_rewards(statements, [actions, states, states], cells)

    transitions = Transitions(
        pairs, cells[:, 2], moves.values[sources], lambda row: moves.where(sources[row]), rewards
    )
    owners, codes = np.divmod(np.arange(n_pairs), actions.size)
    draft = transitions.draft(Labels(_names(states)), owners, Labels(_names(actions), codes))
    draft.options["start"] = start
    if "discount" in preamble:
        draft.options["discount"] = preamble["discount"].discount()
    if "values" in preamble:
        draft.options["sense"] = _SENSES.get(" ".join(preamble["values"]).lower())
        if draft.options["sense"] is None:
            raise preamble["values"].unexpected(-1, "only 'reward' or 'cost' after 'values:'")
    if "observations" in preamble:
        draft.remarks.append(POMDP_WARNING)
    if statements.first("R") is None:
        draft.remarks.append("There is no R statement, so every reward is 0.")
    return draft


def _names(axis: Axis) -> np.ndarray:
    return name_array(map(name_or_number, axis.names) if axis.names else range(axis.size))


def _name(axis: Axis, index: int) -> str | int:
    return list(axis.names)[index] if axis.names else index


def _start(preamble: dict[str, Lines], states: Axis) -> Floats | None:
    """Read probabilities, `uniform`, or states to include or exclude."""
    keyword = next((keyword for keyword in preamble if keyword.startswith("start")), None)
    if keyword is None:
        return None
    tokens = preamble[keyword]
    texts = list(tokens)
    if keyword == "start" and texts == ["uniform"] and "uniform" not in states.names:
        return np.full(states.size, 1 / states.size)
    numeric = all(parse_number(text) is not None for text in texts)
    # One whole number is a state, unless it can only be the probability of the only state.
    one_state = len(texts) == 1 and texts[0].isdigit() and (states.size > 1 or texts[0] != "1")
    if keyword == "start" and numeric and not one_state:
        weights = tokens.floats("start probability")
        if len(weights) != states.size or weights.min() < 0 or abs(weights.sum() - 1) > _ROUNDING:
            raise tokens.error(
                0,
                f"The start needs a probability for each of {states.size:,} states, summing to 1, "
                f"but has {len(weights):,} numbers that sum to {weights.sum():.12g}. To list "
                "states, write 'start include:'.",
            )
    else:
        indices = states.indices(tokens)
        weights = np.isin(np.arange(states.size), indices) | (ANY in indices)
        weights = (weights != (keyword == "start exclude")).astype(float)
        if not weights.any():
            raise tokens.error(0, "Every state is excluded from the start. Leave one in.")
    return weights / weights.sum()


def _plain_rewards(statements: Statements, axes: list[Axis], cells: Ints) -> Floats:
    """The reward of each transition of an MDP."""
    if (at := statements.first("O")) is not None:
        raise statements.tokens.error(at, "An O statement needs 'observations:'. Declare them.")
    # Files of MDPs often keep a wildcard for the observation, so there is one of those.
    table = statements.assignments("R", [*axes, Axis("observation", 1, {})])
    return table.at(np.column_stack([cells, np.zeros(len(cells), np.int64)]))


def _observed_rewards(statements: Statements, axes: list[Axis], cells: Ints) -> Floats:
    """The reward of each transition of a POMDP, averaged over what is observed after it."""
    actions, states, _, observations = axes
    table = statements.assignments("R", axes, fewest=2)
    emissions = statements.assignments("O", [actions, states, observations])
    if (table.patterns[:, 3] == ANY).all():
        return table.at(np.column_stack([cells, np.zeros(len(cells), np.int64)]))
    seen, sources = emissions.nonzeros()
    rows = seen[:, 0] * states.size + seen[:, 1]
    order = np.argsort(rows, kind="stable")
    seen, weights = seen[order], emissions.values[sources[order]]
    row_ptr = boundaries(rows, actions.size * states.size)
    needed = cells[:, 0] * states.size + cells[:, 2]
    totals = np.bincount(rows[order], weights, len(row_ptr) - 1)[needed]
    if (at := first_true(np.abs(totals - 1) > _ROUNDING)) is not None:
        _refuse_emissions(statements, emissions, axes, cells[at], totals[at])

    widths = np.diff(row_ptr)[needed]
    what = f"{table.where(int(table.patterns[:, 3].argmax()))}: Averaging rewards over observations"
    require_memory(int(widths.sum()) * BYTES_PER_CELL, what)
    owners = np.repeat(np.arange(len(cells)), widths)
    entries = np.arange(len(owners)) + (row_ptr[needed] - (np.cumsum(widths) - widths))[owners]
    earned = table.at(np.column_stack([cells[owners], seen[entries, 2]]))
    return np.bincount(owners, weights[entries] * earned, len(cells)) / totals


def _refuse_emissions(
    statements: Statements, emissions: Assignments, axes: list[Axis], cell: Ints, total: float
) -> None:
    action, _, state = cell.tolist()
    touches = np.isin(emissions.patterns[:, 0], [action, ANY])
    touches &= np.isin(emissions.patterns[:, 1], [state, ANY])
    raise statements.tokens.error(
        emissions.times[touches][-1] if touches.any() else statements.first("R") or 0,
        f"The rewards depend on the observation, but the O probabilities of action "
        f"{quoted(_name(axes[0], action))} in state {quoted(_name(axes[1], state))} sum to "
        f"{total:.12g}. Make them sum to 1.",
    )
