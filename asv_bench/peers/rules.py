"""Time gpi-lab and MDPax on perishable stock, which both define by rules."""

import json
import re
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import gpi_lab as gl
from asv_bench.peers.contenders import OURS
from asv_bench.peers.timing import TOLERANCE, Timing, backup_bound, measure, product_seconds

_RECIPE = re.compile(r"perishable,life=(\d),lead=(\d)")
_USUAL = ("perishable,life=2,lead=1", "perishable,life=3,lead=2")


def cases(python: Path, recipes: tuple[str, ...], results: Any, limit: float) -> Iterator[Any]:
    """For each model, its title and what times both solvers on it."""
    for recipe in recipes or _USUAL:
        if not (match := _RECIPE.fullmatch(recipe)):
            raise click.UsageError(f"With --mdpax, a model is written as {_USUAL[-1]}.")
        sizes = tuple(map(int, match.groups()))
        yield recipe, partial(_compare, python, sizes, results, recipe, limit)


def _compare(
    python: Path, sizes: tuple[int, ...], results: Any, title: str, limit: float
) -> Iterator[tuple[str, Timing]]:
    costs = gl.gallery.perishable(*sizes).to_mdp()
    judged = costs.replace(rewards=-costs.rewards, sense="max")
    case = {"nonzeros": judged.transitions.nnz, "product": product_seconds(judged), "limit": limit}
    results[title] = case | {"timings": {}}

    def ours(_: Any, tolerance: float) -> Any:
        return lambda: -gl.solve(gl.gallery.perishable(*sizes), tolerance=tolerance).values

    for name, timed in (
        (OURS, partial(measure, ours, judged, limit, warm_up=judged)),
        ("mdpax", partial(_mdpax, python, sizes, judged, limit)),
    ):
        timing = timed()
        results[title]["timings"][name] = timing._asdict()
        yield name, timing


def _mdpax(python: Path, sizes: tuple[int, ...], judged: gl.MDP, limit: float) -> Timing:
    command = [python, "-I", Path(__file__).with_name("mdpax_side.py"), *map(str, sizes)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return Timing(note=f"over {limit:.3g} s")
    if done.returncode:  # It must not count as a peer that ran out of time.
        raise click.ClickException(f"MDPax failed: {done.stderr.strip().splitlines()[-1:]}")
    answer = json.loads(done.stdout.splitlines()[-1])
    # Its values are off by a constant, which is put right for it.
    values = np.array(answer["values"])
    change = gl.action_values(judged, values).reshape(len(values), -1).max(axis=1) - values
    bound = backup_bound(judged, values + (change.min() + change.max()) / 2 / (1 - judged.discount))
    if not bound <= TOLERANCE:
        return Timing(note=f"error bound {bound:.1e}")
    return Timing(answer["seconds"], bound)
