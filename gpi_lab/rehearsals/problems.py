"""The rehearsals. Each builds its own model and uses public names alone, as a user would.

A model is as small as it can be while it takes the route that a large one takes.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numba
import numpy as np

import gpi_lab as gl
from gpi_lab import criteria, gallery, sensitivity, solvers


class Rehearsal(NamedTuple):
    """`weight` is how often a first run is taken to be like this one."""

    title: str
    weight: float
    work: Callable[[], Any]

    def run(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.work()


_FAMILIES: dict[str, Callable[[], gl.MDP]] = {
    "a few states": gallery.forest,
    "a maze": partial(gallery.maze, 70),
    "a random graph": partial(gallery.garnet, 3000),
    "a queue": partial(gallery.tandem_queue, 70),
    "three queues": partial(gallery.reentrant_line, 14),
    "a pendulum": partial(gallery.pendulum, 50, 51),
    "an epidemic": partial(gallery.epidemic, 400),
    "an inventory": partial(gallery.inventory, 300, 30),
    "savings": partial(gallery.savings, 60),
    "dense rows": partial(gallery.dense_random, 160, 10),
    "a deterministic graph": partial(gallery.deterministic_graph, 3000),
    "layers": partial(gallery.layered, 100, 20),
    "replacement": partial(gallery.replacement, 3000),
}


def _queue(capacity: int = 20, discount: float = 0.99) -> gl.MDP:
    return gallery.tandem_queue(capacity, discount=discount)


def _endless(capacity: int = 20) -> gl.MDP:
    return _queue(capacity).replace(discount=1.0)


def _episodes(side: int = 20) -> gl.MDP:
    return gallery.maze(side).replace(discount=1.0)


def _solving(model: Callable[[], Any], *method: Any, **options: Any) -> Callable[[], Any]:
    return lambda: gl.solve(model(), *method, **options)


def _under(criterion: Any, model: Callable[[], Any], **options: Any) -> Callable[[], Any]:
    return _solving(model, criterion=criterion, **options)


def _game(model: Callable[[], gl.MDP], **options: Any) -> None:
    mdp = model()
    gl.solve(mdp, criterion=criteria.Game(np.arange(mdp.n_states) % 3 == 1), **options)


def _queries(model: Callable[[], gl.MDP]) -> None:
    mdp = model()
    solution = gl.solve(mdp)
    gl.evaluate(mdp, solution.policy)
    gl.evaluate(mdp, 1 / np.repeat(np.diff(mdp.state_ptr), np.diff(mdp.state_ptr)))
    gl.greedy(mdp, solution.values)
    gl.error_bound(mdp, solution.values)
    solution.action_table()


def _chain(model: Callable[[], gl.MDP]) -> None:
    mdp = model()
    chain = gl.chain(mdp, gl.random_policy(mdp, seed=0))
    chain.stationary()
    chain.averages()
    chain.occupancy(0)
    chain.simulate(0, seed=0)


def _live_policy(way: str) -> None:
    live = gl.LivePolicy(_queue(6), way=way)
    live.gains(8)
    live.improvable()
    live.optimize()


def _prices(model: Callable[[], gl.MDP]) -> None:
    mdp = model()
    costs = np.arange(mdp.n_pairs) % 3.0
    sensitivity.path(mdp, costs, between=(0, 0.05))
    sensitivity.reward_range(mdp, costs)
    sensitivity.discount_range(mdp)
    sensitivity.constrained(mdp, [costs], [1 / (1 - mdp.discount)], start=0)


def _cycles() -> None:
    """A cycle whose rewards cancel, beside a way out."""
    moves = [[0, 1, 0], [0, 0, 1], [1, 0, 0], [0, 0, 1]]
    gl.solve(gl.MDP(moves, [1, 0, -1, 0], [0, 2, 3, 4], discount=1.0, terminal=[2]))


def _gambler(n: int = 60) -> gl.MDP:
    """A walk between two ends, by day and by night. One may wait, so end components nest."""
    bet = (np.eye(n, k=2) + np.eye(n, k=-2)) / 2
    wait, ends = np.eye(n)[np.arange(n) ^ 1], [0, 1, -2, -1]
    bet[ends] = wait[ends]
    return gl.MDP.from_action_matrices([bet, wait], np.outer(range(n), [1, 1]), discount=1.0)


def _grid() -> gl.GridMDP:
    points = np.linspace(0, 1, 9)
    return gl.GridMDP(
        states={"x": points, "y": [0, 1]},
        actions={"a": points},
        shocks={"luck": ([0, 1], [0.5, 0.5])},
        reward=lambda y, luck: y * luck,
        next={"x": lambda x, a: (x + a) / 2, "y": lambda y, luck: y ^ luck},
        interpolate=["x"],
        discount=0.9,
    )


def _files() -> None:
    with TemporaryDirectory() as folder:
        for suffix in "npz", "csv":
            path = Path(folder, f"model.{suffix}")
            gl.save(_queue(4), path)
            gl.solve(gl.load(path, discount=0.9))


def _compiled_rules() -> None:
    actions = numba.njit(lambda state: range(1, 3))
    outcomes = numba.njit(lambda state, step: [(1.0, (state + step) % 50, 1.0)])
    gl.MDP.from_function(actions, outcomes, [0], discount=0.9)


_SOLVES = {
    "discount 1": _solving(_episodes),
    "a goal's probability": _under(criteria.Reach([5], avoid=[300]), _endless),
    "the reward until a goal": _under(criteria.RewardUntil([0]), _endless),
    "the average": _under(criteria.Average(), partial(_endless, 40)),
}
_OTHERS: dict[str, Callable[[], Any]] = {
    **{
        f"the method {name}": _solving(partial(_queue, 13, 0.9), name, max_iterations=200)
        for name in solvers.METHODS
    },
    **{
        f"GPI, {way}": _solving(partial(_queue, 12, 0.9), solvers.GPI(way=way))
        for way in ("dense", "cached", "nested")
    },
    "every digit": _solving(_queue, tolerance=None),
    "every digit at discount 1": _solving(_episodes, tolerance=None),
    "a long horizon": _solving(partial(_queue, 20, 1 - 1e-7)),
    "cycles that cancel": _cycles,
    "policy iteration at discount 1": _solving(_episodes, "pi"),
    "a chain with two ends": lambda: gl.chain(_gambler(), np.zeros(60, int)).averages(),
    "nested end components": _under(criteria.Reach([0], avoid=[59]), _gambler),
    "a game to every digit": partial(_game, _queue, tolerance=None),
    "the total": _under(criteria.Total(), _episodes),
    "logit choice": _under(criteria.Logit(), _queue),
    "robust choice": _under(criteria.Robust(l1=0.1), _queue),
    "a game": partial(_game, _queue),
    "a game at discount 1": partial(_game, lambda: gallery.layered(10, 5).replace(discount=1.0)),
    "a finite horizon": lambda: gl.solve_finite_horizon(_queue(), 3),
    "queries": partial(_queries, _queue),
    "queries at discount 1": partial(_queries, _episodes),
    "a small chain": partial(_chain, partial(_queue, 6)),
    "a large chain": partial(_chain, partial(gallery.garnet, 3000, 2, 4)),
    **{f"a live policy, {way}": partial(_live_policy, way) for way in ("dense", "cached")},
    "prices in a small model": partial(_prices, partial(_queue, 4)),
    "prices in a large model": partial(_prices, partial(gallery.garnet, 520, 2, 2, 0.5)),
    "files": _files,
    "compiled rules": _compiled_rules,
    "a grid": _solving(partial(gallery.household, 30)),
    "a grid with interpolation": _solving(_grid),
}

REHEARSALS = (
    *(Rehearsal(title, 1.0, _solving(model)) for title, model in _FAMILIES.items()),
    *(Rehearsal(title, 1.0, work) for title, work in _SOLVES.items()),
    *(Rehearsal(title, 0.1, work) for title, work in _OTHERS.items()),
)
