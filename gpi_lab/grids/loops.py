"""The loops that run a model's rules. A fault leaves a reward of NaN, and raises nothing.

A *segment* is some consecutive actions of one state. Loops over pairs take the arrays `states`,
`firsts` and `counts` of segments, and write their results one after another.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpi_lab.grids.description import next_of
from gpi_lab.grids.source import Source
from gpi_lab.grids.structure import Structure, strides

_SEGMENTS = "resume, reached, states, firsts, counts"


def reward_loop(structure: Structure, sign: float) -> Callable[..., None]:
    """`(states, firsts, counts, rewards)`: write the sum of each pair's terms, or -inf."""
    code = Source(structure.description, f"{_SEGMENTS}, rewards")
    with _each_reward(code, structure, sign):
        code.write("rewards[pair] = total")
    return partial(_past_faults, code.finished(), _spoil_segment)


def rival_loop(structure: Structure, sign: float) -> Callable[..., None]:
    """`(states, firsts, counts, ahead, starts, held, floors, out)`.

    Count each segment's actions, other than the held one, whose reward plus expectation is not
    below its floor. Where a rule raises, `out` stays as it is.
    """
    code = Source(structure.description, f"{_SEGMENTS}, ahead, starts, held, floors, out")
    before = ["rivals = 0", "floor = floors[segment]"]
    before += ["start = u64(starts[segment])", "own = u64(held[segment])"]
    with _each_reward(code, structure, sign, before, ["out[segment] = rivals"]):
        code.write("rivals += (action != own) & (not total + ahead[start + action] < floor)")
    return partial(_past_faults, code.finished(), lambda *_: None)


def lookup_loop(structure: Structure) -> Callable[..., None]:
    """`(states, firsts, counts, rewards, first_row, rows, places, fractions)`.

    Write each pair's row of D less `first_row`, its f, and how far it is towards the next points of
    the variables that are interpolated. It skips a pair whose reward is -inf.
    """
    arguments = f"{_SEGMENTS}, rewards, first_row, rows, places, fractions"
    code = Source(structure.description, arguments)
    needed = [*structure.inner, *map(next_of, structure.certain)]
    with _each_pair(code, needed), code.block("if rewards[pair] != -np.inf"):
        code.compute(needed)
        code.write("off = False")
        # First, since a next value in u has one position in the table and another on its grid.
        code.write(f"row = {_flat_position(code, structure.outer | structure.inner)}")
        code.write("has_row = not off")
        place = ["0"]
        for name, stride in strides(structure.certain).items():
            position, is_off = code.locate(name, between=name in structure.between)
            place.append(f"{position} * {code.datum(stride)}")
            code.write(f"off |= {is_off}")
            if name in structure.between:
                code.write(f"fractions[{structure.between.index(name)}, pair] = t{position}")
        with code.block("if off"):
            code.write("rewards[pair] = np.nan")
        with code.block("if has_row"):  # A term of the row may yet forbid a pair that is off.
            code.write("rows[pair] = row - first_row")
            code.write(f"places[pair] = 0 if off else {' + '.join(place)}")
    return partial(_past_faults, code.finished(), _spoil_segment)


def row_loop(structure: Structure, sign: float) -> Callable[..., None]:
    """`(first_row, indptr, targets, probs, rewards, slots)`: write rows of D, and their terms.

    `slots` has room for a number for each y, and may hold anything.
    """
    description = structure.description
    code = Source(description, "resume, reached, first_row, indptr, targets, probs, rewards, slots")
    needed, signed = [*map(next_of, structure.random), *structure.row_terms], code.datum(sign)
    code.write("end = indptr[resume]")
    with code.block("for row in range(resume, len(rewards))"):
        code.write("reached[0] = row", "start = end", "total = 0.0", "fault = 0.0")
        code.unravel("first_row + row", structure.outer | structure.inner)
        with _each_outcome(code, structure, needed, "fault") as chance:
            for term in structure.row_terms:
                code.write(f"total += {chance} * {signed} * {code.value(term)}")
            _add_entries(code, structure, chance)
        code.write("rewards[row] = total if total == -np.inf else total + fault")
        code.write("indptr[row + 1] = end")
    return partial(_past_faults, code.finished(), _spoil_row)


def _past_faults(loop: Callable[..., None], spoil: Callable[..., None], *arguments: Any) -> None:
    """Where a rule raises, mark that step and resume. A `try` in the loop would compile slowly."""
    resume, reached = 0, np.full(1, -1)
    while True:
        try:
            return loop(resume, reached, *arguments)
        except Exception:
            if reached[0] < resume:  # The loop did not even begin.
                raise
        spoil(int(reached[0]), *arguments)
        resume = int(reached[0]) + 1


def _spoil_segment(segment: int, _: Any, __: Any, counts: Any, rewards: Any, *others: Any) -> None:
    begin = counts[:segment].sum()
    rewards[begin : begin + counts[segment]] = np.nan


def _spoil_row(row: int, _: int, indptr: Any, __: Any, ___: Any, rewards: Any, slots: Any) -> None:
    indptr[row + 1], rewards[row] = indptr[row], np.nan


