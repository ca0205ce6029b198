"""What the engine knows about a feeder as it stands."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .area import Area
from .arrays import Bools, Complexes, Floats, Ints
from .controls import CapacitorControl, DerControl, Protector, Regulator
from .devices import Device, Inverter, Shape, Storage
from .findings import Finding
from .reliability import FailureData
from .schedule import ControlState

MAX_NODES = 500_000
GROUND = -1
"""Node index of a grounded conductor."""
ABSENT = -2
"""Node index of a disabled line's conductor whose node is not in the circuit."""
LIVE_PU = 0.3
"""A node below this is dead or a neutral, and voltage limits do not apply to it."""

_RATED_PU = (0.75, 1.2)
"""An inverter whose bus is outside this share of its own kV has been given the wrong kV."""
_ORDERABLE_PU = (LIVE_PU, 2.0)
"""Outside this, a battery is so far off that an order can make the solver diverge."""


class Seasons(NamedTuple):
    """Ratings that change through the year: a curve of the season's number against the hour, and amps by season."""

    hours: tuple[float, ...]
    season: tuple[float, ...]
    amps: dict[str, tuple[float, ...]]


class Winding(NamedTuple):
    """`kv` is as OpenDSS takes it: across a single-phase winding, else between phases."""

    kv: float
    delta: bool


