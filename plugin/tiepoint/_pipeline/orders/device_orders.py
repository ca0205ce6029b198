"""A plan's tap and capacitor orders, as the field needs them.

A tap order is carried out in one of two ways. The regulator is put on manual and run to the position, or its control
stays on with a new set-point and band. The second is offered only where OpenDSS has been seen to end on the position.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.set_points import SetPoint, SetPointTrial
from ..._records.arrays import Floats
from ..._records.controls import HIGHEST, LOWEST, Regulator
from ..._records.feeder import GROUND
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._search.positions import settings_of, stepped_devices
from ..._topology.links import links_of
from ..._topology.sensing import parallel_regulators, pt_pairs
from ..setup.day import Day

_BAND_STEPS = 4 / 3
"""A set-point's band, in tap steps: 1.0 V on a usual regulator. Under one step a control hunts; at two it admits
the next tap as well."""
_MARGIN_STEPS = 0.1
"""How far, in tap steps, the ordered tap stays inside the band and its neighbours outside."""
_SETTING_RANGE = 0.15
"""A control takes no set-point further than this share from its own, as a dead regulator's would be."""


class DeviceOrder(NamedTuple):
    """One order. `position` is the tap number as OpenDSS counts it, or the number of capacitor steps that are on.

    `pt_v` is the voltage on the secondary of the regulator's PT in the order's first step, with no line-drop
    compensation. The lowest and highest are over all the steps for which the order holds. `set_point_v` and `band_v`
    are NaN where the regulator must be put on manual. `controls` names the controls that the order concerns.
    """

    hour: float
    device: str
    position: int
    tap_pu: float = nan
    pt_v: float = nan
    pt_min_v: float = nan
    pt_max_v: float = nan
    set_point_v: float = nan
    band_v: float = nan
    controls: str = ""


def device_orders(day: Day, schedule: Schedule, run: Run) -> list[DeviceOrder]:
    """Return an order for each device's first position of the day, and one for each change."""
    if schedule.positions is None:
        return []
    feeder, horizon, settings = day.study.feeder, day.problem.horizon, settings_of(schedule.positions)
    pt_v, orders = _pt_volts(day, schedule, run), []
    entries = {(p.regulator, p.step): (p.centre_v, p.band_v) for p in _proven_set_points(day, schedule, run, pt_v)}
    for device in stepped_devices(feeder):
        own, column = settings[:, list(device.columns)], device.columns[0]
        for start, stop in _spells(own) if np.isfinite(own).all() else ():
            hour = horizon.start_hour(start)
            if column < len(feeder.regulators):
                regulator, tap_pu, volts = feeder.regulators[column], own[start, 0], pt_v[start:stop, column]
                figures = tap_pu, volts[0], np.fmin.reduce(volts), np.fmax.reduce(volts)
                entry, controls = entries.get((column, start), (nan, nan)), ", ".join(regulator.controls)
                orders.append(DeviceOrder(hour, device.name, regulator.tap_number(tap_pu), *figures, *entry, controls))
            else:
                controls = ", ".join(c.name for c in feeder.capacitor_controls if c.capacitor == device.name)
                orders.append(DeviceOrder(hour, device.name, int(own[start].sum()), controls=controls))
    return sorted(orders, key=lambda order: order.hour)


def _spells(values: Floats) -> Iterator[tuple[int, int]]:
    """Return the start and stop of each run of equal rows."""
    starts = [0, *(np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1).tolist()]
    return zip(starts, [*starts[1:], len(values)], strict=True)


