"""A whole document: each theorem with its statement and the numbered steps of its proof."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import alternatives
from theory_checks.checker.terms import Term
from theory_checks.every_size.steps import Proof, Step, Theorem, parts
from theory_checks.latex.notation import PARAMETERS, Notation, coefficient, in_gamma
from theory_checks.latex.text import escaped
from theory_checks.statements import QUANTIFIERS

PREAMBLE = r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{amsmath,amssymb,amsthm}
\newtheorem{theorem}{Theorem}
\newtheorem{lemma}[theorem]{Lemma}
\newcommand{\step}[3]{\par{\noindent\hangindent=2.5em\makebox[2.5em][l]{(#1)}$#2$,\quad #3.\par}}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\raggedright
\begin{document}
A model has $n$ states, finitely many actions in each, rewards $r(s,a)$, transition probabilities
$P(s,a,t)$ and a discount $0 \le \gamma < 1$. A policy $\pi$ has the rewards $r^\pi$, the matrix
$P^\pi$, the resolvent $Q^\pi = (I - \gamma P^\pi)^{-1}$ and the values $V^\pi = Q^\pi r^\pi$. The
policy $\pi^*$ is optimal, with values $V^*$. A bracket $[\cdot]$ is 1 if what it holds is true, and
otherwise 0. In a sum of numbered lines, each stands for its left side minus its right. Its weights
keep the signs, so such a sum cannot be 0.
"""
REASONS = {
    "bellman": "by Bellman's equation",
    "resolvent": "by the definition of $Q$",
    "optimal": "by optimality",
    "greedy": "as the policy is greedy",
    "maximum": "by the definition of the maximum",
    "larger": r"by the definition of $\max$ or $\lvert\cdot\rvert$",
    "inverse": "by the rules of division",
    "if": "by definition",
    "power": "by the rules for powers",
    "sign": "as no factor is negative",
    "order": "as numbers are ordered",
    "same": "by the meaning of the bracket",
    "same_action": "by the meaning of the bracket",
    "witness": "by that choice",
}


def document(theorems: Sequence[tuple[Theorem, str]]) -> str:
    """Write each theorem under its description, after the lemmas that it cites."""
    words = {theorem.statement: text for theorem, text in theorems}
    every = {x.statement: x for theorem, _ in theorems for x in theorem.with_lemmas()}
    numbers = {statement: index for index, statement in enumerate(every, 1)}
    sections = (
        _Writer(numbers).theorem(each, words.get(each.statement)) for each in every.values()
    )
    return "\n".join([PREAMBLE, *sections, r"\end{document}"])


@dataclass(frozen=True)
class _Origin:
    """Why a formula is known: from a step, or for a reason in words. It may rest on `premises`."""

    source: Step | str
    premises: tuple[Term, ...] = ()


