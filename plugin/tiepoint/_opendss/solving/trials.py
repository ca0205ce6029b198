"""Solves one step again and again with another plant or load level, and goes back after each."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.hosting import PLANT, Addition, Growth, Plant
from ..._records.run import Run
from ..._records.schedule import ControlState, Schedule
from . import commands
from .plant import connect
from .preamble import Setup
from .session import EngineSession
from .simulator import Simulator

_PROBE_PCT = 20.0
_IDLE_SHARE = 0.025
"""A battery that draws less than this share of its rating is idling."""


class Reading(NamedTuple):
    """What a trial gives at the points and branches that are watched."""

    converged: bool
    service_pu: Floats
    loading_pct: Floats
    source_kw: float
    state: ControlState


class Trials(Simulator):
    """Holds one topology. Moving a plant makes the engine build its matrix anew, so several idle ones wait at once."""

    def __init__(
        self, session: EngineSession, setup: Setup, closed: Bools, without: Run, points: Ints, branches: Ints
    ) -> None:
        """Hold the topology `closed`, whose run without any addition is `without`."""
        super().__init__(session, setup)
        self._schedule = Schedule(closed[None])
        self._without = without
        self._plants: Sequence[Plant] = ()
        self._watched = points, branches
        self._names: dict[str, str] = {}
        """The idle plant on each bus."""
        self._defined = 0
        self._running = ""
        self._load_mult = self.feeder.load_mult * setup.load_mult

    def _make_ready(self) -> None:
        if not (self._circuit.ready and self.session.user is self._shared):
            self._prepare(as_is=False)
            self._begin_trials()

    def _begin_trials(self) -> None:
        """Start on a circuit that has just been loaded, and so has no plant."""
        self.session.engine.call("watch", *self._watched)
        self._names, self._defined, self._running = {}, 0, ""

    def place(self, plants: Sequence[Plant]) -> None:
        """Put an idle plant on each of these buses, in place of the earlier ones."""
        self._make_ready()
        self._plants = plants
        names = [f"{PLANT}{k}" for k in range(len(plants))]
        lines = [f"Edit {self._running} kw=0 kvar=0"] if self._running else []
        lines += [connect(plant, names[k], "Edit" if k < self._defined else "New") for k, plant in enumerate(plants)]
        self.session.engine.call("send", lines)
        self._defined = max(self._defined, len(plants))
        self._names = dict(zip((plant.bus for plant in plants), names, strict=True))
        self._running = ""

    def solve(self, step: int, start: ControlState, addition: Addition, size: float, *, hold: bool = False) -> Reading:
        """Solve a step with an addition of this size, from the state `start`. With `hold`, the controls do not act."""
        self._face_as_without(step, start, addition)
        reading = self._solved(step, start, addition, size, hold=hold, rebuilt=False)
        if not reading.converged and isinstance(addition, Plant):
            # The matrix may still hold the admittance of a far larger plant.
            reading = self._solved(step, start, addition, size, hold=hold, rebuilt=True)
        return reading

    def loads_that_stay(self, step: int, start: ControlState) -> tuple[Bools, Floats]:
        """Return which loads take no part in growth, as a fixed one does, and what each load draws without any."""
        drawn_kw = []
        for pct in (0.0, _PROBE_PCT):
            self.solve(step, start, Growth(), pct, hold=True)
            drawn_kw.append(self.load_kw())
        return (drawn_kw[0] > 0) & (drawn_kw[1] < drawn_kw[0] * (1 + _PROBE_PCT / 400)), drawn_kw[0].clip(min=0)

    @cached_property
    def _facing(self) -> list[Bools]:
        """Which regulators have turned round in each step of the day without any addition."""
        steps = self.setup.horizon.steps
        self.discard()
        self.run(Schedule(np.tile(self._schedule.closed, (steps, 1))))
        self.discard()
        return [self._circuit.reversed_by_step[step] for step in range(steps)]

    def _face_as_without(self, step: int, start: ControlState, addition: Addition) -> None:
        """Have the regulators face as they do in this step without the addition, which may have turned them round.

        The step's own flow mostly turns them back. Where too little flows, the day is solved afresh up to that step.
        """
        if not (self.feeder.controls_act and any(each.reverse is not None for each in self.feeder.regulators)):
            return
        facing = self._facing[step]
        self._make_ready()
        if (self._circuit.reversed != facing).any():
            self._solved(step, start, addition, 0.0, hold=False, rebuilt=False)
        if (self._circuit.reversed != facing).any():
            self.discard()
            self.run(Schedule(np.tile(self._schedule.closed, (step + 1, 1))))
            self._begin_trials()

    def _battery_orders(self, step: int) -> list[str]:
        """Return the commands that start each battery as the model has it, or as its controller has it in this step."""
        feeder = self.feeder
        controllers = (each for each in feeder.inverter_controls if each.name.startswith("StorageController."))
        controlled = {name for each in controllers for name in each.units} if feeder.controls_act else set()
        lines = commands.resume_storage(feeder, controlled)
        for unit, kw in zip(feeder.storage, self._without.storage_kw[step].tolist(), strict=True):
            if unit.name in controlled:
                order = f"kw={kw / feeder.power_scale:.9g}" if abs(kw) > _IDLE_SHARE * unit.kw else "state=idling"
                lines.append(f"Edit {commands.quoted(unit.name)} {order}")
        return lines

    def _solved(
        self, step: int, start: ControlState, addition: Addition, size: float, *, hold: bool, rebuilt: bool
    ) -> Reading:
        self._make_ready()
        if isinstance(addition, Plant) and addition.bus not in self._names:
            self.place(self._plants if addition in self._plants else [addition])
        lines = commands.restore(self.feeder, self._circuit.state, start)
        if self.setup.horizon.daily:
            lines += [commands.clock(self.setup.horizon, step), *self._battery_orders(step)]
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
        *fields, regulator_flow = self.session.engine.call("trial", lines, powers_kva)
        reading = Reading(*fields)
        self._follow_controls(regulator_flow[None], step, hold=hold)
        self.solves += 1
        self._circuit.state = reading.state
        if not np.isfinite(reading.state.stored_kwh).all():  # no edit mends such a battery
            self.discard()
        return reading
