"""Compiled kernels on disk. A cache that is full, read-only or damaged costs only time.

numba keeps an index of numbered files, so two processes that compile at once can pair one's
signature with the other's code. Here each signature has a file that says what it holds.
"""

import hashlib
import pickle
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize

from gpi_lab.runtime.atomic import atomic_path
from gpi_lab.runtime.fingerprint import fingerprint

_DIGEST_BYTES = 32


class KernelCache:
    """numba's cache, stamped with the kernel's fingerprint once all that it calls is defined."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stamped, name)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            self._stamped.save_overload(signature, result)

    @cached_property
    def _stamped(self) -> Any:
        try:
            stored: Any = caching.FunctionCache(self._compiled.py_func)
        except (RuntimeError, OSError):  # No cache directory is writable.
            return caching.NullCache()
        source = stored._impl.locator.get_source_stamp()
        stamp = _compiler_stamp(), source, fingerprint(self._compiled)
        stored._cache_file = _Entries(
            Path(stored.cache_path), stored._impl.filename_base, repr(stamp)
        )
        return stored


@cache
def _compiler_stamp() -> tuple[str, ...]:
    ours = sorted(Path(__file__).with_name("compiler").glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in ours)).hexdigest()
    return numba.__version__, llvmlite.__version__, digest


class _Entries:
    """A file for each key: a digest of the stamp and the content, and then the key and the code."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != self._digest(content):  # It is stale or damaged.
            return None
        stored_key, code = pickle.loads(content)
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        with atomic_path(self._path(key)) as temporary:
            temporary.write_bytes(self._digest(content) + content)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key  # Code that has changed takes the old code's place.
        label = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{label}.nbc"

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp.encode() + content).digest()
