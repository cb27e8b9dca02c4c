"""`gpi-lab actions`, `gpi-lab range` and `gpi-lab budget`: why a policy is best, and how far."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gpi_lab as gl
from gpi_lab.cli import options, printing
from gpi_lab.cli.guard import NOT_CONVERGED
from gpi_lab.cli.model_options import ModelSource, model_options, state_label
from gpi_lab.cli.printing import as_text, counted

if TYPE_CHECKING:
    from gpi_lab.engine.result import Table

_state_option = click.option(
    "--state", "states", multiple=True, metavar="STATE", help="Only this state. Repeat for several."
)


@click.command()
@_state_option
@options.tolerance_option
@options.rows_option
@options.json_option
@model_options
def actions(
    model: ModelSource, states: tuple[str, ...], tolerance: float | None, rows: int, as_json: bool
) -> None:
    """Show each action's value and its gap to the best.

    An action's value is that of taking it once, and acting optimally after it.
    """
    from gpi_lab.engine.actions import action_table

    mdp = model.load()
    labels = [mdp.state_labels[mdp.index(state_label(mdp, text))] for text in states]
    solution = gl.solve(mdp, tolerance=tolerance)
    if as_json:
        table = action_table(solution, labels)
        printing.print_json({"error_bound": solution.error_bound, "actions": _records(table)})
    else:
        bound = printing.bound(solution.error_bound)
        printing.print_facts({"model": printing.model_line(mdp), "error bound": bound})
        if shown := labels or mdp.state_labels[:rows].tolist():
            table = action_table(solution, shown)
            table["chosen"] = ["*" * chosen for chosen in table["chosen"].tolist()]
            _print_table(table, 0 if labels else mdp.n_states - len(shown), "more state")
    if not solution.converged:
        sys.exit(NOT_CONVERGED)


@click.command("range")
@click.option("--direction", metavar="NAME", help="Add t times this named reward to the rewards.")
@click.option("--action", metavar="ACTION", help="Add t to this action's reward.")
@_state_option
@click.option(
    "--between",
    type=(float, float),
    metavar="LOW HIGH",
    help="List every switch of the optimal policy as t goes from LOW to HIGH, which may be inf.",
)
@click.option("--policy", metavar="FILE", help="The policy to ask about. By default, the best.")
@options.rows_option
@options.json_option
@model_options
def range_of(
    model: ModelSource,
    direction: str | None,
    action: str | None,
    states: tuple[str, ...],
    between: tuple[float, float] | None,
    policy: str | None,
    rows: int,
    as_json: bool,
) -> None:
    """Find how far an input can move before the policy changes.

    With --direction or --action, the input is a change t of the rewards. Otherwise it is the
    discount.

    \b
      gpi-lab range pump.csv --discount 0.99 --action service
      gpi-lab range pump.csv --discount 0.99 --action service --between -500 100
    """
    of_discount = direction is None and action is None
    if of_discount and (states or between):
        raise click.UsageError("--state and --between need --direction or --action.")
    if between and policy:
        raise click.UsageError("--policy does not apply with --between.")
    mdp = model.load()
    given = None if policy is None else gl.load_policy(policy, mdp)
    if between:
        _print_path(mdp, _direction(mdp, direction, action, states), between, rows, as_json)
        return
    if of_discount:
        found = gl.sensitivity.discount_range(mdp, given)
    else:
        found = gl.sensitivity.reward_range(mdp, _direction(mdp, direction, action, states), given)
    of, ends = "discount" if of_discount else "t", {"below": found.below, "above": found.above}
    if as_json:
        from gpi_lab.formats.solutions import as_json as plain

        pairs = {side: plain(pair) for side, pair in ends.items()}
        printing.print_json({"of": of, "low": found.low, "high": found.high} | pairs)
        return
    span = f"{of} from {found.low:.7g} to {found.high:.7g}"
    if not of_discount:
        kind = "reward" if mdp.sense == "max" else "cost"
        added = "t" if direction is None else f"t times {direction}"
        span += f", where {added} is added to the {kind}"
        span += f" of action {action}" if action else ""
        span += f" in state {' and '.join(states)}" if states else ""
    printing.print_facts(
        {"model": printing.model_line(mdp), "optimal for": span}
        | {side: f"action {at[1]} is better in state {at[0]}" for side, at in ends.items() if at}
    )


@click.command()
@click.option(
    "--limit",
    "limits",
    multiple=True,
    required=True,
    metavar="NAME=N",
    help="Keep the expected discounted total of a named reward at most N. Repeat it for several.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="T",
    default=1e-6,
    show_default=True,
    help="The gap to reach.",
)
@options.output_option
@options.rows_option
@options.json_option
@model_options
def budget(
    model: ModelSource,
    limits: tuple[str, ...],
    tolerance: float,
    output: Path | None,
    rows: int,
    as_json: bool,
) -> None:
    """Find the best policy within limits on other rewards.

    \b
      gpi-lab budget pump.csv --discount 0.99 --start good --limit crew_cost=5
    """
    from gpi_lab.engine.result import notes_of, summary_of, table_of
    from gpi_lab.formats.solutions import as_json as plain

    names, amounts = zip(*map(_limit, limits), strict=True)
    options.check_solution_path(output, model.name)
    mdp = model.load()
    if mdp.start is None:
        raise click.UsageError("The totals depend on where episodes start. Give --start STATE.")
    best = gl.sensitivity.constrained(mdp, names, amounts, tolerance=tolerance)
    if output:
        gl.save_solution(best, output)
    if as_json:
        mixed = [*map(plain, best.mixed_states)]
        fields = {"limits": _records(notes_of(best)), "mixed_states": mixed}
        printing.print_json(summary_of(best) | fields | printing.model_fields(mdp))
    else:
        printing.print_facts(
            {
                "start value": printing.numbers([best.value])[0],
                "model": printing.model_line(mdp),
                "gap": printing.bound(best.gap),
                "mixes in": ", ".join(map(as_text, best.mixed_states)) or None,
                "written to": None if output is None else str(output),
            }
        )
        _print_table(notes_of(best))
        if rows:
            _print_table(table_of(best, rows), mdp.n_states - rows, "more state")
    if best.gap > tolerance:
        sys.exit(NOT_CONVERGED)


def _direction(mdp: gl.MDP, name: str | None, action: str | None, states: tuple[str, ...]) -> Any:
    """The named reward, or else 1, at the pairs of this action and these states."""
    import numpy as np

    from gpi_lab.sensitivity.arguments import read_amounts

    chosen = np.full(mdp.n_states, not states)
    chosen[[mdp.index(state_label(mdp, text)) for text in states]] = True
    pairs = np.repeat(chosen, np.diff(mdp.state_ptr))
    if action is not None:
        offered = np.array([str(label) for label in mdp.action_labels[pairs]])
        if action not in offered:
            from gpi_lab.model.wording import listed

            where = "those states" if states else "the model"
            known = listed(dict.fromkeys(offered.tolist()))
            raise ValueError(f"There is no action {action!r} in {where}, only {known}.")
        pairs[pairs.copy()] = offered == action
    return pairs * (1.0 if name is None else read_amounts(mdp, name, "--direction"))


def _print_path(
    mdp: gl.MDP, direction: Any, between: tuple[float, float], rows: int, as_json: bool
) -> None:
    from gpi_lab.engine.result import summary_of, table_of

    found = gl.sensitivity.path(mdp, direction, between)
    facts = summary_of(found)
    if as_json:
        lists = {"breakpoints": found.breakpoints.tolist(), "switches": _records(table_of(found))}
        printing.print_json(facts | lists)
        return
    count = f"{facts['breakpoints']:,} for t from {between[0]:g} to {between[1]:g}"
    printing.print_facts({"model": printing.model_line(mdp), "breakpoints": count})
    if rows and facts["switches"]:
        _print_table(
            table_of(found, rows), facts["switches"] - rows, "more switch", "more switches"
        )


def _limit(text: str) -> tuple[str, float]:
    name, _, amount = text.rpartition("=")
    with suppress(ValueError):
        if name and not name.endswith(">"):
            return name.removesuffix("<"), float(amount)
    raise ValueError(f"Write --limit as NAME=NUMBER, an upper limit such as fuel=20, not {text!r}.")


def _records(table: Table) -> list[dict[str, Any]]:
    from gpi_lab.formats.solutions import as_json

    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, map(as_json, row), strict=True)) for row in rows]


def _print_table(table: Table, left: int = 0, *nouns: str) -> None:
    """Print a table after a blank line, and say how many things are left out."""
    numeric = [getattr(column, "dtype", None) == "float64" for column in table.values()]
    columns = [
        [name, *(printing.numbers(column.tolist()) if is_number else map(as_text, column))]
        for (name, column), is_number in zip(table.items(), numeric, strict=True)
    ]
    click.echo()
    places = [place for place, is_number in enumerate(numeric) if is_number]
    printing.print_columns(list(zip(*columns, strict=True)), places)
    if left > 0:
        click.echo(f"... and {counted(left, *nouns)}")
