"""The branch-exchange kernel as machine code. Only large networks load it, since that takes half a second."""

import inspect
import logging
import os
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ..._records.folders import probe
from . import kernel

_ENTRY_POINTS = ("grow", "rate", "force", "descend")
_CACHE_FAULTS = (EOFError, OSError, pickle.UnpicklingError, ValueError, ImportError, AttributeError)
log = logging.getLogger("tiepoint")


class _Mending:
    """Calls a function that is cached on disk. If its cache is damaged or cannot be written, it is compiled again."""

    def __init__(self, cached: Any, plain: Any) -> None:
        self._function, self._plain = cached, plain

    def __call__(self, *arguments: Any) -> Any:
        # The cache is read and written before the function runs, so a failure leaves the arguments untouched.
        for _ in range(2):
            try:
                return self._function(*arguments)
            except _CACHE_FAULTS:
                with suppress(*_CACHE_FAULTS):
                    self._function.recompile()  # which empties the cache's index
        self._function = self._plain
        return self._plain(*arguments)


@cache
def _cache_folder() -> Path | None:
    """Return the first folder for compiled code that can be written: the user's choice, the package's or the user's."""
    from numba.misc.appdirs import AppDirs

    chosen = os.environ.get("NUMBA_CACHE_DIR", "")
    own = Path(kernel.__file__).with_name("__pycache__")
    users: str = AppDirs("numba", appauthor=False).user_cache_dir
    for folder in [Path(chosen)] * bool(chosen) + [own, Path(users)]:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe(folder)
            return folder
    return None


@cache
def compiled_kernel() -> Any:
    """Return the kernel's entry points, which Numba compiles on first use and keeps on disk for later runs."""
    import numba
    from numba.core import event, registry
    from numba.extending import register_jitable

    class Announcer(event.Listener):
        """Tells the user why the first large study pauses."""

        told = False

        def on_start(self, compiling: Any) -> None:
            if not self.told and compiling.data["dispatcher"].py_func.__module__ == kernel.__name__:
                self.told = True
                log.info("Compiling the search for large networks. This takes some seconds, and is done only once.")

        def on_end(self, compiled: Any) -> None:
            pass

    def compile_lazily(function: Any) -> Any:
        plain, folder = numba.njit(function), _cache_folder()
        if folder is None:
            return plain
        # Left to itself, Numba would probe the package's folder, which can hang on Windows if that is read-only.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            return _Mending(numba.njit(cache=True)(function), plain)
        except RuntimeError:  # the folder cannot be written after all
            return plain
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]

    registry.cpu_target.target_context.refresh()  # which a first call would do, and which takes longest
    event.register("numba:compile", Announcer())
    for _, function in inspect.getmembers(kernel, inspect.isfunction):
        if function.__module__ == kernel.__name__:
            register_jitable(function)
    return SimpleNamespace(**{name: compile_lazily(getattr(kernel, name)) for name in _ENTRY_POINTS})
