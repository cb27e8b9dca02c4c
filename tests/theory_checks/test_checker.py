"""The checker's rules and normal forms are true on exact models, and it rejects bad proofs."""

import copy
import itertools
import json
import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import check, read_terms
from theory_checks.checker.rules import RULES
from theory_checks.checker.terms import Invalid, compare, make
from theory_checks.every_size.meaning import Meaning
from theory_checks.every_size.steps import Theorem, by_cases, by_sum, certificate, only_case
from theory_checks.models.examples import random_model
from theory_checks.provers.instances import pick_argument
from theory_checks.statements import QUANTIFIERS
from theory_checks.tracing.interpreter import SORTS

ROOT = Path(__file__).parents[2]
SAVED = sorted((ROOT / "theory_checks" / "claims" / "certificates").glob("*.json"))
PARAMETERS = [t.variable("mdp", "model")]
PARAMETERS += [t.variable(name, SORTS[kind]) for name, kind in QUANTIFIERS.items()]
STATE, OTHER = (t.variable(name, "state") for name in ("state", "other_state"))
ACTION, STEPS = t.variable("action", "action"), t.variable("steps", "count")
OTHER_ACTION = t.variable("other_action", "action")
BUILDERS = {}
for head, signature in t.SIGNATURES.items():
    BUILDERS.setdefault(signature.split()[-1], []).append((head, signature.split()[:-1]))


