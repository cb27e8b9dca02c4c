"""Turn-based games of two players, in which one's gain is the other's loss."""

from gpi_lab.criteria.game.criterion import Game

__all__ = ["Game"]