@contextmanager
def _each_reward(code: Source, structure: Structure, sign: float, *around: Any) -> Iterator[None]:
    """Loop over the pairs, with the sum of each one's terms in `total`."""
    allowed, signed = structure.description.allowed, code.datum(sign)
    with _each_pair(code, [*allowed, *structure.pair_terms], *around):
        code.write("total = 0.0")
        for test in allowed:
            code.compute([test])
            code.write(f"total = 0.0 if {code.value(test)} else -np.inf")
        for number, term in enumerate(structure.pair_terms):
            with ExitStack() as blocks:
                if number or allowed:
                    blocks.enter_context(code.block("if total != -np.inf"))
                chance = blocks.enter_context(_each_outcome(code, structure, [term], "total"))
                code.write(f"total += {chance} * {signed} * {code.value(term)}")
        yield


@contextmanager
def _each_pair(
    code: Source, needed: list[str], before: Any = (), after: Any = ()
) -> Iterator[None]:
    """What depends on the state alone is worked out once, as are the lines `before` and `after`."""
    description = code.description
    columns = np.meshgrid(*description.actions.values(), indexing="ij")
    positions = np.indices(columns[0].shape).reshape(len(columns), -1)
    # A term may mean nothing in a state where it would only be reached after another's -inf.
    shared = [name for name in description.needed(needed) if name not in description.terms]
    code.write("begin = u64(0)", "for done in range(resume):", "    begin += u64(counts[done])")
    with code.block("for segment in range(resume, len(states))"):
        code.write("reached[0] = segment")
        code.write("first = u64(firsts[segment])", "count = u64(counts[segment])")
        code.unravel("states[segment]", description.states)
        code.compute(shared)
        code.write(*before)
        with code.block("for action in range(count)"):
            code.write("pair = begin + action")
            for name, column, position in zip(description.actions, columns, positions, strict=True):
                code.assign(name, f"{code.datum(column.ravel())}[first + action]")
                code.write(f"{code.position(name)} = {code.datum(position)}[first + action]")
            yield
        code.write(*after, "begin += count")


@contextmanager
def _each_outcome(
    code: Source, structure: Structure, needed: list[str], fault: str
) -> Iterator[str]:
    """Loop over the shocks that these quantities read, and yield the outcome's probability.

    `fault` becomes NaN where a shock has no probabilities.
    """
    description, chance = code.description, "1.0"
    known = [name for name in description.order if code.knows(name)]
    code.compute(needed)
    with ExitStack() as loops:
        for name in description.needed(needed, description.shocks, known):
            shock, entry = description.shocks[name], f"k{code.value(name)}"
            assert shock.table is not None
            indptr = code.datum(shock.table.indptr.astype(np.int64))
            code.write("off = False")
            code.write(f"at = {_flat_position(code, structure.axes.of(shock.inputs))}")
            code.write(
                f"low = 0 if off else {indptr}[at]", f"high = 0 if off else {indptr}[at + 1]"
            )
            code.write("if low == high:", f"    {fault} = np.nan")
            loops.enter_context(code.block(f"for {entry} in range(u64(low), u64(high))"))
            outcomes = code.datum(shock.table.indices.astype(np.int64))
            code.place(name, f"{outcomes}[{entry}]", shock.values)
            code.write(f"p{entry} = {chance} * {code.datum(shock.table.data)}[{entry}]")
            chance = f"p{entry}"
            code.compute(needed)
        yield chance


def _flat_position(code: Source, axes: dict[str, Any]) -> str:
    """The position in a table. It sets `off` if a definition is outside its range."""
    parts = ["0"]
    for name, stride in strides(axes).items():
        position = code.position(name)
        if name in code.description.rules:
            code.write(
                f"{position} = np.int64({code.value(name)}) - {code.datum(int(axes[name][0]))}"
            )
            code.write(f"off |= u64({position}) >= u64({code.datum(len(axes[name]))})")
        parts.append(f"{position} * {code.datum(stride)}")
    return " + ".join(parts)


def _add_entries(code: Source, structure: Structure, chance: str) -> None:
    """Add one outcome to the row: to one y, or to the corners around it."""
    description, target = structure.description, ["0"]
    corners = []
    code.write("off = False")
    for name, stride in strides(structure.random).items():
        position = code.position(next_of(name))
        if next_of(name) not in description.shocks:
            position, is_off = code.locate(name, between=name in description.interpolated)
            code.write(f"off |= {is_off}")
        if name in description.interpolated:
            corners.append(position)
            position = f"({position} + c{position})"
        target.append(f"{position} * {code.datum(stride)}")
    code.write("if off:", "    fault = np.nan")
    with ExitStack() as blocks:
        blocks.enter_context(code.block("else"))
        for corner in corners:
            blocks.enter_context(code.block(f"for c{corner} in range(2)"))
            chance += f" * (t{corner} if c{corner} else 1 - t{corner})"
        code.write(f"weight = {chance}", f"target = {' + '.join(target)}")
        code.write(
            "slot = slots[u64(target)]",
            "if start <= slot < end and targets[u64(slot)] == target:",
            "    probs[u64(slot)] += weight",
            "elif weight > 0:",
            "    slots[u64(target)] = end",
            "    targets[u64(end)] = target",
            "    probs[u64(end)] = weight",
            "    end += 1",
        )
