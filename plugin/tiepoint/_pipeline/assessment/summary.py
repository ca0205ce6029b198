"""Writes up what OpenDSS gave for one day."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._opendss.solving.commands import ordered_units, replaced_controls
from ..._opendss.solving.simulator import Replay
from ..._records.log import Carry, DayLog
from ..._records.notices import Notice, elements_of, naming
from ..._records.options import method_name
from ..._records.run import Infeasibility, Run
from ..._records.schedule import Horizon
from ..._records.wording import counted
from ..._search.der import over_rating
from ..._search.figures import Figures
from ..._search.positions import ladders, settings_of
from ..._search.problem import WORTHWHILE, Outcome
from ..orders.companion_orders import with_companion_orders
from ..orders.order_notices import order_notices
from ..orders.switching_order import SwitchingOrder, switching_order
from ..outages.write_up import with_outage
from ..setup.baseline import damping_notices
from ..setup.day import Day
from .effects import side_effects
from .extremes import customer_counts, loads_outside, more_wear, worsened, worst_off, worst_on_primary
from .reliability import with_reliability

_SERVED_LOAD_DROP = 1e-3
"""A plan under which the loads draw less by this share gets a notice."""
# How a notice starts for a breach of a given limit, and of do no harm.
_SEARCHED_LEADS = (
    "No schedule found meets the given limits. In this one, the nearest,",
    "No plan found avoids doing harm. In this one,",
)
_GIVEN_LEADS = ("The schedule breaks the given limits:", "The schedule does more harm than as-is:")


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
        moves = [(ladder, np.abs(np.diff(ladder.position(settings))).sum()) for ladder in ladders(feeder)]
        for name, is_tap in (("tap_moves", True), ("capacitor_moves", False)):
            figures[name] = int(sum(n for ladder, n in moves if (ladder.columns[0] < len(feeder.regulators)) == is_tap))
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
    notices = [*day.notices, *day.evaluator.notices, *_breach_notices(day, outcome, (hard, harm), given)]
    notices += damping_notices(day.simulator.setup, notices)
    if summary["worse"]:
        within = "the limits of an outage" if limits and limits.emergency else "the slack of do no harm"
        lead = "Worse than as is" if hard or harm or not limits else f"Worse than as is, within {within}"
        elements = (name for clause in summary["worse"] for name in elements_of(clause))
        notices.append(Notice.of(f"{lead}: {'; '.join(summary['worse'])}.", elements))
    notices += [*_held_back_notices(day, outcome), *_device_notices(day, outcome)]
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


def _breach_notices(day: Day, outcome: Outcome, kinds: tuple[list[Infeasibility], ...], given: bool) -> Iterator[str]:
    """Yield a notice on the worst breach of each of `kinds`: the given limits, and the limits of do no harm."""
    leads = _GIVEN_LEADS if given else _SEARCHED_LEADS
    if day.limits and day.limits.emergency:
        leads = leads[0], "The plan breaks the emergency limits" + (":" if day.study.options.shed else " (see --shed):")
    for breaches, lead in zip(kinds, leads, strict=True):
        if breaches:
            step, what = max(breaches, key=lambda breach: outcome.step_excess[breach.step])
            others = len({breach.step for breach in breaches}) - 1
            more = f", and {counted(others, 'more step')} are outside too" if others else ""
            yield f"{lead} {what} in {day.problem.horizon.label(step)}{more}."


def _held_back_notices(day: Day, outcome: Outcome) -> Iterator[str]:
    """Yield a notice if OpenDSS has solved a plan that is much better but for a limit, naming where that binds."""
    problem, rival = day.problem, day.evaluator.held_back
    if rival is None or problem.limits is None or not outcome.feasible:
        return
    if rival.cost > outcome.cost - WORTHWHILE * problem.objective.scale:
        return
    found = (problem.limits.breaches(problem.feeder, problem.points, rival.run, hard=hard) for hard in (True, False))
    step, what = max((breach for breaches in found for breach in breaches), key=lambda b: rival.step_excess[b.step])
    saving = (outcome.run.total_loss_kw.sum() - rival.run.total_loss_kw.sum()) * problem.horizon.step_h
    gain = f"lose {saving:,.1f} {'kWh' if problem.horizon.daily else 'kW'} less" if saving >= 0.05 else "be better"
    yield f"A limit holds back a saving. Another plan would {gain}, but {what} in {problem.horizon.label(step)}."


def _device_notices(day: Day, outcome: Outcome) -> Iterator[str]:
    """Yield notices on the orders for inverters, taps and capacitors: those not given, and those not followed."""
    der, feeder, schedule = day.problem.der, day.study.feeder, outcome.schedule
    missing = np.zeros(len(feeder.inverters), dtype=bool)
    if der is not None and schedule.dispatch is not None:
        missing = schedule.dispatch.has_orders & ~der.obeys[outcome.run.solved].all(axis=0)
    if missing.any():
        yield (
            naming(
                "Units do not deliver their orders while they lack supply or are outside their own voltage band, so in "
                "those steps these keep their as-is vars, and batteries rest",
                (feeder.inverters[k].name for k in np.flatnonzero(missing)),
            )
        )
    ordered = set(ordered_units(feeder, schedule.dispatch))
    if overridden := [control.name for control in feeder.inverter_controls if control.overrides(ordered)]:
        yield naming("For the units that have set-points, the plan replaces these controls", overridden)
    if der is not None and schedule.dispatch is None:
        yield f"The plan gives PV and storage no orders, because {_why_no_orders(day)}."
    if (over := over_rating(feeder, outcome.run).any(axis=0)).any():
        yield (
            naming(
                "OpenDSS treats a unit above its own Vmaxpu as an impedance, so these give more than their kVA, which "
                "no real one can",
                (feeder.inverters[k].name for k in np.flatnonzero(over)),
            )
        )
    if schedule.positions is not None and (replaced := replaced_controls(feeder, schedule.positions)):
        unless = "unless the sheet gives them a new set-point"
        yield naming(
            f"The plan's tap and capacitor orders replace these controls, which must be off {unless}", replaced
        )
    elif day.problem.devices is not None and schedule.positions is None:
        yield "No orders for taps or capacitors were found that do better than their own controls within the limits."


def _why_no_orders(day: Day) -> str:
    """Return why the plan has no set-points, judging by the cheapest schedule with any that OpenDSS solved."""
    tried = day.evaluator.cheapest_dispatch
    if tried is not None and tried.faults:
        step, what = tried.faults[0]
        return f"in the best schedule with orders {what} in {day.problem.horizon.label(step)}"
    if tried is not None and tried.step_excess.any():
        return "the best orders found break the limits"
    if price := day.problem.objective.unit_order_price:
        return f"none were found that save more than they cost to send ({price:.2g} a unit; see --order-cost)"
    return "none were found that do better than the model's own settings"
