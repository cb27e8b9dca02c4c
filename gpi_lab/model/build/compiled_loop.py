"""Compile the loop that calls a user's functions, for the types that they take and give.

A state or an action is written as *words*: the 64-bit integers that tell it from the others.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from gpi_lab.model.build import numbering
from gpi_lab.model.build.outcomes import ENDED
from gpi_lab.runtime.jit import u64

_TUPLE: Any = types.BaseTuple
_NUMBERS = types.Integer, types.Float, types.Boolean

# It expands states from `tally[0]` to `stop`, or to the first that does not fit in `out`. A target
# that has a hash is yet to be numbered. Given `slots`, the loop does so, and goes on to new states.
_TEXT = """
def expand(tally, stop, keys, slots, end_keys, end_slots, out):
    owners, ends, action_words, target_words, hashes, targets, probabilities, rewards, ended = out
    number = tally[0]
    n_pairs = n_outcomes = n_ended = 0
    room, is_full = len(owners), False
    while number < stop and n_ended < room:
        tally[0] = number
        state = {state}
        own = {own_key}
        pair, entry = n_pairs, n_outcomes
        if {is_terminal}:
            ended[n_ended] = number
            n_ended += 1
        else:
            for action in actions(state):
                is_full |= pair == room
                if is_full:
                    break
                for outcome in outcomes(state, action):
                    if outcome[0] == 0:
                        continue
                    if entry == room:
                        is_full = True
                        break
                    at = u64(entry)
                    key = {target_key}
                    targets[at] = ENDED if {terminated} else number
                    hashes[at] = 0 if {terminated} or {stays} else numbering.hash_of(key)
                    probabilities[at], rewards[at] = outcome[0], outcome[2]
                    {write_target}
                    entry += 1
                at = u64(pair)
                owners[at], ends[at] = number, entry
                {write_action}
                pair += 1
        if is_full:
            break
        if len(slots):
            rows = target_words, hashes, targets
            stop = numbering.enter(rows, n_outcomes, entry, keys, slots, stop)
        number, n_pairs, n_outcomes = number + 1, pair, entry
    tally[0], tally[1], tally[2], tally[3], tally[4] = number, stop, n_pairs, n_outcomes, n_ended

def action_at(state, position):
    for action in actions(state):
        if position == 0:
            return action
        position -= 1
"""


class Unsuited(Exception):
    """The search cannot be compiled, for the reason given."""


class Room(NamedTuple):
    """Where the loop writes some pairs, their outcomes, and the terminal states that it met."""

    owners: Any
    ends: Any
    action_words: Any
    target_words: Any
    hashes: Any
    targets: Any
    probabilities: Any
    rewards: Any
    ended: Any

    @classmethod
    def of(cls, size: int, action_width: int, state_width: int) -> "Room":
        owners, ends, targets, ended = np.empty((4, size), np.int32)
        actions = np.empty((size, action_width), np.int64)
        states, hashes = np.empty((size, state_width), np.int64), np.empty(size, np.uint32)
        probabilities, rewards = np.empty((2, size))
        return cls(owners, ends, actions, states, hashes, targets, probabilities, rewards, ended)


class Loop(NamedTuple):
    expand: Any
    action_at: Any
    action_width: int


@lru_cache
def compiled_loop(actions: Any, outcomes: Any, test: Any, kind: Any, parts: Any) -> Loop:
    """For states that are one of `parts`, `int` or `bool`, or a tuple of this `kind` with all.

    `test` is a compiled function for terminal states, or else whether any were declared.
    """
    state = numba.typeof(tuple.__new__(kind, [part() for part in parts]) if kind else parts[0]())
    action = _item_type(actions, state)
    outcome = _item_type(outcomes, state, action)
    _check_outcome(outcome, state)

    read = _packed([f"keys[number, {at}]{' != 0' * (x is bool)}" for at, x in enumerate(parts)])
    slot = "numbering.slot_of(own, numbering.hash_of(own), end_keys, end_slots)"
    key = [f"key[{at}]" for at in range(len(parts))]
    action_words = _words("action", action)
    text = _TEXT.format(
        state={None: f"{read}[0]", tuple: read}.get(kind, f"Kind{read}"),
        is_terminal={True: f"end_slots[{slot}] != 0", False: "False"}.get(test, "test(state)"),
        terminated="outcome[3]" if len(outcome) == 4 else "False",
        own_key=_packed(_words("state", state)),
        target_key=_packed(_words("outcome[1]", outcome[1])),
        stays=" & ".join(f"({word} == own[{at}])" for at, word in enumerate(key)),
        write_target=_written("target_words", key),
        write_action=_written("action_words", action_words),
    )
    scope: dict[str, Any] = {"np": np, "u64": u64, "numbering": numbering, "ENDED": ENDED}
    scope |= {"actions": actions, "outcomes": outcomes, "test": test, "Kind": kind}
    exec(compile(text, "<search>", "exec"), scope)
    table = types.int64[:, ::1], types.uint64[::1]
    out = numba.typeof(tuple(Room.of(2, 2, 2)))
    expand = numba.njit((types.int64[::1], types.int64, *table, *table, out), nogil=True)
    action_at = numba.njit((state, types.int64))
    return Loop(expand(scope["expand"]), action_at(scope["action_at"]), len(action_words))


def _item_type(function: Any, *arguments: Any) -> Any:
    """The type of what a compiled function lists or yields."""
    call = numba.typeof(function).get_call_type(function.typingctx, arguments, {})
    listed = call and call.return_type
    if isinstance(listed, types.UnicodeType) or not isinstance(listed, types.IterableType):
        raise Unsuited(f"{function.__name__} gives {listed}, and not a list of one type")
    return types.unliteral(listed.iterator_type.yield_type)


def _check_outcome(outcome: Any, state: Any) -> None:
    if not (
        isinstance(outcome, _TUPLE)
        and len(outcome) in (3, 4)
        and isinstance(outcome[0], _NUMBERS)
        and isinstance(outcome[2], _NUMBERS)
        and (len(outcome) == 3 or isinstance(outcome[3], types.Boolean))
    ):
        raise Unsuited(f"an outcome is {outcome}")
    if not _is_state(outcome[1], state):
        raise Unsuited(f"a next state is {outcome[1]}, but the start states are {state}")


def _is_state(found: Any, state: Any) -> bool:
    if not isinstance(state, _TUPLE):
        return isinstance(found, types.Boolean if state == types.boolean else types.Integer)
    kinds = {getattr(each, "instance_class", tuple) for each in (found, state)}
    alike = isinstance(found, _TUPLE) and len(found) == len(state) and len(kinds) == 1
    return alike and all(map(_is_state, found, state))


def _words(name: str, kind: Any) -> list[str]:
    """Expressions for the words of a value. Text is known by its 64-bit hash."""
    if isinstance(kind, _TUPLE):
        return [word for at, part in enumerate(kind) for word in _words(f"{name}[{at}]", part)]
    if isinstance(kind, types.EnumMember):
        return _words(f"{name}.value", kind.dtype)
    if isinstance(kind, types.Integer | types.Boolean):
        return [f"np.int64({name})"]
    if isinstance(kind, types.Float):
        return [f"np.float64({name} + 0.0).view(np.int64)"]
    if isinstance(kind, types.UnicodeType | types.StringLiteral):
        return [f"np.int64(hash({name}))"]
    raise Unsuited(f"its actions hold {kind}")


def _packed(words: list[str]) -> str:
    return f"({', '.join(words)},)"


def _written(array: str, words: list[str]) -> str:
    return "; ".join(f"{array}[at, {column}] = {word}" for column, word in enumerate(words))
