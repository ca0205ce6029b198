"""What a meter would read in a solved day, for each measured column of a profile."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._opendss.shapes import wind_generators
from .._records.arrays import Floats
from .._records.devices import Device
from .._records.errors import InputError
from .._records.feeder import Feeder
from .._records.run import Run
from .study import Study

_PRIMARY_LN_V = 600
"""Above this a line is not a secondary."""


@dataclass(frozen=True, eq=False)
class Gauge:
    """A measured column. `target`, `nominal` and what `read` gives are in `unit`."""

    key: str
    unit: str
    target: Floats
    nominal: float
    """How much the reading rises with the multiplier, losses and voltage aside."""
    read: Callable[[Run], Floats]
    reactive: Callable[[Run], Floats] | None = None
    """Of kVA or amps at the head: their reactive part. `read` is then negative where power flows back."""

    @property
    def drives(self) -> str:
        """The column of multipliers that is set to match it."""
        return "load" if self.key == "head" else self.key

    def excess(self, run: Run) -> Floats:
        """How far the reading is too high. A magnitude is compared by its active part, which rises steadily."""
        if self.reactive is None:
            return self.read(run) - self.target
        read, target = (
            np.sign(size) * np.sqrt(np.maximum(size**2 - self.reactive(run) ** 2, 0))
            for size in (self.read(run), self.target)
        )
        return read - target


def gauges(study: Study, columns: Mapping[str, Floats]) -> list[Gauge]:
    """One for each measured column that drives something in this feeder."""
    assert study.profile
    found = (_gauge(study, key, unit, columns) for key, unit in study.profile.units.items())
    return [gauge for gauge in found if gauge]


def primary_kv(feeder: Feeder) -> float:
    """Line to line, at the voltage level that has the most lines, secondaries aside."""
    levels = Counter(round(feeder.node_base_v[n], 1) for line in feeder.lines if (n := max(line.nodes[0])) >= 0)
    levels = levels or Counter([feeder.node_base_v[max(feeder.sources[0].nodes)]])
    return float(max(levels, key=lambda volts: (volts > _PRIMARY_LN_V, levels[volts], volts))) * 3**0.5 / 1e3


def _gauge(study: Study, key: str, unit: str, columns: Mapping[str, Floats]) -> Gauge | None:
    feeder, target = study.feeder, columns[key]
    if key in ("load", "head"):
        return _feeder_gauge(study, key, unit, columns)
    kind = key.partition(".")[0]
    devices = feeder.pv if kind in ("pv", "pvsystem") else feeder.loads if kind == "load" else feeder.generators
    members = (wind_generators(feeder) or devices) if key == "wind" else devices
    members = [device for device in members if kind == key or device.name.lower() == key]
    if not (nominal := _following_kw(members, key, columns)):
        return None
    if kind == "load":  # one load's power is not metered, so its multiplier is that of its nominal kW
        return Gauge(key, unit, target, nominal * feeder.load_mult, lambda _: target)
    chosen = np.isin([device.name for device in devices], [device.name for device in members])
    series = "pv_kw" if kind in ("pv", "pvsystem") else "generator_kw"
    return Gauge(key, unit, target, nominal, lambda run: getattr(run, series)[:, chosen].sum(axis=1))


def _following_kw(devices: Sequence[Device], key: str, columns: Mapping[str, Floats]) -> float:
    """The nominal power of those that follow this column, and not nothing or one of their own."""
    return sum(d.kw for d in devices if not d.fixed and (d.name.lower() == key or d.name.lower() not in columns))


def _feeder_gauge(study: Study, key: str, unit: str, columns: Mapping[str, Floats]) -> Gauge:
    feeder, target = study.feeder, columns[key]
    if (kw := _following_kw(feeder.loads, key, columns) * feeder.load_mult) <= 0:
        raise InputError(f"The profile's {key} needs loads to scale, and this feeder has none that would follow it.")
    kva_each = 3**0.5 * primary_kv(feeder) if unit == "A" else 1.0
    if key == "load":
        kw_each = 1.0 if unit == "kW" else kva_each * _power_factor(study)
        return Gauge(key, unit, target, kw / kw_each, lambda run: run.load_kw / kw_each)
    if unit == "kW":
        return Gauge(key, unit, target, kw, lambda run: run.source_kw.sum(axis=1))
    nodes = _head_nodes(feeder)

    def scale(run: Run) -> Floats | float:
        if unit == "kVA":
            return 1.0
        return (run.voltage_pu[:, nodes] * feeder.node_base_v[nodes]).sum(axis=1) / 1e3

    def read(run: Run) -> Floats:
        active = run.source_kw.sum(axis=1)
        return np.copysign(np.hypot(active, run.source_kvar.sum(axis=1)), active) / scale(run)

    return Gauge(key, unit, target, kw / kva_each, read, lambda run: run.source_kvar.sum(axis=1) / scale(run))


def _power_factor(study: Study) -> float:
    """Of all the model's loads together."""
    kw = np.array([load.kw for load in study.feeder.loads])
    return float(kw.sum() / np.hypot(kw.sum(), kw @ study.rig.admittances().load_laws[:, 2]))


def _head_nodes(feeder: Feeder) -> list[int]:
    """The phases of the bus that supplies the primary: the source's, or the low side of its transformer."""
    volts = primary_kv(feeder) * 1e3 / 3**0.5
    ends = [feeder.sources[0].nodes]
    for branch in feeder.branches:
        if branch.kind != "line" and any(n >= 0 and feeder.node_base_v[n] > 1.1 * volts for n in sum(branch.nodes, ())):
            ends += branch.nodes
    for nodes in ends:
        if (live := [n for n in nodes if n >= 0 and feeder.live[n]]) and abs(
            feeder.node_base_v[live[0]] / volts - 1
        ) < 0.1:
            return np.flatnonzero((feeder.node_bus == feeder.node_bus[live[0]]) & feeder.live).tolist()
    raise InputError(f"No source supplies the feeder's {primary_kv(feeder):.4g} kV lines. Give head in kW, not amps.")
