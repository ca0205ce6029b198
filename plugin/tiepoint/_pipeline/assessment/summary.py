"""Writes up what OpenDSS gave for one day."""

from typing import Any

import numpy as np

from ..._records.case import Start
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.hours import clock_text
from ..._records.log import DayLog, Kind
from ..._records.options import method_name, step_hours
from ..._records.run import Run
from ..._records.schedule import Horizon, Schedule
from ..._search.figures import Figures
from ..._search.limits import Breach
from ..._search.positions import settings_of, stepped_devices
from ..._search.problem import Outcome
from ..orders.companion_orders import with_companion_orders
from ..orders.order_findings import order_findings
from ..orders.plan import Plan
from ..outages.write_up import with_outage
from ..setup.baseline import damping_findings
from ..setup.day import AsIsDay, Day
from .additions import addition_findings
from .effects import side_effects
from .extremes import customer_counts, loads_outside, more_wear, worsened, worst_off, worst_on_primary
from .plan_findings import (
    breach_findings,
    device_findings,
    doubt_findings,
    held_back_findings,
    method_findings,
    served_load_findings,
    worse_findings,
)
from .reliability import with_reliability
from .topology_findings import topology_findings
from .worth import price_findings

_LOOPS_KEPT = (Code.LOOPS_NEEDED, Code.LOOPS_CLOSED_AGAIN)


def log_day(plan: Plan, *, is_given: bool = False) -> DayLog:
    """Return the log of a plan. `is_given` marks a schedule that the user handed in, which no search chose."""
    day, outcome, replay, order, _ = plan
    schedule = outcome.schedule
    summary, findings = _summary(plan, is_given)
    log = DayLog(
        horizon=day.problem.horizon,
        baseline=day.baseline,
        plan=replay.run,
        schedule=schedule,
        preamble=replay.preamble,
        step_commands=replay.steps,
        summary=summary,
        findings=findings,
        order=order.operations,
        convergence=day.evaluator.history,
        next_start=_next_start(plan),
    )
    log = with_reliability(day, log.adding(*side_effects(day, schedule, replay.run)))
    log = with_outage(day, log) if day.problem.layout.outage else with_companion_orders(day, log, order)
    return log.adding({"engine_solves": day.simulator.solves})


def as_is_log(as_is: AsIsDay, kind: Kind) -> DayLog:
    """Return the log of a study that changes nothing, and so has the as-is run for its plan."""
    run = as_is.baseline
    summary = {f"baseline_{key}": value for key, value in energy_figures(run, as_is.horizon).items()}
    return DayLog(
        kind=kind,
        horizon=as_is.horizon,
        baseline=run,
        plan=run,
        schedule=Schedule(np.tile(as_is.study.layout.as_is, (as_is.horizon.steps, 1))),
        preamble=[],
        step_commands=[],
        summary=summary
        | {"feasible": True, "violations": 0, "method": "auto", "engine_solves": as_is.simulator.solves},
        findings=[*as_is.findings],
    )


def _next_start(plan: Plan) -> Start:
    day = plan.day
    controls = day.simulator.setup.start
    closed = plan.outcome.schedule.closed
    return Start(
        baseline=day.baseline.state_after(-1, controls),
        plan=plan.replay.run.state_after(-1, controls),
        closed=tuple(closed[-1].tolist()),
        first_closed=tuple(closed[0].tolist()),
        operations=day.case.start.operations + plan.outcome.operations,
        loops_kept=day.case.start.loops_kept or any(finding.code in _LOOPS_KEPT for finding in plan.findings),
    )


def energy_figures(run: Run, horizon: Horizon) -> dict[str, float]:
    """Return what is lost, bought and served in a run: in kWh over a day, and in kW in a snapshot."""
    unit = "kwh" if horizon.daily else "kw"
    names = ("total_loss", "loss", "storage_loss", "source", "load")
    return {f"{name}_{unit}": float(getattr(run, f"{name}_kw").sum() * horizon.step_h) for name in names}


