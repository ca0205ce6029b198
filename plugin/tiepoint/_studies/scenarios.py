"""One plan for a day of uncertain load and weather."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._opendss.solving.simulator import Replay
from .._pipeline.assessment.summary import log_day
from .._pipeline.messages import show_progress
from .._pipeline.orders.switching_order import SwitchingOrder, switching_order
from .._pipeline.planning.choice import plan_day, replayed, ruled_out_notice, search_day
from .._pipeline.setup.day import MAX_NODE_STEPS, Day, prepare_day
from .._pipeline.setup.study import Study
from .._records.errors import FeederError, InputError, TiepointError
from .._records.log import Carry, DayLog
from .._records.schedule import Horizon, Schedule
from .._records.uncertainty import Scenario, draw, envelopes
from .._records.wording import counted
from .._search.ensemble import Ensemble, Verdict, deliverable, frequent_topologies
from .._search.problem import Outcome
from .spread import scenario_row, spread

LEAST_FRESH = 30
"""Fewer scenarios say next to nothing about a percentile or a chance."""
_MAX_HELD_NODE_STEPS = MAX_NODE_STEPS // 4


def scenario_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    """Plan a day under uncertainty, and return its log.

    The log is the plan on the forecast. The summary and the table `scenarios` add how it fares on fresh scenarios.
    """
    count = _checked_count(study, horizon)
    cases = _Cases(study, horizon, carry)
    # Separate streams, so that plans made for different counts are tested on the same days.
    planning, fresh = (_drawn(study, horizon, stream, n) for stream, n in enumerate((count, max(count, LEAST_FRESH))))
    proposals = cases.proposals(planning)
    cases.hold(planning)
    problem = cases.forecast.problem
    every = study.options.method == "exhaustive" and problem.may_switch
    pool = list(problem.layout.rma.every()) if every else frequent_topologies(problem, proposals)
    verdicts = Ensemble([day.problem for day in cases.held], cases.judge).choose(proposals, pool)
    outcome, replay, order = _confirm(cases.forecast, verdicts)
    cases.forecast.evaluator.proven = False
    log = log_day(cases.forecast, outcome, replay, order)

    breaches = cases.breach_notices(outcome.schedule)
    rows = [
        {"scenario": number} | scenario_row(day, next(cases.outcomes(day, [outcome.schedule])))
        for number, day in cases.days(fresh, "fresh scenarios")
    ]
    figures, table = spread(rows)
    summary: dict[str, Any] = log.summary | {"scenarios": len(cases.held) - 1} | figures
    summary["feasible"] &= True not in breaches
    summary["engine_solves"] += cases.solves
    summary["notices"] += [*cases.notices, *breaches.values()]
    return replace(log, summary=summary, tables=log.tables | {"scenarios": table})


def _checked_count(study: Study, horizon: Horizon) -> int:
    count, nodes = study.options.scenarios or 0, len(study.feeder.nodes)
    if count > (most := _MAX_HELD_NODE_STEPS // (nodes * horizon.steps)):
        raise InputError(
            f"--scenarios {count} is too many to hold for {nodes:,} nodes and {horizon.steps:,} steps; the limit is "
            f"{most}. Use fewer, or a longer --step."
        )
    return count


def _drawn(study: Study, horizon: Horizon, stream: int, count: int) -> list[Scenario]:
    rng = np.random.default_rng([study.options.seed, horizon.day, 1 + stream])
    return [draw(rng, horizon.steps, horizon.step_h) for _ in range(count)]


def _confirm(forecast: Day, verdicts: Sequence[Verdict]) -> tuple[Outcome, Replay, SwitchingOrder]:
    """Return the best schedule that is sound in every scenario, and on a fresh load of the forecast.

    One with no safe switching order on the forecast is taken only if there is no other.
    """
    unsafe = list[tuple[Outcome, Replay, SwitchingOrder]]()
    for schedule in (
        deliverable(verdict.schedule, forecast.problem) for verdict in verdicts if not verdict.infeasibilities
    ):
        outcome, replay = replayed(forecast, schedule)
        if not outcome.infeasibilities:
            order = switching_order(forecast, schedule, replay.run)
            if not order.blockages:
                if unsafe and not forecast.problem.unpriced.ruled_out:
                    forecast.notices.append(ruled_out_notice(forecast, unsafe[0][2].blockages[0]))
                return outcome, replay, order
            unsafe.append((outcome, replay, order))
    if unsafe:
        return unsafe[0]
    raise TiepointError(
        "No schedule found is sound in every scenario: each fails to converge, drops a load or misses an order in "
        "one of them. Run the day without --scenarios to see how near its limits the feeder is."
    )


class _Cases:
    """The forecast and its scenarios, which take turns in the study's one engine."""

    def __init__(self, study: Study, horizon: Horizon, carry: Carry | None) -> None:
        self._study, self._horizon, self._carry = study, horizon, carry
        self.forecast = prepare_day(study, horizon, carry)
        self.held = [self.forecast]
        self.solves = 0
        """Those outside the forecast's own simulator."""
        self.notices: list[str] = []

    def proposals(self, scenarios: list[Scenario]) -> list[Schedule]:
        """Return the method's plans for the forecast and the two extreme scenarios, then the unchanged feeder."""
        options, forecast = self._study.options, self.forecast
        if options.time_limit is not None:
            options = replace(options, time_limit=options.time_limit / 3)
        plans, tried = [], itertools.count(1)
        for scenario in (None, *envelopes(scenarios)):
            if day := forecast if scenario is None else self._prepared(scenario):
                before = day.simulator.solves
                day.evaluator.on_evaluation = lambda _: show_progress("candidates", next(tried))
                if day is forecast:  # this also rules out the topologies that have no safe switching order
                    searched = plan_day(day, options).day
                else:
                    searched = search_day(day.with_problem(unpriced=self.forecast.problem.unpriced), options)
                plans.append(searched.evaluator.best.schedule)
                if day is forecast:
                    self.forecast = self.held[0] = searched
                else:
                    self.solves += day.simulator.solves - before
        return [*plans, forecast.unchanged.schedule]

    def hold(self, scenarios: Sequence[Scenario]) -> None:
        self.held += [day for _, day in self.days(scenarios, "scenarios")]

    def days(self, scenarios: Sequence[Scenario], title: str) -> Iterator[tuple[int, Day]]:
        """Yield each scenario's day with its number from 1, leaving out any that does not solve as it stands."""
        failed = 0
        for k, scenario in enumerate(scenarios):
            show_progress(title, k, len(scenarios))
            if day := self._prepared(scenario):
                yield k + 1, day
            else:
                failed += 1
        what = f"As it stands, the feeder does not converge in {failed} of the {len(scenarios)} {title}"
        if len(scenarios) - failed < 2:
            raise FeederError(f"{what}. Lower --load-mult, or run the day without --scenarios.")
        if failed:
            self.notices.append(f"{what}. They are left out, so the figures understate the risk.")

    def _prepared(self, scenario: Scenario) -> Day | None:
        try:
            day = prepare_day(self._study, self._horizon, self._carry, {**self.forecast.columns, **scenario})
        except FeederError:
            return None
        self.solves += day.simulator.solves
        return day

    def judge(self, case: int, schedules: Sequence[Schedule]) -> Iterator[Outcome]:
        show_progress("scenarios judged", case, len(self.held))
        return self.outcomes(self.held[case], schedules)

    def outcomes(self, day: Day, schedules: Sequence[Schedule]) -> Iterator[Outcome]:
        problem = day.problem
        if day.study.options.objective.startswith("loss-"):  # their weights follow the day, so the forecast's serve
            problem = replace(problem, objective=self.forecast.problem.objective)
        for schedule in schedules:
            fitted = deliverable(schedule, day.problem)
            self.solves += 0 if day is self.forecast else self._horizon.steps
            yield problem.judge(fitted, day.simulator.run(fitted))

    def breach_notices(self, schedule: Schedule) -> dict[bool, str]:
        """Return notices on where the plan breaks limits in its own scenarios, by whether the user gave the limit."""
        found: dict[bool, list[tuple[float, str]]] = {True: [], False: []}
        for day in self.held[1:]:
            if (limits := day.problem.limits) is None:
                return {}
            outcome = next(self.outcomes(day, [schedule]))
            for hard, worst in found.items():
                breaches = [
                    (outcome.step_excess[step], f"{what} in {self._horizon.label(step)}")
                    for step, what in limits.breaches(self._study.feeder, day.simulator.points, outcome.run, hard=hard)
                ]
                worst += [max(breaches)] if breaches else []
        return {
            hard: f"No plan found {'meets the given limits' if hard else 'avoids doing harm'} in every scenario. This "
            f"one, the nearest, fails in {counted(len(worst), 'scenario')}; at worst {max(worst)[1]}."
            for hard, worst in found.items()
            if worst
        }
