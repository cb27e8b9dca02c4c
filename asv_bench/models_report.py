"""Print the tables of files and rules in docs/timings.md.

python -m asv_bench.models_report files | rules
"""

import multiprocessing
import sys
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import gpi_lab as gl
from asv_bench.benchmarks.rules import Exploring, Grid
from asv_bench.scale_report import peak_bytes

CSV_STATES, FILE_STATES, DISCOUNT = 500_000, 100_000, 0.9
RULES = [
    (Grid, "perishable", "medium"),
    (Grid, "perishable", "large"),
    (Grid, "perishable", "huge"),
    (Grid, "household", "large"),
    (Grid, "growth", "large"),
    (Exploring, "plain", "large"),
    (Exploring, "compiled", "large"),
    (Exploring, "compiled", "huge"),
]


def best_of_two(function, *arguments, **options):
    return min(timeit.repeat(lambda: function(*arguments, **options), number=1, repeat=2))


def random_rows(states, actions):
    """A `garnet` with five successors, and a reward on each transition."""
    moves = gl.gallery.garnet(states, actions, 5).transitions.tocoo()
    state, action = np.divmod(moves.row, actions)
    columns = {"state": state, "action": action, "next_state": moves.col, "probability": moves.data}
    return pd.DataFrame(columns | {"reward": np.random.default_rng(0).random(moves.nnz)})


def large_tables(folder):
    rows, path = random_rows(CSV_STATES, 4), folder / "large.csv"
    named = {name: "s" + rows[name].astype(str) for name in ("state", "next_state")}
    for title, table in {
        "Integer labels, rows in order": rows,
        "Integer labels, rows shuffled": rows.sample(frac=1, random_state=0),
        "Named states and actions": rows.assign(**named, action="a" + rows["action"].astype(str)),
    }.items():
        pyarrow.csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), path)
        ours = best_of_two(gl.load, path, discount=DISCOUNT)
        theirs = best_of_two(pyarrow.csv.read_csv, path)
        print(f"| {title} | {ours:.1f} s | {theirs:.1f} s | {ours / theirs:.1f} |", flush=True)


def write_other_formats(rows, folder):
    """Those that `save` does not write. Each has a header, and a pattern for a transition."""
    counts = f"{FILE_STATES} {2 * FILE_STATES} {len(rows)}"
    for name, (header, pattern) in {
        "prism.tra": (counts, "{0} {1} {2} {3}"),
        "prism.trew": (counts, "{0} {1} {2} {4}"),
        "storm.tra": ("mdp", "{0} {1} {2} {3}"),
        "storm.trans.rew": ("", "{0} {1} {2} {4}"),
        "cs747.txt": (f"numStates {FILE_STATES}\nnumActions 2", "transition {0} {1} {2} {4} {3}"),
        "cassandra.mdp": (
            f"values: reward\nstates: {FILE_STATES}\nactions: 2",
            "T: {1} : {0} : {2} {3}\nR: {1} : {0} : {2} {4}",
        ),
    }.items():
        lines = (pattern.format(*row) for row in rows.itertuples(index=False))
        (folder / name).write_text("\n".join([header, *lines]).lstrip() + "\n")
    return ["prism.tra", "storm.tra", "cs747.txt", "cassandra.mdp"]


def every_format(folder):
    rows = random_rows(FILE_STATES, 2)
    mdp = gl.MDP.from_table(rows, discount=DISCOUNT)
    saved = [f"model.{extension}" for extension in ("npz", "bin", "umb", "parquet", "csv", "drn")]
    for name in saved:
        gl.save(mdp, folder / name)
    for name in saved + write_other_formats(rows, folder):
        np.testing.assert_allclose(gl.load(folder / name, discount=DISCOUNT).rewards, mdp.rewards)
        seconds = best_of_two(gl.load, folder / name, discount=DISCOUNT)
        print(f"| {name} | {seconds:.2f} s |", flush=True)


def files():
    warnings.simplefilter("ignore", gl.ModelWarning)  # Most of these files hold no discount.
    with tempfile.TemporaryDirectory() as folder:
        large_tables(Path(folder))
        every_format(Path(folder))


def time_rules(kind, *parameters):
    """The first of the two runs compiles."""
    benchmark = kind()
    benchmark.prepare(*parameters)
    seconds = best_of_two(benchmark.run)
    print(f"| {', '.join(parameters)} | {seconds:.2f} s | {peak_bytes() / 1e9:.1f} GB |")


def rules():
    for case in RULES:  # Each has a process of its own, so that the peak of memory is its own.
        process = multiprocessing.get_context("spawn").Process(target=time_rules, args=case)
        process.start()
        process.join()


if __name__ == "__main__":
    {"files": files, "rules": rules}[sys.argv[1]]()
