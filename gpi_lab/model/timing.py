"""What a reader says of a model in real time, beside the arrays that every model has."""

from typing import NamedTuple

from gpi_lab.model.rows import Floats

NEEDS_TIMED = (
    "This model runs in continuous time, so it is no MDP. Build it with "
    "gpi_lab.TimedMDP.from_table, or read its file with gpi_lab.load."
)


class Timing(NamedTuple):
    """By default the transitions are rates, and the rewards are per unit of time.

    Attributes:
        pace: If given, the rates have been divided by it, and loops make up the rest of each row.
        durations: If given, the transitions are probabilities and the rewards are per decision.
        reward_rates: With durations, what each pair also earns per unit of time.
        discount_rate: The rate of discount.
    """

    pace: float | None = None
    durations: Floats | None = None
    reward_rates: Floats | None = None
    discount_rate: float = 0.0
