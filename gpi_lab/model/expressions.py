"""Evaluate text such as `finished & !(agree | x>2)`, given the meaning of each name in it."""

import re
from collections.abc import Callable
from typing import NoReturn

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Mask
from gpi_lab.model.wording import quoted

_DEEPEST = 100
# A quoted name, an operator, a bare name (which may hold spaces and `!=`), or a stray quote.
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|[&|!()]|[^&|!()"\s](?:[^&|!()"]|!=)*+|\"""")


def evaluate(text: str, meaning: Callable[[str], Mask], role: str) -> Mask:
    """The states of an expression. `!` binds tightest, then `&`, then `|`."""
    parser = _Parser(text, meaning, role)
    states = parser.union(0)
    if parser.tokens:
        parser.refuse("& or |")
    return states


class _Parser:
    def __init__(self, text: str, meaning: Callable[[str], Mask], role: str) -> None:
        self.tokens = [token.strip() for token in reversed(_TOKEN.findall(text))]
        self.meaning = meaning
        self.subject = f"The {role} {quoted(text)}"

    def union(self, depth: int) -> Mask:
        states = self.intersection(depth)
        while self.takes("|"):
            states = states | self.intersection(depth)
        return states

    def intersection(self, depth: int) -> Mask:
        states = self.operand(depth)
        while self.takes("&"):
            states = states & self.operand(depth)
        return states

    def operand(self, depth: int) -> Mask:
        if depth > _DEEPEST:
            raise InvalidModelError(f"{self.subject} nests more than {_DEEPEST} deep. Simplify it.")
        if self.takes("!"):
            return ~self.operand(depth + 1)
        if self.takes("("):
            states = self.union(depth + 1)
            if not self.takes(")"):
                self.refuse("a closing parenthesis")
            return states
        if not self.tokens or self.tokens[-1] in ("&", "|", ")", '"'):
            self.refuse("a name")
        return self.meaning(self.tokens.pop())

    def takes(self, operator: str) -> bool:
        found = self.tokens[-1:] == [operator]
        if found:
            self.tokens.pop()
        return found

    def refuse(self, expected: str) -> NoReturn:
        place = f"before {quoted(self.tokens[-1])}" if self.tokens else "at its end"
        raise InvalidModelError(
            f"{self.subject} needs {expected} {place}. Join names with & and |, negate with !, "
            "and put quotes around a name that holds such marks."
        )
