"""Check the suite's claims on a model of the user's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import gpi_lab as gl
from theory_checks.models.conversion import to_exact
from theory_checks.numerical.subjects import SMALL, Subject
from theory_checks.records import Claim, Verdict
from theory_checks.verdicts import Result, judge_on

if TYPE_CHECKING:
    from gpi_lab.model.mdp import MDP

# In fractions, every action that GPI considers costs an elimination.
MAX_EXACT_STATES, MAX_EXACT_PAIRS = 10, 40
# The numerical checks factorise some dozens of policies.
MAX_FACTOR_ENTRIES = 5_000_000


def reason_to_skip(mdp: MDP) -> str | None:
    """Say why the theorems cannot be checked on this model, if they cannot."""
    from gpi_lab.bellman.gather import policy_chain
    from gpi_lab.linear.lu import FillError, plan_elimination
    from gpi_lab.model.view import view

    if mdp.discount == 1:
        return "they need a discount below 1"
    if mdp.n_states > SMALL:
        try:
            plan_elimination(
                policy_chain(view(mdp).rows, gl.random_policy(mdp, 0)), MAX_FACTOR_ENTRIES
            )
        except FillError:
            return f"a policy's sparse LU would have more than {MAX_FACTOR_ENTRIES:,} entries"
    return None


def check_claims(mdp: MDP, claims: Sequence[Claim]) -> Iterator[Result]:
    """Yield a result for each true claim that has evidence to offer on this model."""
    tiny = mdp.n_states <= MAX_EXACT_STATES and mdp.n_pairs <= MAX_EXACT_PAIRS
    subject = Subject("the model", mdp, to_exact(mdp) if tiny else None, benign=False)
    for claim in claims:
        if claim.recorded != Verdict.REFUTED and (findings := judge_on(claim, subject)):
            yield Result(replace(claim, recorded=Verdict.CHECKED, every_size=False), findings)
