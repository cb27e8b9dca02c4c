"""Read `NAME,argument=value,...`, the way to write a gallery model or a method with settings."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpi_lab.engine.protocol import Method
    from gpi_lab.model.mdp import MDP

GALLERY = "gallery:"


def gallery_model(recipe: str) -> MDP:
    """Build the model that `maze,side=50` or `gallery:maze,side=50` describes."""
    from gpi_lab.gallery import FAMILIES, GRID_FAMILIES

    families = {**FAMILIES, **GRID_FAMILIES}
    name, *settings = recipe.removeprefix(GALLERY).split(",")
    if name not in families:
        raise ValueError(
            f"The gallery has no model {name!r}.{_hint(name, families)} It has "
            f"{', '.join(families)}. Arguments follow commas, as in {GALLERY}maze,side=50."
        )
    return _call(name, families[name], settings)


def method_settings(recipe: str) -> Method:
    """The settings object that `gpi` or `gpi,order=index` describes."""
    from gpi_lab.solving import checked_method

    name, *settings = recipe.split(",")
    return _call(name, type(checked_method(name)), settings)


def _call(name: str, function: Callable[..., Any], settings: list[str]) -> Any:
    known = inspect.signature(function).parameters
    takes = f"It takes {', '.join(known) or 'none'}."
    arguments: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        key = key.replace("-", "_")
        if not text:
            raise ValueError(
                f"Write each argument of {name} as name=value, not {setting!r}. {takes}"
            )
        if key not in known:
            raise ValueError(f"{name} has no argument {key!r}.{_hint(key, known)} {takes}")
        if key in arguments:
            raise ValueError(f"The argument {key} of {name} is given twice. Keep one.")
        arguments[key] = _value(text)
    try:
        return function(**arguments)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from error


def _value(text: str) -> int | float | str:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    return text


def _hint(given: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(given.lower(), known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
