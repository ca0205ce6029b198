"""Writes up what OpenDSS gave for one day."""

from typing import Any

import numpy as np

from .._opendss.simulator import Replay
from .._records.log import Carry, DayLog, Operation
from .._records.options import method_name
from .._records.wording import counted, listed
from .._search.der import over_rating
from .._search.problem import Outcome
from .day import Day
from .switching_order import switching_order

_SERVED_LOAD_DROP = 1e-3
# How a notice starts for a breach of a given limit, and of do no harm.
_SEARCHED_LEADS = (
    "No schedule found meets the given limits. In this one, the nearest,",
    "No plan found avoids doing harm. In this one,",
)
_GIVEN_LEADS = ("The schedule breaks the given limits:", "The schedule does more harm than as-is:")


def log_day(day: Day, outcome: Outcome, replay: Replay, *, given: bool = False) -> DayLog:
    """`given` marks a schedule that the user handed in, which no search chose."""
    problem, start = day.problem, day.simulator.setup.start
    order = switching_order(problem, day.simulator, outcome.schedule, replay.run)
    closed = tuple(outcome.schedule.closed[-1].tolist())
    return DayLog(
        horizon=problem.horizon,
        baseline=day.baseline,
        plan=replay.run,
        schedule=outcome.schedule,
        preamble=replay.preamble,
        step_commands=replay.steps,
        order=order,
        convergence=problem.history,
        summary=_summary(day, outcome, order, given),
        carry=Carry(day.baseline.state_after(-1, start), replay.run.state_after(-1, start), closed),
    )


def _summary(day: Day, outcome: Outcome, order: list[Operation], given: bool) -> dict[str, Any]:
    problem, options, feeder = day.problem, day.study.options, day.study.feeder
    horizon, limits, notices = problem.horizon, day.limits, list(day.notices)
    summary: dict[str, Any] = {}
    unit = "kwh" if horizon.daily else "kw"
    for prefix, run in (("", outcome.run), ("baseline_", day.baseline)):
        summary[f"{prefix}loss_{unit}"] = float(run.loss_kw.sum() * horizon.step_h)
        summary[f"{prefix}load_{unit}"] = float(run.load_kw.sum() * horizon.step_h)
        summary[f"{prefix}v_min_pu"] = float(run.v_min_pu.min())
        summary[f"{prefix}v_max_pu"] = float(run.v_max_pu.max())
        summary[f"{prefix}max_loading_pct"] = float(run.loading_pct.max(initial=0.0))
        if problem.objective.prices is not None:
            summary[f"{prefix}cost"] = float(problem.objective.prices.hourly(run).sum() * horizon.step_h)
    if not horizon.daily:
        states = {line.name: line.conducts for line in feeder.lines}
        for switch, closed in zip(problem.layout.switches, outcome.schedule.closed[0], strict=True):
            states.update(dict.fromkeys((line.name for line in switch.lines), closed))
        summary["open_switches"] = [name for name, closed in states.items() if not closed]
    if options.outage:
        cut_off = [load for load in feeder.loads_on(feeder.live & ~problem.must_live) if feeder.phase_nodes(load)]
        summary["unsupplied_loads"] = [load.name for load in cut_off]
        summary["unsupplied_kw"] = float(sum(load.kw for load in cut_off))

    hard, harm = (limits.breaches(feeder, outcome.run, hard=kind) if limits else [] for kind in (True, False))
    for breaches, lead in zip((hard, harm), _GIVEN_LEADS if given else _SEARCHED_LEADS, strict=True):
        if breaches:
            step, what = max(breaches, key=lambda breach: outcome.step_excess[breach.step])
            others = len({breach.step for breach in breaches}) - 1
            more = f", and {counted(others, 'more step')} are outside too" if others else ""
            notices.append(f"{lead} {what} in {horizon.label(step)}{more}.")
    if problem.der is not None and outcome.schedule.dispatch is not None and not problem.der.obeys.all():
        deaf = [unit.name for unit, obeys in zip(feeder.inverters, problem.der.obeys.T, strict=True) if not obeys.all()]
        notices.append(
            "Units do not deliver their orders while they lack supply or are outside their own voltage band, so in "
            f"those steps these keep their as-is vars, and batteries rest: {listed(deaf)}."
        )
    if (over := over_rating(feeder, outcome.run).any(axis=0)).any():
        notices.append(
            "OpenDSS treats a unit above its own Vmaxpu as an impedance, so these give more than their kVA, which "
            f"no real one can: {listed(feeder.inverters[k].name for k in np.flatnonzero(over))}."
        )
    is_swarm = not given and options.method not in ("auto", "exhaustive")
    if is_swarm and not problem.proven and day.is_unchanged(outcome.schedule):
        notices.append(
            f"{method_name(options.method)} found nothing better than the feeder as it stands. That does not show "
            "there is nothing: --method auto searches much further."
        )
    served, before = summary[f"load_{unit}"], summary[f"baseline_load_{unit}"]
    if served < (1 - _SERVED_LOAD_DROP) * before and not summary.get("unsupplied_loads"):
        notices.append(
            f"The plan serves {100 * (1 - served / before):.2f} % less load, because loads draw less at a lower "
            "voltage. That lowers its losses too."
        )
    if flagged := sum(bool(operation.flag) for operation in order):
        notices.append(f"The switching order has {counted(flagged, 'flagged step')}: check before carrying it out.")
    return summary | {
        "switch_operations": outcome.operations,
        "violations": len({breach.step for breach in hard + harm}),
        "feasible": not hard,
        "proven_optimal": problem.proven and not hard,
        "method": "replay" if given else method_name(options.method),
        "objective": options.objective,
        "engine_solves": day.simulator.solves,
        "notices": notices,
    }
