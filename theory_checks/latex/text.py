"""A user's words as LaTeX that pdflatex accepts, and that stays text."""

import unicodedata

_SPECIAL = {each: "\\" + each for each in "#$%&_{}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_MATH = {
    **{"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "−": "-", "·": r"\cdot", "×": r"\times", "‖": r"\|"},
    **{"<": "<", ">": ">", "|": "|", "′": "'", "∞": r"\infty", "→": r"\to", "∈": r"\in"},
    **{"ᵀ": r"^\top", "⁻": "^-", "⁺": "^+", "¹": "^1", "²": "^2", "±": r"\pm"},
}
_SMALL_GREEK = "αβγδεζηθικλμνξπρστυφχψω"
_CAPITAL_GREEK = "ΓΔΘΛΞΠΣΦΨΩ"


def escaped(text: str) -> str:
    return "".join(map(_character, text))


def _character(character: str) -> str:
    if character in _SMALL_GREEK + _CAPITAL_GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return rf"\ensuremath{{\{name if character in _SMALL_GREEK else name.title()}}}"
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if character in _SPECIAL:
        return _SPECIAL[character]
    plain = unicodedata.normalize("NFKD", character)[0]  # Without its accent.
    return plain if plain.isascii() and plain.isprintable() and plain not in _SPECIAL else "?"
