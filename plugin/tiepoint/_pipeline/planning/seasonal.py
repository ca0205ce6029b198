"""One topology for many days: chosen on representative ones, and then held on every day."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._opendss.solving.shapes import wind_generators
from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.devices import Device
from ..._records.findings import Finding
from ..._records.schedule import Horizon, Schedule
from ..._records.wording import listed
from ..._search.auto.season import best_for_all
from ..._search.evaluator import Evaluator
from ..._search.problem import CREW, WORTHWHILE, Outcome
from ..._topology.graph import Topology
from ..messages import show_progress
from ..orders.switching_order import Blockage
from ..setup.day import AsIsDay, Day, solve_day_as_is, state_problem
from ..setup.study import Study
from .confirmation import Confirmed, best_confirmed
from .planner import deadline_of
from .searching import search_day
from .strategy import Strategy

_MOST_DAYS = 6
"""The number of representative days. Each costs about as much as planning one day."""
_MOST_CHOICES = 6
"""How many topologies may be ruled out for want of a safe switching order before the feeder is left as it is."""


class SeasonalSearch(Strategy):
    """Chooses the topology on the study's first day, and holds it on each later one. Set-points are each day's own."""

    def __init__(self) -> None:
        self._representatives: list[tuple[AsIsDay, int]] = []
        """The days that stand for the season, each with how many days it stands for."""
        self._days: list[Day] = []
        self._findings: list[Finding] = []
        self._choices_left = _MOST_CHOICES
        self._held: Topology = frozenset()

    def state(self, as_is: AsIsDay) -> Day:
        if as_is.case.is_first:
            return state_problem(as_is)
        return state_problem(as_is, held=as_is.study.layout.graph.opened(np.array(as_is.case.start.closed)))

    def search(self, day: Day, deadline: float) -> Day:
        if not day.case.is_first:
            return _with_set_points(day)
        self._representatives = self._representatives or representative_days(day.as_is)
        self._days = [_in_season(replace(as_is, study=day.study)) for as_is, _ in self._representatives]
        self._choices_left = _MOST_CHOICES
        self._choose_topology(day)
        return day

    def choose(self, day: Day) -> list[Confirmed]:
        if day.case.is_first:
            held = state_problem(day.as_is, held=self._held)
            day = _with_set_points(replace(held, findings=[*day.findings, *self._findings]))
        return [best_confirmed(day)]

    def other_days(self, schedule: Schedule) -> Iterator[tuple[Day, Outcome]]:
        # Inverters and taps are left to the model, since their orders are for the first day alone.
        switching = Schedule(schedule.closed)
        for day in self._days:
            yield day, replace(day.problem, der=None).judge(switching, day.simulator.run(switching))

    def search_again(self, day: Day, blockage: Blockage, deadline: float) -> Day:
        self._choose_topology(day)
        return day

    def _choose_topology(self, first: Day) -> None:
        """Choose the best topology for all the representative days, among those that the first day's rules allow."""
        if not self._choices_left:
            self._held = first.problem.home
            return
        self._choices_left -= 1
        weights = [count for _, count in self._representatives]
        evaluators = []
        for day in self._days:  # each choice starts from the unchanged feeder alone
            problem = replace(day.problem, unpriced=first.problem.unpriced)
            evaluators.append(day.evaluator.for_problem(problem, [day.unchanged]))
        self._held, unpriced = best_for_all(evaluators, weights, np.random.default_rng(first.study.options.seed))

        self._findings = [finding for evaluator in evaluators for finding in evaluator.findings]
        self._findings += _held_back_by_a_price(evaluators, weights, self._held, unpriced)
        if len(weights) > 1:
            named = listed((f"day {as_is.horizon.day} (for {count})" for as_is, count in self._representatives), 8)
            text = f"The season's topology was chosen on {named}. Every day is then solved with it."
            self._findings.append(Finding(Code.SEASON_DAYS, text))


def _held_back_by_a_price(
    days: Sequence[Evaluator], weights: Sequence[int], chosen: Topology, unpriced: Topology
) -> list[Finding]:
    """Return a finding if another topology would lose clearly less on these days, but for a price."""
    problem = days[0].problem
    if unpriced == chosen:
        return []
    pairs = [[day.evaluate(day.problem.schedule(opened)) for opened in (chosen, unpriced)] for day in days]
    lost_kw = np.array([[each.run.total_loss_kw.sum() for each in pair] for pair in pairs])
    own_kwh, other_kwh = np.average(lost_kw, axis=0, weights=weights) * problem.horizon.step_h
    if not all(other.feasible for _, other in pairs) or own_kwh - other_kwh < WORTHWHILE * own_kwh:
        return []
    own, other = (problem.charges(each.schedule, each.measured) for each in pairs[0])
    option = max(other, key=lambda name: other[name] - own[name])
    if option == CREW:
        option = "--crew-cost" if problem.switch_cost is None else "--switch-cost"
    text = (
        f"A price holds back a saving. Another topology would lose {own_kwh - other_kwh:,.1f} kWh less on the average "
        f"day, but would not pay for it ({option})."
    )
    return [Finding(Code.PRICE_HOLDS_BACK, text)]


def _with_set_points(day: Day) -> Day:
    """Search the set-points of a day whose topology is given, if it has any to search."""
    if day.problem.der is None and day.problem.devices is None:
        return day
    return search_day(day, deadline_of(day.study.options))


def representative_days(first: AsIsDay) -> list[tuple[AsIsDay, int]]:
    """Solve the days that stand for the season as the feeder stands, and return each with how many it stands for."""
    study = first.study
    weights = representatives(_day_features(study, first.horizon), extreme_series=2)
    days = []
    for k, (offset, count) in enumerate(weights.items()):
        show_progress("representative days", k, len(weights))
        case = replace(first.case, horizon=replace(first.horizon, day=first.horizon.day + offset))
        days.append((solve_day_as_is(study, case) if offset else first, count))
    return days


def _in_season(as_is: AsIsDay) -> Day:
    """Return a representative day, which bears its share of the price of an operation that is made once."""
    day = state_problem(as_is)
    options = as_is.study.options
    if options.switch_cost is None:  # the default price is a day's share already
        return day
    return day.with_problem(switch_cost=options.switch_cost / options.days)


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
