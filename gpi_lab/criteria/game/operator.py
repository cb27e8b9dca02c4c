"""The Bellman equation of a turn-based game: the best action, or in some states the worst."""

import numpy as np

from gpi_lab.bellman.backup import action_values, magnitude, row_error
from gpi_lab.bellman.compensated import exact_advantages, residual_error
from gpi_lab.bellman.gather import picked_rows
from gpi_lab.criteria.game.contest import Contest, Reply, Scores
from gpi_lab.model.rows import TINY, Floats, Ints, Mask, Rows, as_indices, frozen


class GameOperator(Contest):
    """The player maximises, and the opponent minimises. One of them replies to the other."""

    def __init__(self, rows: Rows, opponent: Mask, opponent_replies: bool = True) -> None:
        super().__init__(rows, opponent)
        self.opponent_replies = opponent_replies

    def scores(self, values: Floats, precise: bool) -> Scores:
        rows, size = self.rows, magnitude(values)
        underflow = (rows.widest + 4) * TINY if size else 0.0
        if precise:
            allowance = residual_error(rows, size) + underflow
            return Scores(exact_advantages(rows, values), True, allowance)
        return Scores(action_values(rows, values), False, row_error(rows, size) + underflow)

    def reply_to(self, policy: Ints, scores: Scores | None) -> Reply:
        return self.reply_of(self.opponent_replies, policy)

    def reply_of(self, is_opponent: bool, policy: Ints) -> Reply:
        """What the opponent, or else the player, faces if the other keeps to the policy."""
        free = self.minimises if is_opponent else ~self.minimises
        counts = np.where(free, np.diff(self.rows.state_ptr), 1).astype(np.int64)
        state_ptr = np.concatenate([[0], np.cumsum(counts)])
        firsts = self.rows.state_ptr[:-1] + np.where(free, 0, policy)
        pairs = np.repeat(firsts - state_ptr[:-1], counts) + np.arange(state_ptr[-1])
        rows = picked_rows(self.rows, pairs)._replace(state_ptr=as_indices(state_ptr))
        if is_opponent:
            return Reply(rows._replace(rewards=frozen(-rows.rewards)), -1.0, free, pairs)
        return Reply(rows, 1.0, free, pairs)
