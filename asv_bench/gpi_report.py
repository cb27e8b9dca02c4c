"""Print the figures of GPI and of what-if questions in docs/timings.md. It needs QuantEcon.

python asv_bench/gpi_report.py large tandem_queue maze
"""

import itertools
import math
import resource
import statistics
import time
from collections.abc import Callable
from typing import Any

import click
import numpy as np
import scipy.sparse as sp

import gpi_lab as gl

TOLERANCE = 1e-6
LARGE = ("tandem_queue", "maze", "shuffled_maze", "replacement")


def timed(work: Callable[[], Any], repeats: int = 1, pause: float = 0.0) -> tuple[float, Any]:
    """The least time of several runs, and the last result."""
    time.sleep(pause)  # The BLAS threads of whatever ran before spin for a while.
    seconds = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds = min(seconds, time.perf_counter() - started)
    return seconds, result


def certified(mdp: gl.MDP, method: Any, **options: Any) -> gl.Solution:
    solution = gl.solve(mdp, method, tolerance=TOLERANCE, **options)
    if not solution.converged and "time_limit" not in options:
        raise click.ClickException(f"Not certified: {solution}")
    return solution


def as_quantecon(mdp: gl.MDP) -> Any:
    """The model in the form that QuantEcon solves fastest."""
    from quantecon.markov import DiscreteDP

    states = np.repeat(np.arange(mdp.n_states), np.diff(mdp.state_ptr))
    actions = np.arange(mdp.n_pairs) - mdp.state_ptr[states]
    matrix = sp.csr_matrix(mdp.transitions, copy=True)
    if matrix.nnz > mdp.n_pairs * mdp.n_states / 2:
        matrix = matrix.toarray()
    return DiscreteDP(mdp.rewards.copy(), matrix, mdp.discount, states, actions)


def quantecon_steps(mdp: gl.MDP, policy: Any, limit: float) -> str | tuple[float, int]:
    """Time QuantEcon's policy iteration step by step, until its values are certified.

    Its own loop takes no first policy, and can go on among ties. The certificate is not timed.
    """
    problem, total = as_quantecon(mdp), 0.0
    for step in itertools.count():
        seconds, values = timed(lambda: problem.evaluate_policy(policy))  # noqa: B023
        total += seconds
        if gl.error_bound(mdp, values) <= TOLERANCE:
            return total, step
        if total > limit:
            break
        seconds, policy = timed(lambda: problem.compute_greedy(values))  # noqa: B023
        total += seconds
    return f"over {total:.0f} s, {step} steps"


def warm_up() -> None:
    mdp = gl.gallery.tandem_queue(60)
    for method in gl.solvers.GPI(way="nested"), "pi":
        gl.solve(mdp, method)
    quantecon_steps(mdp, gl.random_policy(mdp, seed=0), 1)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("families", nargs=-1, type=click.Choice(list(gl.gallery.FAMILIES)))
@click.option("--first", type=click.Choice(["greedy", "random"]), default="greedy")
@click.option("--limit", default=40.0, help="Seconds for each policy iteration.")
def large(families: tuple[str, ...], first: str, limit: float) -> None:
    """gpi, pi and QuantEcon's policy iteration on large models, from one first policy."""
    warm_up()
    print("| Model | `gpi` | `pi` | QuantEcon | QuantEcon / `gpi` |\n|---|---|---|---|---|")
    for name in families or LARGE:
        mdp = gl.gallery.FAMILIES[name]()
        greedy = gl.greedy(mdp, np.zeros(mdp.n_states))
        policy = greedy if first == "greedy" else gl.random_policy(mdp, seed=0)
        gpi = certified(mdp, "gpi", initial_policy=policy)
        pi = certified(mdp, "pi", initial_policy=policy, time_limit=limit)
        peer = quantecon_steps(mdp, policy, limit)
        cells = [
            f"{'' if run.converged else 'over '}{run.seconds:.2f} s, {run.iterations} {unit}, "
            f"{run.switches:,} switches"
            for run, unit in ((gpi, "sweeps"), (pi, "steps"))
        ]
        if isinstance(peer, str):
            cells += [peer, f"over {limit / gpi.seconds:.0f}"]
        else:
            cells += [f"{peer[0]:.2f} s, {peer[1]} steps", f"{peer[0] / gpi.seconds:.1f}"]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


