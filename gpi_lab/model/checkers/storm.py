"""Build a model from one of stormpy's, by way of Storm's own export to UMB."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpi_lab.model.build.drafts import Model
from gpi_lab.model.checkers.conventions import PARAMETRIC_REFUSAL
from gpi_lab.model.checkers.umb import read_umb
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.runtime.alerts import warn


def from_storm(make: Callable[..., Model], model: Any, rewards: Any, **options: Any) -> Model:
    """See `MDP.from_storm`."""
    if not type(model).__module__.startswith("stormpy") or not hasattr(model, "transition_matrix"):
        raise TypeError(
            f"Expected a sparse model from stormpy.build_model, not {type(model).__name__}. "
            "For a PRISM or JANI file, use gpi_lab.load."
        )
    if model.supports_parameters:
        raise InvalidModelError(PARAMETRIC_REFUSAL)

    import stormpy

    settings = stormpy.io.UmbExportOptions()
    settings.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    if model.is_exact:
        kinds = stormpy.io.UmbExportValueType
        settings.value_type = kinds.DOUBLE_INTERVAL if model.supports_uncertainty else kinds.DOUBLE
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.umb")
        stormpy.io.export_to_umb(model, path, options=settings)
        draft = read_umb(path.read_bytes(), rewards, "The model")
    mdp = draft.build(make, **options)
    for remark in draft.remarks:
        warn(remark, ModelWarning)
    return mdp
