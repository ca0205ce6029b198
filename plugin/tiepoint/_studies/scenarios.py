"""One plan for a day of uncertain load and weather."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._pipeline.messages import show_progress
from .._pipeline.orders.plan import Plan
from .._pipeline.planning.confirmation import Confirmed, replayed
from .._pipeline.planning.planner import deadline_of, plan_day
from .._pipeline.planning.searching import MethodSearch, search_day, share_of_time
from .._pipeline.planning.strategy import Strategy
from .._pipeline.setup.day import MAX_NODE_STEPS, AsIsDay, Day, prepare_day
from .._pipeline.setup.study import Study
from .._records.codes import Code
from .._records.errors import FeederError, InputError, NoSoundSchedule
from .._records.findings import Finding
from .._records.log import DayLog
from .._records.schedule import Horizon, Schedule
from .._records.uncertainty import Scenario, draw, envelopes
from .._records.wording import counted
from .._search.ensemble import Ensemble, Rated, deliverable, frequent_topologies
from .._search.limits import Breach
from .._search.problem import Outcome
from .spread import scenario_row, spread

LEAST_FRESH = 30
"""Fewer scenarios say next to nothing about a percentile or a chance."""
_MAX_HELD_NODE_STEPS = MAX_NODE_STEPS // 4


class ScenarioSearch(Strategy):
    """Plans a day under uncertainty.

    The log is the plan on the forecast. The summary and the table `scenarios` add how it fares on fresh scenarios.
    """

    _scenarios: "_Scenarios"
    _rated: list[Rated]
    """The schedules as they do in all the scenarios, the best first."""

    def state(self, as_is: AsIsDay) -> Day:
        _check_count(as_is.study, as_is.horizon)
        return super().state(as_is)

    def search(self, day: Day, deadline: float) -> Day:
        self._scenarios = scenarios = _Scenarios(day)
        planning = _drawn(day, stream=0, count=day.study.options.scenarios or 0)
        proposals = scenarios.proposals(planning, deadline)
        scenarios.hold(planning)
        problem = scenarios.forecast.problem
        every = day.study.options.method == "exhaustive" and problem.may_switch
        pool = list(problem.layout.rma.every()) if every else frequent_topologies(problem, proposals)
        self._rated = Ensemble([held.problem for held in scenarios.held], scenarios.judge).choose(proposals, pool)
        return scenarios.forecast

    def choose(self, day: Day) -> list[Confirmed]:
        """Return the best schedule that is sound in every scenario, and on a fresh load of the forecast."""
        day.evaluator.proven = False
        for rated in self._rated:
            if rated.infeasibilities or day.problem.unpriced.is_ruled_out(rated.schedule.closed).any():
                continue
            confirmed = replayed(day, deliverable(rated.schedule, day.problem))
            if not confirmed.outcome.infeasibilities:
                return [confirmed]
        raise NoSoundSchedule(
            "No schedule found is sound in every scenario: each fails to converge, drops a load or misses an order in "
            "one of them. Run the day without --scenarios to see how near its limits the feeder is.",
            "the schedule is not sound in every scenario",
        )

    def other_days(self, schedule: Schedule) -> Iterator[tuple[Day, Outcome]]:
        for day in self._scenarios.held[1:]:
            yield day, next(self._scenarios.outcomes(day, [schedule]))

    def log(self, plans: list[Plan]) -> DayLog:
        scenarios = self._scenarios
        plan = plans[0]
        schedule = plan.outcome.schedule
        if Code.PLAN_RULED_OUT not in (finding.code for finding in plan.findings):
            plan = plan._replace(findings=(*plan.findings, *scenarios.ruled_out))
        log = super().log([plan])
        breaches = scenarios.breach_findings(schedule)
        # A stream of their own, so that plans made for different counts are tested on the same days.
        fresh = _drawn(plan.day, stream=1, count=max(plan.day.study.options.scenarios or 0, LEAST_FRESH))
        rows = [
            {"scenario": number} | scenario_row(day, next(scenarios.outcomes(day, [schedule])))
            for number, day in scenarios.days(fresh, "fresh scenarios")
        ]
        figures, table = spread(rows)
        breaks_given_limits = any(finding.code is Code.SCENARIO_LIMITS_BROKEN for finding in breaches)
        figures |= {
            "scenarios": len(scenarios.held) - 1,
            "feasible": log.summary["feasible"] and not breaks_given_limits,
            "engine_solves": log.summary["engine_solves"] + scenarios.solves,
        }
        return log.adding(figures, {"scenarios": table}, [*scenarios.findings, *breaches])


def _check_count(study: Study, horizon: Horizon) -> None:
    count, nodes = study.options.scenarios or 0, len(study.feeder.nodes)
    if count > (most := _MAX_HELD_NODE_STEPS // (nodes * horizon.steps)):
        raise InputError(
            f"--scenarios {count} is too many to hold for {nodes:,} nodes and {horizon.steps:,} steps; the limit is "
            f"{most}. Use fewer, or a longer --step."
        )


def _drawn(day: Day, *, stream: int, count: int) -> list[Scenario]:
    horizon = day.problem.horizon
    rng = np.random.default_rng([day.study.options.seed, horizon.day, 1 + stream])
    return [draw(rng, horizon.steps, horizon.step_h) for _ in range(count)]


class _Scenarios:
    """The forecast and its scenarios, which take turns in the study's one engine."""

    def __init__(self, forecast: Day) -> None:
        self.forecast = forecast
        self._study = forecast.study
        self._horizon = forecast.problem.horizon
        self.held = [self.forecast]
        self.solves = 0
        """Those outside the forecast's own simulator."""
        self.findings: list[Finding] = []
        self.ruled_out: list[Finding] = []
        """Why the best plan for the forecast alone was not proposed, if it was not."""

    def proposals(self, scenarios: list[Scenario], deadline: float) -> list[Schedule]:
        """Return the method's plans for the forecast and the two extreme scenarios, then the unchanged feeder."""
        tried = itertools.count(1)
        self.forecast.evaluator.on_evaluation = lambda _: show_progress("candidates", next(tried))
        # Only the forecast's own search is long enough to go round topologies that have no safe switching order.
        (plan,) = plan_day(self.forecast, MethodSearch(), share_of_time(deadline, 3))
        self.forecast = self.held[0] = plan.day
        self.ruled_out = [finding for finding in plan.findings if finding.code is Code.PLAN_RULED_OUT]
        proposals = [plan.day.evaluator.best.schedule]
        for scenario in envelopes(scenarios):
            day = self._prepared(scenario)
            if day is None:
                continue
            solves_before = day.simulator.solves
            day.evaluator.on_evaluation = self.forecast.evaluator.on_evaluation
            own_deadline = share_of_time(deadline_of(self._study.options), 3)
            searched = search_day(day.with_problem(unpriced=self.forecast.problem.unpriced), own_deadline)
            proposals.append(searched.evaluator.best.schedule)
            self.solves += day.simulator.solves - solves_before
        return [*proposals, self.forecast.unchanged.schedule]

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
            self.findings.append(
                Finding(Code.SCENARIOS_LEFT_OUT, f"{what}. They are left out, so the figures understate the risk.")
            )

    def _prepared(self, scenario: Scenario) -> Day | None:
        try:
            day = prepare_day(self._study, self.forecast.case, {**self.forecast.columns, **scenario})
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
            self.solves += 0 if day.as_is is self.forecast.as_is else self._horizon.steps
            yield problem.judge(fitted, day.simulator.run(fitted))

    def breach_findings(self, schedule: Schedule) -> list[Finding]:
        """Return a finding if the plan breaks given limits in its own scenarios, and one if it does harm in them."""
        worst_of_each: dict[bool, list[tuple[float, Breach]]] = {True: [], False: []}
        for day in self.held[1:]:
            limits = day.problem.limits
            if limits is None:
                return []
            outcome = next(self.outcomes(day, [schedule]))
            for is_given, found in worst_of_each.items():
                breaches = limits.breaches(self._study.feeder, day.simulator.points, outcome.run, hard=is_given)
                if breaches:
                    found.append(max((float(outcome.step_excess[breach.step]), breach) for breach in breaches))
        findings = []
        for is_given, found in worst_of_each.items():
            if found:
                _, worst = max(found)
                aim = "meets the given limits" if is_given else "avoids doing harm"
                text = (
                    f"No plan found {aim} in every scenario. This one, the nearest, fails in "
                    f"{counted(len(found), 'scenario')}; at worst {worst.what} in {self._horizon.label(worst.step)}."
                )
                code = Code.SCENARIO_LIMITS_BROKEN if is_given else Code.SCENARIO_HARM_DONE
                findings.append(Finding(code, text, (worst.element,)))
        return findings
