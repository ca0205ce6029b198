"""The best plan at each smaller number of operations, and where a plan's saving comes from."""

from dataclasses import replace

import numpy as np

from ..._records.log import Table
from ..._records.reliability import Indices
from ..._records.schedule import Schedule
from ..._search.problem import Outcome
from ..assessment.reliability import day_reliability
from ..assessment.summary import energy_figures
from ..setup.day import Day
from .choice import plan_day

_MOST_BUDGETS = 16
"""The most budgets of operations that are searched. Each costs a search of its own."""


def search_smaller_budgets(day: Day) -> list[Outcome]:
    """Return the best plan at each smaller number of operations. Each competes for the day's own plan as well."""
    problem, found = day.problem, list[Outcome]()
    budgets = np.arange(day.unchanged.operations, day.evaluator.best.operations, 2)
    if len(budgets) > _MOST_BUDGETS:  # the first operations save most, so the later budgets are thinned
        budgets = budgets[np.unique(np.geomspace(1, len(budgets), _MOST_BUDGETS).round().astype(int)) - 1]
    for budget in budgets.tolist():
        smaller = replace(problem, unpriced=replace(problem.unpriced, budget=budget))
        trial = replace(day, evaluator=day.evaluator.for_problem(smaller, [day.unchanged, *found[-1:]]), notices=[])
        found.append(plan_day(trial, day.study.options).outcome)
        day.evaluator.keep(found[-1])
    return found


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
