"""Loads, sources, inverters and shapes."""

from dataclasses import dataclass

from .arrays import Floats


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


@dataclass(frozen=True, eq=False)
class Shape:
    """A load shape. `interval_h` is 0 where the points carry their own `hours`."""

    interval_h: float
    hours: Floats
    p: Floats
    q: Floats | None
    actual: bool
    """The values are kW and kvar, not multipliers."""
