"""`gpi-lab convert`."""

from pathlib import Path

import click

import gpi_lab as gl
from gpi_lab.cli import options, printing
from gpi_lab.cli.model_options import ModelSource, model_options


@click.command()
@model_options
@click.argument("output", type=click.Path(path_type=Path))
def convert(model: ModelSource, output: Path) -> None:
    """Write a model in another format.

    OUTPUT's extension names the format: .npz, which holds everything and loads fastest, or .csv,
    .tsv, .parquet, .drn, .umb or PETSc's .bin. A warning says what the format leaves out.
    """
    save_model(model, output)


def save_model(model: ModelSource, output: Path) -> None:
    """Load a model, write it and say so."""
    options.check_model_path(output)
    mdp = model.load()
    gl.save(mdp, output)
    printing.print_facts({"model": printing.model_line(mdp), "written to": str(output)})
