"""Each solver and setting, as a function that converts a model and returns the call to time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl

Call = Callable[[], np.ndarray]
Contender = Callable[[Any, float], Callable[[], Any]]

OURS = "gpi-lab"


def ours(mdp: gl.MDP, tolerance: float) -> Call:
    """The default method, with no options."""

    def call() -> np.ndarray:
        solution = gl.solve(mdp, tolerance=tolerance)
        # Our answer has to pass our own bound too.
        return solution.values if solution.converged else np.full(mdp.n_states, np.nan)

    return call


def quantecon(mdp: gl.MDP, tolerance: float, *, method: str, steps: int = 20) -> Call:
    """QuantEcon's `DiscreteDP` over pairs, with a dense matrix if most entries are filled."""
    from quantecon.markov import DiscreteDP

    owners = np.arange(mdp.n_states).repeat(np.diff(mdp.state_ptr))
    positions = np.arange(mdp.n_pairs) - mdp.state_ptr[owners]
    is_dense = 2 * mdp.transitions.nnz > mdp.n_pairs * mdp.n_states
    moves = mdp.transitions.toarray() if is_dense else sp.csr_matrix(mdp.transitions, copy=True)
    ddp = DiscreteDP(mdp.rewards.copy(), moves, mdp.discount, owners, positions)
    # Its epsilon is for the policy; the values are within half of that.
    return lambda: ddp.solve(method, epsilon=2 * tolerance, max_iter=10**9, k=steps).v


def mdpsolver(mdp: gl.MDP, tolerance: float, **settings: Any) -> Call:
    """MDPSolver, which takes nested lists, without its optional checks after solving."""
    import mdpsolver

    def grouped(items: list[Any], bounds: np.ndarray) -> list[Any]:
        return [items[first:end] for first, end in pairwise(bounds.tolist())]

    moves, model = mdp.transitions, mdpsolver.model()
    model.mdp(
        discount=mdp.discount if mdp.discount < 1 else 0.5,  # The average ignores it.
        rewards=grouped(mdp.rewards.tolist(), mdp.state_ptr),
        tranMatProbs=grouped(grouped(moves.data.tolist(), moves.indptr), mdp.state_ptr),
        tranMatColumns=grouped(grouped(moves.indices.tolist(), moves.indptr), mdp.state_ptr),
    )

    def call() -> np.ndarray:
        model.solve(tolerance=tolerance, makeFinalCheck=False, **settings)
        return np.asarray(model.getValueVector())

    return call


def storm(mdp: gl.MDP, tolerance: float) -> Call:
    """Storm's discounted total reward, with an absolute stopping rule."""
    import stormpy

    model = storm_model(mdp, mdp.rewards)
    formula = stormpy.parse_properties(f"Rmax=? [Cdiscount={mdp.discount!r}]")[0]
    environment = stormpy.Environment()
    environment.solver().min_max().precision = stormpy.Rational(tolerance)
    environment.solver().min_max().relative_termination_criterion = False

    def call() -> np.ndarray:
        result = stormpy.model_checking(model, formula, environment=environment)
        return np.asarray(result.get_finite_value_vector())

    return call


def storm_model(mdp: gl.MDP, rewards: np.ndarray) -> Any:
    """The model as Storm holds it, with these rewards."""
    from stormpy import datastructures, models

    entries = mdp.transitions.tocoo()
    builder = datastructures.SparseMatrixBuilder[float](has_custom_row_grouping=True)
    builder.add_next_values(
        entries.row.tolist(),
        entries.col.tolist(),
        entries.data.tolist(),
        mdp.state_ptr[:-1].tolist(),
    )
    labelling = models.StateLabeling(mdp.n_states)
    labelling.add_label("init")
    labelling.add_label_to_state("init", 0)
    earnings = {"reward": models.SparseRewardModel[float](None, rewards.tolist())}
    return models.SparseMdp[float](
        models.SparseModelComponents[float](
            builder.build(mdp.n_pairs, mdp.n_states, mdp.n_states), labelling, earnings
        )
    )


def preload(peers: list[str]) -> None:
    """Import and compile QuantEcon once, for all child processes to inherit."""
    names = [name for name in peers if name.startswith("quantecon")]
    for name in names if find_spec("quantecon") else []:
        PEERS[name](gl.gallery.garnet(states=40, discount=0.5), 1e-6)()


# Those that win most often come first, so that the others can be stopped early.
PEERS: dict[str, Contender] = {
    "quantecon-mpi100": partial(quantecon, method="mpi", steps=100),
    "quantecon-pi": partial(quantecon, method="pi"),
    "quantecon-mpi20": partial(quantecon, method="mpi", steps=20),
    "quantecon-mpi500": partial(quantecon, method="mpi", steps=500),
    "quantecon-mpi5": partial(quantecon, method="mpi", steps=5),
    "mdpsolver-mpi": partial(mdpsolver, algorithm="mpi", update="standard"),
    "mdpsolver-gs": partial(mdpsolver, algorithm="mpi", update="gs"),
    "storm": storm,
}
