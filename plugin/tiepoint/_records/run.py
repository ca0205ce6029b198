"""What OpenDSS produced for a schedule."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Complexes, Floats, Ints
from .feeder import LIVE_PU
from .schedule import ControlState

WHOLE_DAY = -1
"""The step of a fault that belongs to no one step."""


@dataclass(frozen=True, eq=False)
class Run:
    """Every array has the step as its first axis. Sources and DER count positive into the grid."""

    converged: Bools
    iterations: Ints
    loss_kw: Floats
    load_kw: Floats
    source_kw: Floats
    source_kvar: Floats
    generator_kw: Floats
    pv_kw: Floats
    pv_kvar: Floats
    storage_kw: Floats
    storage_kvar: Floats
    stored_kwh: Floats
    """At the end of the step."""
    voltage_pu: Floats
    loading_pct: Floats
    """Of normal amps, for `Feeder.rated`."""
    tap_pu: Floats
    capacitor_on: Bools
    """One column for each step of each switched capacitor."""
    closed: Bools | None = None
    """Switch states read back from the engine; only in a logged run."""
    volts: Complexes | None = None
    injected_amps: Complexes | None = None
    """Current flowing from each node into the series elements; only on request, like `volts`."""

    @cached_property
    def v_min_pu(self) -> Floats:
        return lowest_live_pu(self.voltage_pu)

    @cached_property
    def v_max_pu(self) -> Floats:
        return self.voltage_pu.max(axis=1)

    def state_after(self, step: int, like: ControlState) -> ControlState:
        on = iter(self.capacitor_on[step].tolist())
        capacitors = tuple(tuple(int(next(on)) for _ in bank) for bank in like.capacitor_steps)
        return ControlState(tuple(self.tap_pu[step].tolist()), capacitors, tuple(self.stored_kwh[step].tolist()))


class Fault(NamedTuple):
    """Something that makes a schedule unusable, whatever the limits."""

    step: int
    what: str


def lowest_live_pu(voltage_pu: Floats) -> Floats:
    """The minimum over the last axis, leaving out dead nodes and neutrals."""
    lowest = np.where(voltage_pu > LIVE_PU, voltage_pu, np.inf).min(axis=-1)
    return np.where(np.isfinite(lowest), lowest, 0.0)


class Primitive(NamedTuple):
    """An element's admittance matrix in siemens, and the node of each row."""

    nodes: Ints
    siemens: Complexes


@dataclass(frozen=True, eq=False)
class Admittances:
    """The series elements by name, with every movable switch closed, and the sources."""

    branches: dict[str, Primitive]
    sources: tuple[Primitive, ...]
