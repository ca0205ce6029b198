"""The handle on an engine process, so that a crash in OpenDSS is an exception here."""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._records.errors import EngineError, TiepointError

_STUDIES_PER_PROCESS = 8
"""OpenDSS never frees a context whole, so a process is retired before that adds up."""


class Engine:
    """Calls the methods of `server.Session` in a child process."""

    def __init__(self) -> None:
        # A plain subprocess, unlike multiprocessing, needs no __main__ guard in the caller's script.
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tiepoint._opendss.server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self.owner_pid = os.getpid()
        self.studies = 0
        self.version = ""

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((method, arguments), process.stdin, protocol=pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            status, value = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            raise EngineError(f"OpenDSS crashed (exit status {process.returncode}).") from None
        except BaseException:  # interrupted: the reply still on its way would answer the wrong request
            self.close()
            raise
        if status != "done":
            raise EngineError(value)
        return value

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                if pipe is not None:
                    pipe.close()


_idle: list[Engine] = []
_lock = threading.Lock()


def warm_up() -> None:
    """Start a process now, so that it imports OpenDSS while the caller imports the rest."""
    with _lock:
        if not _idle:
            _idle.append(Engine())


@contextmanager
def borrowed_engine() -> Iterator[Engine]:
    """An engine with a fresh context. Its process is kept for the next study, which saves half a second."""
    with _lock:
        engine = _idle.pop() if _idle else None
    if engine is None or engine.owner_pid != os.getpid() or not engine.alive:
        engine = Engine()
    reusable = False
    try:
        engine.version = engine.call("begin")
        engine.studies += 1
        yield engine
        reusable = True
    except TiepointError as error:
        reusable = not isinstance(error, EngineError)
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
