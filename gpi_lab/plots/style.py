"""Colours, markers and text, shared by all plots."""

from collections.abc import Iterable
from itertools import chain, cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, whose colours stay distinct under the common colour blindnesses.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, YELLOW, BLACK = "#E69F00", "#56B4E9", "#F0E442", "#000000"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW, BLACK)
FILL, OUTLINE, GREY = "#D3E7F5", "#55748A", "#777777"

_LONGEST_LABEL = 48
_MOST_ENTRIES_INSIDE = 6


class Pen(NamedTuple):
    """How to draw a curve. Markers and dashes tell curves apart without colour."""

    color: str
    marker: str
    linestyle: str


# A method looks the same in every picture: its name in print, and its pen.
_METHODS = {
    "gpi": ("GPI", Pen(VERMILION, "o", "-")),
    "pi": ("PI", Pen(BLUE, "s", "--")),
    "spi": ("SPI", Pen(GREEN, "^", ":")),
    "vi": ("VI", Pen(PURPLE, "D", "-.")),
    "mpi": ("MPI", Pen(SKY, "v", "--")),
    "gauss-seidel": ("Gauss-Seidel", Pen(ORANGE, "P", ":")),
    "auto": ("auto", Pen(BLACK, "X", "-")),
    "lp": ("LP", Pen(GREY, "p", "-.")),
    "async-gpi": ("Async-GPI", Pen(VERMILION, "o", "-")),
    "async-vi": ("Async-VI", Pen(BLUE, "s", "--")),
    "policy-gradient": ("Policy gradient", Pen(BLACK, "X", "-")),
}


def method_title(method: str) -> str:
    """A method's name as it is printed."""
    name = method.partition(" (")[0]
    return _METHODS[name][0] if name in _METHODS else method


def pens(methods: Iterable[str]) -> list[Pen]:
    """Each method's own pen, or a spare one where it has none or that is taken."""
    own = [_METHODS.get(method.partition(" (")[0], (None, None))[1] for method in methods]
    stock = list(dict.fromkeys(pen for _, pen in _METHODS.values()))
    redashed = [pen._replace(marker="*", linestyle=dash) for dash in ("-", ":") for pen in stock]
    spare = chain((pen for pen in stock if pen not in own), cycle(redashed))
    chosen: list[Pen] = []
    for pen in own:
        chosen.append(next(spare) if pen is None or pen in chosen else pen)
    return chosen


def colours_for(count: int, ordered: bool) -> list[Any]:
    """From dark to light for things that have an order, and else the palette while it lasts."""
    if not ordered and count <= len(PALETTE):
        return list(PALETTE[:count])
    # The ends are left out: a black arrow is lost on one, and a line on white in the other.
    return [tuple(each) for each in colormaps["viridis"](np.linspace(0.2, 0.92, count))]


def literal(label: Any) -> str:
    """A user's label as matplotlib will print it: not as mathematics, and not left out."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    # A legend skips the labels that start with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def quantity(sense: str) -> str:
    """What a model's values are called."""
    return "Value" if sense == "max" else "Cost"


def axes_for(ax: Axes | None, *, dimensions: int = 2) -> Any:
    """The given Axes if they have the right kind, or else new ones in a pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        projection, size = ("3d", (7.0, 5.8)) if dimensions == 3 else (None, (6.4, 4.6))
        return plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib Axes, not {type(ax).__name__}.")
    if (ax.name == "3d") != (dimensions == 3):
        raise ValueError(
            f"This picture has {dimensions} dimensions. Make ax "
            f"{'with' if dimensions == 3 else 'without'} projection='3d', or leave it out."
        )
    return ax


def add_legend(ax: Axes, *, outside: bool = False, **options: Any) -> None:
    """A legend of everything labelled. A long one goes beside the picture."""
    handles = options.get("handles") or ax.get_legend_handles_labels()[0]
    if outside or len(handles) > _MOST_ENTRIES_INSIDE:
        options |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    ax.legend(**{"fontsize": "small", "loc": "best", "edgecolor": "0.85"} | options)


def whole_ticks(axis: Any, places: Any) -> None:
    """Put ticks only at whole numbers, if all the places are such."""
    if (places == np.round(places)).all():
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def add_grid(ax: Axes) -> None:
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
