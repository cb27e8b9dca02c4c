"""Advantages to twice the precision, as the rewards of a task whose values are the errors."""

from typing import Any

from gpi_lab.criteria.shortest_path.component import fetch_ahead, rounding
from gpi_lab.criteria.shortest_path.task import QUITS, UNUSABLE
from gpi_lab.runtime.error_free import fma, two_sum
from gpi_lab.runtime.jit import kernel, u64

_1 = u64(1)


@kernel(allocates=False)
def advantages(model: Any, states: Any, values: Any, out: Any, errors: Any) -> None:
    """r + PV - V for these states' pairs, with rows scaled to sum to 1, and bounds on the error.

    That is the mean of r + V' - V over the outcomes, in a compensated sum (Ogita, Rump and Oishi).
    """
    for place, state in enumerate(states):
        fetch_ahead(model, states, place)
        for pair in range(u64(model.state_ptr[state]), u64(model.state_ptr[state + _1])):
            if model.kinds[pair] == UNUSABLE:
                continue
            first, end = u64(model.indptr[pair]), u64(model.indptr[pair + _1])
            whole = model.ending[pair]
            if model.kinds[pair] == QUITS:
                whole, end = 1.0, first
            base, base_lost = two_sum(model.rewards[pair], -values[state])
            total = whole * base
            lost = fma(whole, base, -total) + whole * base_lost
            size = abs(total)
            for k in range(first, end):
                chance = model.probs[k]
                step, step_lost = two_sum(base, values[model.indices[k]])
                term = chance * step
                total, sum_lost = two_sum(total, term)
                lost += sum_lost + fma(chance, step, -term) + chance * (step_lost + base_lost)
                size += abs(term) + (chance * abs(base) if base_lost else 0.0)
                whole += chance
            share = rounding(end - first)
            out[pair] = (total + lost) / whole
            errors[pair] = share * (abs(out[pair]) + share * size / whole)
            if len(model.reward_error):
                errors[pair] += model.reward_error[pair]
