"""What a meter would read in a solved day, for each measured column of a profile."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._opendss.solving.shapes import wind_generators
from ..._records.arrays import Complexes, Floats
from ..._records.devices import Device
from ..._records.errors import InputError
from ..._records.feeder import Branch, Feeder
from ..._records.run import Run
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
    flow = partial(_head_amps, study, _head_lines(feeder)) if unit == "A" else _head_kva

    def read(run: Run) -> Floats:
        return np.copysign(np.abs(both := flow(run)), both.real)

    return Gauge(key, unit, target, kw / kva_each, read, lambda run: flow(run).imag)


def _power_factor(study: Study) -> float:
    """Of all the model's loads together."""
    kw = np.array([load.kw for load in study.feeder.loads])
    return float(kw.sum() / np.hypot(kw.sum(), kw @ study.session.admittances().load_laws[:, 2]))


def _head_kva(run: Run) -> Complexes:
    return run.source_kw.sum(axis=1) + 1j * run.source_kvar.sum(axis=1)


def _head_amps(study: Study, lines: Sequence[tuple[Branch, int]], run: Run) -> Complexes:
    """The mean of the phases' currents into these ends of lines, at the angle of their power."""
    assert run.volts is not None
    volts = np.pad(run.volts, ((0, 0), (0, 1)))  # the last column is ground
    network = study.session.admittances()
    phases: dict[int, Complexes] = {}
    power = np.zeros(len(volts), dtype=complex)
    for line, end in lines:
        nodes = network.nodes[network.ends(line.name)]
        start = (network.sizes[: network.names.index(line.name)] ** 2).sum()
        amps = volts[:, nodes] @ network.siemens[start : start + len(nodes) ** 2].reshape(len(nodes), -1).T
        for k in study.feeder.live_conductors(line):
            slot, phase = end * len(line.nodes[0]) + k, line.node_numbers[end][k]
            phases[phase] = phases.get(phase, 0) + amps[:, slot]
            power += volts[:, nodes[slot]] * amps[:, slot].conj()
    return np.abs(list(phases.values())).mean(axis=0) * np.exp(1j * np.angle(power))


def _head_lines(feeder: Feeder) -> list[tuple[Branch, int]]:
    """The first primary lines on the way from the sources, each with its end on that side."""
    primary_v, at_bus = primary_kv(feeder) * 1e3 / 3**0.5, defaultdict(list)
    for branch in (b for b in feeder.branches if b.series and b.conducts):
        for end, bus in enumerate(branch.buses):
            at_bus[bus].append((branch, end))
    found, buses = [], list(dict.fromkeys(source.bus for source in feeder.sources))
    for bus in buses:  # which grows
        for branch, end in at_bus[bus]:
            if branch.kind == "line" and abs(feeder.node_base_v[max(branch.nodes[end])] / primary_v - 1) < 0.1:
                found.append((branch, end))
            else:
                buses += [far for far in dict.fromkeys(branch.buses) if far not in buses]
    if not any(feeder.live_conductors(line) for line, _ in found):
        raise InputError("The feeder has no line at its head to carry the measured amps. Give head in kW.")
    return found
