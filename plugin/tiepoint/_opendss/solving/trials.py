"""Solves one step again and again with another plant or load level, and goes back after each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.hosting import PLANT, Addition, Plant
from ..._records.schedule import ControlState, Schedule
from . import commands
from .plant import connect
from .preamble import Setup
from .session import EngineSession
from .simulator import Simulator


class Reading(NamedTuple):
    """What a trial gives at the points and branches that are watched."""

    converged: bool
    service_pu: Floats
    loading_pct: Floats
    source_kw: float
    state: ControlState


class Trials(Simulator):
    """Holds one topology. Moving a plant makes the engine build its matrix anew, so several idle ones wait at once."""

    def __init__(self, session: EngineSession, setup: Setup, closed: Bools, points: Ints, branches: Ints) -> None:
        super().__init__(session, setup)
        self._schedule = Schedule(closed[None])
        self._watched = points, branches
        self._names: dict[str, str] = {}
        """The idle plant on each bus."""
        self._defined = 0
        self._running = ""
        self._load_mult = self.feeder.load_mult * setup.load_mult

    def _make_ready(self) -> None:
        if not (self._circuit.ready and self.session.user is self._shared):
            self._prepare(as_is=False)
            self.session.engine.call("watch", *self._watched)
            self._names, self._defined, self._running = {}, 0, ""

    def place(self, plants: Sequence[Plant]) -> None:
        """Put an idle plant on each of these buses, in place of the earlier ones."""
        self._make_ready()
        names = [f"{PLANT}{k}" for k in range(len(plants))]
        lines = [f"Edit {self._running} kw=0 kvar=0"] if self._running else []
        lines += [connect(plant, names[k], "Edit" if k < self._defined else "New") for k, plant in enumerate(plants)]
        self.session.engine.call("send", lines)
        self._defined = max(self._defined, len(plants))
        self._names = dict(zip((plant.bus for plant in plants), names, strict=True))
        self._running = ""

    def solve(self, step: int, start: ControlState, addition: Addition, size: float, *, hold: bool = False) -> Reading:
        """Solve a step with an addition of this size, from the state `start`. With `hold`, the controls do not act."""
        reading = self._solved(step, start, addition, size, hold=hold, rebuilt=False)
        if not reading.converged and isinstance(addition, Plant):
            # The matrix may still hold the admittance of a far larger plant.
            reading = self._solved(step, start, addition, size, hold=hold, rebuilt=True)
        return reading

    def _solved(
        self, step: int, start: ControlState, addition: Addition, size: float, *, hold: bool, rebuilt: bool
    ) -> Reading:
        self._make_ready()
        if isinstance(addition, Plant) and addition.bus not in self._names:
            self.place([addition])
        lines = commands.restore(self.feeder, self._circuit.state, start)
        if self.setup.horizon.daily:
            lines += [commands.clock(self.setup.horizon, step), *commands.resume_storage(self.feeder, ())]
        lines += self._step(self._schedule.closed[0], self._schedule, step, hold)
        powers_kva = {self._running: 0j} if self._running else {}
        if isinstance(addition, Plant):
            self._running = self._names[addition.bus]
            powers_kva[self._running] = addition.kva_per_kw * size
        else:
            lines.append(f"Set loadmult={self._load_mult * (1 + size / 100):.12g}")
        if rebuilt:
            powers = dict.fromkeys(self._names.values(), 0j) | powers_kva
            lines += [f"Edit {name} kw={kva.real:.9g} kvar={kva.imag:.9g}" for name, kva in powers.items()]
        reading = Reading(*self.session.engine.call("trial", lines, powers_kva))
        self.solves += 1
        self._circuit.state = reading.state
        if not np.isfinite(reading.state.stored_kwh).all():  # no edit mends such a battery
            self.discard()
        return reading
