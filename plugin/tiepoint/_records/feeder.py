"""What the engine knows about a feeder as it stands."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Complexes, Floats, Ints
from .controls import CapacitorControl, Protector, Regulator
from .devices import Device, Inverter, Shape, Storage
from .schedule import ControlState

GROUND = -1
"""Node index of a grounded conductor."""
ABSENT = -2
"""Node index of a disabled line's conductor whose node is not in the circuit."""
LIVE_PU = 0.3
"""A node below this is dead or a neutral, and voltage limits do not apply to it."""


class Winding(NamedTuple):
    """`kv` is as OpenDSS takes it: across a single-phase winding, else between phases."""

    kv: float
    delta: bool


@dataclass(frozen=True)
class Branch:
    """A line, transformer, reactor or capacitor. The inner tuples have one entry a conductor."""

    name: str
    buses: tuple[str, ...]
    node_numbers: tuple[tuple[int, ...], ...]
    nodes: tuple[tuple[int, ...], ...]
    phases: int
    normal_amps: float
    enabled: bool = True
    flagged: bool = False
    open_conductors: frozenset[tuple[int, int]] = frozenset()
    """Pairs of terminal and conductor, both from 0."""
    emergency_amps: float = 0.0
    windings: tuple[Winding, ...] = ()
    """Of a transformer, one a terminal; of a capacitor, its one connection."""

    @cached_property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()

    @cached_property
    def series(self) -> bool:
        """False for a shunt element, whose losses OpenDSS does not count."""
        return self.kind in ("line", "transformer", "autotrans") or len(set(self.buses)) > 1

    @property
    def conducts(self) -> bool:
        """Whether any phase is closed from end to end."""
        return self.enabled and len({k for _, k in self.open_conductors if k < self.phases}) < self.phases

    @property
    def intact(self) -> bool:
        return self.enabled and not self.open_conductors


@dataclass(frozen=True)
class Switch:
    """Lines that open and close as one device."""

    lines: tuple[Branch, ...]
    rejoined: bool = False
    """The model draws it as a closed stub to a dummy bus; `lines` holds it joined to the real bus, and open."""

    @property
    def name(self) -> str:
        return self.lines[0].name

    @property
    def closed(self) -> bool:
        """A partly open device counts as closed, since it still carries current."""
        return any(line.conducts for line in self.lines)

    @property
    def partly_open(self) -> bool:
        return self.closed and not all(line.intact for line in self.lines)


@dataclass(frozen=True, eq=False)
class Feeder:
    """Element names are full, such as `Line.b7`. Node indices point into `nodes`."""

    name: str
    buses: tuple[str, ...]
    bus_xy: Floats
    """NaN where a bus has no coordinates."""
    nodes: tuple[str, ...]
    node_bus: Ints
    node_base_v: Floats
    node_volts: Complexes
    """From one snapshot solve, to tell live from dead and to compare the two ends of a tie."""
    branches: tuple[Branch, ...]
    sources: tuple[Device, ...]
    loads: tuple[Device, ...]
    generators: tuple[Device, ...]
    pv: tuple[Inverter, ...]
    storage: tuple[Storage, ...]
    regulators: tuple[Regulator, ...]
    switched_capacitors: tuple[str, ...]
    """Those whose steps are logged: the ones under a control, or all where the plan may switch them."""
    capacitor_controls: tuple[CapacitorControl, ...]
    shapes: dict[str, Shape]
    switch_controls: tuple[str, ...]
    protectors: tuple[Protector, ...]
    guarded: frozenset[str]
    """Branches that a switch control or protection can operate."""
    der_controls: tuple[str, ...]
    loaded_state: ControlState
    """Taps, capacitors and stored energy as the master file leaves them."""
    load_mult: float
    source_kv: tuple[float, ...]
    corrected_base_kv: dict[str, float]
    """Line-to-neutral bases for the buses whose own are missing or wrong."""
    controls_act: bool
    in_snapshot_mode: bool
    notices: tuple[str, ...]

    @cached_property
    def live(self) -> Bools:
        return np.abs(self.node_volts) > LIVE_PU * self.node_base_v

    @cached_property
    def lines(self) -> tuple[Branch, ...]:
        return tuple(b for b in self.branches if b.kind == "line")

    @cached_property
    def rated(self) -> Ints:
        """Positions in `branches` of the series elements, whose loading is logged."""
        return np.flatnonzero([b.series for b in self.branches])

    @property
    def capacitor_steps(self) -> tuple[str, ...]:
        """A name for each step of each switched capacitor, such as `Capacitor.c1:2`."""
        banks = zip(self.switched_capacitors, self.loaded_state.capacitor_steps, strict=True)
        return tuple(f"{name}:{k + 1}" for name, bank in banks for k in range(len(bank)))

    @property
    def protection(self) -> tuple[str, ...]:
        return tuple(protector.name for protector in self.protectors)

    @property
    def inverters(self) -> tuple[Inverter, ...]:
        return (*self.pv, *self.storage)

    @property
    def solve_work(self) -> float:
        """A rough measure of a solve's time, in nodes: each round of control actions factorises the network again."""
        return len(self.nodes) * (1 + (len(self.regulators) + len(self.switched_capacitors)) / 4)

    @cached_property
    def unfed_der(self) -> tuple[str, ...]:
        """Generators, PV units and batteries with no supply as the feeder stands.

        Judged in volts, since a generator's own bus may keep a wrong voltage base.
        """
        units = (*self.generators, *self.inverters)
        return tuple(u.name for u in units if all(abs(self.node_volts[n]) < 1 for n in u.nodes if n >= 0))

    @cached_property
    def misrated_storage(self) -> tuple[str, ...]:
        """Batteries rated for a far higher voltage than their bus has, as when `kV` is left at its default."""
        line_kv = {u: 3**0.5 * np.abs(self.node_volts[self.phase_nodes(u)]).max(initial=0) / 1e3 for u in self.storage}
        return tuple(unit.name for unit, kv in line_kv.items() if 0 < kv < LIVE_PU * unit.kv)

    def phase_nodes(self, device: Device) -> list[int]:
        """The device's nodes that have voltage as the feeder stands."""
        return [n for n in device.nodes if n >= 0 and self.live[n]]

    def live_conductors(self, line: Branch) -> list[int]:
        """Those with voltage at either end as the feeder stands, which leaves out neutrals."""
        ends = enumerate(zip(*line.nodes, strict=True))
        return [k for k, (a, b) in ends if min(a, b) >= 0 and (self.live[a] or self.live[b])]

    def loads_on(self, nodes: Bools) -> list[Device]:
        return [load for load in self.loads if any(n >= 0 and nodes[n] for n in load.nodes)]
