"""Blank the rows of a table that were commented out, and keep those of labels such as `#1`."""

import re

_MARK = rb"[ \t]*(?:#|//|%|(?:!|--)(?=[ \t]))"
_LEADS_TO_MARK = re.compile(rb"\n" + _MARK)
# A quoted cell is matched whole, so that a line inside it is never taken for a comment.
_COMMENT_OR_QUOTE = re.compile(rb'^%s[^\n]*|(?<![^\n,;\t| ])"[^"]*"' % _MARK, re.M)
_SPACED = re.compile(rb"[#/%!-]+(\s|$)")


def uncommented(body: bytes, delimiter: bytes, width: int) -> tuple[bytes, int | None]:
    """The text with its comments' lines left empty, and the line, from 0, of any doubtful one."""
    if not _LEADS_TO_MARK.search(b"\n" + body):
        return body, None
    comments = [found for found in _COMMENT_OR_QUOTE.finditer(body) if found[0][:1] != b'"']
    rest = _without(body, comments)
    whole = {
        found: found[0].split(delimiter)[0].strip()
        for found in comments
        if found[0].count(delimiter) >= width - 1
    }
    tight = {found for found, first in whole.items() if not _SPACED.match(first)}
    # A marked label is real if it is also a later cell, or if no row is left without it.
    mark = re.escape(delimiter)
    later = re.compile(rb'%s[ "]{0,9}((?:#|//|%%|! |-- )[^\n"%s]*)' % (mark, mark))
    named = {cell.strip() for cell in later.findall(body)}
    real = {found for found, first in whole.items() if first in named}
    if real & tight or not rest.strip(delimiter + b" \t\n"):
        real |= tight
    doubtful = min((found.start() for found in tight - real), default=None)
    kept = _without(body, [found for found in comments if found not in real])
    return kept, None if doubtful is None else body.count(b"\n", 0, doubtful)


def _without(body: bytes, comments: list[re.Match[bytes]]) -> bytes:
    begins = [0, *(found.end() for found in comments)]
    ends = [*(found.start() for found in comments), len(body)]
    return b"".join(body[begin:end] for begin, end in zip(begins, ends, strict=True))
