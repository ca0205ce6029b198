"""The best plan at each smaller number of operations, and where a plan's saving comes from."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..._records.codes import Code
from ..._records.errors import NoSoundSchedule
from ..._records.findings import Finding
from ..._records.log import DayLog, Table
from ..._records.reliability import Indices
from ..._records.schedule import Schedule
from ..._records.wording import listed
from ..._search.problem import Outcome
from ..assessment.reliability import day_reliability
from ..assessment.summary import energy_figures
from ..assessment.worth import worth_figures
from ..orders.plan import Plan
from ..setup.day import Day
from . import mesh
from .confirmation import Confirmed
from .planner import deadline_of, plan_day
from .searching import MethodSearch

_MOST_BUDGETS = 16
"""The most budgets of operations that are searched. Each costs a search of its own."""


class SearchWithAlternatives(MethodSearch):
    """Also searches each smaller budget of operations, and adds the table `alternatives`."""

    def __init__(self) -> None:
        super().__init__()
        self._smaller: dict[int, Outcome | None] | None = None
        """The plan at each budget that was searched, or None where no safe one was found."""

    def search(self, day: Day, deadline: float) -> Day:
        self._smaller = None
        return super().search(day, deadline)

    def choose(self, day: Day) -> list[Confirmed]:
        if self._smaller is None:
            self._smaller = {} if _needs_mesh(day, day.evaluator.best) else _search_smaller_budgets(day)
        return super().choose(day)

    def log(self, plans: list[Plan]) -> DayLog:
        day = plans[0].day
        outcome = plans[0].outcome
        log = super().log(plans)
        smaller = self._smaller or {}
        table = alternatives_table(day, [found for found in smaller.values() if found], outcome)
        findings = _skipped_findings(range(day.unchanged.operations, outcome.operations, 2), smaller)
        return log.adding(saving_split(day, outcome), {"alternatives": table}, findings)


def _skipped_findings(budgets: range, searched: dict[int, Outcome | None]) -> list[Finding]:
    """Return a finding on why some numbers of operations have no row."""
    listed_already = {outcome.operations for outcome in searched.values() if outcome}
    by_reason = defaultdict(list)
    for budget in (budget for budget in budgets if budget not in listed_already):
        reason = "no plan within the limits was found that is worth more than one with fewer"
        if budget not in searched:
            reason = "no search was made, to save time (--max-operations makes one)"
        elif searched[budget] is None:
            reason = "no plan with a safe switching order was found"
        by_reason[reason].append(str(budget))
    sentences = [f"With {listed(numbers, 20)} operations, {reason}." for reason, numbers in by_reason.items()]
    return [Finding(Code.ALTERNATIVES_SKIPPED, " ".join(sentences))] if sentences else []


def _needs_mesh(day: Day, outcome: Outcome) -> bool:
    return mesh.may_be_kept(day.study) and mesh.why_not_radial(day, outcome) is not None


def _search_smaller_budgets(day: Day) -> dict[int, Outcome | None]:
    """Return the best safe plan at each smaller number of operations. Each competes for the day's own plan too."""
    problem = day.problem
    options = day.study.options
    found: list[Outcome] = []
    budgets = np.arange(day.unchanged.operations, day.evaluator.best.operations, 2)
    if len(budgets) > _MOST_BUDGETS:  # the first operations save most, so the later budgets are thinned
        budgets = budgets[np.unique(np.geomspace(1, len(budgets), _MOST_BUDGETS).round().astype(int)) - 1]
    by_budget: dict[int, Outcome | None] = dict.fromkeys(budgets.tolist())
    for budget in by_budget:
        smaller = replace(problem, unpriced=replace(problem.unpriced, budget=budget))
        trial = replace(day, evaluator=day.evaluator.for_problem(smaller, [day.unchanged, *found[-1:]]), findings=[])
        try:
            (plan,) = plan_day(trial, MethodSearch(), deadline_of(options), guards_mesh=mesh.may_be_kept(day.study))
        except NoSoundSchedule:
            continue
        if not plan.order.blockages:
            found.append(plan.outcome)
            by_budget[budget] = plan.outcome
            day.evaluator.keep(plan.outcome)
    return by_budget


def alternatives_table(day: Day, smaller: list[Outcome], plan: Outcome) -> Table:
    """Return a table with a row for each number of operations, counted as in the summary. The plan itself is last."""
    horizon, names = day.problem.horizon, np.array([switch.name for switch in day.study.layout.switches], dtype=object)
    outcomes = [*{o.operations: o for o in smaller if o.operations < plan.operations}.values(), plan]
    start, before_kwh = day.problem.unpriced.start, day.baseline.total_loss_kw.sum() * horizon.step_h
    reliability, unknown = day_reliability(day), Indices(np.nan, np.nan, np.nan)
    rows = [
        {"day": horizon.day, "operations": outcome.operations}
        | {"later_operations": int(np.diff(outcome.schedule.closed, axis=0).sum())}
        | {"total_loss_kwh": (lost_kwh := outcome.run.total_loss_kw.sum() * horizon.step_h)}
        | {"saving_kwh": before_kwh - lost_kwh}
        | energy_figures(outcome.run, horizon)
        | {
            "v_min_pu": outcome.run.v_min_pu[outcome.run.solved].min(),
            "max_loading_pct": outcome.run.loading_pct.max(initial=0.0),
            "within_limits": outcome.feasible,
            "chosen": outcome is plan,
            "closes": " ".join(names[outcome.schedule.closed.any(axis=0) & ~start]),
            "opens": " ".join(names[~outcome.schedule.closed.all(axis=0) & start]),
        }
        | (
            unknown if day.study.layout.outage else reliability.mean_indices(outcome.schedule.closed) or unknown
        )._asdict()
        | worth_figures(day, outcome.schedule, outcome.run)
        for outcome in outcomes
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def saving_split(day: Day, plan: Outcome) -> dict[str, float]:
    """Return the fall in total losses as switching, vars, battery power, and taps and capacitors are added in turn.

    Each stage that differs from the one before is solved in OpenDSS.
    """
    schedule, der, horizon = plan.schedule, day.problem.der, day.problem.horizon
    vars_only = schedule.dispatch
    if der is not None and vars_only is not None:
        der = der.restricted_to(vars_only.has_orders)
        vars_only = der.fit(vars_only.kvar, der.like_as_is().storage_kw)
    stages = {
        "switching": Schedule(schedule.closed),
        "vars": Schedule(schedule.closed, vars_only),
        "storage": Schedule(schedule.closed, schedule.dispatch),
        "taps_and_capacitors": schedule,
    }
    before_kw, last, split = day.baseline.total_loss_kw.sum(), None, {}
    for name, stage in stages.items():
        after_kw = before_kw
        if stage.dispatch is schedule.dispatch and stage.positions is schedule.positions:
            after_kw = plan.run.total_loss_kw.sum()
        elif last is None or stage.dispatch is not last.dispatch:
            after_kw = day.simulator.replay(stage).run.total_loss_kw.sum()
        split[f"saving_{name}_{'kwh' if horizon.daily else 'kw'}"] = float((before_kw - after_kw) * horizon.step_h)
        before_kw, last = after_kw, stage
    return split
