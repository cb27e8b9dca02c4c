"""The statements of a Cassandra file, and the assignments that its T, O and R statements make."""

import math
from dataclasses import dataclass

import numpy as np

from gpi_lab.formats.cassandra.wildcards import ANY, BYTES_PER_CELL, Assignments
from gpi_lab.formats.fields import Lines, parse_index
from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import first_true
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import listed, quoted

_TABLES = ("T", "O", "R")
_PREAMBLE = ("discount", "values", "states", "actions", "observations", "start")
_SHORTHANDS = ("uniform", "identity", "reset")


@dataclass(frozen=True)
class Axis:
    """The states, the actions or the observations: how many, and their names if they have any."""

    noun: str
    size: int
    names: dict[str, int]

    @classmethod
    def declared(cls, noun: str, tokens: Lines) -> "Axis":
        """Read a count, or a list of names."""
        if len(tokens) == 1 and not tokens.line(0)[0].isalpha():
            size = parse_index(tokens.line(0))
            if size is None or not 0 < size <= MAX_INDEX:
                raise tokens.unexpected(0, f"names, or a number of {noun}s from 1 to {MAX_INDEX:,}")
            return cls(noun, size, {})
        names: dict[str, int] = {}
        for row, name in enumerate(tokens):
            if name in (":", "*") or names.setdefault(name, row) != row:
                raise tokens.unexpected(row, f"a new name for each {noun}")
        return cls(noun, len(names), names)

    def indices(self, tokens: Lines) -> Ints:
        """Read names, numbers and wildcards."""
        numbers = None if self.names else arrow.plain_integers(tokens.text)
        if numbers is not None and ((numbers >= 0) & (numbers < self.size)).all():
            return numbers
        texts, codes = arrow.distinct(tokens.text)
        found = []
        for code, text in enumerate(texts.to_pylist()):
            index = ANY if text == "*" else self.names.get(text, parse_index(text))
            if index is None or index >= self.size:
                named = f"{listed(self.names)}, or " if self.names else ""
                raise tokens.error(
                    int(np.argmax(codes == code)),
                    f"There is no {self.noun} {quoted(text)}. Use {named}0 to {self.size - 1}.",
                )
            found.append(index)
        return np.array(found, np.int64)[codes]


class Statements:
    """A file's tokens, cut wherever a keyword is followed by a colon."""

    def __init__(self, source: Source) -> None:
        lines = Lines.of(source, comment=rb"#[^\n]*")
        for mark in ":*":
            if mark.encode() in source.text:
                lines = lines.replaced(mark, f" {mark} ")
        if b"- " in source.text or b"+ " in source.text:  # A sign may stand apart from its number.
            lines = lines.rewritten(r"(^|\s)([-+])\s+([\d.])", r"\1\2\3")
        self.tokens = lines.fields()
        words = (":", *_TABLES, *_PREAMBLE, "include", "exclude", *_SHORTHANDS)
        # With a margin, the tests on the tokens before and after need no bounds.
        self._words = np.append(self.tokens.positions_in(words), [-1] * 10).astype(np.int8)
        self._codes = {word: code for code, word in enumerate(words)}
        colons = self._is(":")
        opens = self._is(*_TABLES, *_PREAMBLE) & np.roll(colons, -1)
        opens |= (
            self._is("start") & np.roll(self._is("include", "exclude"), -1) & np.roll(colons, -2)
        )
        self.begins = np.flatnonzero(opens & ~np.roll(colons, 1))
        self.ends = np.append(self.begins[1:], len(self.tokens))
        if not len(self.begins) or self.begins[0] != 0:
            raise self.tokens.unexpected(0, "a statement such as 'discount: 0.9'")

    def _is(self, *words: str) -> np.ndarray:
        return np.logical_or.reduce([self._words == self._codes[word] for word in words])

    def preamble(self) -> dict[str, Lines]:
        """The tokens of each statement other than T, O and R."""
        found: dict[str, Lines] = {}
        chosen = self._is(*_PREAMBLE)[self.begins]
        for begin, end in zip(
            self.begins[chosen].tolist(), self.ends[chosen].tolist(), strict=True
        ):
            head = 2 if self.tokens.line(begin + 1) == ":" else 3
            keyword = " ".join(self.tokens[begin : begin + head - 1])
            if any(other.split()[0] == self.tokens.line(begin) for other in found):
                raise self.tokens.error(begin, f"'{keyword}' is given twice. Keep one.")
            if end == begin + head:
                raise self.tokens.error(begin, f"Nothing follows '{keyword}:'. Complete it.")
            found[keyword] = self.tokens[begin + head : end]
        return found

    def first(self, table: str) -> int | None:
        """The token at which the first statement of a table begins."""
        at = first_true(self._is(table)[self.begins])
        return None if at is None else int(self.begins[at])

    def assignments(
        self, table: str, axes: list[Axis], start: Floats | None = None, fewest: int = 1
    ) -> Assignments:
        """What the statements of one table assign. Each gives `fewest` indices or more."""
        chosen = self._is(table)[self.begins]
        begins, ends, colons = self.begins[chosen], self.ends[chosen], self._is(":")
        depths = np.ones(len(begins), np.int64)
        for depth in range(1, 5):
            depths += (
                (depths == depth) & colons[begins + 2 * depth + 1] & (begins + 2 * depth + 1 < ends)
            )
        data = begins + 2 * depths + 1
        if (
            at := first_true((depths < fewest) | (depths > len(axes)) | (data >= ends))
        ) is not None:
            form = _spelled(axes, " : ")
            raise self.tokens.error(
                begins[at],
                f"This statement is incomplete, or has too many indices. Write '{table}: {form}' "
                "and a number, or leave out the last indices and give a row or a matrix.",
            )
        parts = [(np.empty((0, len(axes)), np.int64), np.empty(0), np.empty(0, np.int64))]
        for depth in np.flatnonzero(np.bincount(depths)).tolist():
            group = depths == depth
            heads = np.full((np.count_nonzero(group), len(axes)), ANY)
            for at in range(depth):
                heads[:, at] = axes[at].indices(self.tokens[begins[group] + 2 * at + 2])
            block = _Block(self.tokens, table, axes, depth, heads, data[group], ends[group])
            words = self._words[block.data]
            plain = np.ones(len(heads), bool)
            for word in _SHORTHANDS if table != "R" and depth < len(axes) else ():
                if (uses := words == self._codes[word]).any():
                    parts += block.pick(uses).shorthand(word, start)
                    plain &= ~uses
            if plain.any():
                parts += block.pick(plain).numbers()
        patterns, values, times = map(np.concatenate, zip(*parts, strict=True))
        if table != "R" and (at := first_true(values < 0)) is not None:
            raise self.tokens.unexpected(times[at], "a probability, which is not negative")
        return Assignments([axis.size for axis in axes], patterns, values, times, self.tokens.where)


