"""`gpi-lab evaluate`."""

from pathlib import Path

import click

import gpi_lab as gl
from gpi_lab.cli import options
from gpi_lab.cli.answers import answer_of, print_answer, print_answer_as_json
from gpi_lab.cli.criterion_options import Question, criterion_options
from gpi_lab.cli.model_options import ModelSource, model_options


@click.command()
@criterion_options
@options.output_option
@options.rows_option
@options.json_option
@model_options
@click.argument("policy")
def evaluate(
    model: ModelSource,
    question: Question,
    policy: str,
    output: Path | None,
    rows: int,
    as_json: bool,
) -> None:
    """Compute the values of a given policy.

    POLICY is a saved solution, a table with the columns state and action (and probability, for a
    mixed policy), a table with a column for each action, or a file with one action a line. The
    policy loss that is printed bounds how much better an optimal policy can do in any state.
    """
    from gpi_lab.engine.result import Evaluation

    options.check_solution_path(output, model.name)
    mdp = model.load_any(**question.implied)
    choices = gl.load_policy(policy, mdp)
    values = gl.evaluate(mdp, choices, criterion=question.criterion)
    loss = gl.error_bound(mdp, values, criterion=question.criterion)
    # A mixed policy is not repeated, so that there is a row for each state.
    positions = None if choices.dtype.kind == "f" else choices
    result = Evaluation(mdp, positions, values, {"policy_loss": loss})
    if output:
        gl.save_solution(result, output)
    if as_json:
        print_answer_as_json(answer_of(result, mdp, 0), values=values.tolist())
    else:
        print_answer(answer_of(result, mdp, rows), output)
