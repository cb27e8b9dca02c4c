"""Cheap measurements of a model's graph, from a few states."""

import numpy as np

from gpi_lab.model.rows import Indices, Ints, Rows

# Five moves on a grid of four dimensions reach 681 states.
_FEW_MOVES, _MANY_STATES = 5, 1500
_SAMPLE, _MOVES_EACH = 32, 64
_FEW_CROSS = 0.1
# A numbering is scattered if over this share of moves jump by over this share of the states.
_MOST_MOVES, _FAR = 0.55, 1 / 8


def _successors(rows: Rows, states: Ints) -> list[Indices]:
    firsts, ends = rows.indptr[rows.state_ptr[np.array([states, states + 1])]].tolist()
    return [rows.indices[first:end] for first, end in zip(firsts, ends, strict=True)]


def _sampled_moves(rows: Rows) -> tuple[Ints, Indices]:
    """Where some moves start and end: those of states spread evenly, and a few of each."""
    states = np.linspace(0, rows.n_states - 1, _SAMPLE).astype(np.int64)
    reached = [row[:: 1 + len(row) // _MOVES_EACH] for row in _successors(rows, states)]
    return np.repeat(states, [len(row) for row in reached]), np.concatenate(reached)


def spreads_at_once(rows: Rows) -> bool:
    """Whether the states within a few moves of one state multiply as in a random graph."""
    ball, frontier = np.empty(0, np.int64), np.array([rows.n_states // 3])
    for _ in range(_FEW_MOVES):
        frontier = np.setdiff1d(np.concatenate(_successors(rows, frontier)), ball).astype(np.int64)
        ball = np.concatenate([ball, frontier])
        if len(ball) > _MANY_STATES or not len(frontier):
            break
    return len(ball) > _MANY_STATES


def is_scattered(rows: Rows) -> bool:
    """Whether most moves jump far in the numbering, so that index order follows no flow."""
    states, targets = _sampled_moves(rows)
    jumps = np.abs(targets - states)
    far_jumps = np.count_nonzero(jumps > _FAR * rows.n_states)
    return bool(far_jumps > _MOST_MOVES * np.count_nonzero(jumps))


def halves_are_apart(rows: Rows) -> bool:
    """Whether few moves lead from the first half of the states to the second, or back."""
    states, targets = _sampled_moves(rows)
    half = rows.n_states // 2
    return bool(np.count_nonzero((states < half) != (targets < half)) <= _FEW_CROSS * len(states))


def one_way(rows: Rows) -> int:
    """1 if the sampled moves lead to later states alone or stay, -1 if to earlier ones, else 0."""
    states, targets = _sampled_moves(rows)
    return int((targets > states).any()) - int((targets < states).any())


def short_move(rows: Rows) -> int:
    """How far in the numbering the shortest quarter of moves lead, without those that stay."""
    states, targets = _sampled_moves(rows)
    jumps = np.sort(np.abs(targets - states)[targets != states])
    return int(jumps[len(jumps) // 4]) if len(jumps) else 1
