"""Ready-made models, for trying methods out and for timing them.

The same arguments always give the same model. On the command line, a function's name follows
`gallery:`. `FAMILIES` has those that return an `MDP`, by name.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from gpi_lab.gallery.control import epidemic, forest, maze, pendulum, shuffled_maze
from gpi_lab.gallery.economics import inventory, replacement, savings
from gpi_lab.gallery.from_rules import growth, household, lost_sales, perishable, two_perishables
from gpi_lab.gallery.grids import coordinates
from gpi_lab.gallery.hard_cases import melekopoglou_condon, slow_chain
from gpi_lab.gallery.queues import reentrant_line, tandem_queue
from gpi_lab.gallery.random_models import dense_random, deterministic_graph, garnet, layered
from gpi_lab.gallery.renumbering import shuffled
from gpi_lab.model.mdp import MDP

__all__ = [
    "FAMILIES",
    "coordinates",
    "dense_random",
    "deterministic_graph",
    "epidemic",
    "forest",
    "garnet",
    "growth",
    "household",
    "inventory",
    "layered",
    "lost_sales",
    "maze",
    "melekopoglou_condon",
    "pendulum",
    "perishable",
    "reentrant_line",
    "replacement",
    "savings",
    "shuffled",
    "shuffled_maze",
    "slow_chain",
    "tandem_queue",
    "two_perishables",
]

FAMILIES: Mapping[str, Callable[..., MDP]] = MappingProxyType(
    {
        family.__name__: family
        for family in (
            garnet,
            dense_random,
            maze,
            shuffled_maze,
            tandem_queue,
            inventory,
            savings,
            replacement,
            pendulum,
            epidemic,
            deterministic_graph,
            layered,
            reentrant_line,
            forest,
            slow_chain,
            melekopoglou_condon,
        )
    }
)
GRID_FAMILIES: Mapping[str, Callable[..., Any]] = MappingProxyType(
    {
        family.__name__: family
        for family in (perishable, two_perishables, lost_sales, household, growth)
    }
)
