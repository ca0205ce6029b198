"""Supplies freshly loaded circuits. For a large feeder, a second engine loads the next while the first works."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Thread
from typing import TypeVar

from ..._records.errors import TiepointError
from .engine import Engine

T = TypeVar("T")
_LOADS_A_PROCESS = 40
"""OpenDSS never frees a circuit whole, so between studies a process that has loaded this many is replaced."""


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
        self.have_been_used = False
        """Whether any fresh circuit has been handed out. Until then, `engine` holds what its owner loaded."""
        self._expected = math.inf
        self._is_kept = False
        self._replacements: list[Engine] = []

    @contextmanager
    def serving(self, *, is_kept: bool) -> Iterator[None]:
        """Serve one study in this block or, with `is_kept`, many. Engines that are started meanwhile end with it."""
        self._is_kept = is_kept
        try:
            yield
        finally:
            for engine in self._replacements:
                engine.close()

    def expect(self, count: int) -> None:
        """Say how many more fresh circuits the study will likely want, since loading one for nothing slows it."""
        if not self._is_kept:
            self._expected = count

    def expect_another(self) -> None:
        self._expected += 1

    def are_sound(self) -> bool:
        """Return whether the engines still run, once the spare has finished its work."""
        try:
            return self.engine.alive and (self._spare is None or wait_for(self._spare).alive)
        except TiepointError:
            return False

    def renew_worn_engines(self) -> None:
        """Replace the engine in use if it has loaded many circuits. The spare has its turn when it is in use."""
        if self.engine.loads >= _LOADS_A_PROCESS:
            self.engine.close()
            self.engine = Engine()
            self._replacements = [engine for engine in (*self._replacements, self.engine) if engine.alive]
            self.engine.begin()
            self.have_been_used = True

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
        self.have_been_used = True
        self._expected -= 1
        if self._spare is None:
            last_use(self.engine)
            self._load(self.engine)
        elif self._expected == 0:
            last_use(self.engine)
            self.engine, self._spare = wait_for(self._spare), None
        else:
            used: Future[Engine] = Future()
            used.set_result(self.engine)
            self.engine, self._spare = wait_for(self._spare), used
            self.load_ahead(last_use)
        return self.engine
