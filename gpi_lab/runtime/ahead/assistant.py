"""The process that compiles ahead. It runs no kernel, and none of the user's code.

It reads from standard input what `assistants.py` says, a line at a time, and ends when that does.
"""

import gc
import os
import sys
import threading
import time
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from gpi_lab.runtime.ahead import assistants, signatures
from gpi_lab.runtime.ahead.forecast import Forecast
from gpi_lab.runtime.kernel_cache import claims

# Once its employer has stopped compiling, it soon leaves the core to the solver, and later ends.
_SECONDS_TO_PAUSE, _SECONDS_TO_END = 1.5, 20.0
_SECONDS_BETWEEN_LOOKS = 0.02


class _Employer:
    """What is known of the process that started this one."""

    def __init__(self) -> None:
        self.called: list[str] = []
        self.wants_everything = self._is_compiling = False
        self._heard = time.monotonic()

    @property
    def idle_seconds(self) -> float:
        return 0 if self._is_compiling or self.wants_everything else time.monotonic() - self._heard

    def listen(self) -> None:
        try:
            for line in map(str.strip, sys.stdin):
                self._heard = time.monotonic()
                if line == assistants.EVERYTHING:
                    self.wants_everything = True
                elif line in (assistants.BEGAN, assistants.ENDED):
                    self._is_compiling = line == assistants.BEGAN
                else:
                    self.called.append(line)
        finally:
            os._exit(0)


def main() -> None:
    gc.set_threshold(200_000)
    employer, forecast = _Employer(), Forecast.load()
    threading.Thread(target=employer.listen, daemon=True).start()
    left = dict(enumerate(forecast.calls))
    while left and employer.idle_seconds < _SECONDS_TO_END:
        wanted: list[int] = []
        if employer.wants_everything:
            wanted = list(reversed(left))
        elif employer.called and employer.idle_seconds < _SECONDS_TO_PAUSE:
            wanted = [call for call in forecast.likely_after(employer.called) if call in left]
        if wanted:
            _compile(*left.pop(wanted[0]))
        else:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(0)


def _compile(name: str, arguments: list[Any]) -> None:
    with suppress(Exception):  # The forecast may be stale.
        kernel, signature = resolve_name(name), tuple(map(signatures.read, arguments))
        claim = kernel._cache.claim_for(signature)
        if not kernel._cache.holds(signature) and claims().take(claim):
            claims().release(claim)
            kernel.compile(signature)
