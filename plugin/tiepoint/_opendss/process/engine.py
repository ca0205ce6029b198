"""Starts and reuses engine processes. A crash in OpenDSS becomes an exception in the calling process."""

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..._records.errors import EngineError, TiepointError
from .child import Child

SERVER_MODULE = "tiepoint._opendss.process.server"
LARGE_BYTES = 150_000
"""A feeder with more text than this takes longer to load than a second engine takes to start."""
_STUDIES_PER_PROCESS = 24
"""OpenDSS keeps about 1.5 MB of each context, so a process is retired. Starting another costs two small studies."""


class Engine(Child):
    """Calls the methods of `server.Session` in a child process."""

    def __init__(self) -> None:
        super().__init__(SERVER_MODULE, "OpenDSS")
        self.owner_pid = os.getpid()
        self.studies = 0
        self.version = ""
        self.loads = 0
        """How often a circuit has been loaded into this process."""
        self.ask("begin")  # the first context is made while the caller does other things

    def begin(self) -> "Engine":
        """Start a study in a new context, and return this engine."""
        self.version = self.call("begin") if self.studies else self.answer()
        self.studies += 1
        return self


_idle: list[Engine] = []
_lock = threading.Lock()


def warm_up(count: int = 1) -> None:
    """Start so many processes now, so that they import OpenDSS while the caller imports the rest."""
    with _lock:
        for _ in range(count - len(_idle)):
            with suppress(EngineError):  # the study starts another, and reports why that fails
                _idle.append(Engine())


def idle_or_new() -> Engine:
    """Return an engine that waits for a study, or else a new one. The caller must call `begin`, and close it."""
    with _lock:
        engine = _idle.pop(0) if _idle else None
    if engine is None or engine.owner_pid != os.getpid() or not engine.alive:
        return Engine()
    return engine


@contextmanager
def borrowed_engine(*, reuse: bool = True) -> Iterator[Engine]:
    """Yield an engine with a fresh context. With `reuse`, its process is kept so that the next study starts sooner."""
    engine = idle_or_new()
    reusable = False
    try:
        yield engine.begin()
        reusable = reuse
    except TiepointError as error:
        reusable = reuse and not isinstance(error, EngineError)
        raise
    finally:
        if reusable and engine.alive and engine.studies < _STUDIES_PER_PROCESS and not _idle:
            engine.call("end")
            with _lock:
                _idle.append(engine)
        else:
            engine.close()


@atexit.register
def _close_idle() -> None:
    for engine in _idle:
        if engine.owner_pid == os.getpid():
            engine.close()
