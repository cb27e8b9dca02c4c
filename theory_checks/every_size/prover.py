"""Prove a claim's goals in order, each from the hypotheses and the goals before it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import is_excluded
from theory_checks.checker.terms import Term, make
from theory_checks.every_size import cases, citing, guesses, identities, linear, suggestions
from theory_checks.every_size.identities import Difference
from theory_checks.every_size.matching import STATE
from theory_checks.every_size.saturation import Plan, Pool
from theory_checks.every_size.steps import NoProof, Proof, Step, Theorem, by_rule, have, parts
from theory_checks.tracing.conditions import Condition, joined

PLANS = (
    Plan(products=False, size=400),
    Plan(switches=True, unroll=False, size=2_500),
    Plan(size=1_000),
    Plan(worst=True, size=1_500),
    Plan(holder=True, size=3_000),
    Plan(extremes=True),
    Plan(guesses=True, size=1_500),
    Plan(guesses=True, extremes=True, size=3_000),
    Plan(guesses=True, residuals=True, differences=True, unroll=False, size=2_000),
    Plan(holder=True, worst=True, size=4_000),
    Plan(differences=True, size=2_000),
    Plan(single_terms=True, unroll=False, size=1_500),
    Plan(extremes=True, size=3_500),
    Plan(guesses=True, worst=True, size=3_000),
    Plan(single_terms=True, size=1_500),
    Plan(longer=1, differences=True, size=2_000),
    Plan(longer=1, single_terms=True, differences=True, size=2_000),
)
# For the side facts that a plan guesses.
SIDE_PLANS = (
    PLANS[0],
    PLANS[1],
    Plan(),
    Plan(worst=True),
    Plan(extremes=True),
    Plan(differences=True),
)
MAX_SPLITS = 4
MAX_FAILED_GUESSES = 4


def prove(
    name: str,
    conditions: Sequence[Condition],
    lemmas: Sequence[Theorem] = (),
    plans: Sequence[Plan] = PLANS,
) -> Theorem:
    """Return a proof of the conditions, or raise `NoProof`."""
    statement = joined(conditions)
    denial = t.negation(statement)
    known: list[Term] = []
    steps = []
    side_facts: dict[Term, Step | None] = {}
    for condition in conditions:
        for formula in t.ordered(parts(condition.formula) - set(known)):
            if not condition.assumed:
                search = _Search(tuple(known), plans, lemmas, condition.vectors, side_facts)
                try:
                    steps.append(search.show(formula))
                except NoProof:
                    raise NoProof(condition.place) from None
            elif formula not in parts(denial):
                steps.append(have(formula, cases.refute([denial, *known, t.negation(formula)])))
            known.append(formula)
    return Theorem(name, statement, cases.refute([denial, *known]).after(steps))


@dataclass(frozen=True)
class _Search:
    """`vectors` are those that the claim backs up. `side_facts` has each guess's proof, if any."""

    given: tuple[Term, ...]
    plans: Sequence[Plan]
    lemmas: Sequence[Theorem] = ()
    vectors: Sequence[Term] = ()
    side_facts: dict[Term, Step | None] = field(default_factory=dict)
    identities: dict[Term, Difference] = field(default_factory=dict)
    margins: tuple[Term, ...] = ()  # By how much the goal fails, as a vector.

    def show(self, goal: Term) -> Step:
        return have(goal, self._refute([*self.given], [t.negation(goal)], 0))

    def _refute(self, known: list[Term], denials: list[Term], splits: int) -> Proof:
        """Take the denied goal apart, naming the states where it fails, and refute each case."""
        if not denials:
            return self._refute_case(known)
        formula, *rest = denials
        if formula.head == "and":
            return self._refute(known, [*formula.args, *rest], splits)
        if formula.head == "all" and formula.args[0].sort == "policy":
            # The goal is that some policy exists. An optimal one is the likeliest.
            step = by_rule("instance", formula, make("optimal", t.variable("mdp", "model")))
            with suppress(NoProof):
                return self._split(step.gives, [formula, *known], rest, splits).after([step])
        if formula.head not in ("or", "not") or splits >= MAX_SPLITS:
            return self._refute([formula, *known], rest, splits)
        if formula.head == "or":
            return self._split(formula, known, rest, splits)
        step = by_rule("witness", formula.args[0])
        search = replace(self, margins=(*self.margins, *suggestions.margins(formula.args[0])))
        return search._split(step.gives, known, rest, splits, formula).after([step])

    def _split(
        self, choice: Term, known: list[Term], rest: list[Term], splits: int, *also: Term
    ) -> Proof:
        open_ = [case for case in choice.args if not is_excluded(case, frozenset([*also, *known]))]
        deeper = splits + (len(open_) > 1)
        return cases.split(choice, open_, lambda case: self._refute(known, [case, *rest], deeper))

    def _refute_case(self, known: list[Term]) -> Proof:
        # An induction hypothesis is as good a start for a side fact as what the claim assumes.
        more = [each for each in known if each.head == "all" and each not in self.given]
        search = replace(self, given=(*self.given, *more), side_facts={}) if more else self
        for plan in self.plans:
            if pool := search._pool(known, plan):
                for _ in pool.rounds():
                    with suppress(NoProof):
                        return search._assembled(known, pool)
        raise NoProof

    def _pool(self, known: list[Term], plan: Plan) -> Pool | None:
        """Return what a plan starts from, or None if it has nothing to offer here."""
        pool = Pool(known, plan)
        entries = suggestions.vectors([*known, *pool.steps])
        guessed = list(self._guesses(known, pool, entries))
        products = list(suggestions.holder_products([*known, *pool.steps])) if plan.holder else []
        lacking = (plan.switches or plan.guesses) and not guessed, plan.holder and not products
        if any(lacking) or (plan.worst and not plan.extremes and not self.margins):
            return None
        vectors = [*self._hints(pool), *map(suggestions.vector, entries)]
        for step in citing.instances(self.lemmas, pool, vectors):
            pool.add(step, stated=True)
        for step in products:
            pool.add(step)
        for vector in self.margins if plan.worst else ():
            pool.use("maximum", vector)
        for vector in suggestions.extremes(entries, known) if plan.extremes else ():
            pool.use("maximum", vector)
        pool.guessed.update(guessed if plan.guesses else ())
        for formula in guessed:
            if formula not in known and self.side_facts.get(formula, True):
                pool.add(Step(formula, {}))
        return pool

    def _hints(self, pool: Pool) -> Iterator[Term]:
        """Yield the vectors that the claim backs up. A loop's are taken at each step in use."""
        steps = [make("zero")]
        for witness in (each for each in pool.ground("count") if each.head == "witness"):
            steps = [witness, make("next", witness)]
        for vector in self.vectors:
            counts = [x for x in vector.free if x.sort == "count"]
            yield from dict.fromkeys(t.substitute(vector, dict.fromkeys(counts, k)) for k in steps)

    def _guesses(self, known: list[Term], pool: Pool, entries: list[Term]) -> Iterator[Term]:
        """Yield facts to be proved only if they turn out to be needed."""
        plan = pool.plan
        found = [*identities.switches(entries)] if plan.switches else []
        found += identities.differences(entries) if plan.differences else []
        for each in found:
            self.identities[each.formula] = each
            yield each.formula
        if plan.guesses:
            hints = [make("entry", vector, STATE) for vector in self._hints(pool)]
            margins = (
                guesses.residuals(entries, hints)
                if plan.residuals
                else guesses.between_values(entries)
            )
            yield from guesses.never_negative([*guesses.summands(known), *margins], self.given)
            yield from suggestions.triangles(pool.absolute_values)

    def _assembled(self, known: list[Term], pool: Pool) -> Proof:
        while True:
            failed = {formula for formula, step in self.side_facts.items() if step is None}
            if pool.plan.guesses and len(failed) > MAX_FAILED_GUESSES:
                raise NoProof
            usable = [each for each, step in pool.steps.items() if step.gives not in failed]
            needed = linear.core([*known, *usable])
            if needed is None:
                raise NoProof
            proof = cases.refute(needed)
            used = [pool.steps[x] for x in needed if x in proof.needs and x not in known]
            steps = []
            for step in {step.gives: step for step in used}.values():
                if (shown := step if step.record else self._side_fact(step.gives)) is None:
                    break
                steps.append(shown)
            else:
                return proof.after(steps)

    def _side_fact(self, formula: Term) -> Step | None:
        if formula not in self.side_facts:
            search, identity = (
                replace(self, plans=SIDE_PLANS, margins=()),
                self.identities.get(formula),
            )
            try:
                self.side_facts[formula] = identity.proved() if identity else search.show(formula)
            except NoProof:
                self.side_facts[formula] = None
        return self.side_facts[formula]
