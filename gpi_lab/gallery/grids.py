"""Models whose states are points of a grid."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import frozen


class GridMDP(MDP):
    """A model that remembers each state's place on its grid, also through `replace`."""

    def __init__(self, *arrays: Any, axes: Mapping[str, NDArray[Any]], **options: Any) -> None:
        super().__init__(*arrays, **options)
        self._axes = dict(axes)


def coordinates(mdp: MDP) -> dict[str, NDArray[Any]]:
    """For each axis of a gallery model's grid, its name and every state's integer index on it.

    The result is empty for a model that has no grid, or that was read from a file.

    Returns:
        An array over the states for each axis, by name.

    Example:
        >>> axes = gl.gallery.coordinates(gl.gallery.tandem_queue(capacity=1))
        >>> [index.tolist() for index in axes.values()]
        [[0, 0, 1, 1], [0, 1, 0, 1]]
    """
    axes = mdp._axes if isinstance(mdp, GridMDP) else {}
    return {name: frozen(places) for name, places in axes.items()}
