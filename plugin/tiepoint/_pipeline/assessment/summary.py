"""Writes up what OpenDSS gave for one day."""

from typing import Any

import numpy as np

from ..._opendss.solving.simulator import Replay
from ..._records.log import Carry, DayLog
from ..._records.notices import Notice, elements_of
from ..._records.options import method_name
from ..._records.run import Run
from ..._records.schedule import Horizon
from ..._search.figures import Figures
from ..._search.positions import settings_of, stepped_devices
from ..._search.problem import Outcome
from ..orders.companion_orders import with_companion_orders
from ..orders.order_notices import order_notices
from ..orders.switching_order import SwitchingOrder, switching_order
from ..outages.write_up import with_outage
from ..setup.baseline import damping_notices
from ..setup.day import Day
from .effects import side_effects
from .extremes import customer_counts, loads_outside, more_wear, worsened, worst_off, worst_on_primary
from .plan_notices import breach_notices, device_notices, held_back_notices
from .reliability import with_reliability

_SERVED_LOAD_DROP = 1e-3
"""A plan under which the loads draw less by this share gets a notice."""


def log_day(
    day: Day, outcome: Outcome, replay: Replay, order: SwitchingOrder | None = None, *, given: bool = False
) -> DayLog:
    """Return the log of a confirmed schedule. `order` is its switching order, if that has been found already.

    `given` marks a schedule that the user handed in, which no search chose.
    """
    problem, start, schedule = day.problem, day.simulator.setup.start, outcome.schedule
    order = order or switching_order(day, schedule, replay.run)
    first, last = (tuple(schedule.closed[step].tolist()) for step in (0, -1))
    effects = side_effects(day, schedule, replay.run)
    log = DayLog(
        horizon=problem.horizon,
        baseline=day.baseline,
        plan=replay.run,
        schedule=schedule,
        preamble=replay.preamble,
        step_commands=replay.steps,
        order=order.operations,
        convergence=day.evaluator.history,
        summary=with_reliability(day, schedule.closed, effects.added_to(_summary(day, outcome, order, given))),
        tables=effects.tables,
        carry=Carry(day.baseline.state_after(-1, start), replay.run.state_after(-1, start), last, first),
    )
    return with_outage(day, log) if problem.layout.outage else with_companion_orders(day, log, order)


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


def _summary(day: Day, outcome: Outcome, order: SwitchingOrder, given: bool) -> dict[str, Any]:
    """Return the day's summary: the figures of both runs, how the plan stands to the limits, and the notices."""
    problem, options, feeder, points = day.problem, day.study.options, day.study.feeder, day.simulator.points
    horizon, limits, closed = problem.horizon, day.limits, outcome.schedule.closed
    summary = run_figures(day, outcome.run)
    summary |= {f"baseline_{name}": value for name, value in run_figures(day, day.baseline).items()}
    if horizon.daily:
        summary["later_operations"] = int((closed[1:] != closed[:-1]).sum())
        summary["return_operations"] = int((closed[-1] != closed[0]).sum())
        summary["unsolved_steps"] = int((~outcome.run.solved).sum())
    else:
        states = {line.name: line.conducts for line in feeder.lines}
        for switch, state in zip(problem.layout.switches, closed[0], strict=True):
            states.update(dict.fromkeys((line.name for line in switch.lines), state))
        summary["open_switches"] = [name for name, state in states.items() if not state]

    hard, harm = (limits.breaches(feeder, points, outcome.run, hard=kind) if limits else [] for kind in (True, False))
    summary["worse"] = worsened(feeder, points, horizon, day.basis.band, day.baseline, outcome.run) + more_wear(summary)
    notices = [*day.notices, *day.evaluator.notices, *breach_notices(day, outcome, (hard, harm), given)]
    notices += damping_notices(day.simulator.setup, notices)
    if summary["worse"]:
        within = "the limits of an outage" if limits and limits.emergency else "the slack of do no harm"
        lead = "Worse than as is" if hard or harm or not limits else f"Worse than as is, within {within}"
        elements = (name for clause in summary["worse"] for name in elements_of(clause))
        notices.append(Notice.of(f"{lead}: {'; '.join(summary['worse'])}.", elements))
    notices += [*held_back_notices(day, outcome), *device_notices(day, outcome)]
    is_swarm = not given and options.method not in ("auto", "exhaustive")
    if is_swarm and not day.evaluator.proven and day.is_unchanged(outcome.schedule):
        notices.append(
            f"{method_name(options.method)} found nothing better than the feeder as it stands. That does not show "
            "there is nothing: --method auto searches much further."
        )
    served, before = outcome.run.load_kw.sum(), day.baseline.load_kw.sum()
    if served < (1 - _SERVED_LOAD_DROP) * before and not options.outage:
        notices.append(
            f"The plan serves {100 * (1 - served / before):.2f} % less load, because loads draw less at a lower "
            "voltage. That lowers its losses and the energy bought too."
        )
    notices += order_notices(order, horizon)
    return summary | {
        "switch_operations": outcome.operations,
        "violations": len({breach.step for breach in hard + harm}),
        "feasible": not (hard or order.blockages),
        "order_feasible": not order.blockages,
        "proven_optimal": day.evaluator.proven and not (hard or order.blockages),
        "method": "replay" if given else method_name(options.method),
        "objective": options.objective,
        "engine_solves": day.simulator.solves,
        "notices": notices,
    }