def run_figures(day: Day, run: Run) -> dict[str, Any]:
    """Return the summary keys that describe one run, whether as is or planned."""
    feeder, points, horizon = day.study.feeder, day.simulator.points, day.problem.horizon
    outside = loads_outside(feeder, points, run, day.basis.band) @ customer_counts(feeder)
    figures: dict[str, Any] = energy_figures(run, horizon) | {
        "v_min_pu": float(run.v_min_pu[run.solved].min()),
        "v_max_pu": float(run.v_max_pu.max()),
        "max_loading_pct": float(run.loading_pct.max(initial=0.0)),
        "customer_hours_outside" if horizon.daily else "customers_outside": float(outside.sum() * horizon.step_h),
    }
    if horizon.daily:
        figures["peak_source_kw"] = float(run.source_kw.sum(axis=1)[run.solved].max())
        settings = settings_of(run)
        moves = [(device, np.abs(np.diff(device.position(settings))).sum()) for device in stepped_devices(feeder)]
        for name, is_tap in (("tap_moves", True), ("capacitor_moves", False)):
            figures[name] = int(sum(n for device, n in moves if (device.columns[0] < len(feeder.regulators)) == is_tap))
    if (prices := day.problem.objective.prices) is not None:
        figures["cost"] = float(prices.hourly(run).sum() * horizon.step_h)
    for term in day.problem.objective.terms:
        figures |= term.summary(Figures.of(run))
    return figures | worst_off(feeder, points, run) | worst_on_primary(feeder, points, run)


def limit_breaches(plan: Plan, *, given: bool) -> list[Breach]:
    """Return where a plan breaks the limits that the user gave, or else where it breaks the others."""
    day = plan.day
    if day.limits is None:
        return []
    return day.limits.breaches(day.study.feeder, day.simulator.points, plan.outcome.run, hard=given)


def _summary(plan: Plan, is_given: bool) -> tuple[dict[str, Any], list[Finding]]:
    """Return the day's summary, with the figures of both runs and how the plan stands to the limits, and findings."""
    day, outcome, _, order, _ = plan
    options = day.study.options
    horizon = day.problem.horizon
    summary = run_figures(day, outcome.run)
    summary |= {f"baseline_{name}": value for name, value in run_figures(day, day.baseline).items()}
    summary |= _switching_figures(day, outcome)

    of_given = limit_breaches(plan, given=True)
    of_others = limit_breaches(plan, given=False)
    worse = worsened(day.study.feeder, day.simulator.points, horizon, day.basis.band, day.baseline, outcome.run)
    worse += more_wear(summary)
    is_feasible = not (of_given or order.blockages)
    summary |= {
        "worse": [each.clause for each in worse],
        "switch_operations": outcome.operations,
        "violations": len({breach.step for breach in of_given + of_others}),
        "feasible": is_feasible,
        "order_feasible": not order.blockages,
        "proven_optimal": day.evaluator.proven and is_feasible,
        "method": "replay" if is_given else method_name(options.method),
        "objective": options.objective,
    }
    if (moment_h := day.simulator.setup.moment_h) is not None:
        summary["moment"] = clock_text((moment_h - step_hours(options.step)) % 24)
    findings = [
        *topology_findings(day.study, outcome.schedule.closed[0]),
        *day.findings,
        *plan.findings,
        *day.evaluator.findings,
        *breach_findings(day, outcome, of_given, of_others, is_replay=is_given),
        *addition_findings(day, outcome.run),
        *damping_findings(day.simulator.setup),
        *worse_findings(worse, day.limits, is_within=not (of_given or of_others)),
        *held_back_findings(day, outcome),
        *price_findings(day, outcome),
        *device_findings(day, outcome),
        *(() if is_given else method_findings(day, outcome)),
        *served_load_findings(day, outcome),
        *doubt_findings(day, outcome),
        *order_findings(order, horizon),
    ]
    return summary, findings


def _switching_figures(day: Day, outcome: Outcome) -> dict[str, Any]:
    """Return the summary keys on a day's later operations, or on a snapshot's open switches."""
    closed = outcome.schedule.closed
    if day.problem.horizon.daily:
        return {
            "later_operations": int((closed[1:] != closed[:-1]).sum()),
            "return_operations": int((closed[-1] != closed[0]).sum()),
            "unsolved_steps": int((~outcome.run.solved).sum()),
        }
    states = {line.name: line.conducts for line in day.study.feeder.lines}
    for switch, state in zip(day.problem.layout.switches, closed[0], strict=True):
        states.update(dict.fromkeys((line.name for line in switch.lines), state))
    return {"open_switches": [name for name, state in states.items() if not state]}
