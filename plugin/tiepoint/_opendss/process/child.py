"""Calls methods of an object in a child process, which may crash or be killed, and which ends with its parent."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, cast

from ..._records.errors import EngineError, TiepointError
from .waiting import ReplyPipe

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment variables that keep BLAS to one thread, since idle threads spin on cores that the engines need."""
_PIPE_BYTES = 1 << 20
_OBJECTS_PER_COLLECTION = 200_000


def collect_rarely() -> None:
    """Make garbage collection rare in one of our own processes, which creates many objects but few cycles."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


class Child:
    """A handle on a child process that runs `module`, which must call `serve`. `title` names it if it crashes."""

    def __init__(self, module: str, title: str, **environment: str) -> None:
        # A plain subprocess, unlike multiprocessing, needs no __main__ guard in the caller's script.
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),
            env={**os.environ, "PYTHONPATH": paths, **ONE_THREAD, **environment},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._title = title
        self.killed = False
        """Whether the process was stopped from here, as opposed to having crashed."""
        self._requests, self._replies = cast(Any, self.process.stdin), cast(Any, self.process.stdout)
        self._watch = ReplyPipe(self._replies)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the system may ration large pipes
                fcntl.fcntl(self._replies, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the object in the child process, and return its result."""
        self.ask(method, *arguments)
        return self.answer()

    def ask(self, method: str, *arguments: Any) -> None:
        """Send a request without waiting for its reply, which `answer` must fetch before the next request."""
        with self._talking():
            pickle.dump((method, arguments), self._requests, protocol=pickle.HIGHEST_PROTOCOL)
            self._requests.flush()

    def answer(self) -> Any:
        """Wait for the reply to the last request, and return it. Raises EngineError if the request failed."""
        with self._talking():
            self._watch.wait()
            status, value = pickle.load(self._replies)
        if status != "done":
            raise EngineError(value)
        return value

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError, pickle.UnpicklingError):
            self._end()
            raise EngineError(f"{self._title} crashed (exit status {self.process.returncode}).") from None
        except BaseException:  # interrupted: the reply still on its way would answer the wrong request
            self.close()
            raise

    def close(self) -> None:
        self.killed = True
        self._end()

    def _end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self._requests, self._watch):
            with suppress(OSError):
                pipe.close()


def serve(
    target: object, *, refusals: tuple[type[Exception], ...] = (), last_act: Callable[[], object] = lambda: None
) -> None:
    """Answer the parent's requests by calling the methods of `target`, until the parent goes away.

    A TiepointError or one of `refusals` goes back as its message, and any other exception as a traceback. `last_act`
    runs just before the process exits.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    collect_rarely()
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1):
        os.dup2(nowhere, stream)
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        """Queue the requests on a thread, so that the process ends with its parent even in the middle of a call."""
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
        with suppress(OSError):  # the parent is gone, and ending here would cut `last_act` short
            pickle.dump(reply, replies, protocol=pickle.HIGHEST_PROTOCOL)
            replies.flush()
