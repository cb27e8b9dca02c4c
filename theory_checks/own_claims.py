"""State a claim as a Python function, and get a proof or a small counterexample."""

from __future__ import annotations

import ast
import runpy
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from theory_checks.every_size.certified import EverySize
from theory_checks.evidence import Evidence, Finding, Level, Outcome
from theory_checks.models.conversion import COUNTEREXAMPLES, save_counterexample
from theory_checks.models.runs import NeedsFractions
from theory_checks.provers.certificates import Certificate
from theory_checks.provers.search import Search
from theory_checks.provers.shrinking import shrunk
from theory_checks.provers.smt import SmtProof
from theory_checks.provers.symbolic import SymbolicProof
from theory_checks.records import Claim, Verdict
from theory_checks.statements import InvalidStatementError, Statement, describe, quantifiers
from theory_checks.verdicts import Result, judge


def claim(
    statement: Statement | None = None,
    /,
    *,
    expect: str | None = None,
    prove: Sequence[int] = (2, 3),
    search: Sequence[int] = (1, 2, 3, 4),
    actions: int = 2,
    examples: int = 200,
    twin: Statement | None = None,
    uses: Sequence[Statement | str] = (),
    every_size: bool = False,
) -> Any:
    """Mark a function as a claim, for `gpi-verify FILE`, pytest or `verify`.

    The function takes `mdp`, and any of `other_mdp`, `policy`, `mixed_policy`, `state`, `action`,
    `values`, `pair_values`, `number`, `start`, `steps`, `order` and `stream`. Those from `policy`
    to `number` have a second, such as `other_policy`. It asserts, returns or yields conditions
    that must hold for all of them.

    Args:
        expect: `"proved"`, `"checked"` or `"refuted"`. By default either of the first two will do.
        prove: The numbers of states to try a proof for, if there is none for every size. Empty
            for no proof of either kind.
        search: The numbers of states to search for a counterexample at.
        actions: Proofs give each state this many actions, and the search this many or one more.
        examples: How many random cases to search at each size.
        twin: A false variant, which the search and each proof for a fixed size must reject.
        uses: Lemmas for the proof: other claims, or ids from the suite. Each must be proved.
        every_size: Accept nothing less than a proof for every size.

    Returns:
        A test without parameters, which fails unless the claim ends as expected.

    Example:
        >>> import theory_checks as tc
        >>> @tc.claim(every_size=True)
        ... def no_policy_beats_the_optimum(mdp, mixed_policy):
        ...     return mdp.evaluate(mixed_policy) <= mdp.optimal_values()
    """
    if expect not in (None, "proved", "checked", "refuted"):
        raise ValueError(f'expect must be "proved", "checked" or "refuted", not {expect!r}.')
    prove, search = _sizes("prove", prove), _sizes("search", search)
    for name, number in ("actions", actions), ("examples", examples):
        if not isinstance(number, int) or number < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {number!r}.")
    if not search:
        raise ValueError("search needs at least one number of states, such as (2, 3).")
    if every_size and expect in ("checked", "refuted"):
        raise ValueError(f"every_size asks for a proof, so it cannot go with expect={expect!r}.")
    lemmas = [_lemma(each) for each in (uses if isinstance(uses, tuple | list) else [uses])]

    def mark(function: Statement) -> Callable[[], None]:
        function, false_twin = _plain(function), twin and _plain(twin)
        evidence: list[Evidence] = [Search(function, false_twin, search, actions, examples)]
        if prove or every_size:
            evidence.append(EverySize(function, optional=True))
        if prove and not every_size:
            # z3 starts with the smallest size, as a second opinion; it is slow beyond that.
            for prover, sizes in (Certificate, prove), (SmtProof, prove[:1]):
                proof = prover(function, false_twin, sizes, actions)
                evidence.append(Attempt(proof, min(search)))
        code = function.__code__
        stated = Claim(
            id=function.__name__,
            statement=describe(function),
            source=f"{code.co_filename}, line {code.co_firstlineno}",
            recorded=Verdict(expect) if expect else None,
            evidence=evidence,
            uses=lemmas,
            own=True,
            every_size=every_size,
        )
        return _as_test(stated, function)

    return mark if statement is None else mark(statement)


