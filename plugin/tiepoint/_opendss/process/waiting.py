"""Waits for a child's reply in a way that Ctrl-C can end, and does other work during a long wait."""

import io
import os
import select
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from queue import Empty, SimpleQueue
from threading import Thread

_GLANCE_S = 0.02
"""If a reply takes longer than this, the next chore given to `meanwhile` is done."""
_BREATH_S = 0.1
"""The length of each wait. It is short because on Windows Ctrl-C takes effect only between waits."""

_chores: ContextVar[list[Callable[[], object]]] = ContextVar("chores")


@contextmanager
def meanwhile(*chores: Callable[[], object]) -> Iterator[None]:
    """Within this block, do these chores in turn, such as an import, while this thread waits long for a child."""
    token = _chores.set(list(chores))
    try:
        yield
    finally:
        _chores.reset(token)


class PolledPipe:
    """Waits until a pipe has something to read, or has ended. Only one reply may be on its way at a time."""

    def __init__(self, pipe: io.BufferedReader) -> None:
        self._pipe = pipe

    def wait(self) -> None:
        chores = _chores.get([])
        while not self._ready(_GLANCE_S if chores else _BREATH_S):
            if chores:
                with suppress(Exception):  # whoever needs its outcome does it again, and meets the error then
                    chores.pop(0)()

    def _ready(self, seconds: float) -> bool:
        poll = select.poll()
        poll.register(self._pipe, select.POLLIN)
        return bool(poll.poll(1e3 * seconds))

    def close(self) -> None:
        self._pipe.close()


class WatchedPipe(PolledPipe):
    """Waits for a pipe on Windows, which can neither poll one nor interrupt a read, so a thread does the blocking."""

    def __init__(self, pipe: io.BufferedReader) -> None:
        super().__init__(pipe)
        self._wanted, self._seen = SimpleQueue[bool](), SimpleQueue[None]()
        Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while self._wanted.get():
            with suppress(OSError, ValueError):  # the reader meets the same error
                self._pipe.peek(1)
            self._seen.put(None)

    def wait(self) -> None:
        self._wanted.put(True)
        super().wait()

    def _ready(self, seconds: float) -> bool:
        try:
            self._seen.get(timeout=seconds)
        except Empty:
            return self._pipe.closed
        return True

    def close(self) -> None:
        self._wanted.put(False)
        super().close()


ReplyPipe = WatchedPipe if os.name == "nt" else PolledPipe
