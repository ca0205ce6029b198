"""What OpenDSS produced for a schedule."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Complexes, Floats, Ints
from .feeder import LIVE_PU
from .schedule import ControlState

WHOLE_DAY = -1
"""The step of an infeasibility that belongs to no one step."""
STATES = frozenset({"closed", "tap_pu", "capacitor_on", "stored_kwh"})
"""The series that still hold in a step that does not solve."""


@dataclass(frozen=True, eq=False)
class Run:
    """Every array has the step as its first axis. Sources and DER count positive into the grid."""

    converged: Bools
    solved: Bools
    """False in a step that the feeder cannot solve as it stands. Its powers and voltages are then 0."""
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
    """Of each node, to ground."""
    service_pu: Floats
    """Across each of the `ServicePoints`. Limits, and the lowest and highest voltage, are of these."""
    loading_pct: Floats
    """Of normal amps, for `Feeder.rated`."""
    tap_pu: Floats
    capacitor_on: Bools
    """One column for each step of each switched capacitor."""
    storage_loss_kw: Floats
    """What all the batteries together take in and neither store nor give back."""
    closed: Bools | None = None
    """Switch states read back from the engine; only in a logged run."""
    zone_loss_kw: Floats | None = None
    """Where the circuit holds several feeders, the losses in each zone of `Feeders`, up to the last with a branch."""
    head_amps: Floats | None = None
    """The current in each of the three phases at each feeder's head, shaped (step, feeder, phase)."""
    volts: Complexes | None = None
    injected_amps: Complexes | None = None
    """Current flowing from each node into the series elements; only on request, like `volts`."""
    each_load_kw: Floats | None = None
    """What each load draws; only on request, like `volts`."""

    @staticmethod
    def joined(runs: Sequence["Run"]) -> "Run":
        """Return one run that has the steps of these, one after another."""
        present = [field.name for field in fields(Run) if getattr(runs[0], field.name) is not None]
        return Run(**{name: np.concatenate([getattr(run, name) for run in runs]) for name in present})

    @property
    def total_loss_kw(self) -> Floats:
        return self.loss_kw + self.storage_loss_kw

    @cached_property
    def v_min_pu(self) -> Floats:
        return lowest_live_pu(self.service_pu)

    @cached_property
    def v_max_pu(self) -> Floats:
        return self.service_pu.max(axis=1, initial=0.0)

    def state_after(self, step: int, like: ControlState) -> ControlState:
        on = iter(self.capacitor_on[step].tolist())
        capacitors = tuple(tuple(int(next(on)) for _ in bank) for bank in like.capacitor_steps)
        return ControlState(tuple(self.tap_pu[step].tolist()), capacitors, tuple(self.stored_kwh[step].tolist()))


class Infeasibility(NamedTuple):
    """Something that makes a schedule unusable, whatever the limits."""

    step: int
    what: str


def lowest_live_pu(voltage_pu: Floats) -> Floats:
    """Return the minimum over the last axis, leaving out dead nodes and neutrals."""
    lowest = np.where(voltage_pu > LIVE_PU, voltage_pu, np.inf).min(axis=-1, initial=np.inf)
    return np.where(np.isfinite(lowest), lowest, 0.0)


@dataclass(frozen=True, eq=False)
class Admittances:
    """What the fast model is made of: the network with every movable switch closed and every capacitor step on."""

    names: tuple[str, ...]
    """The series elements, the shunt ones, and last the sources."""
    sizes: Ints
    """How many conductor ends each has."""
    nodes: Ints
    """The node of each end."""
    siemens: Complexes
    """Each element's square matrix, row by row, one after another."""
    taps_pu: tuple[float, ...]
    """Those that the regulators' admittances hold."""
    load_laws: Floats
    """A row a load: d ln(kW) / d ln(V), d ln(kvar) / d ln(V), kvar / kW, and the volts between which these hold."""

    @cached_property
    def first_ends(self) -> dict[str, int]:
        """Where each element's ends start in `nodes`."""
        return dict(zip(self.names, (np.cumsum(self.sizes) - self.sizes).tolist(), strict=True))

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return dict(zip(self.names, self.sizes.tolist(), strict=True))

    @cached_property
    def _starts(self) -> dict[str, int]:
        return dict(zip(self.names, (np.cumsum(self.sizes**2) - self.sizes**2).tolist(), strict=True))

    def matrix(self, name: str) -> Complexes:
        size, start = self._sizes[name], self._starts[name]
        return self.siemens[start : start + size**2].reshape(size, size)

    def __contains__(self, name: str) -> bool:
        return name in self.first_ends

    def ends(self, name: str) -> Ints:
        """Return an element's positions in `nodes`."""
        return self.first_ends[name] + np.arange(self._sizes[name])