@dataclass(slots=True)
class Branch:
    """A line, transformer, reactor or capacitor. The inner tuples have one entry a conductor.

    It is never changed. Declaring it frozen would make a large feeder's branches several times slower to build.
    """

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
    kind: str = field(init=False)
    series: bool = field(init=False)
    """False for a shunt element, whose losses OpenDSS does not count."""
    intact: bool = field(init=False)
    conducts: bool = field(init=False)
    """Whether any phase is closed from end to end."""

    def __post_init__(self) -> None:
        self.kind = "line" if self.name.startswith("Line.") else self.name.partition(".")[0].lower()
        self.series = self.kind in ("line", "transformer", "autotrans") or len(set(self.buses)) > 1
        self.intact = self.enabled and not self.open_conductors
        self.conducts = self.intact or (
            self.enabled and len({k for _, k in self.open_conductors if k < self.phases}) < self.phases
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles it as the arguments that make it, which is the quickest form."""
        return Branch, _ARGUMENTS(self)


_ARGUMENTS = attrgetter(*(f.name for f in fields(Branch) if f.init))


@dataclass(frozen=True)
class Switch:
    """Lines that open and close as one device."""

    lines: tuple[Branch, ...]
    rejoined: bool = False
    """The model draws it to a dummy bus or spare nodes; `lines` holds it joined to the real ones, and open."""
    both_ends: bool = False
    """It is out of service, so opening it leaves neither end joined."""

    @property
    def name(self) -> str:
        return self.lines[0].name

    @property
    def closed(self) -> bool:
        """A partly open device counts as closed, since it still carries current."""
        return self.lines[0].conducts or any(line.conducts for line in self.lines)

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
    inverter_controls: tuple[DerControl, ...]
    loaded_state: ControlState
    """Taps, capacitors and stored energy as the master file leaves them."""
    load_mult: float
    source_kv: tuple[float, ...]
    corrected_base_kv: dict[str, float]
    """Line-to-neutral bases for the buses whose own are missing or wrong."""
    controls_act: bool
    in_snapshot_mode: bool
    findings: tuple[Finding, ...]
    failure_data: FailureData
    mode: str = ""
    """The kind of shape that the master's own mode reads: daily, yearly or duty. Empty for any other mode."""
    others: tuple[Device, ...] = ()
    """Current sources, machines, converters and the like, with the nodes of all their terminals."""
    shaped_controls: tuple[Device, ...] = ()
    """Storage controllers, which follow shapes and have no nodes."""
    power_scale: int = 1
    """3 if one phase stands for three. Powers here are then for all three, as the engine reports them."""
    locked: frozenset[str] = frozenset()
    """Branches whose control has Lock=yes."""
    doubtfully_closed: frozenset[str] = frozenset()
    """Locked branches that OpenDSS leaves closed although the model tells them to open."""
    meters: dict[str, str] = field(default_factory=dict)
    """The energy meter of each branch that has one."""
    area: Area | None = None
    """If the circuit was joined from several masters, which each part came from."""
    seasons: Seasons | None = None
    is_admittance_model: bool = False
    """Whether the model has the engine treat every load and generator as a constant admittance."""
    burns_fuel: bool = False
    """A generator has a stock of fuel, which the engine counts down only while it samples its meters."""
    resets: tuple[str, ...] = ()
    """Commands that bring a freshly loaded circuit, with its mode set, to the state that is recorded here."""
    queued_actions: int = 0
    """How many control actions the master leaves waiting, as its Solve does under ControlMode=time."""
    memory: tuple[str, ...] = ()
    """Commands for what the master's solves leave in batteries and generators, beyond `loaded_state`."""
    fixed_capacitors: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The shunt capacitors that are not among the switched ones, each with the state of its steps."""
    switched_by: dict[str, str] = field(default_factory=dict)
    """The branch that each switch control, fuse, recloser and relay operates."""
    joins: tuple[str, ...] = ()
    """Commands that bring lines into a freshly loaded circuit, since a state has them closed."""

    @cached_property
    def live(self) -> Bools:
        return np.abs(self.node_volts) > LIVE_PU * self.node_base_v

    @cached_property
    def lines(self) -> tuple[Branch, ...]:
        """What could be a switch: the lines, and series reactors that are open or stand for switches."""
        return tuple(
            b
            for b in self.branches
            if b.kind == "line" or (b.kind == "reactor" and b.series and (b.flagged or not b.intact))
        )

    @cached_property
    def fixed_plant(self) -> tuple[Branch, ...]:
        """The enabled transformers, capacitors and reactors that are no switches."""
        switches = {line.name for line in self.lines if line.kind != "line"}
        return tuple(b for b in self.branches if b.kind != "line" and b.enabled and b.name not in switches)

    @cached_property
    def rated(self) -> Ints:
        """Positions in `branches` of the series elements, whose loading is logged."""
        return np.flatnonzero([b.series for b in self.branches])

    @cached_property
    def emergency_ratio(self) -> Floats:
        """The emergency amps of each of `rated` over its normal amps, and 1 for a branch with no rating.

        It is never below 1: a model that raises a line's normal amps often leaves its emergency amps at the default.
        """
        branches = (self.branches[k] for k in self.rated.tolist())
        return np.array([max(b.emergency_amps / b.normal_amps, 1.0) if b.normal_amps > 0 else 1.0 for b in branches])

    @property
    def capacitor_steps(self) -> tuple[str, ...]:
        """A name for each step of each switched capacitor, such as `Capacitor.c1:2`."""
        banks = zip(self.switched_capacitors, self.loaded_state.capacitor_steps, strict=True)
        return tuple(f"{name}:{k + 1}" for name, bank in banks for k in range(len(bank)))

    @property
    def protection(self) -> tuple[str, ...]:
        return tuple(protector.name for protector in self.protectors if protector.is_modelled)

    @property
    def der_controls(self) -> tuple[str, ...]:
        """The names of the controls that set the vars of inverters or the power of batteries."""
        return tuple(control.name for control in self.inverter_controls if control.mode != "voltwatt")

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
        units = (*self.generators, *self.inverters, *self.others)
        return tuple(u.name for u in units if all(abs(self.node_volts[n]) < 1 for n in u.nodes if n >= 0))

    @cached_property
    def _rated_pu(self) -> dict[str, float]:
        """The highest voltage across a phase of each inverter with supply, as a share of what its kV says."""
        volts, shares = np.append(self.node_volts, 0j), {}
        for unit in self.inverters:
            ends = volts[list(unit.nodes)]
            across = np.abs(ends - (np.roll(ends, 1) if unit.delta else ends[-1])).max()
            if unit.rated_v and across >= 1:
                shares[unit.name] = float(across / unit.rated_v)
        return shares

    @cached_property
    def misrated(self) -> dict[str, float]:
        """PV units and batteries whose kV does not fit their bus, each with its voltage as a share of that kV."""
        return {name: pu for name, pu in self._rated_pu.items() if not _RATED_PU[0] < pu < _RATED_PU[1]}

    @cached_property
    def misrated_storage(self) -> tuple[str, ...]:
        """Batteries rated for another voltage level altogether, as when `kV` is left at its default."""
        low, high = _ORDERABLE_PU
        return tuple(unit.name for unit in self.storage if not low < self.misrated.get(unit.name, 1.0) < high)

    @cached_property
    def doubtful_der(self) -> tuple[str, ...]:
        """Inverters that cannot follow orders at any time: misrated ones, and those that form a grid."""
        return tuple(unit.name for unit in self.inverters if unit.grid_forming or unit.name in self.misrated)

    def masters(self) -> dict[str, "Feeder"]:
        """Return this record once for each master of an area, by its label, with only that master's devices and mode.

        An added device counts to the master of its bus. A single master has the empty label.
        """
        if (area := self.area) is None:
            return {"": self}
        of_bus = dict(zip(self.buses, area.bus_master.tolist(), strict=True))
        kinds = ("sources", "loads", "generators", "pv", "storage", "others", "shaped_controls")
        groups: list[dict[str, Any]] = [dict.fromkeys(kinds, ()) for _ in area.labels]
        for kind in kinds:
            devices = getattr(self, kind)
            owners = [max(area.master_of(device.name), of_bus.get(device.bus, 0), 0) for device in devices]
            for k, group in enumerate(groups):
                group[kind] = tuple(device for device, owner in zip(devices, owners, strict=True) if owner == k)
        parts = zip(area.labels, area.modes, groups, strict=True)
        return {label: replace(self, mode=mode, **group) for label, mode, group in parts}

    def with_all_capacitors(self) -> "Feeder":
        """Return the feeder in which the capacitors under no control count as switched too."""
        steps = (*self.loaded_state.capacitor_steps, *self.fixed_capacitors.values())
        return replace(
            self,
            switched_capacitors=(*self.switched_capacitors, *self.fixed_capacitors),
            loaded_state=replace(self.loaded_state, capacitor_steps=steps),
            fixed_capacitors={},
        )

    def in_season(self, hour: float) -> "Feeder":
        """Return the feeder with the line ratings that the model's season signal chooses at this hour of the year."""
        if self.seasons is None:
            return self
        hours, season, amps = self.seasons
        k = int(np.interp(hour, hours, season))
        rated = {name: ratings[k] for name, ratings in amps.items() if 0 <= k < len(ratings)}
        branches = tuple(replace(b, normal_amps=rated[b.name]) if b.name in rated else b for b in self.branches)
        return replace(self, branches=branches)

    def phase_nodes(self, device: Device) -> list[int]:
        """Return the device's nodes that have voltage as the feeder stands."""
        live = self._live_list
        return [n for n in device.nodes if n >= 0 and live[n]]

    @cached_property
    def _live_list(self) -> list[bool]:
        return self.live.tolist()

    def live_conductors(self, line: Branch) -> list[int]:
        """Return the conductors with voltage at either end as the feeder stands, which leaves out neutrals."""
        ends = enumerate(zip(*line.nodes, strict=True))
        return [k for k, (a, b) in ends if min(a, b) >= 0 and (self.live[a] or self.live[b])]

    def nominal_load_kw(self, load_mult: float) -> Floats:
        """Return each load's kW under the model's multiplier times this one, before any shape."""
        scale = self.load_mult * load_mult
        return np.array([load.kw * (1.0 if load.fixed or load.exempt else scale) for load in self.loads])

    def loads_on(self, nodes: Bools) -> list[Device]:
        return [load for load in self.loads if any(n >= 0 and nodes[n] for n in load.nodes)]
