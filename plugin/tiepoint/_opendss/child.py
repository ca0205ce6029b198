"""Method calls on an object in a child process, which may crash or be killed, and which ends with its parent."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from .._records.errors import EngineError, TiepointError


class Child:
    """Runs `module`, which must call `serve`. `title` names it in the message about a crash."""

    def __init__(self, module: str, title: str, **environment: str) -> None:
        # A plain subprocess, unlike multiprocessing, needs no __main__ guard in the caller's script.
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1", **environment},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._title = title

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        process = self.process
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((method, arguments), process.stdin, protocol=pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            status, value = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            raise EngineError(f"{self._title} crashed (exit status {process.returncode}).") from None
        except BaseException:  # interrupted: the reply still on its way would answer the wrong request
            self.close()
            raise
        if status != "done":
            raise EngineError(value)
        return value

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                if pipe is not None:
                    pipe.close()


def serve(
    target: object, *, refusals: tuple[type[Exception], ...] = (), last_act: Callable[[], object] = lambda: None
) -> None:
    """The child's side. Our own errors and `refusals` go back as their message, any other with its traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1):
        os.dup2(nowhere, stream)
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        """On its own thread, so that the process ends with its parent even in the middle of a call."""
        with suppress(Exception):
            while True:
                requests.put(pickle.load(incoming))
        try:
            last_act()
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    expected: tuple[type[Exception], ...] = (TiepointError, *refusals)
    while True:
        method, arguments = requests.get()
        try:
            reply = ("done", getattr(target, method)(*arguments))
        except expected as error:
            reply = ("refused", str(error))
        except Exception:
            reply = ("failed", traceback.format_exc())
        with suppress(OSError):  # the parent is gone; ending here would cut the last act short
            pickle.dump(reply, replies, protocol=pickle.HIGHEST_PROTOCOL)
            replies.flush()