class _Writer:
    """Prints a fact when a contradiction first needs it, so bookkeeping stays out of sight."""

    def __init__(self, numbers: dict[Term, int]) -> None:
        self._numbers, self._notation = numbers, Notation()
        self._lines: list[str] = []
        self._count = 0
        self._origins: ChainMap[Term, _Origin] = ChainMap()
        self._labels: ChainMap[Term, str] = ChainMap()

    def theorem(self, theorem: Theorem, description: str | None) -> str:
        kind = "lemma" if description is None else "theorem"
        self._say(rf"\begin{{{kind}}}[{{{escaped(theorem.name.replace('_', ' '))}}}]")
        self._say(escaped(description or "") + "\n")
        names = {x.args[0] for x in theorem.statement.free}
        for name in (each for each in QUANTIFIERS if each in names):
            symbol = r"(\tilde r, \tilde P)" if name == "other_mdp" else PARAMETERS[name]
            meaning = QUANTIFIERS[name].value.replace("every", "any", 1).replace("`state`", "$s$")
            self._say(f"Let ${symbol}$ be {meaning}.")
        self._state(theorem.statement)
        self._say(rf"\end{{{kind}}}", r"\begin{proof}")
        self._prove(theorem)
        self._say(r"\end{proof}", "")
        return "\n".join(self._lines)

    def _state(self, statement: Term) -> None:
        for part in t.ordered(parts(statement)):
            *excuses, last = sorted(
                alternatives(part), key=lambda x: x.head in ("all", "and", ">=", "==")
            ) or [part]
            supposed = " and ".join(self._math(t.negation(each)) for each in excuses)
            self._say(
                rf"\par If {supposed}, then {self._math(last)}."
                if excuses
                else rf"\par Then {self._math(last)}."
            )

    def _prove(self, theorem: Theorem) -> None:
        self._know(t.negation(theorem.statement), _Origin("by hypothesis"))
        goals = [step for step in theorem.proof.steps if "have" in step.record]
        for step in goals:
            if not any(self._sums(step.record["proof"])):  # Logic alone takes it from the denial.
                self._know(step.gives, _Origin("by hypothesis"))
                continue
            self._show(step)
        if not any(self._sums(theorem.proof)):
            self._say("Both sides agree once the definitions are written out.")

    def _sums(self, proof: Proof) -> Iterator[bool]:
        """Yield for each part of a proof whether it is more than logic."""
        yield "sum" in proof.ending
        for record in (*(step.record for step in proof.steps), proof.ending):
            yield "rule" in record or "lemma" in record
            for inner in filter(None, record.get("proofs", [record.get("proof")])):
                yield from self._sums(inner)

    def _show(self, step: Step) -> None:
        """Print a subproof, whose conclusion can then be cited."""
        self._say(rf"\par\emph{{We show that}} {self._math(step.gives)}. Suppose not.")
        self._refute(step.record["proof"], t.negation(step.gives), "by supposition")
        self._know(step.gives, _Origin("as shown"))
        for part in t.ordered(parts(step.gives)):
            self._labels.pop(part, None)

    def _refute(self, proof: Proof, supposed: Term, reason: str, case: str = "") -> None:
        self._origins, self._labels = self._origins.new_child(), self._labels.new_child()
        self._know(supposed, _Origin(reason))
        if case and supposed.head != "and":
            self._cite(supposed)
        for step in proof.steps:
            if "have" in step.record:
                self._show(step)
                self._say(r"\par Now we return to the main argument.")
            elif "from" in step.record:
                self._know(step.gives, self._narrowed(step.record["from"], [step.gives]))
            else:
                self._know(step.gives, _Origin(step))
        if "sum" in proof.ending:
            self._add_up(proof.ending["sum"])
        else:
            self._split(proof.ending["cases"], proof.ending["proofs"], case)
        self._origins, self._labels = self._origins.parents, self._labels.parents

    def _narrowed(self, formula: Term, kept: Sequence[Term]) -> _Origin:
        """Return why one of the kept cases of a formula must hold."""
        others = (t.negation(each) for each in alternatives(formula) if each not in kept)
        premises = [part for each in others for part in t.ordered(parts(each))]
        origin = self._origins[formula]
        return _Origin(origin.source, (*origin.premises, *premises))

    def _split(self, formula: Term, proofs: Sequence[Proof | None], case: str) -> None:
        open_ = {
            each: proof for each, proof in zip(alternatives(formula), proofs, strict=True) if proof
        }
        origin = self._narrowed(formula, list(open_))
        if not open_:
            self._say(rf"\par This is impossible, {self._reason(origin)}.")
            return
        shared = Counter(fact for proof in open_.values() for fact in proof.needs)
        for fact in t.ordered(shared):
            if shared[fact] > 1 and fact.head in t.RELATIONS and fact in self._origins:
                self._cite(fact)
        step = origin.source
        if (
            isinstance(step, Step)
            and step.record.get("rule") == "witness"
            and step.record["terms"][0].args[0].sort == "count"
        ):
            self._say(
                r"\par By induction, it fails at 0, or holds at some step and fails at the next."
            )
        else:
            self._say(rf"\par There are {len(open_)} cases, {self._reason(origin)}.")
        for index, (each, proof) in enumerate(open_.items(), 1):
            name = f"{case}.{index}".lstrip(".")
            self._say(rf"\par\emph{{Case {name}.}}")
            self._refute(proof, each, "in this case", name)

    def _add_up(self, rows: Iterable[tuple]) -> None:
        weights: dict[str, list[tuple]] = {}
        for c, i, j, *facts in rows:
            label = r" \cdot ".join(rf"\text{{{self._cite(fact)}}}" for fact in facts)
            weights.setdefault(label, []).append((c, i, j))
        text = ""
        for label, found in weights.items():
            weight = in_gamma(*found)
            negative = weight.as_coeff_Mul()[0] < 0
            size = -weight if negative else weight
            scale = "" if size == 1 and label else coefficient(size) + (r" \cdot " if label else "")
            text += f" {'-' if negative else '+'} {scale}{label}"
        total = text.removeprefix(" + ")
        self._say(rf"\par In the sum ${total}$ everything cancels, which is a contradiction.")

    def _know(self, formula: Term, origin: _Origin) -> None:
        for part in parts(formula):
            if part not in self._origins or origin.source == "as shown":
                self._origins[part] = origin

    def _cite(self, fact: Term) -> str:
        """Return the number of a fact, which is printed first if it has none."""
        if fact not in self._labels:
            reason, text = self._reason(self._origins[fact]), self._notation.formula(fact)
            self._count += 1
            self._labels[fact] = f"({self._count})"
            self._say(rf"\step{{{self._count}}}{{{text}}}{{{reason}}}")
        return self._labels[fact]

    def _reason(self, origin: _Origin) -> str:
        source, premises = origin.source, dict.fromkeys(origin.premises)
        record = source.record if isinstance(source, Step) else {}
        name, terms = record.get("rule"), record.get("terms", ())
        if name in ("instance", "sum"):
            formulas = [terms[0]] if name == "instance" else [each.args[0] for each in terms[2:]]
            if all(each in premises or each is t.TRUE for each in formulas):
                return self._from_instances(
                    name, terms, [each for each in formulas if each in premises], premises
                )
        if name == "witness" and terms[0].args[0].sort == "count":
            return "by induction"
        if name == "witness":
            premises = {each: None for each in premises if each.head != "not"}
        if isinstance(source, str):
            words = source
        else:
            words = (
                f"by result {self._numbers[record['lemma'].statement]}"
                if "lemma" in record
                else REASONS.get(str(name), "by multiplying and summing")
            )
        return words + self._and(premises)

    def _from_instances(
        self, name: str, terms: Sequence[Term], formulas: list[Term], premises: dict[Term, None]
    ) -> str:
        others = self._and(each for each in premises if each not in formulas)
        if name == "instance":
            return self._in_short(formulas[0]) + others
        variables, weight = terms[0].args, terms[1]
        source = (
            self._in_short(formulas[0]) + "".join(f" times {self._cite(x)}" for x in formulas[1:])
            if formulas
            else "trivially"
        )
        names, text = self._notation.weight(variables, weight)
        factor = "" if weight is t.ONE else f", times ${text}$"
        return source + factor + (f", summed over ${names}$" if variables else "") + others

    def _in_short(self, formula: Term) -> str:
        """Give the reason for a general fact in place of its number, where a rule states it."""
        origin = self._origins[formula]
        rule = origin.source.record.get("rule") if isinstance(origin.source, Step) else None
        if rule not in (None, "sum") and formula.head == "all" and formula not in self._labels:
            return self._reason(origin)
        return f"by {self._cite(formula)}"

    def _and(self, premises: Iterable[Term]) -> str:
        labels = [self._cite(each) for each in premises]
        return f", with {', '.join(labels)}" if labels else ""

    def _math(self, formula: Term) -> str:
        return f"${self._notation.formula(formula)}$"

    def _say(self, *lines: str) -> None:
        self._lines += [*(rf"\par {each}" for each in self._notation.definitions), *lines]
        self._notation.definitions.clear()
