"""One topology for many days: chosen on representative ones, and then held on every day."""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Floats
from ..._records.log import Carry, DayLog
from ..._records.schedule import Horizon
from ..._records.wording import listed
from ..._search.auto.season import best_for_all
from ..._topology.graph import Topology
from ..assessment.summary import log_day
from ..messages import show_progress
from ..setup.day import prepare_day
from ..setup.study import Study
from .choice import confirm, search_day

_CLUSTERS = 4


def seasonal_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    """The first day makes the choice, and later days keep the state that they are handed."""
    notices: list[str] = []
    held = _choose(study, horizon, notices) if carry is None else study.layout.graph.opened(np.array(carry.closed))
    day = prepare_day(study, horizon, carry, held=held)
    day.notices.extend(notices)
    if day.problem.der is not None or day.problem.devices is not None:
        day = search_day(day, study.options)
    return log_day(day, *confirm(day))


def _choose(study: Study, first: Horizon, notices: list[str]) -> Topology:
    weights, days = representatives(_features(study, first)), []
    for k, offset in enumerate(weights):
        show_progress("representative days", k, len(weights))
        days.append(prepare_day(study, replace(first, day=first.day + offset)).evaluator)
    if len(weights) > 1:
        named = listed((f"day {first.day + offset} (for {count})" for offset, count in weights.items()), 8)
        notices.append(f"The season's topology was chosen on {named}. Every day is then solved with it.")
    best = best_for_all(days, list(weights.values()), np.random.default_rng(study.options.seed))
    notices.extend(dict.fromkeys(notice for day in days for notice in day.notices))
    return best


def _features(study: Study, first: Horizon) -> Floats:
    """By day: the mean, highest and lowest value of each series that drives the feeder, as a share of its largest."""
    feeder, numbers, series = study.feeder, study.options.day_numbers, []
    if study.profile:
        days = [study.profile.window(day, first.step_h) for day in numbers]
        series += [np.array([day[key] for day in days]) for key in days[0] if not key.startswith("price")]
    hours = 24 * (np.array(numbers)[:, None] - 1) + first.step_h * np.arange(1, first.steps + 1)
    for devices in (feeder.loads, (*feeder.pv, *feeder.generators)):
        kw: dict[str, float] = {}
        for device in devices:
            kw[device.yearly or device.daily] = kw.get(device.yearly or device.daily, 0.0) + device.kw
        total = np.zeros(hours.shape)
        for name in sorted(kw.keys() & feeder.shapes.keys()):
            if len((shape := feeder.shapes[name]).p) and not shape.broken:
                times = shape.hours if len(shape.hours) else shape.interval_h * np.arange(1, len(shape.p) + 1)
                total += np.interp(hours, times, shape.p, period=shape.span_h) * (1.0 if shape.actual else kw[name])
        series.append(total)
    shares = [values / max(np.abs(values).max(), 1e-9) for values in series]
    return np.column_stack([figure(values, axis=1) for values in shares for figure in (np.mean, np.max, np.min)])


def representatives(features: Floats) -> dict[int, int]:
    """Rows that stand for the rest, each with how many it stands for.

    The days with the highest and the lowest load come first, since limits bind there. Then, one at a time, comes the
    day that brings all the days nearest to a representative.
    """
    features = features.round(6)
    distance = np.linalg.norm(features[:, None] - features, axis=2)
    driver = 3 * int(np.ptp(features, axis=0).reshape(-1, 3).any(axis=1).argmax())
    chosen = list(dict.fromkeys([int(features[:, driver + 1].argmax()), int(features[:, driver + 2].argmin())]))
    for _ in range(_CLUSTERS):
        if not (nearest := distance[chosen].min(axis=0)).any():
            break
        chosen.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
    counts = np.bincount(distance[chosen].argmin(axis=0), minlength=len(chosen))
    return {row: count for row, count in sorted(zip(chosen, counts.tolist(), strict=True)) if count}
