"""What a meter would read in a solved day, for each measured column of a profile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.shapes import wind_generators
from ..._records.arrays import Bools, Complexes, Floats
from ..._records.devices import Device
from ..._records.errors import InputError
from ..._records.profile import quantity_of
from ..._records.run import Run
from ..._topology.feeders import Feeders
from .feeder_head import FeederHead, head_amps, head_kva, likeliest_head, own_head, possible_heads
from .study import Study

_LEAST_LOAD_SHARE = 0.05
"""A feeder draws at least this share of its nominal load, so a reverse flow that would need less is ruled out."""
_SLOPE_WEIGHT = 0.2
"""How much a load curve's slope counts towards its roughness, beside its curvature."""
_REVERSE_PENALTY = 1e-4
"""Added to the roughness for each step of reverse flow, so that forward flow wins where both are as smooth."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measured column of the profile. `target`, `nominal` and what `read` returns are in `unit`."""

    key: str
    unit: str
    target: Floats
    nominal: float
    """How much the reading rises when its multiplier rises by 1, leaving aside losses and voltage."""
    read: Callable[[Run], Floats]
    """Returns what the meter shows in each step of a run."""

    @property
    def multiplier_key(self) -> str:
        """The column of multipliers that is adjusted to match the measurement."""
        return "load" + self.key.removeprefix("head") if quantity_of(self.key) == "head" else self.key

    def excess(self, run: Run, multipliers: Floats) -> Floats:
        """Return how far the reading is too high in each step of a run that was solved with these multipliers."""
        return self.read(run) - self.target


class HeadMagnitude(Measurement):
    """Amps or kVA at the feeder head.

    Where generation can exceed the load, two loads give the same magnitude: a higher one with power flowing into the
    feeder, and a lower one with power flowing back. A column with negative values says which. For one without, the
    directions are those that give the smoothest load curve.
    """

    def __init__(
        self,
        key: str,
        unit: str,
        target: Floats,
        nominal: float,
        flow: Callable[[Run], Complexes],
        tan_phi: float,
        signed: bool,
    ) -> None:
        """Set up the reading.

        `flow` returns P + jQ at the head, scaled to `unit`. `tan_phi` is the loads' kvar for each kW.
        """
        super().__init__(key, unit, target, nominal, self._read)
        self._flow, self._per_multiplier, self._signed = flow, nominal * complex(1, tan_phi), signed
        self.flows_back: Bools | None = target < 0 if signed else None
        """The steps in which power is taken to flow back to the source. It is settled at the first run."""
        self.may_flow_back: Bools = np.zeros(len(target), dtype=bool)
        """The steps in which the measurement allows either direction."""

    def _read(self, run: Run) -> Floats:
        flow = self._flow(run)
        return np.copysign(np.abs(flow), flow.real) if self._signed else np.abs(flow)

    def excess(self, run: Run, multipliers: Floats) -> Floats:
        """Solve |S + x dS| = target for the change x of the multiplier, where dS is the power of the nominal load."""
        flow = self._flow(run)
        relative = flow / self._per_multiplier
        spread = np.sqrt(np.maximum(np.abs(self.target / self._per_multiplier) ** 2 - relative.imag**2, 0.0))
        forward, back = -relative.real + spread, -relative.real - spread
        if self.flows_back is None:
            exports = flow.real + back * self.nominal < 0
            self.may_flow_back = exports & (multipliers + back >= _LEAST_LOAD_SHARE) & run.solved
            self.flows_back = smoothest_directions(multipliers + forward, multipliers + back, self.may_flow_back)
        return -self.nominal * np.where(self.flows_back, back, forward)


