"""`gpi-lab compile`."""

import sys
import time

import click

from gpi_lab.cli import printing


@click.command("compile")
def compile_ahead() -> None:
    """Compile everything now, so that no later run waits.

    Run it when building a container, or before sending jobs to a cluster. It uses all cores. The
    code is kept in NUMBA_CACHE_DIR if that is set, and serves processors of this model only.
    """
    from tqdm import tqdm

    from gpi_lab.rehearsals.problems import REHEARSALS
    from gpi_lab.runtime import kernel_cache
    from gpi_lab.runtime.ahead.assistants import compiling_everything

    started, place = time.monotonic(), kernel_cache.checked_place()
    with compiling_everything() as others:
        printing.print_facts(
            {"cache": place, "processor": kernel_cache.processor(), "processes": str(1 + others)}
        )
        in_terminal = sys.stderr.isatty()
        steps = tqdm(REHEARSALS, unit=" problems", leave=False, disable=not in_terminal)
        with steps:
            for number, rehearsal in enumerate(steps, 1):
                if not in_terminal:  # A build's log gets lines.
                    printing.note(f"{number} of {len(REHEARSALS)}: {rehearsal.title}")
                with kernel_cache.saving_checked():
                    rehearsal.run()
    click.echo(f"Everything is compiled, after {printing.duration(time.monotonic() - started)}.")
