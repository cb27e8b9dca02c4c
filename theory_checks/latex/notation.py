"""Terms and formulas in a textbook's notation. Long terms get short names as they come up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache

import sympy

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term
from theory_checks.every_size.linear import Atoms, split

PARAMETERS = {
    **{"mdp": "", "other_mdp": "'", "policy": r"\pi", "other_policy": r"\pi'"},
    **{"mixed_policy": r"\mu", "other_mixed_policy": r"\mu'", "state": "s", "other_state": "s'"},
    **{"action": "a", "other_action": "a'", "values": "x", "other_values": "y"},
    **{"pair_values": "f", "other_pair_values": "g", "start": r"\alpha"},
    **{"number": "c", "other_number": "d", "stream": r"\omega", "order": r"\varpi"},
}
BOUND = {"state": "tuvwz", "action": "be", "count": "kjl", "policy": (r"\rho",), "number": "h"}
LETTERS = {"state": "s", "action": "a", "count": "k", "number": "m", "vector": "x", "pairs": "f"}
LETTERS |= {"policy": r"\sigma", "mixed": r"\nu", "model": "M"}
NAMED = ("max", "argmax", "greedy", "patch", "choose", "blend", "rewarded", "witness")
RELATIONS = {">=": r"\ge", ">": ">", "==": "=", "!=": r"\ne"}
# Factors are written in this order, so that a word of matrices reads from left to right.
FACTORS = ("count", "power", "variable", "max", "same", "chance", "resolvent", "weight", "move")


class Notation:
    """`definitions` gathers a sentence for each name that has been introduced."""

    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[Term, str] = {}
        self._used: Counter[str] = Counter()
        self._bound: list[Term] = []
        self._serial = 0

    def name(self, term: Term) -> str:
        """Give the term the next free name of its sort."""
        self._used[term.sort] += 1
        self._names[term] = f"{LETTERS[term.sort]}_{{{self._used[term.sort]}}}"
        return self._names[term]

    def formula(self, formula: Term, *, inner: bool = False) -> str:
        if formula.head in RELATIONS:
            groups = _grouped(formula.args[0])
            left = [(c, atoms) for c, atoms in groups if not _is_negative(c)]
            right = [(-c, atoms) for c, atoms in groups if _is_negative(c)]
            return f"{self._sum(left)} {RELATIONS[formula.head]} {self._sum(right)}"
        if not formula.args:
            return r"\text{true}" if formula is t.TRUE else r"\text{false}"
        if formula.head in ("and", "or"):
            parts = (self.formula(each, inner=True) for each in formula.args)
            text = rf" \allowbreak\text{{ {formula.head} }} ".join(parts)
        else:
            text = self._quantified(formula)
        return rf"\bigl({text}\bigr)" if inner else text

    def _quantified(self, formula: Term) -> str:
        denied, depth, names = formula.head == "not", len(self._bound), []
        body = formula.args[0] if denied else formula
        while body.head == "all":
            body, (name,) = self._opened(body)
            names.append(name)
        text = self.formula(t.negation(body) if denied else body, inner=True)
        del self._bound[depth:]
        return rf"{text} \text{{ for {'some' if denied else 'all'} }} {', '.join(names)}"

    def _opened(self, binder: Term) -> tuple[Term, list[str]]:
        variables = [self.bind(x.sort) for x in binder.args[:-1]]
        return t.applied(binder, *variables), [self._names[x] for x in variables]

    def bind(self, sort: str) -> Term:
        """Return a new variable, named after those that are in scope."""
        self._serial += 1
        x, letters = t.variable(f"@{self._serial}", sort), BOUND.get(sort, LETTERS[sort])
        turn, place = divmod(sum(each.sort == sort for each in self._bound), len(letters))
        self._names[x] = letters[place] + "'" * turn
        self._bound.append(x)
        return x

    def weight(self, variables: Sequence[Term], body: Term) -> tuple[str, str]:
        """Return the names of some variables, and a number in them."""
        depth = len(self._bound)
        new = [self.bind(x.sort) for x in variables]
        text = self.factor(t.substitute(body, dict(zip(variables, new, strict=True))))
        del self._bound[depth:]
        return ",".join(self._names[x] for x in new), text

    def _within(self, binder: Term, *, bracket: bool = False) -> tuple[str, str]:
        """Return a binder's variables and its body."""
        depth = len(self._bound)
        body, names = self._opened(binder)
        show = self.formula if body.sort == "formula" else self.factor if bracket else self.term
        text = show(body)
        del self._bound[depth:]
        return ",".join(names), text

    def factor(self, number: Term) -> str:
        """Write a number so that it can stand in a product."""
        text, groups = self.term(number), _grouped(number)
        return (
            rf"\bigl({text}\bigr)"
            if len(groups) > 1
            or text.startswith("-")
            or (groups and groups[0][0].is_Add and not groups[0][1])
            else text
        )

    def _sum(self, groups: Iterable[tuple[sympy.Expr, Atoms]]) -> str:
        text = ""
        for c, atoms in sorted(groups, key=_reading_order):
            size, factors = -c if _is_negative(c) else c, self._product(atoms)
            scale = (
                ""
                if size == 1 and factors
                else coefficient(size, bracket=bool(factors) or size != c)
            )
            text += f" {'-' if _is_negative(c) else '+'} {scale} {factors}".rstrip()
        return " ".join(text.removeprefix(" +").split()) or "0"

    def _product(self, atoms: Atoms) -> str:
        def place(atom: Term) -> tuple[int, list[int]]:
            rank = FACTORS.index(atom.head) if atom.head in FACTORS else len(FACTORS)
            bound = sorted(self._bound.index(x) for x in atom.free if x in self._bound)
            return rank + len(FACTORS) * (atom.head == "sum"), bound

        shown = sorted((atom for atom in atoms if atom.head != "has"), key=place)
        texts = [self.term(atom) for atom in shown]
        closed = (
            rf"\bigl({x}\bigr)" if a.head == "sum" and x.startswith(r"\sum") else x
            for a, x in zip(shown[:-1], texts, strict=False)
        )
        return r"\, ".join([*closed, *texts[-1:]])

    def term(self, term: Term) -> str:
        if term in self._names:
            return self._names[term]
        if term.head == "+":
            return self._sum(_grouped(term))
        if term.head == "variable":
            return PARAMETERS[term.args[0]] if term.args[0] in PARAMETERS else self.name(term)
        if term.head == "iterate":
            return self._iterate(term)
        if term.head not in NAMED:
            return self._inline(term, term.args)
        # A name for something that depends on bound variables takes them as arguments.
        varying = [x for x in self._bound if x in term.free]
        pattern = t.substitute(
            term, {x: t.variable(f"@@{i}", x.sort) for i, x in enumerate(varying)}
        )
        key, places = t.listed(pattern), ",".join(self._names[x] for x in varying)
        suffix = f"[{places}]" if places else ""
        if key not in self._names:
            meaning = self._meaning(term)
            self._names[key] = self.name(t.variable(f"@{key.key}", term.sort))
            self.definitions.append(f"Let ${self._names[key]}{suffix}$ be {meaning}.")
        return self._names[key] + suffix

    def _meaning(self, term: Term) -> str:
        """Say in words what a term is."""
        args, show = term.args, self.term
        match term.head:
            case "max":
                return r"$\max_{{{}}} {}$".format(*self._within(args[0], bracket=True))
            case "argmax":
                return "the first state ${}$ at which ${}$ is largest".format(
                    *self._within(args[0])
                )
            case "greedy":
                names, score = self._within(args[0])
                state, action = names.split(",")
                taken = f"the first ${action}$ with the largest ${score}$"
                return f"the policy that takes at each ${state}$ {taken}"
            case "patch":
                usual, place, special = args
                if special.sort == "policy":
                    choice = f"${show(t.make('act', special, place))}$"
                else:
                    choice = f"the choice of ${show(special)}$"
                return f"${show(usual)}$ with {choice} at ${show(place)}$"
            case "choose":
                return f"${show(args[1])}$ if ${self.formula(args[0])}$, else ${show(args[2])}$"
            case "blend":
                state, share = self._within(args[0])
                return (
                    f"the policy that at each ${state}$ follows ${show(args[2])}$ with "
                    f"probability ${share}$, and otherwise ${show(args[1])}$"
                )
            case "rewarded":
                return "the same model with the reward ${1}$ for each pair ${0}$".format(
                    *self._within(args[1])
                )
        if term.sort == "count":
            return f"the last step before the first failure of ${self.formula(args[0])}$"
        variable, body = self._within(args[0])
        return f"a choice of ${variable}$ for which ${body}$ fails, if there is one"

    def _iterate(self, term: Term) -> str:
        index, steps, loop, first = term.args
        keys = [t.listed(loop, first, t.number(each)) for each in range(len(first.args))]
        if keys[0] not in self._names:
            depth = len(self._bound)
            step = self.bind("count")
            for key, start in zip(keys, first.args, strict=True):
                self._names[key] = self.name(t.variable(f"@{key.key}", start.sort))
            sequence = [t.make("iterate", each, step, loop, first) for each in range(len(keys))]
            updates, k = t.applied(loop, step, *sequence).args, self._names[step]
            for key, start, update in zip(keys, first.args, updates, strict=True):
                name = self._names[key]
                base = self._defined(f"{name}^{{(0)}}", start)
                rule = self._defined(f"{name}^{{({k}+1)}}", update)
                self.definitions.append(f"Let {base} and {rule}.")
            del self._bound[depth:]
        return f"{{{self._names[keys[index]]}^{{({self.term(steps)})}}}}"

    def _defined(self, name: str, value: Term) -> str:
        if value.head in t.BINDERS:
            variables, body = self._within(value)
            return f"${name}({variables}) = {body}$"
        return f"${name} = {self.term(value)}$"

    def _inline(self, term: Term, args: Sequence[Term]) -> str:
        show = self.term
        match term.head:
            case "reward" | "move":
                own = args[2].head == "act" and args[2].args[1] is args[1]
                letter = self._in_model("r" if term.head == "reward" else "P", args[0])
                places = ",".join(show(each) for each in args[1:] if not (own and each is args[2]))
                return (
                    f"{letter}^{{{show(args[2].args[0])}}}({places})"
                    if own
                    else f"{letter}({places})"
                )
            case "value" | "resolvent":
                letter = self._in_model("V" if term.head == "value" else "Q", args[0])
                best = term.head == "value" and args[1] is t.make("optimal", args[0])
                policy = "*" if best else show(args[1])
                return f"{letter}^{{{policy}}}({','.join(map(show, args[2:]))})"
            case "sum":
                names, body = self._within(term)
                return (
                    "n"
                    if body == "1" and term.args[0].sort == "state"
                    else rf"\sum_{{{names}}} {body}"
                )
            case "larger" if t.add(args) is t.ZERO:
                return rf"\lvert {min(map(show, args), key=lambda text: text.count('-'))} \rvert"
            case "if":
                test, then, otherwise = self.formula(args[0]), show(args[1]), show(args[2])
                return rf"\bigl({then} \text{{ if }} {test} \text{{, else }} {otherwise}\bigr)"
            case "power":
                return f"{{{self.factor(args[0])}}}^{{{show(args[1])}}}"
            case "inverse":
                return rf"\bigl({show(args[0])}\bigr)^{{-1}}"
            case "optimal":
                return "{" + self._in_model(r"\pi", args[0]) + "^*}"
        return _FORMS[term.head].format(*map(show, args))

    def _in_model(self, letter: str, model: Term) -> str:
        if model.head == "variable":
            return rf"\tilde{{{letter}}}" if PARAMETERS.get(model.args[0]) else letter
        return f"{letter}_{{{self.term(model)}}}"


