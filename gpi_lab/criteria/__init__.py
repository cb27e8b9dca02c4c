"""What can be asked of a model. Pass one of these as `criterion=`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpi_lab.criteria.logit import Logit

__all__ = ["Logit"]

# A criterion's class, with the module that holds it.
_REGISTRY = {"Logit": "logit"}


def __getattr__(name: str) -> Any:
    if name not in _REGISTRY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_REGISTRY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
