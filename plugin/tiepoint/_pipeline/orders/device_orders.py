"""A plan's tap and capacitor orders, as the field needs them."""

from collections.abc import Iterator
from math import nan
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.controls import HIGHEST, LOWEST, Regulator
from ..._records.feeder import GROUND
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._search.positions import ladders, settings_of
from ..._topology.links import links_of
from ..._topology.sensing import pt_pairs
from ..setup.day import Day


class DeviceOrder(NamedTuple):
    """`position` counts tap steps from neutral, or capacitor steps that are on.

    `pt_v` is the voltage on the secondary of the regulator's PT in the order's first step, with no line-drop
    compensation. The lowest and highest are over all the steps for which the order holds.
    """

    hour: float
    device: str
    position: int
    tap_pu: float = nan
    pt_v: float = nan
    pt_min_v: float = nan
    pt_max_v: float = nan


def device_orders(day: Day, schedule: Schedule, run: Run) -> list[DeviceOrder]:
    """One for each device's first position of the day, and one for each change."""
    if schedule.positions is None:
        return []
    feeder, horizon, settings = day.study.feeder, day.problem.horizon, settings_of(schedule.positions)
    pt_v, orders = _pt_volts(day, schedule, run), []
    for ladder in ladders(feeder):
        own, column = settings[:, list(ladder.columns)], ladder.columns[0]
        for start, stop in _spells(own) if np.isfinite(own).all() else ():
            order = DeviceOrder(horizon.start_hour(start), ladder.name, int(own[start].sum()))
            if column < len(feeder.regulators):
                tap_pu, volts = own[start, 0], pt_v[start:stop, column]
                position = round((tap_pu - 1) / (feeder.regulators[column].tap_step_pu or 1.0))
                span_v = np.fmin.reduce(volts), np.fmax.reduce(volts)
                order = DeviceOrder(order.hour, ladder.name, position, tap_pu, volts[0], *span_v)
            orders.append(order)
    return sorted(orders, key=lambda order: order.hour)


def _spells(values: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of equal rows."""
    starts = [0, *(np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1).tolist()]
    return zip(starts, [*starts[1:], len(values)], strict=True)


def _pt_volts(day: Day, schedule: Schedule, run: Run) -> Floats:
    """By step and regulator; NaN where it has no order or the step did not solve."""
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
