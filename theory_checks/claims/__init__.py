"""The claims. Each file holds one statement, with any misprinted and corrected forms beside it.

Notation: Q = (I − γP^π)⁻¹ and q_s is its column s. Adv(s,a) = R(s,a) + γ P(s,a)·V − V(s).
δ is π with action a at s, w = γ(P(s,a) − P(s,π(s))) and D = 1 − w·q_s. Norms are max norms.
"""

from importlib import import_module

from theory_checks.records import Claim

# In this order, no argument uses a claim that comes later.
MODULES = (
    "minimum_principle",
    "resolvent_facts",
    "denominator_bounds",
    "sherman_morrison",
    "gain_formula",
    "theorem_3",
    "lemma_1",
    "proposition_1",
    "visit_beats_backup",
    "lemma_2",
    "theorem_4",
    "theorem_4_corrected",
    "theorem_1",
    "membership",
    "theorem_2",
    "linear_program",
    "endpoints",
    "polytope_remarks",
    "comparisons",
    "asynchronous",
    "algorithm_1",
    "error_bound",
    "action_elimination",
    "block_folding",
    "next_breakpoint",
    "episodic_certificate",
    "reachability_certificate",
    "average",
    "games",
)


def all_claims() -> list[Claim]:
    """Return the suite's claims, in the order of the table."""
    modules = [import_module(f"{__name__}.{name}") for name in MODULES]
    return [each for module in modules for each in vars(module).values() if isinstance(each, Claim)]
