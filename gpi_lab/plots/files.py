"""Write a picture to a file."""

import os
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpi_lab.runtime.atomic import atomic_path

# Without dates, the same picture gives the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise ValueError(f"A picture's name must end in .png, .svg or .pdf, unlike {str(path)!r}.")
    return suffix


def save(picture: Axes | Figure, path: str | os.PathLike[str], *, dpi: float = 150) -> None:
    """Write Axes' figure, or a figure, as PNG, SVG or PDF: whole, or not at all.

    Example:
        >>> gl.plots.save(gl.plots.value_grid(gl.solve(gl.gallery.forest())), "values.svg")
    """
    kind = picture_format(path)
    if not isinstance(picture, Axes | Figure):
        raise TypeError(f"picture must be matplotlib Axes or a Figure, not {picture!r}.")
    figure = picture.figure.figure  # Axes may lie in a subfigure.
    assert isinstance(figure, Figure)
    # Publishers ask for TrueType in a PDF, rather than matplotlib's default of Type 3.
    settings = matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "gpi-lab"})
    with settings, atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=dpi, metadata=_METADATA[kind])
