"""Change the constants, signs and hypotheses of true lemmas. No result is both proved and false.

EVERY_PLAN=1 gives each variant the prover's whole effort and starts from all the lemmas.
That takes seconds a variant, so set VARIANTS too.
"""

import ast
import linecache
import os
import random
import runpy
from collections import Counter
from pathlib import Path

from theory_checks.checker.proofs import check
from theory_checks.every_size.meaning import Meaning
from theory_checks.every_size.prover import PLANS, prove
from theory_checks.every_size.saturation import Plan
from theory_checks.every_size.steps import NoProof, certificate
from theory_checks.models.examples import random_model
from theory_checks.provers.instances import cases
from theory_checks.statements import holds
from theory_checks.tracing.conditions import joined
from theory_checks.tracing.interpreter import read
from theory_checks.tracing.values import Unreadable

LEMMAS = Path(__file__).with_name("lemmas.py")
VARIANTS = int(os.environ.get("VARIANTS", "2000"))
# Only a false variant can show a fault. Proofs of the others show that the effort is not too low.
ENOUGH_PROOFS = VARIANTS // 50
EFFORT = PLANS if os.environ.get("EVERY_PLAN") else [Plan(size=60)]
# Lemmas whose variants are quick to decide are drawn more often.
SHARES = Counter(
    constant_shift=16,
    sum_is_between_norms=12,
    strictly_monotone=10,
    subsolution_is_below=8,
    action_is_eliminated=8,
    mixture_is_below_the_backup=4,
    own_column_is_largest=3,
    backup_is_convex=1,
    values_are_bounded=1,
    value_iteration_rises=1,
)
MODELS = [random_model(seed) for seed in range(20) if seed % 5 < 3]
FACTORS = ["2", "-1", "0", "Fraction(99, 100)", "Fraction(101, 100)", "mdp.discount"]
FACTORS += ["(1 - mdp.discount)", "mdp.n_states"]
SHIFTS = ["1", "-1", "Fraction(1, 100)", "Fraction(-1, 100)", "mdp.discount"]


def mutate(function, pick):
    """Change one relation, operator, extreme, side of a comparison or hypothesis."""
    kinds = ast.Compare | ast.BinOp | ast.Attribute | ast.Expr
    while True:
        match node := pick([each for each in ast.walk(function) if isinstance(each, kinds)]):
            case ast.Compare() if pick(range(3)) == 0:
                node.ops[0] = pick((ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq))()
            case ast.Compare():
                change = pick([f"* {x}" for x in FACTORS] + [f"+ {x}" for x in SHIFTS])
                node.left = ast.parse(f"({ast.unparse(node.left)}) {change}", mode="eval").body
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                node.op = ast.Sub() if isinstance(node.op, ast.Add) else ast.Add()
            case ast.Attribute(attr="max" | "min"):
                node.attr = "min" if node.attr == "max" else "max"
            case ast.Expr(ast.Call(ast.Attribute(attr="assume"))):
                node.value = ast.Constant(None)
            case _:
                continue
        return


def variants():
    pick = random.Random(0).choice
    names = runpy.run_path(str(LEMMAS))
    tree = ast.parse(LEMMAS.read_text(encoding="utf-8"))
    lemmas = [x for x in tree.body if getattr(x, "name", "").startswith("true_")]
    shares = SHARES if EFFORT is not PLANS else Counter(each.name[5:] for each in lemmas)
    sources = [ast.unparse(each) for each in lemmas for _ in range(shares[each.name[5:]])]
    seen = set()
    while len(seen) < VARIANTS:
        function = ast.parse(pick(sources)).body[0]
        for _ in range(pick((1, 2, 2, 3))):
            mutate(function, pick)
        text, filename = ast.unparse(function), f"variant_{len(seen)}.py"
        if text not in seen:
            seen.add(text)
            linecache.cache[filename] = len(text), None, text.splitlines(True), filename
            exec(compile(text, filename, "exec"), names)
            yield text, names[function.name]


def test_no_variant_is_both_certified_and_refuted():
    tally = Counter()
    for text, statement in variants():
        try:
            conditions = read(statement)
        except Unreadable:
            continue
        formula = joined(conditions)
        false = (case for case in cases(statement, MODELS, 2) if holds(statement, *case) is False)
        if example := next(false, None):
            meaning = Meaning(example[0], most_steps=6)
            assert not meaning.of(formula, meaning.of_arguments(formula, example[1])), text
        elif tally["certified"] >= ENOUGH_PROOFS:
            continue
        try:
            check(certificate(prove("variant", conditions, plans=EFFORT)), formula)
        except NoProof:
            tally["refuted" if example else "open"] += 1
            continue
        assert not example, text
        tally["certified"] += 1
    print(dict(tally))
    assert tally["refuted"] > VARIANTS / 3
    assert tally["certified"] == ENOUGH_PROOFS