@main.command()
@click.argument("shape", type=click.Choice(["chain", "grid"]))
def growth(shape: str) -> None:
    """The first sweep's time at two sizes a factor of ten apart, and the peak memory."""
    gl.solve(gl.gallery.tandem_queue(60), gl.solvers.GPI(way="nested"))
    sizes, sweeps = [], []
    for size in (100_000, 1_000_000) if shape == "chain" else (157, 499):
        mdp = gl.gallery.replacement(size) if shape == "chain" else gl.gallery.tandem_queue(size)
        policy = gl.random_policy(mdp, seed=0)
        runs = [certified(mdp, "gpi", initial_policy=policy, trace=True) for _ in range(2)]
        sizes.append(mdp.n_states)
        sweeps.append(min(np.diff(run.trace.iterations["seconds"])[0] for run in runs))
        print(
            f"{mdp.n_states:,} states: first sweep {sweeps[-1]:.3f} s, all {runs[0].iterations} "
            f"and the set-up {min(run.seconds for run in runs):.2f} s"
        )
    power = math.log(sweeps[1] / sweeps[0]) / math.log(sizes[1] / sizes[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"A sweep grows as n^{power:.2f}. The process's peak memory was {peak:.2f} GB.")


@main.command()
@click.option("--first", type=click.Choice(["greedy", "random"]), default="greedy")
def paper(first: str) -> None:
    """gpi against QuantEcon's policy iteration at the paper's sizes, at discount 0.9."""
    print(
        "| Rows | States | Actions | `gpi` | QuantEcon | QuantEcon / `gpi` |\n" + "|---" * 6 + "|"
    )
    ratios: dict[str, list[float]] = {"dense": [], "sparse": []}
    for kind, n, actions in itertools.product(ratios, (100, 300, 1000), (10, 100)):
        if kind == "dense":
            mdp = gl.gallery.dense_random(n, actions, discount=0.9)
        else:
            mdp = gl.gallery.garnet(n, actions, discount=0.9)
        problem, repeats = as_quantecon(mdp), max(5, 6000 // n)
        # QuantEcon starts from the policy that is greedy for some values, and so does `solve`.
        start = np.random.default_rng(0).normal(size=n) * (1e6 if first == "random" else 0)
        policy = gl.greedy(mdp, start)
        ours, _ = timed(lambda: certified(mdp, "gpi", initial_policy=policy), repeats, 0.3)  # noqa: B023
        theirs, result = timed(lambda: problem.policy_iteration(start), repeats, 0.3)  # noqa: B023
        if gl.error_bound(mdp, result.v) > TOLERANCE:
            raise click.ClickException("QuantEcon's values are not certified.")
        ratios[kind].append(theirs / ours)
        print(
            f"| {kind} | {n:,} | {actions} | {1e3 * ours:.1f} ms | {1e3 * theirs:.1f} ms "
            f"| {theirs / ours:.2f} |",
            flush=True,
        )
    ratios["all"] = ratios["dense"] + ratios["sparse"]
    for kind, values in ratios.items():
        print(f"Geometric mean, {kind}: {statistics.geometric_mean(values):.2f}")


@main.command()
def what_if() -> None:
    """One what-if question on tandem_queue, against evaluating the changed policy afresh."""
    mdp = gl.gallery.tandem_queue()
    policy = certified(mdp, "gpi").policy
    gl.LivePolicy(gl.gallery.tandem_queue(20)).values_if(0, 0)
    set_up, live = timed(lambda: gl.LivePolicy(mdp, policy))
    problem, times = as_quantecon(mdp), []
    for state in np.random.default_rng(0).choice(mdp.n_states, 7, replace=False):
        changed = policy.copy()
        changed[state] = action = (policy[state] + 1) % 4
        runs = [
            timed(lambda: live.values_if(state, action)),  # noqa: B023
            timed(lambda: live.values_if(state, action)),  # noqa: B023
            timed(lambda: gl.evaluate(mdp, changed)),  # noqa: B023
            timed(lambda: problem.evaluate_policy(changed)),  # noqa: B023
        ]
        for _, values in runs:
            np.testing.assert_allclose(values, runs[0][1], atol=TOLERANCE, rtol=0)
        times.append([seconds for seconds, _ in runs])
    medians = np.median(times, axis=0)
    print(f"LivePolicy's set-up: {set_up:.2f} s")
    names = "values_if, new state", "values_if, cached", "evaluate", "QuantEcon's evaluate_policy"
    for name, seconds in zip(names, medians, strict=True):
        print(f"{name}: {1e3 * seconds:.1f} ms, {seconds / medians[0]:.2g} times the first")


@main.command()
def refusal() -> None:
    """How long gpi takes to refuse the 200,000-state garnet."""
    gl.solve(gl.gallery.tandem_queue(60), gl.solvers.GPI(way="nested"))
    mdp, started = gl.gallery.garnet(), time.perf_counter()
    try:
        gl.solve(mdp, "gpi")
    except MemoryError as error:
        print(f"{time.perf_counter() - started:.1f} s: {error}")


def halves(moves: sp.coo_array, first: int, last: int) -> list[tuple[int, int]]:
    """Split a block of the order again near its middle, where few transitions cross."""
    low, high = np.minimum(moves.row, moves.col), np.maximum(moves.row, moves.col)
    inside = (first <= low) & (high < last)
    ends = [np.bincount(side[inside], minlength=last) for side in (low, high)]
    margin = (last - first) // 4
    crossing = np.cumsum(ends[0] - ends[1])[first + margin : last - margin]
    share = (margin + np.arange(len(crossing))) / (last - first)
    cut = first + margin + 1 + int(np.argmin(crossing / (share * (1 - share)) ** 2))
    return [(first, cut), (cut, last)]


@main.command()
@click.argument("path")
def picture(path: str) -> None:
    """Draw the order of a sweep through a maze, and what one of its blocks sees."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    mdp = gl.gallery.maze(48, walls=0.1)
    order = certified(mdp, gl.solvers.GPI(way="nested")).details["order"]
    owners = sp.kron(sp.eye_array(mdp.n_states), np.ones((1, 4)), format="csr")
    moves = sp.coo_array((owners @ mdp.transitions)[order][:, order])
    row, column = (axis[order] - axis.min() for axis in gl.gallery.coordinates(mdp).values())

    swept, seen = np.ones((2, 48, 48, 4))
    swept[row, column] = colormaps["viridis"](np.linspace(0, 1, mdp.n_states))
    first, last = 0, mdp.n_states
    for depth, side in enumerate([1, 0, 1, 0]):
        parts = halves(moves, first, last)
        (first, last), other = parts[side], slice(*parts[1 - side])
        seen[row[other], column[other]] = colormaps["Blues" if side else "Greys"](0.2 + depth / 7)
    seen[row[first:last], column[first:last]] = colormaps["Oranges"](0.4)
    source, target = ((first <= end) & (end < last) for end in moves.coords)

    figure = Figure(figsize=(9, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"xticks": [], "yticks": []})
    left.imshow(swept)
    left.set_title("The order of a sweep, from dark to light")
    right.imshow(seen)
    right.set_title("What one block sees")
    for label, crossing, marker in (
        ("entries", target & ~source, "o"),
        ("exits", source & ~target, "x"),
    ):
        states = np.unique(moves.col[crossing])
        right.plot(column[states], row[states], marker, color="black", ms=3, label=label)
    shades = {
        "the block": "Oranges",
        "maps, already swept": "Blues",
        "maps, still to come": "Greys",
    }
    patches = [Patch(color=colormaps[name](0.4), label=label) for label, name in shades.items()]
    figure.legend(handles=[*patches, *right.lines], loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