_FORMS = {
    "weight": r"{0}({2} \mid {1})",
    **dict.fromkeys(("chance", "entry", "act"), "{0}({1})"),
    "pair_entry": "{0}({1},{2})",
    "same": "[{0} = {1}]",
    "same_action": "[{1} = {2}]",
    "larger": r"\max({0}, {1})",
    "visit": "{0}({1})",
    **dict.fromkeys(("count", "always"), "{0}"),
    "zero": "0",
    "next": "{0}+1",
}
GAMMA, _REST = sympy.Symbol("gamma"), sympy.Symbol("REST")


def _grouped(number: Term) -> list[tuple[sympy.Expr, Atoms]]:
    """Return each product of atoms with its coefficient, which is a function of γ."""
    groups: dict[Atoms, list[tuple[Fraction, int, int]]] = {}
    for c, i, j, atoms in split(number):
        groups.setdefault(atoms, []).append((c, i, -j))
    return [(in_gamma(*parts), atoms) for atoms, parts in groups.items()]


@cache
def in_gamma(*parts: tuple[Fraction, int, int]) -> sympy.Expr:
    """Return the sum of the terms c γ^i (1 − γ)^j, in factors."""
    total = sympy.factor(sum(sympy.Rational(c) * GAMMA**i * (1 - GAMMA) ** j for c, i, j in parts))
    return total.xreplace({GAMMA - 1: -_REST})


def _reading_order(group: tuple[sympy.Expr, Atoms]) -> tuple[bool, bool, list[str]]:
    """Put what is added first, and within that, single entries before sums."""
    heads = [atom.head for atom in group[1]]
    return _is_negative(group[0]), "sum" in heads, sorted(heads)


def _is_negative(c: sympy.Expr) -> bool:
    return bool(c.as_coeff_Mul()[0] < 0)


def coefficient(c: sympy.Expr, *, bracket: bool = True) -> str:
    text = sympy.latex(c, symbol_names={_REST: r"{(1-\gamma)}"})
    return f"({text})" if bracket and c.is_Add else text