def _spelled(axes: list[Axis], joint: str) -> str:
    nouns = joint.join(axis.noun for axis in axes)
    return nouns.replace(f"state{joint}state", f"state{joint}next state")


_Part = tuple[Ints, Floats, Ints]


@dataclass(frozen=True)
class _Block:
    """Statements of one table that give equally many indices. Their data is `data[i]:ends[i]`."""

    tokens: Lines
    table: str
    axes: list[Axis]
    depth: int
    heads: Ints
    data: Ints
    ends: Ints

    def pick(self, which: np.ndarray) -> "_Block":
        chosen = self.heads[which], self.data[which], self.ends[which]
        return _Block(self.tokens, self.table, self.axes, self.depth, *chosen)

    def numbers(self) -> list[_Part]:
        """Read a number, a row or a matrix for each statement."""
        shape = [axis.size for axis in self.axes[self.depth :]]
        size = math.prod(shape)
        if (at := first_true(self.ends - self.data != min(size, 2**62))) is not None:
            given = self.tokens[self.data[at] : self.ends[at]]
            given.floats(f"{self.table} statement")
            each = _spelled(self.axes[self.depth :], " and ")
            raise self.tokens.error(
                self.data[at] - 1,
                f"This {self.table} statement has {len(given):,} numbers, but needs {size:,}"
                f"{f', one for each {each}' if each else ''}. Correct it, or its indices.",
            )
        times = (self.data[:, None] + np.arange(size)).ravel()
        values = self.tokens[times].floats("reward" if self.table == "R" else "probability")
        if not shape:
            return [(self.heads, values, times)]
        kept = np.flatnonzero(values)
        patterns = self.heads[kept // size]
        patterns[:, self.depth :] = np.transpose(np.unravel_index(kept % size, shape))
        return [self._cleared(), (patterns, values[kept], times[kept])]

    def shorthand(self, word: str, start: Floats | None) -> list[_Part]:
        """Expand `uniform`, `identity` or `reset`."""
        width = self.axes[-1].size
        if (at := first_true(self.ends - self.data > 1)) is not None:
            raise self.tokens.unexpected(self.data[at] + 1, f"a new statement after '{word}'")
        if word == "uniform" or (word == "reset" and self.table == "T" and start is None):
            return [(self.heads, np.full(len(self.heads), 1 / width), self.data)]
        if word == "reset" and self.table == "T" and start is not None:
            targets = np.flatnonzero(start)
            values = start[targets]
        elif word == "identity" and self.depth == 1 and self.axes[1].size == width:
            targets, values = np.arange(width), np.ones(width)
        else:
            raise self.tokens.error(
                self.data[0], f"'{word}' does not apply here. Give the numbers."
            )
        count = len(self.heads) * len(targets)
        require_memory(count * BYTES_PER_CELL, f"{self.tokens.where(self.data[0])}: '{word}'")
        patterns = np.repeat(self.heads, len(targets), axis=0)
        patterns[:, 1 if word == "identity" else 2 :] = np.tile(targets, len(self.heads))[:, None]
        times = np.repeat(self.data, len(targets))
        return [self._cleared(), (patterns, np.tile(values, len(self.heads)), times)]

    def _cleared(self) -> _Part:
        """A row or matrix also overwrites with its zeros, which one wildcard can stand for."""
        return self.heads, np.zeros(len(self.heads)), self.data - 1
