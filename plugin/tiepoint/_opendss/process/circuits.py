"""Supplies freshly loaded circuits. For a large feeder, a second engine loads the next while the first works."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

from .engine import Engine

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """Run `work` on a daemon thread, and return a future of its result.

    Unlike an executor's thread, a daemon cannot keep the program from ending after an error or Ctrl-C.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def wait_for(future: Future[T]) -> T:
    """Return a future's result. It waits in short spells, since on Windows Ctrl-C cannot end a long wait."""
    while True:
        try:
            future.exception(timeout=0.2)
        except TimeoutError:
            continue
        return future.result()


class Circuits:
    """Hands out engines with the feeder freshly loaded. `engine` is the one in use.

    `load` must bring the feeder into an engine exactly as its files leave it. `spare` is a second engine, if any.
    """

    def __init__(self, engine: Engine, spare: Future[Engine] | None, load: Callable[[Engine], None]) -> None:
        self.engine, self._load = engine, load
        self._spare = spare
        self.expected: float = math.inf
        """How many more fresh circuits are likely to be wanted. Loading one for nothing slows the work in hand."""

    def load_ahead(self, first: Callable[[Engine], object] = lambda _: None) -> None:
        """Have the spare engine, if any, do `first` and then load the feeder, once it has finished its present work."""
        if (before := self._spare) is not None:

            def work() -> Engine:
                first(engine := before.result())
                self._load(engine)
                return engine

            self._spare = in_background(work)

    def fresh(self, last_use: Callable[[Engine], object] = lambda _: None) -> Engine:
        """Return an engine with the feeder freshly loaded, and make it the one in use.

        `last_use` is called on the old engine before that is reloaded, in the background if that engine becomes the
        spare.
        """
        self.expected -= 1
        if self._spare is None:
            last_use(self.engine)
            self._load(self.engine)
        elif self.expected == 0:
            last_use(self.engine)
            self.engine, self._spare = wait_for(self._spare), None
        else:
            used: Future[Engine] = Future()
            used.set_result(self.engine)
            self.engine, self._spare = wait_for(self._spare), used
            self.load_ahead(last_use)
        return self.engine
