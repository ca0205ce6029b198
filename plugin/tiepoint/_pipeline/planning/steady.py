"""The search of a control room's run, which is one of many and must not undo the last one's work."""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._records.schedule import Schedule
from ..._search.auto.season import best_for_all
from ..._search.operations import Preference
from ..setup.day import Day, prepare_day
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
    by_crew: Bools = problem.unpriced.manual if study.options.remote else np.ones(closed.shape[1], dtype=bool)
    if not (by_crew & (closed[0] != problem.unpriced.start) & (closed == closed[0]).all(axis=0)).any():
        return day
    whole_day = replace(day.case, horizon=replace(problem.horizon, only=()))
    days = [day, *(prepare_day(replace(study, profile=profile), whole_day) for profile, _ in study.profile.recent)]
    weights = [1, *(count for _, count in study.profile.recent)]
    evaluators = [each.evaluator.for_problem(each.problem, [each.unchanged]) for each in days]
    opened = best_for_all(evaluators, weights, seeded(day))
    chosen = problem.layout.graph.closed(opened)
    day.simulator.discard()

    text = f"Switching that needs a crew is chosen for this day and the {sum(weights) - 1} before it together."
    day.findings.append(Finding(Code.KEPT_STEADY, text))
    differs = by_crew & (chosen != closed[0])
    if not differs.any():
        return day
    if dropped := np.flatnonzero(differs & (chosen == problem.unpriced.start)).tolist():
        lead = "These stay, since moving them would pay on this day alone"
        day.findings.append(naming(Code.KEPT_STEADY, lead, (problem.layout.switches[s].name for s in dropped)))
    rules = replace(problem.unpriced, preference=Preference(chosen, np.where(by_crew, HELD_SHARE, 0.0)))
    day = day.with_problem(unpriced=rules)
    day.evaluator.evaluate(day.problem.schedule(opened), phasors=True)
    return run_search(day, seeded(day), deadline)
