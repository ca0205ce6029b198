"""The branch-exchange kernel as machine code. Only large networks load it, since that takes half a second."""

import inspect
import logging
from functools import cache
from types import SimpleNamespace
from typing import Any

from . import kernel

_ENTRY_POINTS = ("grow", "rate", "force", "descend")
log = logging.getLogger("tiepoint")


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
        try:
            return numba.njit(cache=True)(function)
        except RuntimeError:  # there is no folder that the cache may be written to
            return numba.njit(function)

    registry.cpu_target.target_context.refresh()  # which a first call would do, and which takes longest
    event.register("numba:compile", Announcer())
    for _, function in inspect.getmembers(kernel, inspect.isfunction):
        if function.__module__ == kernel.__name__:
            register_jitable(function)
    return SimpleNamespace(**{name: compile_lazily(getattr(kernel, name)) for name in _ENTRY_POINTS})
