"""Games and robust models: beside plain solves, Storm's intervals and PAYNT's games.

    python -m asv_bench.peers.contests cost | storm | paynt | switches

Times are CPU seconds, without building or converting the model. `paynt` needs that package.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

import gpi_lab as gl

FAMILIES = {"garnet": {"states": 2000}, "maze": {"side": 30}, "tandem_queue": {"capacity": 20}}
PEER_SECONDS = 60
_ROUNDS = 3


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def least_times(mdp: gl.MDP, criteria: dict[str, Any]) -> dict[str, tuple[float, gl.Solution]]:
    """The best time of each criterion, over rounds that take them in turn."""
    best: dict[str, tuple[float, gl.Solution]] = {}
    for _ in range(_ROUNDS):
        for name, criterion in criteria.items():
            seconds, solution = timed(lambda asked=criterion: gl.solve(mdp, criterion=asked))
            assert solution.converged, solution
            if name not in best or seconds < best[name][0]:
                best[name] = seconds, solution
    return best


def intervals(mdp: gl.MDP) -> gl.criteria.Robust:
    """Each probability may move by a tenth of itself."""
    return gl.criteria.Robust(lower=0.9 * mdp.transitions, upper=(1.1 * mdp.transitions).minimum(1))


def cost() -> None:
    """Each criterion's time, in plain solves."""
    for family in FAMILIES:
        mdp = gl.gallery.FAMILIES[family]()
        lots = np.random.default_rng(0).random(mdp.n_states)
        criteria = {
            "plain": None,
            "intervals": intervals(mdp),
            "l1": gl.criteria.Robust(l1=0.1),
            "every other": gl.criteria.Game(np.arange(mdp.n_states) % 2 == 1),
            **{f"{share:.0%}": gl.criteria.Game(lots < share) for share in (0.5, 0.3, 0.1)},
        }
        times = {name: seconds for name, (seconds, _) in least_times(mdp, criteria).items()}
        plain = times.pop("plain")
        ratios = ", ".join(f"{name} {seconds / plain:.1f}" for name, seconds in times.items())
        print(f"{family}: plain {plain:.2f} s; {ratios}", flush=True)


def _storm_parts(kind: Any, mdp: gl.MDP, ends: list[Any], rewards: np.ndarray) -> Any:
    """Storm's parts of the model, with a last state `end` in place of the discount and the endings.

    `ends` has the transitions, or their lower and upper ends.
    """
    import scipy.sparse as sp
    from stormpy import datastructures, models

    ending = np.append(1 - mdp.discount + mdp.discount * mdp.ending, 1.0)
    blank = sp.csr_array((1, mdp.n_states))
    full = [
        sp.hstack([sp.vstack([mdp.discount * end, blank]), ending[:, None]], format="csr").tocoo()
        for end in ends
    ]
    entries = list(map(kind, *(matrix.data.tolist() for matrix in full)))
    builder = datastructures.SparseMatrixBuilder[kind](has_custom_row_grouping=True)
    builder.add_next_values(
        full[0].row.tolist(), full[0].col.tolist(), entries, mdp.state_ptr.tolist()
    )
    labelling = models.StateLabeling(mdp.n_states + 1)
    for label, state in ("init", 0), ("end", mdp.n_states):
        labelling.add_label(label)
        labelling.add_label_to_state(label, state)
    earned = models.SparseRewardModel[kind](None, list(map(kind, [*rewards.tolist(), 0.0])))
    return models.SparseModelComponents[kind](builder.build(), labelling, {"reward": earned})


def storm_worst_case(mdp: gl.MDP, robust: Any, precision: float) -> Callable[[], np.ndarray]:
    """Storm takes neither a discount nor negative rewards with intervals, so both are recast."""
    import stormpy

    least = min(mdp.rewards.min(), 0.0)
    parts = _storm_parts(stormpy.Interval, mdp, [robust.lower, robust.upper], mdp.rewards - least)
    model = stormpy.models.SparseMdp[stormpy.Interval](parts)
    formula = stormpy.parse_properties('Rmax=? [F "end"]')[0]
    settings = stormpy.Environment()
    settings.solver().min_max().precision = stormpy.Rational(precision)
    mode = stormpy.UncertaintyResolutionMode.ROBUST

    def call() -> np.ndarray:
        found = stormpy.model_checking(
            model, formula, uncertainty_resolution_mode=mode, environment=settings
        )
        return np.asarray(found.get_finite_value_vector())[:-1] + least / (1 - mdp.discount)

    return call


def capped(call: Callable[[], np.ndarray], exact: np.ndarray) -> str:
    """A peer's time and its largest difference from our values, from a process with a CPU limit."""
    context = multiprocessing.get_context("fork")
    inbox, outbox = context.Pipe(duplex=False)

    def run() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (PEER_SECONDS, PEER_SECONDS))
        seconds, values = timed(call)
        outbox.send(f"{seconds:.2f} s, off by {np.abs(values - exact).max():.1e}")

    child = context.Process(target=run)
    child.start()
    child.join()
    if inbox.poll():
        return str(inbox.recv())
    return f"over {PEER_SECONDS} s" if (child.exitcode or 0) < 0 else "failed"


