"""A model with a study's switches: what every day of the study shares."""

from collections.abc import Sequence
from concurrent.futures import Future
from functools import cached_property
from itertools import chain
from weakref import WeakSet

import numpy as np

from ..._records.feeder import Switch
from ..._records.run import Admittances
from ..._records.schedule import ControlState
from ..._records.service import ServicePoints
from ..._topology.feeders import Feeders
from ..._topology.service import service_points
from ..model import Model
from ..process.circuits import wait_for
from ..process.engine import Engine
from . import commands
from .meter import Wiring
from .preamble import join_switches


class EngineSession:
    """Hands out freshly loaded engines that are ready to be metered, and reads the admittances once."""

    def __init__(self, model: Model, switches: Sequence[Switch]) -> None:
        self.model, self.feeder, self.switches = model, model.feeder, tuple(switches)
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
        return Wiring.of(self.feeder, self.switches, self.points, zones)

    @property
    def engine(self) -> Engine:
        return self.model.circuits.engine

    def fresh(self, user: object) -> Engine:
        """Return a freshly loaded engine. The first call also reads the admittances from the surveyed circuit."""
        if self._admittances is None:
            self._admittances = Future()
            engine = self.model.circuits.fresh(self._read_admittances)
        else:
            engine = self.model.circuits.fresh()
        if engine not in self._wired:
            engine.call("wire", self._wiring)
            self._wired.add(engine)
        self.user = user
        return engine

    def admittances(self) -> Admittances:
        if self._admittances is None:
            self.fresh(None)
        assert self._admittances is not None
        return wait_for(self._admittances)

    def _read_admittances(self, engine: Engine) -> None:
        """Read the admittances with every switch closed, since an open line has none to read."""
        assert self._admittances is not None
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
        sizes = [len(nodes) for nodes in ends.values()]
        try:
            siemens, laws = engine.call("admittances", orders, list(ends), sizes)
        except BaseException as error:
            self._admittances.set_exception(error)
            raise
        siemens *= feeder.power_scale
        nodes = np.fromiter(chain(*ends.values()), np.intp)
        self._admittances.set_result(Admittances(tuple(ends), np.array(sizes), nodes, siemens, loaded.taps_pu, laws))
