"""One topology for many days: chosen on representative ones, and then held on every day."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._opendss.solving.shapes import wind_generators
from ..._records.arrays import Floats
from ..._records.devices import Device
from ..._records.log import Carry, DayLog
from ..._records.schedule import Horizon
from ..._records.wording import listed
from ..._search.auto.season import best_for_all
from ..._topology.graph import Topology
from ..assessment.summary import log_day
from ..messages import show_progress
from ..orders.switching_order import switching_order
from ..setup.day import Day, prepare_day
from ..setup.study import Study
from .choice import Plan, confirm, ruled_out_notice, ruling_out, search_day, without_short_circuits

_MOST_DAYS = 6
"""The number of representative days. Each costs about as much as planning one day."""
_MOST_CHOICES = 6
"""How many topologies may be ruled out for want of a safe switching order before the feeder is left as it is."""


def seasonal_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    """Plan one day of a season. The first day chooses the topology, and each later day keeps the one before's."""
    if carry is not None:
        return log_day(*_plan_with(study, horizon, carry, study.layout.graph.opened(np.array(carry.closed))))
    days, weights, notices = _representative_days(study, horizon)
    for choices in range(_MOST_CHOICES):
        # Each choice starts from the unchanged feeder alone.
        evaluators = [day.evaluator.for_problem(day.problem, [day.unchanged]) for day in days]
        held = best_for_all(evaluators, weights, np.random.default_rng(study.options.seed))
        plan = _plan_with(study, horizon, None, held)
        stricter = [ruling_out(day, plan.outcome.schedule, plan.order.blockages) for day in days]
        if None in stricter:
            break
        if not choices:
            notices.append(ruled_out_notice(plan.day, plan.order.blockages[0]))
        days = [day for day in stricter if day]
    else:
        plan = _plan_with(study, horizon, None, days[0].problem.home)
    found = (notice for evaluator in evaluators for notice in evaluator.notices)
    plan.day.notices.extend(dict.fromkeys([*notices, *found]))
    return log_day(*plan)


def _plan_with(study: Study, horizon: Horizon, carry: Carry | None, held: Topology) -> Plan:
    """Plan the set-points of one day, whose topology is given."""
    day = prepare_day(study, horizon, carry, held=held)
    if day.problem.der is not None or day.problem.devices is not None:
        day = search_day(day, study.options)
    outcome, replay = confirm(day)
    return Plan(day, outcome, replay, switching_order(day, outcome.schedule, replay.run))


def _representative_days(study: Study, first: Horizon) -> tuple[list[Day], list[int], list[str]]:
    """Return the days that stand for the season, how many days each stands for, and the notices about them."""
    weights, days, notices = representatives(_day_features(study, first), extreme_series=2), [], []
    for k, offset in enumerate(weights):
        show_progress("representative days", k, len(weights))
        day = prepare_day(study, replace(first, day=first.day + offset))
        said = len(day.notices)
        days.append(without_short_circuits(day))
        notices += day.notices[said:]
    if len(weights) > 1:
        named = listed((f"day {first.day + offset} (for {count})" for offset, count in weights.items()), 8)
        notices.append(f"The season's topology was chosen on {named}. Every day is then solved with it.")
    return days, list(weights.values()), notices


def _day_features(study: Study, first: Horizon) -> Floats:
    """Return, for each day, the mean, highest and lowest value of each series that drives the feeder.

    The first series is the load, and the second the load net of generation. The generation and the profile's columns
    for single elements follow. Each is a share of its largest value, so that all weigh alike.
    """
    feeder, numbers, profile = study.feeder, study.options.day_numbers, study.profile
    days = [profile.window(day, first.step_h) for day in numbers] if profile else [{}]
    columns = {key: np.array([day[key] for day in days]) for key in days[0]}
    hours = 24 * (np.array(numbers)[:, None] - 1) + first.step_h * np.arange(1, first.steps + 1)
    wind = wind_generators(feeder) or feeder.generators
    others = [unit for unit in feeder.generators if unit not in wind]
    total_kw = partial(_total_kw, study, columns, hours)
    load_kw = total_kw(feeder.loads, "head" if "head" in columns else "load") * study.options.load_mult
    generation_kw = total_kw(feeder.pv, "pv") + total_kw(wind, "wind") + total_kw(others, "")
    # What is measured at the head is already net of generation.
    series = [load_kw + generation_kw, load_kw] if "head" in columns else [load_kw, load_kw - generation_kw]
    series += [generation_kw, *(values for key, values in columns.items() if "." in key and "price" not in key)]
    shares = [values / max(np.abs(values).max(), 1e-9) for values in series]
    return np.column_stack([figure(values, axis=1) for values in shares for figure in (np.mean, np.max, np.min)])


def _total_kw(
    study: Study, columns: Mapping[str, Floats], hours: Floats, devices: Sequence[Device], group: str
) -> Floats:
    """Estimate the power of these devices together, by day and step, from what each one follows.

    That is its own column of the profile, else the column `group`, else its shape in the model.
    """
    units, shapes = study.profile.units if study.profile else {}, study.feeder.shapes
    column_kw, shape_kw = defaultdict[str, float](float), defaultdict[str, list[float]](list)
    for device in devices:
        key = next((key for key in (device.name.lower(), group) if key in columns), None)
        if key and not device.fixed:
            column_kw[key] += device.kw
        else:
            shape_kw["" if device.fixed else device.yearly or device.daily].append(device.kw)
    total = np.zeros(hours.shape)
    for name, kw in shape_kw.items():
        if (shape := shapes.get(name)) is None or shape.broken or not len(shape.p):
            total += sum(kw)
        else:
            times = shape.hours if len(shape.hours) else shape.interval_h * np.arange(1, len(shape.p) + 1)
            total += np.interp(hours, times, shape.p, period=shape.span_h) * (len(kw) if shape.actual else sum(kw))
    for key, nominal_kw in column_kw.items():
        if key in units and key in ("load", "head"):  # a measurement of all the loads, those with a column included
            peak = max(np.abs(columns[key]).max(), 1e-9)
            return columns[key] * (sum(device.kw for device in devices) / peak if units[key] == "A" else 1.0)
        total += columns[key] * (1.0 if key in units else nominal_kw)
    return total


def representatives(features: Floats, extreme_series: int = 1) -> dict[int, int]:
    """Return the rows that stand for the others, each with the number of rows that it stands for.

    `features` has the mean, highest and lowest value of each series. The days with the highest and the lowest values of
    the first `extreme_series` series are chosen first, because limits bind there. Then the day that brings all days
    nearest to a representative is added, until there are `_MOST_DAYS`.
    """
    features = features.round(6)
    distance = np.linalg.norm(features[:, None] - features, axis=2)
    by_series = features.reshape(len(features), -1, 3)
    varying = [k for k in range(extreme_series) if np.ptp(by_series[:, k], axis=0).any()] or [0]
    extremes = (day for k in varying for day in (by_series[:, k, 1].argmax(), by_series[:, k, 2].argmin()))
    chosen = list(dict.fromkeys(map(int, extremes)))
    while len(chosen) < _MOST_DAYS and (nearest := distance[chosen].min(axis=0)).any():
        chosen.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
    counts = np.bincount(distance[chosen].argmin(axis=0), minlength=len(chosen))
    return {row: count for row, count in sorted(zip(chosen, counts.tolist(), strict=True)) if count}
