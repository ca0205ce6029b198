"""Supplies freshly loaded circuits. For a large feeder, a second engine loads the next while the first works."""

from collections.abc import Callable
from concurrent.futures import Future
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


def _finished(value: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(value)
    return future


class Circuits:
    """Hands out engines with the feeder freshly loaded. `engine` is the one in use.

    `load` must bring the feeder into an engine exactly as its files leave it. `spare` is a second engine, if any.
    """

    def __init__(self, engine: Engine, spare: Future[Engine] | None, load: Callable[[Engine], None]) -> None:
        self.engine, self._load = engine, load
        self._spare = spare
        self.surveyed_by: object = None
        """Whoever has surveyed the circuit in use, for as long as it is still in that state."""
        self._replacements: list[Engine] = []
        self._loaded_ahead: Future[Engine] | None = None
        """It is `engine`, if that has been given a fresh circuit which nobody has used yet."""

    def close(self) -> None:
        """Stop the engines that have replaced worn ones. The first two belong to whoever started them."""
        for engine in self._replacements:
            engine.close()

    def are_sound(self) -> bool:
        """Return whether the engines still run, once they have finished their work in the background."""
        try:
            working = [future for future in (self._spare, self._loaded_ahead) if future is not None]
            return all(wait_for(future).alive for future in working) and self.engine.alive
        except TiepointError:
            return False

    def renew_worn_engines(self) -> None:
        """Replace each engine that has loaded many circuits. Neither may be at work in the background."""
        if self.engine.loads >= _LOADS_A_PROCESS:
            self.engine = self._in_place_of(self.engine)
            self.surveyed_by = None
            self._loaded_ahead = None
        if self._spare is not None and self._spare.result().loads >= _LOADS_A_PROCESS:
            self._spare = _finished(self._in_place_of(self._spare.result()))
            self.load_ahead()

    def _in_place_of(self, worn: Engine) -> Engine:
        worn.close()
        new = Engine()
        self._replacements = [engine for engine in (*self._replacements, new) if engine.alive]
        new.begin()
        return new

    def load_ahead(self, first: Callable[[Engine], object] = lambda _: None) -> None:
        """Have the spare engine, if any, do `first` and then load the feeder, once it has finished its present work."""
        if (before := self._spare) is not None:

            def work() -> Engine:
                first(engine := before.result())
                self._load(engine)
                return engine

            self._spare = in_background(work)

    def give_back(self) -> bool:
        """Have the engine in use load the feeder in the background too, if there is a spare. Return whether it does."""
        if self._spare is None:
            return False
        engine = self.engine

        def reload() -> Engine:
            self._load(engine)
            return engine

        self._loaded_ahead = self._loaded_ahead or in_background(reload)
        return True

    def on_spare(self, work: Callable[["Circuits"], T]) -> Future[T] | None:
        """Start `work` in the background, with circuits of the spare engine. Return None if there is no spare."""
        if self._spare is None:
            return None
        loading = self._spare

        def with_loaded_spare() -> T:
            lent = Circuits(loading.result(), None, self._load)
            lent._loaded_ahead = loading
            return work(lent)

        done = in_background(with_loaded_spare)
        self.load_ahead(lambda _: done.exception())
        return done

    def fresh(self, last_use: Callable[[Engine], object] = lambda _: None) -> Engine:
        """Return an engine with the feeder freshly loaded, and make it the one in use.

        `last_use` is called on the old engine before that is reloaded, in the background if that engine becomes the
        spare.
        """
        self.surveyed_by = None
        ahead = self._loaded_ahead
        self._loaded_ahead = None
        if self._spare is not None:
            self.engine, self._spare = wait_for(self._spare), ahead or _finished(self.engine)
            if ahead is None:
                self.load_ahead(last_use)
        elif ahead is None:
            last_use(self.engine)
            self._load(self.engine)
        return self.engine
