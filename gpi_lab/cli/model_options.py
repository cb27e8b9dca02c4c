"""The MODEL argument, with the options that say how to read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from gpi_lab.cli.recipes import GALLERY, gallery_model

if TYPE_CHECKING:
    from gpi_lab.model.mdp import MDP

# Under the names of `gpi_lab.load`'s arguments, but for the values that `terminal` can hold.
_OPTIONS: dict[str, dict[str, Any]] = {
    "discount": {
        "type": float,
        "metavar": "G",
        "help": "From 0 to 1. Needed unless the model holds one, which this overrides.",
    },
    "discount-rate": {
        "type": float,
        "metavar": "R",
        "help": "With rates or durations: a reward at time t counts exp(-R t). By default 0.",
    },
    "terminal": {
        "multiple": True,
        "metavar": "STATE",
        "help": "A state where the episode ends. Repeat it for several.",
    },
    "terminal-value": {
        "type": (str, float),
        "multiple": True,
        "metavar": "STATE VALUE",
        "help": "Like --terminal, for a state that is worth VALUE and not 0.",
    },
    "goal": {
        "multiple": True,
        "metavar": "SET",
        "help": "Like --terminal, or the file's named sets, as in 'done & !failed'.",
    },
    "start": {"metavar": "STATE", "help": "The state where episodes start."},
    "rescale": {"is_flag": True, "help": "Divide each row of probabilities by its sum."},
    "rewards": {
        "multiple": True,
        "metavar": "WHICH",
        "help": "The reward structure, column, sheet or array, or a reward file. Repeat for files.",
    },
    "steps": {"is_flag": True, "help": "Let each step, or unit of time, cost 1 instead."},
    "constants": {
        "multiple": True,
        "metavar": "K=4,...",
        "help": "The values of a PRISM or JANI program's open constants.",
    },
    "outcome": {"metavar": "ID", "help": "The model to take from a table with idoutcome."},
    "columns": {
        "multiple": True,
        "metavar": "ROLE=NAME,...",
        "help": "A table's headers that are not recognised, as in state=Zustand.",
    },
    "layout": {
        "type": click.Choice(["long", "wide", "log"]),
        "help": "A table's row is a transition, a state and action, or an observed step.",
    },
    "sheet": {"metavar": "NAME", "help": "A workbook's sheet of transitions."},
    "transitions": {"metavar": "NAME", "help": "The array of probabilities in a .npz or .mat."},
    "action-axis": {
        "type": int,
        "metavar": "N",
        "help": "0 for P[a, s, s'], 1 for P[s, a, s'] or 2 for P[s, s', a].",
    },
    "variables": {"is_flag": True, "help": "Label the states by their variables."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding, if it is not recognised."},
    "decimal": {"metavar": "MARK", "help": "A table's decimal mark, '.' or ',', if in doubt."},
}
_FOR_THE_GALLERY = "discount", "sense"


@dataclass(frozen=True)
class ModelSource:
    """What the user said about a model. Nothing is read until `load`."""

    name: str
    options: dict[str, Any]

    def load(self, **defaults: Any) -> MDP:
        """As `load_any`, for a command that reads the model's rows."""
        from gpi_lab.model.view import stored

        return stored(self.load_any(**defaults))

    def load_any(self, **defaults: Any) -> MDP:
        """Read the file or build the gallery's model, which ignores defaults meant for files."""
        import gpi_lab as gl

        options = defaults | self.options
        if not self.name.startswith(GALLERY):
            return gl.load(self.name, **_as_arguments(options))
        for option in self.options:
            if option not in _FOR_THE_GALLERY:
                raise click.UsageError(
                    f"--{option} applies to files. Write {self.name} to one with gpi-lab generate."
                )
        mdp = gallery_model(self.name)
        options = {name: options[name] for name in _FOR_THE_GALLERY if name in options}
        return mdp.replace(**options) if options else mdp


def state_label(mdp: MDP, text: str) -> Any:
    """The state label that prints as `text`, or else `text`, for the library to refuse."""
    if mdp.state_labels.find(text) is not None:
        return text
    return next((label for label in mdp.state_labels if str(label) == text), text)


def _as_arguments(options: dict[str, Any]) -> dict[str, Any]:
    arguments = {name.replace("-", "_"): value for name, value in options.items()}
    if values := arguments.pop("terminal_value", None):
        if len(dict(values)) < len(set(values)):
            raise click.UsageError("--terminal-value gives one state two values.")
        arguments["terminal"] = dict.fromkeys(arguments.get("terminal", ()), 0.0) | dict(values)
    return arguments


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command MODEL and its options, as one `ModelSource` named `model`.

    Put it below the command's own options, so that `--help` lists those first, and above any
    further arguments.
    """

    @wraps(command)
    def gathered(model: str, minimize: bool | None, **arguments: Any) -> None:
        given = {name: arguments.pop(name.replace("-", "_")) for name in _OPTIONS}
        given["sense"] = None if minimize is None else "min" if minimize else "max"
        for name in "constants", "columns":
            given[name] = ",".join(given[name]) or None
        if len(given["rewards"]) == 1:
            (which,) = given["rewards"]
            given["rewards"] = int(which) if which.isdecimal() else which
        options = {
            name: value
            for name, value in given.items()
            if value is not None and value is not False and value != ()
        }
        command(model=ModelSource(model, options), **arguments)

    discount, *others = (click.option(f"--{name}", **spec) for name, spec in _OPTIONS.items())
    sense = click.option(
        "--minimize/--maximize",
        default=None,
        help="Treat the rewards as costs, or not. By default the model says, or else maximize.",
    )
    decorated: Callable[..., None] = gathered
    for decorate in reversed([click.argument("model"), discount, sense, *others]):
        decorated = decorate(decorated)
    return decorated
