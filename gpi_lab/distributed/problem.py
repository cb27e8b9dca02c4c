"""Discounted reward on a model that is shared among ranks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpi_lab.bellman.bound import Certificate, certify
from gpi_lab.criteria.discounted import Discounted
from gpi_lab.distributed.exchange import Exchange
from gpi_lab.distributed.method import InexactPI
from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.distributed.solution import DistributedSolution
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.team import Place
from gpi_lab.model.policies import read_positions


class DistributedDiscounted(Discounted):
    """Iterates hold this rank's states, and the bounds are for the whole model."""

    title = "a distributed model"
    offers = frozenset()

    def __init__(self, model: DistributedMDP) -> None:
        super().__init__(model._local)
        self.model = model
        self.team = model._ranks
        self.place = Place(model.states.start, model.n_states, model.n_pairs)
        self.exchange = Exchange(model)

    def default_method(self) -> Method:
        return InexactPI(self.exchange)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        run = Run(policy=self.operator.first_policy(), policy_given=initial_policy is not None)
        if initial_values is not None:
            run.values = self.inner_values(self._own_part(initial_values, "values"))
        if initial_policy is not None and self.model.states:
            own = self._own_part(initial_policy, "policy")
            run.policy = read_positions(self.mdp, own, fallback=run.policy)
        return run

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        assert iterate.policy is not None
        values = self.exchange.with_ghosts(self.settled(iterate.values))
        own = Certificate(0.0, 0.0, iterate.policy, 0.0)
        if len(iterate.values):
            greedy = iterate.greedy
            own = certify(self.rows, values, iterate.policy, greedy=greedy, tolerance=tolerance)
        error, loss, resolution = self.team.greatest(
            own.error_bound, own.policy_loss, own.resolution
        )
        # The loss is the most that V is too low plus the most that it is too high, and those may
        # be on different ranks.
        return Certificate(error, loss * min(self.team.size, 2), own.policy, resolution)

    def solution(self, *, trace: None = None, **fields: Any) -> DistributedSolution:
        """This ends the run, so PETSc's vector is freed."""
        ghosts = int(self.team.greatest(len(self.model._ghosts))[0])
        counts = {"ranks": self.team.size, "ghosts": ghosts, "exchanges": self.exchange.count}
        fields["details"] |= counts
        self.exchange.close()
        return DistributedSolution(model=self.model, **fields)

    def _own_part(self, given: Any, field: str) -> Any:
        """This rank's share of a first policy or of first values."""
        model = self.model
        if isinstance(given, DistributedSolution):
            if given.states != model.states:
                raise ValueError(
                    f"The solution given as initial_{field} holds {given.states} on this rank, but "
                    f"the model holds {model.states}. Pass it on through a checkpoint instead."
                )
            return getattr(given, field)
        if isinstance(given, Mapping):
            return {label: given[label] for label in model.state_labels if label in given}
        if isinstance(given, Solution) or callable(given):
            return given
        if np.ndim(given) == 1 and len(given) == model.n_states:
            return given[model.states.start : model.states.stop]
        return given
