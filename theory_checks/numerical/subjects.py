"""The models that the solvers are run on, from a single state to 100,000."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.model.rows import Ints
from theory_checks.models import examples, goals
from theory_checks.models.conversion import to_floats
from theory_checks.models.episodes import shortest_path_problem
from theory_checks.models.exact import Action, ExactMDP
from theory_checks.numerical.recordings import Recording
from theory_checks.numerical.reference import Reference

if TYPE_CHECKING:
    from gpi_lab.model.mdp import MDP

# Up to this size every method and every way of holding Q is quick.
SMALL = 1_500
# Few enough for the cache to evict columns and refactorise all the time.
CACHED_COLUMNS = 24


@dataclass(eq=False)
class Subject:
    """A model to run the solvers on, with its copy in fractions if it has one.

    On a `benign` model nothing is ill-conditioned, so every run must converge with no repairs.
    """

    name: str
    mdp: MDP
    exact: ExactMDP | None = None
    benign: bool = True
    start: Ints | None = None

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.mdp)

    @property
    def small(self) -> bool:
        return self.mdp.n_states <= SMALL and self.mdp.transitions.nnz <= 100 * SMALL

    def random_policy(self, seed: int) -> Ints:
        return np.random.default_rng(seed).integers(self.reference.n_actions)

    @property
    def first_policy(self) -> Ints:
        return self.random_policy(0) if self.start is None else self.start

    def way_options(self, way: str) -> dict[str, Any]:
        """Return the settings with which this way of holding Q is run."""
        memory = 8 * self.mdp.n_states * CACHED_COLUMNS if way == "cached" else None
        return {"way": way, "memory": memory}

    def record(self, way: str, order: Any) -> Recording:
        """Run GPI."""
        method = gl.solvers.GPI(order=order, **self.way_options(way))
        n_visits = 18 if self.small else 3
        return Recording(self.mdp, self.reference, self.first_policy, method, n_visits)

    @cached_property
    def recordings(self) -> list[Recording]:
        """A run for each way of holding Q that suits the model."""
        runs = []
        for way in ("dense", "cached", "nested") if self.small else ("nested",):
            try:
                runs.append(self.record(way, "auto" if self.start is None else "index"))
            except MemoryError:
                if self.benign:
                    raise
        return runs


def walk(shape: tuple[int, ...], n_actions: int, discount: float, **options: Any) -> MDP:
    """A lattice where each action is a random step to the neighbours, with a random reward.

    With `restart`, the first pair leads to all states alike. With `ends`, each pair may end.
    """
    restart, ends = options.pop("restart", False), options.pop("ends", False)
    generator, n_states = np.random.default_rng(sum(shape)), int(np.prod(shape))
    places = np.indices(shape).reshape(len(shape), 1, n_states)
    steps = np.hstack([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])
    neighbours = np.ravel_multi_index(tuple(places + steps[:, :, None]), shape, mode="clip")
    targets = np.repeat(neighbours.T, n_actions, axis=0)
    weights = generator.random(targets.shape) ** 3
    ending = generator.uniform(0.02, 0.2, len(targets)) * ends
    weights *= ((1 - ending) / weights.sum(axis=1))[:, None]
    rows = np.repeat(np.arange(len(targets)), targets.shape[1])
    matrix = sp.csr_array((weights.ravel(), (rows, targets.ravel())))
    if restart:
        matrix = sp.vstack([np.full((1, n_states), (1 - ending[0]) / n_states), matrix[1:]])
    rewards, state_ptr = generator.random(len(targets)), np.arange(n_states + 1) * n_actions
    return gl.MDP(matrix, rewards, state_ptr, discount=discount, ending=ending, **options)


def _dense_random(n_states: int, n_actions: int) -> MDP:
    generator = np.random.default_rng(n_states)
    weights = generator.random((n_states, n_actions, n_states)) ** 20
    rewards = generator.normal(size=(n_states, n_actions))
    return gl.MDP.from_tensor(weights / weights.sum(2, keepdims=True), rewards, discount=0.95)


def _of_exact(name: str, mdp: ExactMDP, *, idle: bool = False) -> Subject:
    start = np.zeros(mdp.n_states, dtype=np.int64) if idle else None
    return Subject(name, to_floats(mdp), mdp, start=start)


@cache
def _generic() -> list[Subject]:
    return [
        _of_exact("a greedy trap", examples.greedy_trap(), idle=True),
        _of_exact("a chain", examples.chain(6), idle=True),
        *(_of_exact("a tiny random model", examples.random_model(seed)) for seed in (8, 29)),
        Subject("a dense random model", _dense_random(30, 12)),
        Subject("a grid of costs with endings", walk((13, 13), 6, 0.99, sense="min", ends=True)),
        Subject("a line with a restart", walk((300,), 4, 0.98, restart=True)),
    ]


@cache
def _standard() -> list[Subject]:
    return [
        *_generic(),
        _of_exact("a model full of ties", examples.all_ties()),
        Subject("a grid", walk((24, 24), 3, 0.95)),
        Subject("a long line", walk((100_000,), 2, 0.9)),
    ]


@cache
def _binary() -> list[Subject]:
    """Models that float64 stores exactly, although their values have no short binary form."""
    quarter, tenth = Fraction(1, 4), Fraction(0.1)
    models: list[list[list[Action]]] = [
        [[(1, 0), (tenth, 0)]],
        [[(tenth, {0: quarter, 1: 1 - quarter}), (-1, 1)], [(-tenth, 1), (10**6, 0)]],
        [[(0, 0), (-1, 1)], [(0, 1), (-1, 2)], [(-3, 2), (3, {0: quarter, 2: 1 - quarter})]],
    ]
    return [
        _of_exact("a model stored exactly", ExactMDP(actions, discount=Fraction(discount)))
        for actions in models
        for discount in (0.3, 0.9)
    ]


@cache
def _episodic() -> list[Subject]:
    tiny = [shortest_path_problem(seed) for seed in range(6)]
    return [
        *(
            Subject("a shortest path problem", to_floats(m, discount=1, terminal=[0]), m)
            for m in tiny
        ),
        Subject("a grid of costs with endings", walk((13, 13), 3, 1, sense="min", ends=True)),
        Subject("a long line with endings", walk((20_000,), 2, 1, ends=True)),
    ]


def _with_a_goal(name: str, models: Iterable[ExactMDP]) -> list[Subject]:
    return [Subject(name, to_floats(mdp, discount=1), mdp) for mdp in models]


@cache
def _acyclic() -> list[Subject]:
    return _with_a_goal("an acyclic model", (goals.tangle(s, acyclic=True) for s in range(6)))


@cache
def _cyclic() -> list[Subject]:
    tangles = (goals.tangle(seed, acyclic=False) for seed in range(10))
    return _with_a_goal("a model with cycles", [goals.false_promise(), *tangles])


@cache
def _lasting() -> list[Subject]:
    climb = Fraction(1, 2**12)
    return _with_a_goal(
        "two ladders", (goals.two_ladders(6 - c, climb, choices=c) for c in (False, True))
    )


@cache
def _plateau() -> list[Subject]:
    return _with_a_goal("a patient detour", [goals.patient_detour()])


COLLECTIONS: dict[str, Callable[[], list[Subject]]] = {
    "standard": _standard,
    "generic": _generic,
    "binary": _binary,
    "episodic": _episodic,
    "acyclic": _acyclic,
    "cyclic": _cyclic,
    "lasting": _lasting,
    "plateau": _plateau,
    "unichain": cache(
        lambda: [Subject("a lattice", walk(shape, 3, 1)) for shape in ((12,), (5, 5))]
    ),
    "chain": cache(lambda: [_of_exact("a chain", examples.chain(n), idle=True) for n in (2, 20)]),
}
