"""A model with a study's switches: what every day of the study shares."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from copy import copy
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple, TypeVar
from weakref import WeakSet

import numpy as np

from ..._records.feeder import Feeder, Switch
from ..._records.run import Admittances
from ..._records.schedule import ControlState
from ..._records.service import ServicePoints
from ..._topology.feeders import Feeders
from ..._topology.service import service_points
from ..model import Model
from ..process.circuits import Circuits, wait_for
from ..process.engine import Engine
from . import commands
from .meter import Wiring
from .preamble import join_switches

T = TypeVar("T")


class _Reading(NamedTuple):
    """What decides the admittances that are read from a surveyed circuit."""

    orders: list[str]
    """The commands that close every switch and put every capacitor step on, since what is open has none to read."""
    ends: dict[str, tuple[int, ...]]
    """The nodes of each element that is read."""


class EngineSession:
    """Hands out freshly loaded engines that are ready to be metered, and reads the admittances once."""

    def __init__(self, model: Model, feeder: Feeder, switches: Sequence[Switch]) -> None:
        self.model = model
        self._circuits = model.circuits
        self.feeder = feeder
        self.switches = tuple(switches)
        self.user: object = None
        """Whoever took the engine in use, and so knows what it holds."""
        self._wired = WeakSet[Engine]()
        self._admittances: Future[Admittances] | None = None

    @cached_property
    def points(self) -> ServicePoints:
        return service_points(self.feeder)

    @cached_property
    def feeders(self) -> Feeders:
        return Feeders(self.feeder, self.switches)

    @cached_property
    def _wiring(self) -> Wiring:
        zones = self.feeders.branch_zones() if len(self.feeders.heads) > 1 else None
        heads = [list(zip(head.branches, head.near_buses, strict=True)) for head in self.feeders.heads]
        return Wiring.of(self.feeder, self.switches, self.points, zones, heads)

    @property
    def engine(self) -> Engine:
        return self._circuits.engine

    def fresh(self, user: object) -> Engine:
        """Return a freshly loaded engine. The first call also reads the admittances from the surveyed circuit."""
        engine = self._circuits.fresh() if self._admittances is not None else self._first_fresh()
        if engine not in self._wired:
            engine.call("wire", self._wiring)
            self._wired.add(engine)
        self.user = user
        return engine

    def give_back(self) -> None:
        """Say that the circuit in use is not wanted again, so that its engine can get ready for later work."""
        if self._admittances is not None and self._circuits.give_back():
            self.user = None

    def beside(self, work: Callable[["EngineSession"], T]) -> Future[T] | None:
        """Start `work` in the background, with a session of the spare engine. Return None if there is no spare."""

        def in_own_session(circuits: Circuits) -> T:
            session = copy(self)
            session._circuits = circuits
            session.user = None
            return work(session)

        return self._circuits.on_spare(in_own_session)

    def admittances(self) -> Admittances:
        if self._admittances is None:
            self.fresh(None)
        assert self._admittances is not None
        return wait_for(self._admittances)

    def _first_fresh(self) -> Engine:
        """Return a freshly loaded engine, and have the admittances read unless an earlier session's will serve."""
        model = self.model
        reading = self._reading()
        if model.admittances is not None and model.admittances[0] == reading:
            self._admittances = model.admittances[1]
            return model.circuits.fresh()
        model.survey_again()
        self._admittances = Future()
        model.admittances = reading, self._admittances
        return model.circuits.fresh(partial(self._read_admittances, reading))

    def _reading(self) -> _Reading:
        feeder, loaded = self.feeder, self.feeder.loaded_state
        lines = {line.name for switch in self.switches for line in switch.lines}
        redrawn = {line.name: line for switch in self.switches if switch.rejoined for line in switch.lines}
        branches = {b.name: redrawn.get(b.name, b) for b in feeder.branches if b.enabled or b.name in lines}
        ends = {name: tuple(chain(*b.nodes)) for name, b in sorted(branches.items(), key=lambda b: not b[1].series)}
        ends |= {source.name: source.nodes for source in feeder.sources}
        all_on = tuple((1,) * len(bank) for bank in loaded.capacitor_steps)
        orders = join_switches(self.switches)
        orders += [order for s in self.switches if not s.closed or s.partly_open for order in commands.operate(s, True)]
        orders += commands.restore(feeder, None, ControlState(loaded.taps_pu, all_on, loaded.stored_kwh))
        return _Reading(orders, ends)

    def _read_admittances(self, reading: _Reading, engine: Engine) -> None:
        assert self._admittances is not None
        orders, ends = reading
        sizes = [len(nodes) for nodes in ends.values()]
        try:
            siemens, laws = engine.call("admittances", orders, list(ends), sizes)
        except BaseException as error:
            self._admittances.set_exception(error)
            raise
        siemens *= self.feeder.power_scale
        nodes = np.fromiter(chain(*ends.values()), np.intp)
        taps_pu = self.feeder.loaded_state.taps_pu
        self._admittances.set_result(Admittances(tuple(ends), np.array(sizes), nodes, siemens, taps_pu, laws))
