"""`gpi-lab generate`."""

import inspect
from pathlib import Path

import click

import gpi_lab as gl
from gpi_lab.cli.convert import save_model
from gpi_lab.cli.model_options import ModelSource
from gpi_lab.cli.recipes import GALLERY


@click.command()
@click.argument("family", required=False)
@click.argument("output", required=False, type=click.Path(path_type=Path))
@click.option("--discount", type=float, metavar="G", help="Instead of the family's own.")
def generate(family: str | None, output: Path | None, discount: float | None) -> None:
    """Write a model of the gallery, or list them.

    FAMILY is a name, followed by any arguments, and OUTPUT is as for convert. Without them, the
    families are listed with their arguments' defaults.

    \b
      gpi-lab generate maze,side=50,seed=1 maze.npz
    """
    if family is None:
        _list_families()
    elif output is None:
        raise click.UsageError("Missing argument 'OUTPUT', such as model.npz.")
    else:
        changes = {} if discount is None else {"discount": discount}
        save_model(ModelSource(GALLERY + family.removeprefix(GALLERY), changes), output)


def _list_families() -> None:
    for name, family in {**gl.gallery.FAMILIES, **gl.gallery.GRID_FAMILIES}.items():
        arguments = inspect.signature(family).parameters.values()
        click.echo(",".join([name, *(f"{each.name}={each.default}" for each in arguments)]))
        click.echo(f"    {(inspect.getdoc(family) or '').partition(chr(10))[0]}")
