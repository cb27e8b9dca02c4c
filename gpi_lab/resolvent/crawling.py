"""Where policy iteration gains only a few states a step, a sweep of exact GPI gains them all."""

from contextlib import suppress

from gpi_lab.bellman.backup import action_values
from gpi_lab.model.rows import Floats, Ints, Rows, frozen
from gpi_lab.runtime.jit import helper
from gpi_lab.runtime.memory import available_bytes

# Policy iteration is crawling after this many steps, if they have also visited this many states.
_CRAWLING_STEPS, _CRAWLING_STATES = 24, 400_000
# A step costs about as much for each entry of the model as this many multiplications in blocks.
_MULTIPLICATIONS_PER_ENTRY = 300
_MOST_SWEEPS = 4
# A leap leaves out moves less likely than this, which would join all the blocks.
_RARE_PROBABILITY = 1e-3


@helper
def first_try(n_states: int) -> int:
    """After how many steps to try GPI."""
    return max(_CRAWLING_STEPS, _CRAWLING_STATES // n_states)


def is_crawling(steps: int, n_states: int) -> bool:
    """Whether to try GPI now: at first, and again whenever the steps have doubled."""
    first = first_try(n_states)
    return steps % first == 0 and (steps // first).bit_count() == 1


def after_gpi(rows: Rows, policy: Ints, values: Floats, steps: int) -> Ints | None:
    """The policy after a few sweeps, or None if one would cost more than the steps so far."""
    better = _swept(rows, policy, steps)
    if better is None and (likely := _without_rare_moves(rows, values)):
        return _swept(likely, policy, steps)
    return better


def _swept(rows: Rows, policy: Ints, steps: int) -> Ints | None:
    from gpi_lab.resolvent.nested.blocks import NestedQ
    from gpi_lab.resolvent.nested.ordering import design, mirrored
    from gpi_lab.resolvent.protocol import EndlessLoop, finish

    budget, room = _MULTIPLICATIONS_PER_ENTRY * steps * len(rows.probs), available_bytes() / 2
    blueprint = design(rows, None, budget, room)
    if blueprint is None or blueprint.tree.sweep_cost > budget or blueprint.tree.n_bytes > room:
        return None
    # A gain travels far only in the direction of the sweep.
    blueprints = blueprint, mirrored(rows, blueprint) or blueprint
    with suppress(EndlessLoop):
        for sweep in range(_MOST_SWEEPS):
            before, blueprint = policy, blueprints[sweep % 2]
            resolvent = NestedQ(rows, policy, blueprint)
            finish(resolvent.prepare())
            try:
                finish(resolvent.sweep(blueprint.order))
            finally:
                policy = resolvent.policy
            if (policy == before).all():
                break
    return policy


def _without_rare_moves(rows: Rows, values: Floats) -> Rows | None:
    """A model in which each rare move ends, with the value of its target. None if there is none.

    Rare jumps leave no short borders. What improves on the values here does so in the true model.
    """
    is_rare = rows.probs < _RARE_PROBABILITY
    if not is_rare.any():
        return None
    rare = rows._replace(probs=frozen(rows.probs * is_rare))
    likely = rows._replace(probs=rows.probs * ~is_rare).matrix().copy()
    likely.eliminate_zeros()
    model = Rows.of_chain(likely, action_values(rare, values), rows.discount)
    return model._replace(state_ptr=rows.state_ptr)
