"""How building and solving grow with a model's size: `python -m asv_bench.scale_report`.

The peak is that of the whole process, which holds the user's arrays and the model's copy of them.
It needs Linux, and 6 GB of memory.

With `billion`, it runs the commands on a file of a billion nonzeros instead, and then races
mdpsolver on a smaller model of the same kind. That needs 17 GB of memory, and 13 GB of disk.
"""

import argparse
import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

import gpi_lab as gl
from asv_bench.peers.contenders import OURS, PEERS, ours
from asv_bench.peers.timing import TOLERANCE, backup_bound, measure, product_seconds

FAMILIES: dict[str, Callable[[int], gl.MDP]] = {
    "garnet": lambda states: gl.gallery.garnet(states=states, actions=2),
    "layered": lambda states: gl.gallery.layered(500, states // 500, actions=2, branching=5),
}
SIZES = 1_000_000, 10_000_000
HEADER = """\
| Model | States | Nonzeros | Build, in products | Solve | Passes | Peak / arrays |
|---|--:|--:|--:|--:|--:|--:|"""
# The shape of the largest model for which mdpsolver publishes a time.
SHAPE = {"actions": 5, "branching": 20, "discount": 0.9}
_WARM_UP_STATES = 20_000
_RACE_SECONDS = 600


def peak_bytes() -> int:
    found = re.search(r"VmHWM:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def row(name: str, states: int) -> str:
    gl.solve(FAMILIES[name](_WARM_UP_STATES))
    source = FAMILIES[name](states)
    moves, product = source.transitions.copy(), product_seconds(source)
    rewards, state_ptr, discount = source.rewards.copy(), source.state_ptr.copy(), source.discount
    del source
    arrays = sum(x.nbytes for x in (moves.data, moves.indices, moves.indptr, rewards, state_ptr))
    Path("/proc/self/clear_refs").write_text("5")  # Forget the generator's peak.

    started = time.perf_counter()
    mdp = gl.MDP(moves, rewards, state_ptr, discount=discount)
    building = time.perf_counter() - started
    solution, peak = gl.solve(mdp), peak_bytes()
    if not (solution.converged and backup_bound(mdp, solution.values) <= TOLERANCE):
        raise AssertionError(f"{name} was not solved: {solution}")
    passes = solution.details["nonzeros_read"] / moves.nnz
    return (
        f"| `{name}` | {states:,} | {moves.nnz:,} | {building / product:.1f} "
        f"| {solution.seconds:.2f} s | {passes:.1f} | {peak / arrays:.2f} |"
    )


def report_growth() -> None:
    print(HEADER)
    for name in FAMILIES:
        for states in SIZES:
            with multiprocessing.get_context("spawn").Pool(1) as process:
                print(process.apply(row, (name, states)), flush=True)


class Finished(NamedTuple):
    """A command's output, its wall time, and its most resident bytes, with mapped pages."""

    output: str
    seconds: float
    peak: int


def run(*arguments: object) -> Finished:
    """Run `gpi-lab` in a process of its own."""
    command = [sys.executable, "-m", "gpi_lab", *map(str, arguments)]
    print("gpi-lab", *arguments, file=sys.stderr, flush=True)
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return Finished(output, time.perf_counter() - started, 1024 * usage.ru_maxrss)


def run_commands(states: int, model: Path, answer: Path) -> dict[str, Finished]:
    recipe = ",".join(["garnet", f"states={states}", *map("{0[0]}={0[1]}".format, SHAPE.items())])
    return {
        "generate": run("generate", recipe, model),
        "info": run("info", model, "--json"),
        "solve": run("solve", model, "--tolerance", TOLERANCE, "--output", answer, "--json"),
    }


def report_commands(states: int, model: Path, answer: Path) -> None:
    run_commands(_WARM_UP_STATES, answer.with_name("small.npz"), answer)  # Compiles.
    commands = run_commands(states, model, answer)
    facts, solved = (json.loads(commands[name].output) for name in ("info", "solve"))
    print(f"{states:,} states, {facts['n_nonzeros']:,} nonzeros, {facts['bytes'] / 1e9:.2f} GB\n")
    print("| Command | Time | Peak | Peak / arrays |\n|---|--:|--:|--:|")
    for name, (_, seconds, peak) in commands.items():
        print(f"| `{name}` | {seconds:.1f} s | {peak / 1e9:.2f} GB | {peak / facts['bytes']:.2f} |")
    bound = backup_bound(gl.load(model), pq.read_table(answer)["value"].to_numpy())
    print(
        f"\nSolving alone took {solved['seconds']:.1f} s. The certified bound is "
        f"{solved['error_bound']:.1e}, and one backup in SciPy gives {bound:.1e}.\n",
        flush=True,
    )
    if not bound <= TOLERANCE:
        raise AssertionError("The answer is not within the tolerance.")


def report_race(states: int) -> None:
    """Time the solves alone, without mdpsolver's conversion to nested lists."""
    mdp, small = (gl.gallery.garnet(size, **SHAPE) for size in (states, _WARM_UP_STATES))
    print(f"| Solver, at {states:,} states | Solve | Over ours |\n|---|--:|--:|")
    peers = {name: peer for name, peer in PEERS.items() if name.startswith("mdpsolver")}
    timings = {OURS: measure(ours, mdp, _RACE_SECONDS, warm_up=small)}
    timings |= {name: measure(peer, mdp, _RACE_SECONDS) for name, peer in peers.items()}
    for name, (seconds, _, note) in timings.items():
        if seconds and (our_seconds := timings[OURS].seconds):
            print(f"| {name} | {seconds:.2f} s | {seconds / our_seconds:.1f} |")
        else:
            print(f"| {name} | {note or f'{seconds:.2f} s'} | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    billion = parser.add_subparsers(dest="report").add_parser("billion")
    billion.add_argument("--states", type=int, default=10_000_000, help="of the model in the file")
    billion.add_argument("--race-states", type=int, default=500_000, help="of the one in the race")
    billion.add_argument("--keep", type=Path, metavar="FILE.npz", help="write the model here")
    arguments = parser.parse_args()
    if arguments.report is None:
        report_growth()
        return
    # Not in the system's temporary folder, which may itself be held in memory.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        model = arguments.keep or Path(folder, "model.npz")
        report_commands(arguments.states, model, Path(folder, "answer.parquet"))
    report_race(arguments.race_states)


if __name__ == "__main__":
    main()
