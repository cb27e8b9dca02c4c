"""The flags that name a criterion."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple

import click

import gpi_lab as gl


class _Flag(NamedTuple):
    """A flag: click's settings for it, and the class in `criteria` that gets its value.

    `companions` are flags that only apply with it. They become the class's keyword arguments.
    `implied` are the options for reading the model that it sets, unless the user does. With
    `by_name`, its own value is a keyword argument too.
    """

    criterion: str
    option: dict[str, Any]
    companions: dict[str, dict[str, Any]] | None = None
    implied: dict[str, Any] | None = None
    by_name: bool = False


_OPTIMISTIC = {
    "optimistic": {
        "is_flag": True,
        "help": "With intervals, --l1 or --confidence: find the best case.",
    }
}
_FLAGS = {
    "reach": _Flag(
        "Reach",
        {"metavar": "SET", "help": "Find the chance of reaching SET, such as 'done & !failed'."},
        companions={"avoid": {"metavar": "SET", "help": "With --reach: before any state of SET."}},
        implied={"discount": 1.0, "rewards": False},
    ),
    "until": _Flag(
        "RewardUntil",
        {"metavar": "SET", "help": "Find the expected reward until SET is reached."},
        implied={"discount": 1.0},
    ),
    "total": _Flag(
        "Total",
        {"is_flag": True, "help": "Find the total reward of a run that need not end."},
        implied={"discount": 1.0},
    ),
    "average": _Flag(
        "Average",
        {"is_flag": True, "help": "Find the long-run average reward."},
        implied={"discount": 1.0, "discount_rate": 0.0},
    ),
    "logit": _Flag(
        "Logit",
        {
            "type": float,
            "metavar": "SCALE",
            "help": "Choose each action with a probability in proportion to exp(value / SCALE).",
        },
    ),
    "opponent": _Flag(
        "Game", {"metavar": "SET", "help": "Play against an opponent who chooses in SET."}
    ),
    "l1": _Flag(
        "Robust",
        {
            "type": float,
            "metavar": "RADIUS",
            "help": "Plan for the worst probabilities within an L1 RADIUS of each pair's.",
        },
        companions=_OPTIMISTIC,
        by_name=True,
    ),
    "confidence": _Flag(
        "Robust",
        {
            "type": float,
            "metavar": "LEVEL",
            "help": "Plan for the worst probabilities that a model's counts allow at LEVEL.",
        },
        companions=_OPTIMISTIC,
        by_name=True,
    ),
    "optimistic": _Flag("Robust", _OPTIMISTIC["optimistic"], by_name=True),
}


@dataclass(frozen=True)
class Question:
    """The criterion that the user named, if any, with its flag and what that implies."""

    criterion: Any = None
    flag: str | None = None
    implied: dict[str, Any] = field(default_factory=dict)


def criterion_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the criteria's flags, as one `Question` named `question`."""
    options: dict[str, dict[str, Any]] = {}
    for name, flag in _FLAGS.items():
        options |= {name: flag.option} | (flag.companions or {})

    @wraps(command)
    def gathered(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in options}
        given = {name: x for name, x in values.items() if x is not None and x is not False}
        command(question=_question(given), **arguments)

    decorated: Callable[..., None] = gathered
    for name, settings in reversed(options.items()):
        decorated = click.option(f"--{name}", **settings)(decorated)
    return decorated


def _question(given: dict[str, Any]) -> Question:
    named = [name for name in given if name in _FLAGS]
    companions = {other for name in named for other in _FLAGS[name].companions or ()}
    named = [name for name in named if name not in companions]
    if len(named) > 1:
        raise click.UsageError(f"--{named[0]} and --{named[1]} ask different things. Give one.")
    for name, flag in _FLAGS.items():
        for companion in flag.companions or ():
            if companion in given and name not in given and companion not in _FLAGS:
                raise click.UsageError(f"--{companion} applies only with --{name}.")
    if not named:
        return Question()
    flag = _FLAGS[named[0]]
    values = () if flag.by_name else (given.pop(named[0]),)
    arguments = () if flag.option.get("is_flag") else values
    criterion = getattr(gl.criteria, flag.criterion)(*arguments, **given)
    return Question(criterion, f"--{named[0]}", flag.implied or {})
