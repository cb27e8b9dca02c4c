"""Checks on the path of optimal policies over a price."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import gpi_lab as gl
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.reference import Reference
from theory_checks.numerical.subjects import Subject

_MOST_PAIRS, _PIECES = 1_000, 8


def pieces_end_at_the_first_crossing(subject: Subject) -> Iterator[Comparison]:
    """Each policy of a path is optimal at both ends of its piece, where a rising line is at 0."""
    mdp, reference = subject.mdp, subject.reference
    if mdp.n_pairs > _MOST_PAIRS or mdp.discount == 1 or not subject.benign:
        return
    size = np.abs(mdp.rewards).max() or 1.0
    direction = size * np.random.default_rng(0).normal(size=mdp.n_pairs)
    found = gl.sensitivity.path(mdp, direction, (0, 1))
    other = Reference(mdp.replace(rewards=found.direction))
    ends, slack = [0, *found.breakpoints, 1], reference.slack + other.slack
    for piece in np.unique(np.linspace(0, len(ends) - 2, _PIECES).astype(int)):
        low, high = ends[piece : piece + 2]
        policy = found.policy_at(low)
        levels, slopes = (each.advantages(each.values(policy)) for each in (reference, other))
        for t in low, high:
            yield at_most(f"an advantage at t = {t:g}", levels + t * slopes, 0, slack)
        if high < 1:
            highest = (levels + high * slopes)[slopes > slack].max(initial=-np.inf)
            yield close(f"the highest rising line at t = {high:g}", highest, 0, slack)
