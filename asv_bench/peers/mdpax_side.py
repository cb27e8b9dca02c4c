"""MDPax on perishable stock: `PYTHON -I mdpax_side.py LIFE LEAD`, in an environment that has it.

The last line printed is JSON with the seconds and the values.
"""

import json
import sys
import time

import jax

jax.config.update("jax_enable_x64", True)  # Before a problem makes its arrays.


def main(life: int, lead: int) -> None:
    from mdpax.problems.perishable_inventory.de_moor_single_product import (
        DeMoorSingleProductPerishable,
    )
    from mdpax.solvers.value_iteration import ValueIteration

    problem = DeMoorSingleProductPerishable(
        max_useful_life=life, lead_time=lead, issue_policy="fifo"
    )
    # Its test is on the span, half of which bounds the error after the best shift.
    solver = ValueIteration(problem, gamma=0.99, epsilon=2e-6, verbose=0)
    solver.solve(max_iterations=1)  # Compiles.
    started = time.perf_counter()
    values = solver.solve().values.tolist()
    print(json.dumps({"seconds": time.perf_counter() - started, "values": values}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