def smoothest_directions(forward: Floats, back: Floats, may_flow_back: Bools) -> Bools:
    """Return the steps in which taking `back` in place of `forward` gives the smoothest curve of load multipliers.

    Roughness is the sum of the squared second differences, plus a share of the squared first differences. A wrong
    direction leaves a kink where the flow turns, and mirrors the generation into the load. The least roughness is found
    by dynamic programming over the directions of each two consecutive steps.
    """
    if not may_flow_back.any():
        return may_flow_back
    loads = np.nan_to_num(np.column_stack([forward, back]))
    penalty = np.column_stack([np.zeros(len(loads)), np.where(may_flow_back, _REVERSE_PENALTY, np.inf)])
    # The best way to reach each pair of the last two directions, with its roughness.
    best: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {(): (0.0, ())}
    for step in range(len(loads)):
        reached: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {}
        for roughness, path in best.values():
            for direction in (0, 1):
                longer = (*path, direction)
                recent = [loads[k, longer[k]] for k in range(max(step - 2, 0), step + 1)]
                added = _SLOPE_WEIGHT * np.sum(np.diff(recent[-2:]) ** 2) + np.sum(np.diff(recent, 2) ** 2)
                option = roughness + added + penalty[step, direction], longer
                reached[longer[-2:]] = min(option, reached.get(longer[-2:], option))
        best = reached
    return np.array(min(best.values())[1], dtype=bool)


def measurements(study: Study, columns: Mapping[str, Floats]) -> list[Measurement]:
    """Return a measurement for each measured column that something in this feeder follows."""
    assert study.profile
    # What a feeder's own head measures is no longer scaled with the circuit's load.
    feeders = measured_feeders(study)
    rest = {**columns, **{load.name.lower(): columns[key] for key, own in feeders.items() for load in own.loads}}
    found: list[Measurement | None] = []
    for key, unit in study.profile.units.items():
        if key in feeders:
            found.append(_own_head_measurement(study, key, unit, feeders[key], columns))
        elif key in ("load", "head"):
            found.append(_feeder_measurement(study, key, unit, rest))
        else:
            found.append(_device_measurement(study, key, unit, columns))
    return [measurement for measurement in found if measurement]


class MeasuredFeeder(NamedTuple):
    """One of the circuit's feeders, as it stands. It has `sources`, by position, only if they supply no other."""

    name: str
    head: FeederHead
    loads: tuple[Device, ...]
    sources: list[int]


def measured_feeders(study: Study) -> dict[str, MeasuredFeeder]:
    """Return the feeders that have a head column of their own, by its key."""
    assert study.profile
    if not any(key.startswith("head:") for key in study.profile.units):
        return {}
    feeder, feeders = study.feeder, Feeders(study.feeder, ())
    of_bus = dict(zip(feeder.buses, feeders.of_buses(np.zeros(0, dtype=bool)).tolist(), strict=True))
    return {
        key: MeasuredFeeder(
            head.name,
            own_head(feeder, head),
            tuple(load for load in feeder.loads if of_bus[load.bus] == k),
            [s for s, source in enumerate(feeder.sources) if of_bus[source.bus] == k],
        )
        for k, head in enumerate(feeders.heads)
        if (key := f"head:{head.name.lower()}") in study.profile.units
    }


def _own_head_measurement(
    study: Study, key: str, unit: str, own: MeasuredFeeder, columns: Mapping[str, Floats]
) -> Measurement:
    """Return the measurement of the flow into one feeder: power at a source of its own, else at its head."""
    assert study.profile
    feeder, network = study.feeder, study.session.admittances()
    if (kw := _following_kw(own.loads, key, columns) * feeder.load_mult) <= 0:
        raise InputError(f"The profile's {key} needs loads to scale, and {own.name} has none that would follow it.")
    if unit == "A" and not own.head.ends:
        raise InputError(f"{own.name} has no line at its head to carry the measured amps. Give {key} in kW.")

    def flow(run: Run) -> Complexes:
        if unit == "A" or not own.sources:
            return (head_amps if unit == "A" else head_kva)(own.head, feeder, network, run)
        return (run.source_kw + 1j * run.source_kvar)[:, own.sources].sum(axis=1)

    if unit == "kW":
        return Measurement(key, unit, columns[key], kw, lambda run: flow(run).real)
    nominal = kw / (3**0.5 * own.head.kv if unit == "A" else 1.0)
    signed = bool((study.profile.columns[key] < 0).any())
    return HeadMagnitude(key, unit, columns[key], nominal, flow, _tan_phi(study), signed)


