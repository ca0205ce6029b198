"""A feeder that is loaded once and then serves one study after another, none of which changes it."""

import hashlib
import os
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..._opendss.model import Model
from ..._opendss.staging import stage
from ..._records.area import Tie
from ..._records.errors import FeederError, InputError
from ..._records.folders import scratch_folder
from ..._records.options import OpenEngine, Options, StrPath
from ..._records.state import StateOrders
from ..._results.reader import Result
from ..messages import log
from .masters import Origin, added_files, given_ties, open_masters, origin_of
from .switchgear import Switchgear, SwitchgearKey


class _Recipe(NamedTuple):
    """What a model is loaded with, besides its masters."""

    ties: tuple[Tie, ...]
    added: tuple[Path, ...]
    apart: bool


class Holder:
    """Holds the model that the last study asked for, and that study's switchgear, until it is closed.

    With `is_kept` it serves many studies. Otherwise it serves one, and its engine may then go to the next feeder.
    """

    def __init__(self, origin: Origin, *, is_kept: bool) -> None:
        self.origin = origin
        self._is_kept = is_kept
        self._stack = ExitStack()
        self._model: Model | None = None
        self._recipe: _Recipe | None = None
        self._in_state: tuple[StateOrders, Model] | None = None
        self._switchgear: Switchgear | None = None

    def model(self, options: Options) -> Model:
        """Return the model with the ties and added files of these options, as its files are now."""
        recipe = _Recipe(given_ties(options) or self.origin.ties, added_files(options), options.separate_substations)
        if self._model is not None and recipe == self._recipe and self._is_current(self._model, recipe):
            self._model.circuits.renew_worn_engines()
            return self._model
        self.release()
        opening = open_masters(
            self.origin.masters, recipe.ties, recipe.added, is_kept=self._is_kept, apart=recipe.apart
        )
        self._model = self._stack.enter_context(opening)
        self._recipe = recipe
        return self._model

    def in_state(self, orders: StateOrders) -> Model:
        """Return the model in hand as these orders leave it."""
        assert self._model is not None
        if not any(orders):
            return self._model
        if self._in_state is None or self._in_state[0] != orders:
            self._in_state = orders, self._model.in_state(orders)
        return self._in_state[1]

    def switchgear(self, model: Model, key: SwitchgearKey) -> Switchgear:
        """Return the switches, their graph and the engine's meters for a study of the model in hand."""
        if self._switchgear is None or self._switchgear.key != key or self._switchgear.session.model is not model:
            self._switchgear = Switchgear.of(model, key)
        return self._switchgear

    def release(self, error: BaseException | None = None) -> None:
        """Stop the engines and remove the scratch copy. `error` is what ended the last study, if anything did."""
        self._model = None
        self._in_state = None
        self._switchgear = None
        if error is None:
            self._stack.close()
        else:  # an engine that has failed is not used again
            self._stack.__exit__(type(error), error, error.__traceback__)

    def _is_current(self, model: Model, recipe: _Recipe) -> bool:
        """Return whether the model's engines still run, and its files are what they were."""
        if not model.circuits.are_sound():
            return False
        # A file that was missing, or was found under another name, may have appeared since.
        was_repaired = any(copy.repaired for copy in model.staged)
        files = (*self.origin.masters, *recipe.added)
        try:
            now = _hashes_when_staged(files) if was_repaired else _hashes(model.sha256)
        except (OSError, FeederError):  # loading it again says what is wrong
            return False
        if now != model.sha256:
            log.info("The feeder's files have changed, so it is loaded again.")
        return now == model.sha256


def _hashes(files: dict[str, str]) -> dict[str, str]:
    return {file: hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files}


def _hashes_when_staged(files: Sequence[Path]) -> dict[str, str]:
    """Return the hash of every file that loading these would read now."""
    sha256: dict[str, str] = {}
    for file in files:
        with scratch_folder() as scratch:
            sha256 |= stage(file, scratch).sha256
    return sha256


class LoadedFeeder:
    """A feeder that `load` has read into OpenDSS. Every study takes it in place of a path.

    Use it in a `with` block, or call `close`. A study gives what it would give from the path, whichever studies came
    before. If the files have changed, or a study has other `add` or `ties` than the last, the feeder is loaded again.

    Examples
    --------
    >>> with tiepoint.load("example:ieee33") as feeder:
    ...     [round(tiepoint.optimize(feeder, load_mult=level).summary["loss_kw"]) for level in (0.5, 1.0)]
    [33, 140]
    """

    def __init__(self, feeder: "StrPath | Iterable[StrPath] | OpenEngine | Result") -> None:
        with ExitStack() as stack:
            self._holder = Holder(origin_of(feeder, stack), is_kept=True)
            stack.callback(self._holder.release)
            self._holder.model(Options())
            self._close = weakref.finalize(self, _close_in_owner, stack.pop_all(), os.getpid())
        self._owner_pid = os.getpid()
        self._in_use = threading.Lock()

    def __repr__(self) -> str:
        masters = ", ".join(master.name for master in self._holder.origin.masters)
        return f"<tiepoint.LoadedFeeder of {masters}{'' if self._close.alive else ', closed'}>"

    def __enter__(self) -> "LoadedFeeder":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> str:
        raise TypeError("A LoadedFeeder cannot be copied or sent to another process. Call tiepoint.load there.")

    def close(self) -> None:
        """Stop the feeder's engines, and remove its temporary files. No study takes it afterwards.

        Examples
        --------
        >>> feeder = tiepoint.load("example:bus16")
        >>> feeder.close()
        """
        self._close()


FeederSource = StrPath | Iterable[StrPath] | OpenEngine | LoadedFeeder


def _close_in_owner(stack: ExitStack, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a forked process must leave its parent's engines alone
        stack.close()


def result_behind(feeder: object) -> object:
    """Return the result that a loaded feeder was made from, if any. Anything else is returned as it is."""
    if isinstance(feeder, LoadedFeeder):
        return feeder._holder.origin.result
    return feeder


@contextmanager
def holding(feeder: FeederSource | Result) -> Iterator[Holder]:
    """Yield the holder of a feeder for the time of one study."""
    if not isinstance(feeder, LoadedFeeder):
        with ExitStack() as stack, _held_once(origin_of(feeder, stack)) as holder:
            yield holder
        return
    if not feeder._close.alive:
        raise InputError("This LoadedFeeder is closed. Load the feeder again.")
    if os.getpid() != feeder._owner_pid or not feeder._in_use.acquire(blocking=False):
        # Its engines belong to another process, or are busy with a study in another thread.
        with _held_once(feeder._holder.origin) as holder:
            yield holder
        return
    try:
        yield feeder._holder
    except InputError:
        raise
    except BaseException as error:  # nobody knows what the engines hold now
        feeder._holder.release(error)
        raise
    finally:
        feeder._in_use.release()


@contextmanager
def _held_once(origin: Origin) -> Iterator[Holder]:
    holder = Holder(origin, is_kept=False)
    try:
        yield holder
    except BaseException as error:
        holder.release(error)
        raise
    holder.release()
