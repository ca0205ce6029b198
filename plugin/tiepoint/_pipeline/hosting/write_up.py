"""Writes up a study of hosting capacity: its table, and the day with the plant connected."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.hosting import BINDING, REVERSE, Capacity, Connection, Plant
from ..._records.log import DayLog
from ..._records.money import WORTH_COLUMNS
from ..._records.options import hosting_hours
from ..._records.run import Run
from ..._records.wording import counted, listed
from ..._search.limits import SLACK_PU, bounds_of
from ..._search.limits import band as whole_band
from ..assessment.extremes import customer_counts, loads_outside
from ..assessment.summary import log_day, run_figures
from ..orders.plan import Plan
from .request import Fit
from .survey import Findings, Survey

Row = dict[str, Any]
_NOTICEABLE_PU, _NOTICEABLE_PCT = SLACK_PU, 2.0
"""A tap may rest one step away if it comes from the hour before, so only a larger breach of the rule counts."""
_OF_THE_SWITCHING = (
    *WORTH_COLUMNS,
    "worth_prices",
    "saving_needing_der_kwh",
    "saving_needing_der_kw",
    "saving_needing_remote_kwh",
)
"""The summary keys that would not add up with the losses of a day that has the plant."""


def what_binds(survey: Survey, capacity: Capacity, prefix: str = "") -> Row:
    horizon = survey.day.problem.horizon
    hour = horizon.start_hour(capacity.step) % 24 if horizon.daily else math.nan
    return {f"{prefix}limit": capacity.limit or "none", f"{prefix}element": capacity.element, f"{prefix}hour": hour}


def bus_row(survey: Survey, plant: Plant, found: Findings, distance_km: float) -> Row:
    """Return a row of the table `hosting`."""
    criteria = {f"{name}_kw": found[name].size if name in found else math.nan for name in (*BINDING, REVERSE)}
    row = {"bus": plant.bus, "hosting_kw": found[""].size} | what_binds(survey, found[""]) | criteria
    x, y = survey.day.study.feeder.bus_xy[survey.day.study.feeder.node_bus[plant.nodes[0]]].tolist()
    return row | {"distance_km": distance_km, "x": x, "y": y}


def plan_row(survey: Survey, fit: Fit, plan: Plan) -> Row:
    """Return the columns on the plan for one bus, or for growth."""
    order = "; ".join(f"{operation.action} {operation.switch}" for operation in plan.order.operations)
    own = {"planned_kw": fit.capacity.size, "planned_pf": fit.addition.pf} if isinstance(fit.addition, Plant) else {}
    return (
        own | {"operations": plan.outcome.operations, "switching": order} | what_binds(survey, fit.capacity, "planned_")
    )


def growth_row(survey: Survey, as_is: Capacity, planned: Capacity) -> Row:
    def years(capacity: Capacity) -> float:
        return math.log1p(capacity.size / 100) / math.log1p(survey.day.study.options.growth_rate / 100)

    sizes = {"growth_pct": as_is.size, "planned_growth_pct": planned.size}
    return sizes | {"years": years(as_is), "planned_years": years(planned)} | what_binds(survey, as_is)


def rule_findings(survey: Survey, *, is_estimated: bool) -> list[Finding]:
    """Return the findings on what was studied, and on what the rule leaves out."""
    options, window = survey.day.study.options, hosting_hours(survey.day.study.options)
    when = "at the model's own loads" if window is None else f"in hours {window[0]:g}-{window[1]:g}"
    what = f"All loads grow together, by {options.growth_rate:g} % a year, {when}"
    if options.kind != "growth":
        chosen = " unless the plan gives another" if options.min_pf else ""
        vars_ = "" if abs(options.pf) == 1 else ", absorbing vars" if options.pf > 0 else ", delivering vars"
        kind = "plant" if options.kind == "generation" else "load"
        factor = f"a power factor of {abs(options.pf):g}{vars_}{chosen}"
        what = f"One balanced {kind} at a time runs at full power {when}, at {factor}"
    texts = [f"{what}. Its size is judged on the primary alone, without fault levels or the reach of protection."]
    if is_estimated:
        texts.append(
            "Each hosting_kw was solved in OpenDSS in its hour. That no other hour binds sooner is an estimate, and so "
            "are the criteria that do not bind. With --bus, nothing is."
        )
    return [Finding(Code.HOSTING_RULE, text) for text in texts]


def no_room_findings(rows: list[Row]) -> list[Finding]:
    """Return a finding if nothing at all fits anywhere, which is the feeder's fault and not the plant's."""
    if any(row.get("hosting_kw", row.get("growth_pct")) for row in rows):
        return []
    elements = tuple(dict.fromkeys(row["element"] for row in rows if row["element"]))
    text = f"Nothing fits as the feeder stands, since it is at or beyond a limit already, at {listed(elements, 3)}."
    return [Finding(Code.NO_ROOM, text, elements)]


def request_log(survey: Survey, fit: Fit, plan: Plan) -> DayLog:
    """Return the log of a plan. Its order and its findings are of the switching, and its series are with the plant."""
    day, log = plan.day, replace(log_day(plan), kind="request")
    if not isinstance(fit.addition, Plant):
        return log
    connection = Connection(fit.addition, fit.capacity.size, frozenset(survey.steps))
    replay = day.simulator.under(replace(day.simulator.setup, plant=connection)).replay(plan.outcome.schedule)
    unit = "kwh" if day.problem.horizon.daily else "kw"
    summary = {key: value for key, value in log.summary.items() if key not in _OF_THE_SWITCHING}
    summary |= run_figures(day, replay.run) | {f"switched_loss_{unit}": log.summary[f"loss_{unit}"]}
    log = replace(log, plan=replay.run, preamble=replay.preamble, step_commands=replay.steps, summary=summary)
    return log.adding(findings=_breach_findings(survey, plan, replay.run) or _secondary_findings(plan, replay.run))


def _breach_findings(survey: Survey, plan: Plan, with_plant: Run) -> list[Finding]:
    """Return a finding if the whole day with the plant breaks the rule, though each hour by itself keeps it."""
    rule, without, feeder = survey.rule, plan.outcome.run, plan.day.study.feeder
    for step in survey.steps:
        low, high = rule.voltage_rooms(without.service_pu[step, rule.points])
        pu, pct = with_plant.service_pu[step, rule.points], with_plant.loading_pct[step, rule.branches]
        beyond_pu = np.maximum(low.limit - pu, pu - high.limit)
        beyond_pct = pct - rule.loading_room(without.loading_pct[step, rule.branches]).limit
        if not with_plant.converged[step]:
            what = "the power flow does not converge"
        elif beyond_pu.max() > _NOTICEABLE_PU:
            worst = beyond_pu.argmax()
            what = f"{plan.day.simulator.points.names[rule.points[worst]]} is at {pu[worst]:.4f} pu"
        elif beyond_pct.max(initial=0.0) > _NOTICEABLE_PCT:
            worst = beyond_pct.argmax()
            what = f"{feeder.branches[feeder.rated[rule.branches[worst]]].name} carries {pct[worst]:.0f} %"
        else:
            continue
        text = (
            f"With the plant running through the day, {what} in {plan.day.problem.horizon.label(step)}. Each hour by "
            "itself keeps the rule, so a battery or a control carries the plant's effect over. Take a smaller size."
        )
        return [Finding(Code.PLANT_DOES_NOT_HOLD, text)]
    return []


def _secondary_findings(plan: Plan, with_plant: Run) -> list[Finding]:
    """Return a finding on the customers whom the plant takes outside the voltage band, which the rule leaves out."""
    day, feeder = plan.day, plan.day.study.feeder
    band = whole_band(bounds_of(day.study.options))
    before, after = (loads_outside(feeder, day.simulator.points, run, band) for run in (plan.outcome.run, with_plant))
    newly = np.flatnonzero((after & ~before).any(axis=0))
    at_loads = day.simulator.points.load >= 0
    pu = with_plant.service_pu[with_plant.solved][:, at_loads & (with_plant.service_pu.max(axis=0) > 0.3)]
    span = f"With it, customers have {pu.min(initial=1.0):.3f} to {pu.max(initial=1.0):.3f} pu."
    if not len(newly):
        further = "further " if before.any() else ""
        return [Finding(Code.HOSTING_RULE, f"The plant takes no {further}customer outside the voltage band. {span}")]
    names = tuple(feeder.loads[k].name for k in newly)
    customers = counted(int(customer_counts(feeder)[newly].sum()), "customer")
    text = (
        f"The plant takes {customers} outside {band.lowest.bound:g}-{band.highest.bound:g} pu in some hour, which the "
        f"rule for the primary allows: {listed(names, 3)}. {span}"
    )
    return [Finding(Code.SECONDARIES_AFFECTED, text, names)]