def _proven_set_points(day: Day, schedule: Schedule, run: Run, pt_v: Floats) -> list[SetPoint]:
    """Return the set-points of those regulators that OpenDSS takes through the whole day on the plan's taps.

    Nobody knows the tap on which a regulator will be found, so the set-point must also bring it back from the tap
    above and from the tap below. It must hold without the inverters' orders too, since the sheet lists only the
    largest of those.
    """
    feeder, switches = day.study.feeder, day.study.layout.switches
    if not feeder.controls_act:
        return []
    never_closed = [line.name for s in np.flatnonzero(~schedule.closed.any(axis=0)) for line in switches[s].lines]
    in_parallel = {k for group in parallel_regulators(feeder, never_closed) for k in group}
    candidates = [
        point
        for k, regulator in enumerate(feeder.regulators)
        if k not in in_parallel
        for point in _set_points(k, regulator, run.tap_pu[:, k], pt_v[:, k])
    ]
    if not candidates:
        return []
    trial = SetPointTrial(day.simulator, schedule)
    without_der = schedule.dispatch and SetPointTrial(day.simulator, replace(schedule, dispatch=None))
    while candidates:
        # The band is widened by the margin, so that a neighbouring tap which only just lies outside it is found out.
        widened = [p._replace(band_v=p.band_v * (1 + 2 * _MARGIN_STEPS / _BAND_STEPS)) for p in candidates]
        missed = (
            trial.misses(candidates, run)
            or trial.misses(widened, run, start_steps=1)
            or trial.misses(widened, run, start_steps=-1)
            or (without_der and without_der.misses(candidates, run))
        )
        if not missed:
            break
        candidates = [point for point in candidates if point.regulator not in missed]
    return candidates


def _set_points(place: int, regulator: Regulator, taps_pu: Floats, pt_v: Floats) -> list[SetPoint]:
    """Return a set-point for each of a regulator's orders, or none unless each band covers its order's voltages.

    Several controls of one winding each see their own voltage, so they get none. Nor does a control that compensates
    by magnitude, whose compensation setting R and X to zero would leave on.
    """
    if regulator.other_controls or regulator.forward.drop_size_v or not np.isfinite(pt_v).all():
        return []
    found, usual_v = [], regulator.forward.centre_v
    for start, stop in _spells(taps_pu[:, None]):
        volts = pt_v[start:stop]
        centre_v = round(float(volts.min() + volts.max()) / 2, 1)
        step_v = centre_v * regulator.tap_step_pu / float(taps_pu[start])
        band_v = round(_BAND_STEPS * step_v, 1)
        covered = np.abs(volts - centre_v).max() <= band_v / 2 - _MARGIN_STEPS * step_v
        if not covered or abs(centre_v - usual_v) > _SETTING_RANGE * usual_v:
            return []
        found.append(SetPoint(place, start, centre_v, band_v))
    return found


def _pt_volts(day: Day, schedule: Schedule, run: Run) -> Floats:
    """Return the voltage at the PT by step and regulator: NaN where it has no order or the step did not solve."""
    assert schedule.positions is not None
    feeder, position = day.study.feeder, links_of(day.study.feeder).position
    pairs = {
        k: np.array(pt_pairs(feeder, regulator, feeder.branches[position[regulator.transformer]])).T
        for k, regulator in enumerate(feeder.regulators)
        if np.isfinite(schedule.positions.tap_pu[:, k]).all()
    }
    if run.volts is None and any((ends != GROUND).all(axis=0).any() for ends in pairs.values()):
        run = day.simulator.replay(schedule, phasors=True).run  # magnitudes do not give the voltage between two nodes
    pt_v = np.full((len(run.solved), len(feeder.regulators)), nan)
    for k, ends in pairs.items():
        volts = run.voltage_pu[:, ends] * feeder.node_base_v[ends] if run.volts is None else run.volts[:, ends]
        volts = np.where(ends == GROUND, 0, volts)
        pt_v[run.solved, k] = _sensed(feeder.regulators[k], np.abs(volts[:, 0] - volts[:, 1]))[run.solved]
    return pt_v


def _sensed(regulator: Regulator, phase_v: Floats) -> Floats:
    if regulator.pt_phase in (HIGHEST, LOWEST):
        return (np.max if regulator.pt_phase == HIGHEST else np.min)(phase_v, axis=1) / regulator.pt_ratio
    return phase_v[:, np.clip(regulator.pt_phase, 0, phase_v.shape[1] - 1)] / regulator.pt_ratio
