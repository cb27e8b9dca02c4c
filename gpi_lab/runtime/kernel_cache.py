"""Compiled kernels on disk. A cache that is full, read-only or damaged costs only time.

numba keeps an index of numbered files, so two processes that compile at once can pair one's
signature with the other's code. Here each signature has a file that says what it holds.
"""

import hashlib
import inspect
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, config, registry, serialize

from gpi_lab.runtime.atomic import atomic_path
from gpi_lab.runtime.claims import Claims
from gpi_lab.runtime.fingerprint import fingerprint

_DIGEST_BYTES = 32
_LOCATORS: Any = caching.CacheImpl._locator_classes

_failed_saves: list[OSError] = []


def first_choice(function: Any) -> Any:
    """numba's locator for `NUMBA_CACHE_DIR` or else `__pycache__`, be it writable or not."""
    return _LOCATORS[0 if vars(config)["CACHE_DIR"] else 1](function, inspect.getfile(function))


def writable_folder() -> Path | None:
    """Where kernels of this folder are saved. Those of others go to like places."""
    try:
        return Path(caching.FunctionCache(writable_folder).cache_path)
    except (RuntimeError, OSError):
        return None


def checked_place() -> str:
    """Where kernels are saved, in words.

    Raises:
        OSError: If that is nowhere, or not where `NUMBA_CACHE_DIR` says.
    """
    folder, asked = writable_folder(), vars(config)["CACHE_DIR"]
    if asked and folder != Path(first_choice(writable_folder).get_cache_path()):
        raise OSError(f"NUMBA_CACHE_DIR is {asked}, which cannot be written.")
    if folder is None:
        raise OSError("No folder for compiled code can be written. Name one in NUMBA_CACHE_DIR.")
    if folder.name == "__pycache__":
        return f"the __pycache__ folders in {folder.parents[1]}"
    return str(folder.parent)


@contextmanager
def saving_checked() -> Iterator[None]:
    """A block that fails if it compiled a kernel and could not save it."""
    _failed_saves.clear()
    yield
    if _failed_saves:
        reason = _failed_saves[0].strerror
        raise OSError(f"Compiled code cannot be saved in {checked_place()}: {reason}.")


def processor() -> str:
    """The model that kernels are compiled for. Its features are part of their keys, too."""
    return str(registry.cpu_target.target_context.codegen().magic_tuple()[1])


@cache
def claims() -> Claims:
    """What the processes that share this cache are compiling."""
    return Claims(writable_folder())


class _ReadOnlyLocator:
    """numba passes over a folder that it cannot write, though an image may hold a full one."""

    @staticmethod
    def from_function(function: Any, file: str) -> Any:
        return first_choice(function) if os.path.exists(file) else None


class _FunctionCache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes: Any = (*_LOCATORS, _ReadOnlyLocator)


class KernelCache:
    """numba's cache, stamped with the kernel's fingerprint once all that it calls is defined."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stamped, name)

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._stamped.save_overload(signature, result)
        except OSError as error:
            _failed_saves[:] = [error.with_traceback(None)]

    def holds(self, signature: Any) -> bool:
        """Whether the code for these types of arguments is on disk."""
        entries = getattr(self._stamped, "_cache_file", None)
        return bool(entries and entries.read(self._key(signature)))

    def claim_for(self, signature: Any) -> str:
        """The name under which a process claims to be compiling this."""
        function = self._compiled.py_func
        return repr((function.__module__, function.__qualname__, self._key(signature)))

    def _key(self, signature: Any) -> tuple[Any, Any]:
        return signature, self._compiled.targetctx.codegen().magic_tuple()

    @cached_property
    def _stamped(self) -> Any:
        function = self._compiled.py_func
        try:
            stored: Any = _FunctionCache(function)
        except (RuntimeError, OSError):  # The function has no file.
            return caching.NullCache()
        source = stored._impl.locator.get_source_stamp()
        stamp = _compiler_stamp(), source, fingerprint(self._compiled)
        folders = Path(stored.cache_path), Path(first_choice(function).get_cache_path())
        stored._cache_file = _Entries(folders, stored._impl.filename_base, repr(stamp))
        return stored


@cache
def _compiler_stamp() -> tuple[str, ...]:
    ours = sorted(Path(__file__).with_name("compiler").glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in ours)).hexdigest()
    return numba.__version__, llvmlite.__version__, digest


class _Entries:
    """A file for each key: a digest of the stamp and the content, and then the key and the code."""

    def __init__(self, folders: tuple[Path, ...], name: str, stamp: str) -> None:
        """All the folders are read, and the first is written."""
        self._folders, self._name, self._stamp = tuple(dict.fromkeys(folders)), name, stamp

    def read(self, key: Any) -> bytes | None:
        for folder in self._folders:
            with suppress(OSError):
                stored = (folder / self._file_name(key)).read_bytes()
                digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if digest == self._digest(content):  # Or else it is stale or damaged.
                    return content
        return None

    def load(self, key: Any) -> Any:
        if (content := self.read(key)) is None:
            return None
        stored_key, code = pickle.loads(content)
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        with atomic_path(self._folders[0] / self._file_name(key)) as temporary:
            temporary.write_bytes(self._digest(content) + content)

    def flush(self) -> None:
        for path in self._folders[0].glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _file_name(self, key: Any) -> str:
        signature, processor = key[:2]  # Code that has changed takes the old code's place.
        label = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]
        return f"{self._name}.{label}.nbc"

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp.encode() + content).digest()
