"""The searches of a day that is one of many, so that what a crew does must pay on the others too."""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._records.schedule import Schedule
from ..._search.auto.season import best_for_all
from ..._search.operations import Preference
from ..setup.day import Day, prepare_day, state_problem
from ..setup.in_force import standing_orders
from ..setup.settled import HELD_SHARE
from .searching import MethodSearch, run_search, seeded, share_of_time


class SteadySearch(MethodSearch):
    """Starts from the standing orders, and sends a crew only for what pays over the recent days as well."""

    def search(self, day: Day, deadline: float) -> Day:
        study = day.study
        if study.present.previous and study.present.previous.is_running and day.case.is_first:
            day = _with_standing_orders(day)
        has_recent_days = bool(study.profile and study.profile.recent) and day.problem.horizon.daily
        if not (has_recent_days and day.case.is_first and day.problem.may_switch and not study.layout.outage):
            return super().search(day, deadline)
        day = super().search(day, share_of_time(deadline, 2))
        return _judged_on_recent_days(day, deadline)


class ManyDaysSearch(SteadySearch):
    """Plans each day in turn, but sends a crew on the first only for what pays over all the study's days."""

    def search(self, day: Day, deadline: float) -> Day:
        problem, options = day.problem, day.study.options
        is_priced = problem.objective.crew_price and options.switch_cost is None and options.method == "auto"
        if not (is_priced and day.case.is_first and problem.may_switch and problem.layout.graph.loops):
            return super().search(day, deadline)
        from .seasonal import representative_days  # most studies never need it

        standing_for = representative_days(day.as_is)
        day.simulator.discard()
        if len(standing_for) == 1:
            return super().search(day, deadline)
        day = super().search(day, share_of_time(deadline, 2))
        days = [state_problem(as_is) for as_is, _ in standing_for]
        text = f"The first day's switching is chosen for all {options.days} days together."
        return _with_crews_chosen_on(day, days, [count for _, count in standing_for], text, deadline)


def _with_standing_orders(day: Day) -> Day:
    """Return the day with the rest of the previous plan among its candidates, so that a new one must beat it."""
    standing, der = standing_orders(day.study, day.problem.horizon), day.problem.der
    if not all(day.problem.layout.graph.is_valid(opened) for opened in set(day.problem.topologies(standing))):
        return day
    dispatch = None
    if standing.dispatch is not None and der is not None:
        # The units have orders already, so having any costs nothing more.
        day = day.with_problem(objective=replace(day.problem.objective, unit_order_price=0.0, dispatch_price=0.0))
        dispatch = der.restricted_to(standing.dispatch.has_orders).fit(
            standing.dispatch.kvar, standing.dispatch.storage_kw
        )
    positions = standing.positions if day.problem.devices else None
    day.evaluator.evaluate(Schedule(standing.closed, dispatch, positions), phasors=True)
    return day


def _judged_on_recent_days(day: Day, deadline: float) -> Day:
    """Return the day searched again, if the recent days call for other work by crews than this day alone does."""
    problem, study = day.problem, day.study
    assert study.profile is not None
    closed = day.evaluator.best.schedule.closed
    if not (_by_crew(day) & (closed[0] != problem.unpriced.start) & (closed == closed[0]).all(axis=0)).any():
        return day
    whole_day = replace(day.case, horizon=replace(problem.horizon, only=()))
    days = [day, *(prepare_day(replace(study, profile=profile), whole_day) for profile, _ in study.profile.recent)]
    weights = [1, *(count for _, count in study.profile.recent)]
    text = f"Switching that needs a crew is chosen for this day and the {sum(weights) - 1} before it together."
    return _with_crews_chosen_on(day, days, weights, text, deadline)


def _by_crew(day: Day) -> Bools:
    manual = day.problem.unpriced.manual
    return manual if day.study.options.remote else np.ones_like(manual)


def _with_crews_chosen_on(day: Day, days: list[Day], weights: list[int], text: str, deadline: float) -> Day:
    """Return the day with the switches that need a crew as they are best for these `days`. `text` says so."""
    problem, by_crew = day.problem, _by_crew(day)
    closed = day.evaluator.best.schedule.closed
    evaluators = [each.evaluator.for_problem(each.problem, [each.unchanged]) for each in days]
    opened = best_for_all(evaluators, weights, seeded(day)).best
    chosen = problem.layout.graph.closed(opened)
    day.simulator.discard()

    day.findings.append(Finding(Code.KEPT_STEADY, text))
    differs = by_crew & (chosen != closed[0])
    if not differs.any():
        return day
    if dropped := np.flatnonzero(differs & (chosen == problem.unpriced.start)).tolist():
        lead = "These stay, since moving them would pay on this day alone"
        day.findings.append(naming(Code.KEPT_STEADY, lead, (problem.layout.switches[s].name for s in dropped)))
    held = HELD_SHARE * problem.objective.penalty_unit / problem.objective.stake  # above the crew's price too
    rules = replace(problem.unpriced, preference=Preference(chosen, np.where(by_crew, held, 0.0)))
    day = day.with_problem(unpriced=rules)
    day.evaluator.evaluate(day.problem.schedule(opened), phasors=True)
    return run_search(day, seeded(day), deadline)