class World:
    """A random model with a value for each parameter, and random terms about it."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice
        self.mdp = random_model(5 * (seed % 50) + seed % 3)
        arguments = {}
        for name, kind in QUANTIFIERS.items():
            arguments[name] = pick_argument(kind, self.mdp, arguments, self.pick)
        arguments["steps"] %= 3
        self.meaning = Meaning(self.mdp, 3)
        self.values = self.meaning.of_arguments(t.listed(*PARAMETERS), arguments)

    def value(self, term, changes=None):
        return self.meaning.of(term, self.values | (changes or {}))

    def term(self, sort, depth=2):
        pick = self.pick
        if sort == "formula":
            return compare(pick(t.RELATIONS), self.term("number", depth - 1))
        if sort in ("vector", "pairs") and depth > 0:
            if sort == "vector":
                return make(sort, STATE, self.term("number", depth - 1))
            factor = t.substitute(self.term("number", depth - 1), {ACTION: OTHER_ACTION})
            return make(sort, STATE, ACTION, factor * make("reward", PARAMETERS[0], STATE, ACTION))
        if sort == "number" and depth > 0 and pick((True, False)):
            x, y = self.term(sort, depth - 1), self.term(sort, depth - 1)
            return pick((x - y, x * y, x + pick((-1, 1)), t.total([pick((STATE, OTHER))], x * y)))
        options = BUILDERS.get(sort, []) + BUILDERS["policy"] * (sort == "mixed")
        if not options or (sort != "number" and (depth <= 0 or pick((True, False)))):
            return pick([x for x in PARAMETERS if t.fits(x, sort)])
        if depth < 0:
            return t.number(pick([x for x in PARAMETERS if x.sort == "number"]))
        head, sorts = pick(options)
        args = [self.term(each, depth - 1) for each in sorts]
        if head == "weight":
            args[0] = t.variable("mixed_policy", "mixed")
        return make(head, *args)

    def universal(self):
        x = self.pick((STATE, ACTION, STEPS))
        while (found := t.for_all([x], self.term("formula", 3))).head != "all":
            pass
        return found

    def premise(self):
        found = self.universal() if self.pick((True, False)) else self.term("formula")
        return t.listed(found, *(self.term(x.sort, 0) for x in found.args[:-1]))

    def arguments(self, rule):
        if rule == "witness":
            return [self.universal()]
        if rule == "instance":
            return self.premise().args
        if rule == "sum":
            premises = [self.premise() for _ in range(self.pick((1, 2)))]
            summed = t.listed(*self.pick(([], [STATE], [OTHER], [ACTION])))
            return [summed, self.pick((t.ONE, self.term("number", 1))), *premises]
        return [self.term(sort) for sort in SORTS_OF_RULES[rule].split()]


SORTS_OF_RULES = {
    **dict.fromkeys(("bellman", "resolvent"), "model mixed"),
    **dict.fromkeys(("inverse", "sign", "order"), "number"),
    "optimal": "model",
    "greedy": "pairs",
    "maximum": "vector",
    "larger": "number number",
    "if": "formula number number",
    "power": "number count",
    "same": "state state vector",
    "same_action": "model state action action",
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_true_formulas_and_is_in_the_docs(rule):
    informative = 0
    for world in map(World, range(40)):
        try:
            formula = RULES[rule](*world.arguments(rule))
        except Invalid:
            continue
        assert world.value(formula)
        informative += formula is not t.TRUE
    assert informative >= 5
    assert f"| `{rule}` |" in (ROOT / "docs" / "verification.md").read_text(encoding="utf-8")


def test_normal_forms_keep_the_value():
    for world in map(World, range(400)):
        x, y = world.term("number"), world.term("number")
        assert world.value(x * y - y) == world.value(x) * world.value(y) - world.value(y)
        terms = (world.value(x * y, {STATE: state}) for state in world.mdp.states)
        assert world.value(t.total([STATE], x * y)) == sum(terms)
        old = world.pick([each for each in t.ordered(x.free) if each.sort != "mixed"] or [STATE])
        new = world.term(old.sort)
        assert world.value(t.substitute(x, {old: new})) == world.value(x, {old: world.value(new)})
        formula = t.either(world.term("formula"), t.both(compare(">", x), compare("==", y)))
        assert world.value(t.negation(formula)) != world.value(formula)
        truths = (world.value(formula, {STATE: state}) for state in world.mdp.states)
        assert world.value(t.for_all([STATE], formula)) == all(truths)


@pytest.mark.parametrize("head", t.SIGNATURES)
def test_simplifying_a_term_keeps_its_value(head):
    for world in map(World, range(40)):
        args = [world.term(sort) for sort in t.SIGNATURES[head].split()[:-1]]
        if head == "weight":
            args[0] = t.variable("mixed_policy", "mixed")
        expected = world.meaning.apply(head, *map(world.value, args))
        found = world.value(make(head, *args))
        if head == "rewarded":
            found, expected = (each.as_lists() for each in (found, expected))
        assert found == expected


SWITCHED = make("patch", t.variable("policy", "policy"), STATE, make("always", ACTION))


def test_a_reward_may_depend_on_the_values_after_a_switch():
    table = make("pairs", STATE, ACTION, make("value", PARAMETERS[0], SWITCHED, OTHER))
    assert make("rewarded", PARAMETERS[0], table).args[1] is table


@pytest.mark.parametrize("action", [ACTION, make("act", SWITCHED, t.variable("third", "state"))])
def test_actions_that_are_the_same_at_one_state_may_differ_at_another(action):
    """With these rewards, `same_action` would say that no state has more actions than another."""
    model, table = PARAMETERS[0], t.variable("pair_values", "pairs")
    borrowed = make("pairs", STATE, ACTION, make("reward", model, OTHER, action))
    rule = RULES["same_action"](make("rewarded", model, table), STATE, ACTION, OTHER_ACTION)
    loop = make("loop", STEPS, table, t.listed(table))
    for attempt in (
        lambda: make("rewarded", model, borrowed),
        lambda: t.substitute(rule, {table: borrowed}),
        lambda: make("iterate", 0, STEPS, loop, t.listed(borrowed)),
    ):
        with pytest.raises(Invalid, match="another state"):
            attempt()


X = t.number(t.variable("number", "number"))
WEAK, STRICT, ZERO, NOT_ZERO = (compare(relation, X) for relation in (">=", ">", "==", "!="))
BELOW = compare(">=", -X)


@pytest.mark.parametrize(
    ("hypotheses", "rows", "complaint"),
    [
        ([STRICT, BELOW], [(1, 0, 0, STRICT), (1, 0, 0, BELOW)], None),
        ([WEAK, BELOW], [(1, 0, 0, WEAK), (1, 0, 0, BELOW)], "may all be 0"),
        ([STRICT, BELOW], [(1, 1, 0, STRICT), (1, 1, 0, BELOW)], "may all be 0"),
        ([STRICT, WEAK], [(1, 0, 0, STRICT), (-1, 0, 0, WEAK)], "negative number"),
        ([STRICT], [(1, 0, 0, STRICT), (1, 0, 0, BELOW)], "not known"),
        ([STRICT, BELOW], [(2, 0, 0, STRICT), (1, 0, 0, BELOW)], "do not add up"),
        ([NOT_ZERO], [(1, 0, 0, NOT_ZERO), (-1, 0, 0, NOT_ZERO)], "may all be 0"),
        ([NOT_ZERO, BELOW], [(1, 0, 0, NOT_ZERO), (1, 0, 0, BELOW)], "may all be 0"),
        ([NOT_ZERO, ZERO], [(1, 1, 0, NOT_ZERO), (-1, 1, 0, ZERO)], "may be 0"),
        ([WEAK], [(0, 0, 0)], "multiplier"),
    ],
)
def test_a_sum_must_be_a_contradiction(hypotheses, rows, complaint):
    statement = t.negation(t.both(*hypotheses))
    proof = certificate(Theorem("", statement, by_sum([(Fraction(c), *r) for c, *r in rows])))
    if complaint is None:
        check(proof, statement)
        return
    with pytest.raises(Invalid, match=complaint):
        check(proof, statement)


def test_no_case_may_be_left_out():
    choice = t.either(STRICT, ZERO)
    statement = t.negation(t.both(choice, BELOW))
    one_case = by_sum([(Fraction(1), 0, 0, STRICT), (Fraction(1), 0, 0, BELOW)])
    with pytest.raises(Invalid, match="no proof"):
        check(certificate(Theorem("", statement, by_cases(choice, {STRICT: one_case}))), statement)
    dropped = one_case.after([only_case(choice, STRICT)])
    with pytest.raises(Invalid, match="open case"):
        check(certificate(Theorem("", statement, dropped)), statement)


def loaded(path):
    proof = json.loads(path.read_text(encoding="utf-8"))
    return proof, read_terms(proof["terms"])(proof["theorems"][-1]["statement"])


def test_a_certificate_proves_its_own_statement_alone():
    proofs = [loaded(path) for path in SAVED if path.stat().st_size < 6_000]
    assert len(proofs) > 8
    for (proof, own), (_, other) in itertools.pairwise(proofs):
        check(proof, own)
        with pytest.raises(Invalid, match="another statement"):
            check(proof, other)


def lists_in(value):
    """Yield each list of steps and each row of a sum."""
    for record in value:
        if "sum" in record:
            yield from record["sum"]
        for inner in filter(None, record.get("proofs", [record.get("proof")])):
            yield inner
            yield from lists_in(inner)


@pytest.mark.parametrize("name", ["error-bound", "minimum-principle", "lemma-1"])
def test_an_altered_certificate_is_rejected(name):
    proof, statement = loaded(SAVED[0].with_name(f"{name}.json"))
    pick = random.Random(0).choice
    for _ in range(40):
        altered = copy.deepcopy(proof)
        part = pick(list(lists_in(altered["theorems"][-1]["proof"])))
        if isinstance(part[0], str):
            part[0] = str(Fraction(part[0]) * pick((2, -1, Fraction(999, 1000))))
        else:
            del part[pick((0, -1))]
        with pytest.raises(Invalid):
            check(altered, statement)


@pytest.mark.parametrize("junk", [None, [], {}, {"format": 1, "terms": [["?"]], "theorems": []}])
def test_what_is_no_certificate_is_rejected(junk):
    with pytest.raises(Invalid):
        check(junk, t.TRUE)


def test_the_checker_imports_only_the_standard_library():
    program = (
        "import sys; before = set(sys.modules); import theory_checks.checker.proofs; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert set(done.stdout.split()) - sys.stdlib_module_names == {"theory_checks"}