def heads_for_amps(study: Study, key: str) -> list[FeederHead]:
    """Return the places at which the profile's column of amps can have been measured, the likeliest first."""
    assert study.profile
    feeder = study.feeder
    heads = possible_heads(feeder)
    if len(heads) > 1:
        peak_amps = float(np.nanmax(np.abs(study.profile.columns[key])))
        chosen = likeliest_head(heads, sum(abs(load.kw) for load in feeder.loads) * feeder.load_mult, peak_amps)
        return [chosen, *(head for head in heads if head is not chosen)]
    if not heads and key == "head":
        raise InputError("The feeder has no line at its head to carry the measured amps. Give head in kW.")
    return heads or [FeederHead(feeder.source_kv[0], (), 1.0)]


def _device_measurement(study: Study, key: str, unit: str, columns: Mapping[str, Floats]) -> Measurement | None:
    """Return the measurement of one element, of all PV or of all wind; None if nothing follows its column."""
    feeder, kind = study.feeder, key.partition(".")[0]
    devices: Sequence[Device] = feeder.generators
    series, scale = "generator_kw", 1.0
    if kind in ("pv", "pvsystem"):
        devices, series = feeder.pv, "pv_kw"
    elif kind == "load":
        devices, series, scale = feeder.loads, "each_load_kw", feeder.load_mult
    members = (wind_generators(feeder) or devices) if key == "wind" else devices
    members = [device for device in members if kind == key or device.name.lower() == key]
    if not (nominal := scale * _following_kw(members, key, columns)):
        return None
    chosen = np.isin([device.name for device in devices], [device.name for device in members])
    return Measurement(key, unit, columns[key], nominal, lambda run: getattr(run, series)[:, chosen].sum(axis=1))


def _following_kw(devices: Sequence[Device], key: str, columns: Mapping[str, Floats]) -> float:
    """Return the nominal power of the devices that follow this column: those not fixed and with no other column."""
    return sum(d.kw for d in devices if not d.fixed and (d.name.lower() == key or d.name.lower() not in columns))


def _feeder_measurement(study: Study, key: str, unit: str, columns: Mapping[str, Floats]) -> Measurement:
    """Return the measurement of all the loads together (`load`), or of the flow into the feeder (`head`)."""
    assert study.profile
    feeder, target = study.feeder, columns[key]
    if (kw := _following_kw(feeder.loads, key, columns) * feeder.load_mult) <= 0:
        raise InputError(f"The profile's {key} needs loads to scale, and this feeder has none that would follow it.")
    if unit == "kW":
        return Measurement(key, unit, target, kw, _head_kw if key == "head" else lambda run: run.load_kw)
    network, tan_phi = study.session.admittances(), _tan_phi(study)
    flow, kva_per_unit = _head_kva, 1.0
    if unit == "A":
        head = heads_for_amps(study, key)[0]
        flow, kva_per_unit = partial(head_amps, head, feeder, network), 3**0.5 * head.kv
    if key == "load":
        kw_per_unit = kva_per_unit / float(np.hypot(1, tan_phi))
        return Measurement(key, unit, target, kw / kw_per_unit, lambda run: run.load_kw / kw_per_unit)
    signed = bool((study.profile.columns[key] < 0).any())
    return HeadMagnitude(key, unit, target, kw / kva_per_unit, flow, tan_phi, signed)


def _tan_phi(study: Study) -> float:
    """Return the kvar for each kW of all the model's loads together."""
    kw = np.array([load.kw for load in study.feeder.loads])
    return float(kw @ study.session.admittances().load_laws[:, 2] / kw.sum())


def _head_kw(run: Run) -> Floats:
    return run.source_kw.sum(axis=1)


def _head_kva(run: Run) -> Complexes:
    return run.source_kw.sum(axis=1) + 1j * run.source_kvar.sum(axis=1)
