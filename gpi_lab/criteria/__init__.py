"""What can be asked of a model. Pass one of these as `criterion=`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpi_lab.criteria.average import Average
    from gpi_lab.criteria.game import Game
    from gpi_lab.criteria.logit import Logit
    from gpi_lab.criteria.reach import Reach
    from gpi_lab.criteria.reward_until import RewardUntil
    from gpi_lab.criteria.robust import Robust
    from gpi_lab.criteria.total import Total

__all__ = ["Average", "Game", "Logit", "Reach", "RewardUntil", "Robust", "Total"]

# A criterion's class, with the module that holds it.
_REGISTRY = {
    "Average": "average",
    "Game": "game",
    "Logit": "logit",
    "Reach": "reach",
    "RewardUntil": "reward_until",
    "Robust": "robust",
    "Total": "total",
}


def __getattr__(name: str) -> Any:
    if name not in _REGISTRY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_REGISTRY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