def verify(statement: Statement, /, **options: Any) -> Result:
    """Decide one claim now. Takes a function marked by `claim`, or a plain one and its options.

    Returns:
        A result with `verdict`, `scope`, `every_size`, `certificate` and `counterexample`.

    Example:
        >>> import theory_checks as tc
        >>> def visits_are_not_negative(mdp, policy):
        ...     return mdp.resolvent(policy) >= 0
        >>> tc.verify(visits_are_not_negative, examples=5)
        <Result: visits_are_not_negative is proved (every size)>
    """
    marked: Any = statement
    if options or not hasattr(marked, "claim"):
        marked = claim(statement, **options)
    return judge(marked.claim)


def load_claims(path: Path) -> list[Claim]:
    """Run a Python file, and return the claims that it marks."""
    sys.path.insert(0, str(path.resolve().parent))  # As `python FILE` does.
    names = runpy.run_path(str(path), run_name=path.stem)
    found = (getattr(each, "claim", None) for each in names.values() if hasattr(each, "__test__"))
    return list({id(each): each for each in found if isinstance(each, Claim)}.values())


def overwritten(path: Path, claims: Sequence[Claim]) -> list[tuple[str, int]]:
    """Return the name and line of each marked function that one of these claims has replaced."""
    body = ast.parse(path.read_bytes()).body
    marked = [each for each in body if isinstance(each, ast.FunctionDef) and each.decorator_list]
    last, ids = {each.name: each for each in marked}, {claim.id for claim in claims}
    return [(x.name, x.lineno) for x in marked if x.name in ids and x is not last[x.name]]


@dataclass(frozen=True)
class Attempt(Evidence):
    """A proof for as many of the sizes as the prover manages, from the smallest up."""

    proof: SymbolicProof
    fewest_states: int

    level = Level.FIXED_SIZE
    method = "proof"

    def examine(self) -> Finding:
        sizes = self.proof.states
        for done, n_states in enumerate(sizes):
            one_size = replace(
                self.proof, states=(n_states,), twin=None if done else self.proof.twin
            )
            try:
                finding = one_size.examine()
            except (NeedsFractions, TypeError) as reason:
                # The search ran the same function in fractions, so only the symbols are at fault.
                skipped = Finding(self.level, self.proof.method, f"as {reason}")
                return replace(skipped, outcome=Outcome.SKIPPED)
            if finding.outcome == Outcome.UNKNOWN and done:
                proved = replace(self.proof, states=sizes[:done]).finding()
                return replace(proved, detail=f"Open for {n_states} states. {finding.detail}")
            if finding.counterexample:
                example = shrunk(self.proof.statement, finding.counterexample, self.fewest_states)
                return finding.refuted(example)
            if finding.outcome != Outcome.HOLDS:
                return finding
        return self.proof.finding()


def _as_test(stated: Claim, function: Statement) -> Callable[[], None]:
    # pytest collects any function with __test__, and would take parameters for fixtures.
    def test() -> None:
        __tracebackhide__ = True
        result = judge(stated)
        if result.as_recorded:
            return
        message = str(result)
        if result.counterexample:
            path = save_counterexample(result.counterexample.mdp, COUNTEREXAMPLES, stated.id)
            message += f"\n\nSaved the model as {path}."
        raise AssertionError(message)

    test.__name__, test.__doc__ = function.__name__, function.__doc__
    test.__qualname__, test.__module__ = function.__qualname__, function.__module__
    vars(test).update(__test__=True, claim=stated, statement=function)
    return test


def _plain(function: Any) -> Statement:
    function = getattr(function, "statement", function)
    if not hasattr(function, "__code__"):
        raise InvalidStatementError(
            f"A claim must be a function, not {function!r}. Options go by name, as in "
            '@claim(expect="refuted").'
        )
    quantifiers(function)  # Refuses a bad signature now, where the line is known.
    return function


def _lemma(used: Any) -> str | Claim:
    if isinstance(used, str):
        return used
    return (used if hasattr(used, "claim") else claim(used)).claim


def _sizes(name: str, given: Any) -> tuple[int, ...]:
    sizes = tuple(given) if isinstance(given, tuple | list | range | set) else (given,)
    if not all(type(size) is int and size >= 1 for size in sizes):
        raise ValueError(f"{name} must list numbers of states, such as (2, 3), not {given!r}.")
    return tuple(sorted(set(sizes)))
