"""A progress bar on standard error. Its length is the digits of accuracy gained so far."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpi_lab.engine.driver import Driver

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[Driver], None]]:
    """Yield an observer that draws the bar, once a run has lasted half a second."""
    from tqdm import tqdm

    first = bound = math.inf

    def observe(driver: Driver) -> None:
        nonlocal first, bound
        estimate = driver.iterate.estimate
        if estimate != math.inf:
            bound = max(driver.assessment.error_bound if estimate is None else estimate, 1e-300)
        if not math.isfinite(first):
            first = bound
        goal = driver.tolerance or first * 1e-12
        done = math.log(first / bound) / math.log(first / goal) if goal < first < math.inf else 0
        bar.set_postfix_str(f"iteration {driver.iterations:,}, error {bound:.1e}", refresh=False)
        bar.update(max(min(done, 1.0) - bar.n, 0.0))

    options = {"file": sys.stderr, "delay": 0.5, "leave": False, "miniters": 0}
    with tqdm(total=1.0, desc=name, bar_format=_FORMAT, **options) as bar:
        yield observe
