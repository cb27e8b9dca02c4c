"""Which random models Figures 5 and 6 are measured on."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gpi_lab import gallery
from gpi_lab.experiments.dense_models import dense_random
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Ints
from gpi_lab.queries import random_policy

# The paper does not say how it drew its models, and the choice decides the result.
KINDS = {
    "dense": "dense uniform rows",
    "two-successors": "two successors a pair",
    "one-successor": "one successor a pair",
}
_SUCCESSORS = {"two-successors": 2, "one-successor": 1}


class Trial(NamedTuple):
    """One random model, with the first policy that every method starts from."""

    kind: str
    states: int
    actions: int
    discount: float
    seed: int

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.states}x{self.actions}-discount{self.discount}-seed{self.seed}"

    @property
    def size(self) -> int:
        """Roughly the numbers in the model and in Q, by which the progress bar weighs a trial."""
        return self.states * (self.actions * _SUCCESSORS.get(self.kind, self.states) + self.states)

    def model(self) -> MDP:
        sizes = self.states, self.actions
        if self.kind == "dense":
            return dense_random(*sizes, discount=self.discount, seed=self.seed)
        return gallery.garnet(
            *sizes, _SUCCESSORS[self.kind], discount=self.discount, seed=self.seed
        )

    def first_policy(self, mdp: MDP) -> Ints:
        return random_policy(mdp, self._own_seed(1))

    @property
    def stream_seed(self) -> int:
        return self._own_seed(2)

    def _own_seed(self, purpose: int) -> int:
        """The model's own seed would repeat the numbers that chose its successors."""
        return int(np.random.SeedSequence([self.seed, purpose]).generate_state(1)[0])


@dataclass(frozen=True)
class Plan:
    """Every combination of a kind, a number of states, a number of actions and a seed."""

    states: tuple[int, ...]
    actions: tuple[int, ...]
    seeds: int
    discount: float = 0.9

    def trials(self) -> list[Trial]:
        grid = product(self.states, self.actions, KINDS, range(self.seeds))
        return [Trial(kind, n, k, self.discount, seed) for n, k, kind, seed in grid]


QUICK = {
    5: Plan(states=(100, 200, 300), actions=(2, 5, 10, 20, 50, 100), seeds=3),
    6: Plan(states=(300, 500), actions=(100,), seeds=3),
}
FULL = {
    5: Plan(states=(100, 200, 300, 500, 1000), actions=(2, 5, 10, 20, 50, 100, 200), seeds=5),
    6: Plan(states=(300, 500, 1000, 2000), actions=(100,), seeds=3),
}
