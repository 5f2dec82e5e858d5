"""Numba compilation with a disk cache that suits shared, read-only installations.

It reaches into Numba's cache, which is not public, so pyproject.toml bounds Numba's version.
"""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
import portalocker
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import cpu_target

cpu_target.target_context.refresh()  # most of a first call's time, which forked jobs then share


def njit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile as `numba.njit` does, with a cache in the first of these places that can be written.

    NUMBA_CACHE_DIR, the module's `__pycache__`, the user's cache folder, a private temporary
    folder. Where none can, each process compiles for itself. A cached kernel is renewed only
    when its own file changes, so it must not call kernels of another file.
    """
    if function is None:
        return partial(njit, **options)
    kernel = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return kernel
    with suppress(RuntimeError, OSError):
        _enable_caching(kernel)
        kernel._cache._cache_file = _Entries(kernel._cache.cache_path, function)
        lock = Path(kernel._cache.cache_path, f"{function.__name__}.lock")
        kernel.compile = partial(_in_turn, lock, kernel.compile)
    return kernel


def _in_turn(lock: Path, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Of jobs that start at once, one compiles, and the others find its result in the cache."""
    with ExitStack() as held:
        with suppress(OSError, portalocker.LockException):  # some file systems have no locks
            portalocker.lock(held.enter_context(lock.open("a")), portalocker.LOCK_EX)
        return load_or_compile(signature)


def _enable_caching(kernel: Any) -> None:
    try:
        kernel.enable_caching()
    except RuntimeError:  # none of Numba's own places can be written
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, _private_folder()
        try:
            kernel.enable_caching()
        finally:
            config.CACHE_DIR = usual


def _private_folder() -> str:
    """Cached code is executed, so nobody else may be able to write it."""
    if not hasattr(os, "getuid"):  # Windows gives each user a temporary folder
        return str(Path(tempfile.gettempdir(), "aerolign-kernels"))
    folder = Path(tempfile.gettempdir(), f"aerolign-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return str(folder)


class _Entries:
    """Gives each source version, signature and processor an index of its own.

    Numba numbers a function's entries in one index without a lock, so jobs that compile at once
    on different nodes can be handed each other's code.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self.folder, self.name = folder, function.__name__
        self.source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()

    def load(self, key: Any) -> Any:
        return self._entry(key).load(key)

    def save(self, key: Any, code: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next job a compilation
            self._entry(key).save(key, code)

    def _entry(self, key: Any) -> Any:
        digest = hashlib.sha256(repr((self.source, numba.__version__, key)).encode()).hexdigest()
        return IndexDataCacheFile(self.folder, f"{self.name}-{digest[:24]}", self.source)
