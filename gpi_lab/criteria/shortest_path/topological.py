"""Solve a task one strongly connected component at a time, each after all that it leads to.

Every state gets a value and a radius: its exact value, and that of the policy, are no further away.
A component passes the radii of its exits on as errors in its rewards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.criteria.shortest_path import component, iteration, refinement
from gpi_lab.criteria.shortest_path.component import Model, Solved, rounding
from gpi_lab.criteria.shortest_path.evaluation import empty_chain
from gpi_lab.criteria.shortest_path.hard_components import HardComponent
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.graphs.components import Components
from gpi_lab.model.rows import EPSILON, Floats, Ints, frozen
from gpi_lab.resolvent.crawling import first_try
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.waiting import on_thread

_1 = u64(1)
# Compiled code returns after about this many entries, so that limits and Ctrl-C are heard.
_WORK_PER_CALL = 20_000_000
# A component with more entries than this is stepped through from Python.
_LARGE = 1_000_000
# On a component with more entries than this, that work can take a good part of a second.
_BEYOND_THE_CACHE = 100_000
# A component is searched for no radii that exceed this share of its values.
_HOPELESS = 1e-8


class Enclosure(NamedTuple):
    """Each state's value and radius, the pairs of a policy, and what ran."""

    values: Floats
    radii: Floats
    pairs: Ints
    strategies: list[str]


def enclose(task: Task, is_enough: Callable[[Floats, Floats], bool]) -> Enclosure:
    """Solve the task, in its own arrays. If the radii are not enough, solve again for the error."""
    n, strategies = task.graph.n_states, ["graph search"]
    solved = Solved(task.values, np.zeros(n), task.chosen)
    if not task.unknown.any():
        return Enclosure(*solved, strategies)
    parts = task.parts or task.graph.components(task.unknown)
    model = component.model_of(task)
    _solve_in_order(task, model, parts, solved, _HOPELESS, strategies)
    if np.isfinite(solved.radii).all() and not is_enough(solved.values, solved.radii):
        solved = _refined(task, model, parts, solved, strategies)
    return Enclosure(*solved, list(dict.fromkeys(strategies)))


def _refined(
    task: Task, model: Model, parts: Components, first: Solved, strategies: list[str]
) -> Solved:
    """Iterative refinement: with the advantages as rewards, the values are the errors.

    Those are tiny, and so is their rounding. What remains is that of the advantages.
    """
    advantages, errors = np.zeros((2, task.graph.n_pairs))
    refinement.advantages(model, parts.order, first.values, advantages, errors)
    model = model._replace(rewards=frozen(advantages), reward_error=frozen(errors), room=0.0)
    changes = Solved(np.zeros_like(first.values), np.zeros_like(first.radii), first.pairs.copy())
    _solve_in_order(task, model, parts, changes, np.inf, [])
    values = first.values + changes.values
    radii = changes.radii + EPSILON * np.where(task.unknown, np.abs(values), 0.0)
    radii *= 1 + 2 * EPSILON
    if not radii.max() < 2 * first.radii.max():
        return first
    strategies.append("refinement")
    return Solved(values, radii, changes.pairs)


def _solve_in_order(
    task: Task,
    model: Model,
    parts: Components,
    solved: Solved,
    hopeless: float,
    strategies: list[str],
) -> None:
    n_states, n_pairs, n_entries = _largest(model, *parts)
    part = component.empty_component(n_states, n_pairs, n_entries)
    chain, work = empty_chain(n_states, n_entries), iteration.empty_work(n_states, n_pairs)
    status = work.status[0]
    status["may_cycle"], status["hopeless"] = task.may_cycle, hopeless
    numbers = np.zeros(task.graph.n_states, dtype=np.int32)
    strategies += ["topological order", *(["policy iteration"] if n_states else [])]

    position = 0
    while position < len(parts.starts) - 1:
        iteration.count_work(work)
        position = _solve_acyclic(model, *parts, position, solved, work.status)
        if not n_states:  # The other kernels need not even be compiled.
            continue
        arguments = model, *parts, position, numbers, solved, part, chain, work
        position, request = on_thread(n_entries > _BEYOND_THE_CACHE, _solve_from, *arguments)
        if request != iteration.CERTIFIED:
            HardComponent(part, chain, work, strategies).finish(request)
            members = parts.order[parts.starts[position] : parts.starts[position + 1]]
            component.store(members, numbers, part, work.values, work.radii, work.policy, solved)
            position += 1
    iteration.count_work(work)


@kernel(allocates=False)
def _largest(model: Any, order: Any, starts: Any) -> tuple[int, int, int]:
    """The most states, pairs and entries in a component of more than one state."""
    most_states = most_pairs = most_entries = 0
    for position in range(len(starts) - 1):
        first, end = starts[position], starts[position + 1]
        if end - first > 1:
            pairs = entries = 0
            for state in order[first:end]:
                low, high = model.state_ptr[state], model.state_ptr[state + _1]
                pairs += i64(high - low)
                entries += i64(model.indptr[high] - model.indptr[low])
            most_states, most_pairs = max(most_states, i64(end - first)), max(most_pairs, pairs)
            most_entries = max(most_entries, entries)
    return most_states, most_pairs, most_entries


@kernel(allocates=False)
def _solve_acyclic(
    model: Any, order: Any, starts: Any, position: int, solved: Any, status: Any
) -> int:
    """Solve components of one state from this one on. Return the position of the next."""
    work = status[0].work
    while position < len(starts) - 1 and work < _WORK_PER_CALL:
        if starts[position + 1] - starts[position] > 1:
            break
        state = order[starts[position]]
        component.fetch_ahead(model, order, i64(starts[position]))
        component.solve_alone(model, state, solved)
        low, high = model.state_ptr[state], model.state_ptr[state + _1]
        work += i64(model.indptr[high] - model.indptr[low])
        position += 1
    status[0].work = work
    return position


@kernel(allocates=False)
def _solve_from(
    model: Any,
    order: Any,
    starts: Any,
    position: int,
    numbers: Any,
    solved: Any,
    part: Any,
    chain: Any,
    work: Any,
) -> tuple[int, int]:
    """Solve components for a while. Return the next one's position, and what it waits for."""
    status = work.status[0]
    while position < len(starts) - 1 and status.work < _WORK_PER_CALL:
        members = order[starts[position] : starts[position + 1]]
        n, widest = component.extract(model, members, numbers, solved, part)
        iteration.restart(work, n, rounding(widest))
        if part.indptr[part.state_ptr[n]] > _LARGE:
            return position, iteration.START
        request = iteration.advance(part, chain, work)
        while request in (iteration.VALUES, iteration.RADII):
            is_slow = status.rounds >= first_try(n)
            if is_slow or status.work > 4 * _WORK_PER_CALL or not iteration.evaluate(chain, work):
                break
            request = iteration.advance(part, chain, work)
        if request != iteration.CERTIFIED:
            return position, request
        component.store(members, numbers, part, work.values, work.radii, work.policy, solved)
        position = _solve_acyclic(model, order, starts, position + 1, solved, work.status)
    return position, iteration.CERTIFIED