def storm() -> None:
    """Agreement on small models at a fine precision, and times on large ones at Storm's default."""
    for precision, sizes in (1e-13, FAMILIES), (1e-6, dict.fromkeys(FAMILIES, {})):  # noqa: RUF024
        for family, size in sizes.items():
            mdp = gl.gallery.FAMILIES[family](**size)
            seconds, ours = least_times(mdp, {"": intervals(mdp)})[""]
            theirs = capped(storm_worst_case(mdp, intervals(mdp), precision), ours.values)
            print(f"{family}, {mdp.n_states:,} states: {seconds:.2f} s; Storm {theirs}", flush=True)


@njit
def _pig_actions(state):
    return range(2 if state[3] else 1)


@njit
def _pig_outcomes(state, holds):
    turn, mine, yours, points = state
    if holds:
        yield 1.0, (1 - turn, yours, mine + points, 0), 0.0, False
        return
    yield 1 / 6, (1 - turn, yours, mine, 0), 0.0, False
    for total in range(points + 2, points + 7):
        wins = mine + total >= 100
        yield 1 / 6, (turn, mine, yours, total), 1.0 * (wins and turn == 0), wins


def paynt_game(mdp: gl.MDP, opponent: np.ndarray, precision: float) -> Callable[[], np.ndarray]:
    """PAYNT asks for a chance, so each reward, from 0 to 1, becomes that of a move to `won`."""
    import payntbind
    import scipy.sparse as sp
    import stormpy

    n, won = mdp.n_states, mdp.rewards
    lost = (1 - mdp.discount + mdp.discount * mdp.ending - won).clip(0)
    moves = sp.hstack([mdp.discount * mdp.transitions, won[:, None], lost[:, None]])
    moves = sp.vstack([moves, sp.eye_array(2, n + 2, k=n)], format="csr").tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder[float](has_custom_row_grouping=True)
    groups = [*mdp.state_ptr.tolist(), mdp.n_pairs + 1]
    builder.add_next_values(moves.row.tolist(), moves.col.tolist(), moves.data.tolist(), groups)
    labelling = stormpy.models.StateLabeling(n + 2)
    for label, state in ("init", 0), ("won", n):
        labelling.add_label(label)
        labelling.add_label_to_state(label, state)
    parts = stormpy.models.SparseModelComponents[float](builder.build(), labelling)
    parts.state_player_indications = [*opponent.astype(int).tolist(), 0, 0]
    model = stormpy.models.SparseSmg[float](parts)
    formula = stormpy.parse_properties('<<0>> Pmax=? [F "won"]')[0].get_raw_formula()
    settings = stormpy.Environment()
    settings.solver().min_max().precision = stormpy.Rational(precision)

    def call() -> np.ndarray:
        found = payntbind.synthesis.model_check_smg(model, formula, env=settings)
        return np.asarray(found.get_finite_value_vector())[:n]

    return call


def paynt() -> None:
    """A random discounted game, and Pig to 100."""
    garnet = gl.gallery.garnet(2000, discount=0.9)
    garnet = garnet.replace(rewards=garnet.rewards * (1 - garnet.discount))
    pig = gl.MDP.from_function(
        _pig_actions, _pig_outcomes, [(0, 0, 0, 0)], discount=1, max_states=2_000_000
    )
    turns = np.array([state[0] == 1 for state in pig.state_labels])
    for name, mdp, opponent in ("garnet", garnet, np.arange(2000) % 2 == 1), ("Pig", pig, turns):
        seconds, ours = least_times(mdp, {"": gl.criteria.Game(opponent)})[""]
        theirs = capped(paynt_game(mdp, opponent, 1e-6), ours.values)
        print(f"{name}, {mdp.n_states:,} states: {ours.values[0]:.10f} ± {ours.error_bound:.1e}")
        print(f"  {seconds:.2f} s; PAYNT {theirs}", flush=True)


def switches() -> None:
    """The player's switches, all switches and the sweeps of GPI and of strategy iteration."""
    for actions in 2, 10, 50:
        counts: dict[str, list[Any]] = {"gpi": [], "pi": []}
        for seed in range(10):
            mdp = gl.gallery.garnet(200, actions, discount=0.95, seed=seed)
            game, first = gl.criteria.Game(np.arange(200) % 2 == 1), gl.random_policy(mdp, seed)
            for method, rows in counts.items():
                found = gl.solve(mdp, method, criterion=game, initial_policy=first, trace=True)
                states = found.trace.switches["state"]
                rows.append([(states % 2 == 0).sum(), found.switches, found.iterations])
        means = {method: np.mean(rows, axis=0).round(1).tolist() for method, rows in counts.items()}
        print(f"{actions} actions: {means}")


if __name__ == "__main__":
    {"cost": cost, "storm": storm, "paynt": paynt, "switches": switches}[sys.argv[1]]()
