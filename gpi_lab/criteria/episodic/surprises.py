"""Warnings for where the best policy that ends is not what people expect of discount 1."""

import numpy as np

from gpi_lab.criteria.shortest_path.problem import Optimum
from gpi_lab.criteria.shortest_path.rewrites import Merge
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import ModelWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Mask
from gpi_lab.model.view import view
from gpi_lab.runtime.alerts import warn

_HOW_TO_END = "declare where episodes end with terminal=[...] (--terminal or --goal)"
NEVER_ENDING = (
    "For a model that never ends, ask for the long-run average reward with criteria.Average "
    f"(--average). Or use a discount below 1 or a finite horizon, or {_HOW_TO_END}."
)


def warn_of_dead_states(mdp: MDP, task: Task, *, of_policy: bool = False) -> None:
    """Say which values are infinite, and why."""
    dead = np.isinf(task.values)
    if not dead.any():
        return
    label, value = mdp.state_labels[int(np.argmax(dead))], -view(mdp).sign * np.inf
    subject = "This policy does not end" if of_policy else "No policy ends"
    remedy = "" if of_policy else f" If that is not meant, {_HOW_TO_END}."
    if not of_policy and dead.all():
        remedy = f" {NEVER_ENDING}"
    elif not of_policy:
        remedy += " For the chance of reaching a set, use criteria.Reach (--reach)."
    warn(
        f"{subject} with probability 1 from {dead.sum():,} of {dead.size:,} states, such as "
        f"{label!r}. At discount 1 their value is {value}.{remedy}",
        ModelWarning,
    )


def warn_of_other_ends(mdp: MDP, graph: Graph, ended: Mask, optimum: Optimum) -> None:
    """The user named where episodes end, but the policy can also end in a free sink."""
    terminal, sinks = view(mdp).terminal, ended.copy()
    sinks[terminal] = False
    if not (terminal.size and sinks.any()):
        return
    acting = np.flatnonzero(~ended & np.isfinite(optimum.values))
    targets = mdp.transitions[graph.firsts[acting] + optimum.policy[acting]].indices
    if sinks[targets].any():
        sink = mdp.state_labels[int(targets[np.argmax(sinks[targets])])]
        warn(
            f"The policy can end in state {sink!r}, which is not a goal. That state can only stay "
            "put for free, so at discount 1 it counts as an end. For the reward until the goal is "
            "reached, use criteria.RewardUntil (--until).",
            ModelWarning,
        )


def warn_of_free_cycles(mdp: MDP, task: Task, optimum: Optimum) -> None:
    """Staying in a free cycle earns 0, which is not allowed here even if it would be better."""
    free = next((step for step in task.rewrites if isinstance(step, Merge)), None)
    graph, parts = (free.before, free.parts) if free else (task.graph, task.free)
    if parts is None:
        return
    worse = graph.having(parts.inside) & np.isfinite(optimum.values)
    worse &= optimum.values < -optimum.radii
    if worse.any():
        state = int(np.argmax(worse))
        warn(
            f"From state {mdp.state_labels[state]!r}, staying in a free cycle for ever would total "
            f"0, which beats its value of {view(mdp).sign * optimum.values[state]:g}. At "
            "discount 1 only policies that end count. To allow staying, use "
            "criteria.Total (--total).",
            ModelWarning,
        )
