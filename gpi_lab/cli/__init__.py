"""The `gpi-lab` command. Each file parses, calls the library and prints.

They import numpy and the rest only inside their functions, so that `--help` is instant.
"""

import atexit
import gc

import click

from gpi_lab import __version__
from gpi_lab.cli import (
    compare,
    compile,
    convert,
    evaluate,
    generate,
    info,
    plot,
    reproduce,
    sensitivity,
    solve,
)
from gpi_lab.cli.guard import guarded

__all__ = ["main"]

_COMMANDS = (
    solve.solve,
    evaluate.evaluate,
    sensitivity.actions,
    sensitivity.range_of,
    sensitivity.budget,
    info.info,
    convert.convert,
    generate.generate,
    compare.compare,
    plot.plot,
    reproduce.reproduce,
    compile.compile_ahead,
)


@click.group(
    commands=[guarded(command) for command in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 not converged or a check failed, 2 bad input.",
)
@click.version_option(__version__, prog_name="gpi-lab", message="%(prog)s %(version)s")
def main() -> None:
    """Solve Markov decision processes, with a proven bound on the error.

    \b
    A MODEL is a file, or gallery:NAME for a built-in one:
      gpi-lab solve model.csv --discount 0.99 --output policy.csv
      gpi-lab solve gallery:maze,side=100
    """
    # Searching numba's and scipy's objects for garbage, as they load and again at exit, is a
    # quarter of a small model's run.
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    click.get_current_context().call_on_close(lambda: gc.set_threshold(*usual))
    atexit.register(gc.freeze)
