"""Prove, refute or check claims about Markov decision processes.

Every name loads on first use, because sympy and z3 are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from theory_checks.closed_forms import closed_form, optimal_ranges
    from theory_checks.models.base import mix, switch
    from theory_checks.models.exact import ExactMDP
    from theory_checks.models.runs import run_gpi, run_pi, run_rule, run_spi
    from theory_checks.optimality import prove_optimal
    from theory_checks.own_claims import claim, verify
    from theory_checks.statements import assume

__all__ = [
    "ExactMDP",
    "assume",
    "claim",
    "closed_form",
    "mix",
    "optimal_ranges",
    "prove_optimal",
    "run_gpi",
    "run_pi",
    "run_rule",
    "run_spi",
    "switch",
    "verify",
]

_EXPORTS = {
    "closed_forms": ("closed_form", "optimal_ranges"),
    "models.base": ("mix", "switch"),
    "models.exact": ("ExactMDP",),
    "models.runs": ("run_gpi", "run_pi", "run_rule", "run_spi"),
    "optimality": ("prove_optimal",),
    "own_claims": ("claim", "verify"),
    "statements": ("assume",),
}


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
