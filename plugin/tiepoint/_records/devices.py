"""Loads, sources, inverters and shapes."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats

SHAPE_KINDS = ("daily", "yearly", "duty")
"""Each is a property of an element, and the solution mode that reads it."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """Anything that draws or delivers power at one bus. `kw` is its nominal power."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    phases: int
    kw: float = 0.0
    daily: str = ""
    yearly: str = ""
    fixed: bool = False
    """It ignores shapes and the load multiplier."""
    delta: bool = False
    """Its phases lie between neighbouring conductors, not between each and the last."""
    customers: int = 0
    var_gain: float = 0.0
    """The solver's step (PVFactor) for a generator that holds its voltage; else 0."""
    duty: str = ""
    exempt: bool = False
    """It ignores the load multiplier, except in yearly mode."""
    cvr_curve: str = ""
    """The shape that scales a load's response to voltage, in yearly mode only."""

    def __hash__(self) -> int:
        return hash(self.name)


@dataclass(frozen=True, kw_only=True)
class Inverter(Device):
    """A PV unit, or the inverter of a battery. Positive kW and kvar go into the grid."""

    kva: float
    kvar_max: float
    kvar_max_absorbed: float
    cut_in_kw: float
    vars_need_power: bool
    no_vars_below_kw: float
    full_vars_above_kw: float
    band_v: tuple[float, float]
    """Across each phase. Outside it the engine treats the unit as an impedance."""
    rated_v: float = 0.0
    """Across each phase, by its `kV`."""
    grid_forming: bool = False
    temperatures: tuple[str, str, str] = ("", "", "")
    """A PV unit's daily, yearly and duty temperature shapes."""


@dataclass(frozen=True, kw_only=True)
class Storage(Inverter):
    """A battery; `kw` is its rating in either direction."""

    kv: float
    kwh: float
    reserve_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    idling_kw: float
    state: str
    """Idling, Charging or Discharging, as the model leaves it."""
    efficiency_curve: tuple[tuple[float, ...], tuple[float, ...]] | None
    """Inverter efficiency (second tuple) against DC power per unit of kVA (first)."""
    order_kw: float = 0.0
    """What the model itself tells it to deliver."""
    idle_draw_scale: float = 1.0
    """Where one phase stands for three, the engine triples the idling power at the terminal, but not in the store."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A load shape. `interval_h` is 0 where the points carry their own `hours`."""

    interval_h: float
    hours: Floats
    p: Floats
    q: Floats | None
    actual: bool
    """The values are kW and kvar, not multipliers."""
    stepped: bool = False
    """Points with their own hours are held until the next, not interpolated."""
    broken: bool = False
    """It has a length but lacks values or hours, and following it would crash the engine."""

    @property
    def span_h(self) -> float:
        """After this long the engine starts it again."""
        return float(self.hours[-1]) if len(self.hours) else self.interval_h * len(self.p)

    def hour_within(self, clock_h: Floats) -> Floats:
        """Return where the engine reads a shape that has its own hours, at these times."""
        return np.where(clock_h > self.span_h, clock_h % self.span_h, clock_h)
