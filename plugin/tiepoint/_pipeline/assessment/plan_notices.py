"""Notices on a plan: the limits that it breaks or that hold it back, and what became of its orders for devices."""

from collections.abc import Iterator

import numpy as np

from ..._opendss.solving.commands import ordered_units, replaced_controls
from ..._records.notices import naming
from ..._records.run import Infeasibility
from ..._records.wording import counted
from ..._search.der import over_rating
from ..._search.problem import WORTHWHILE, Outcome
from ..setup.day import Day

# How a notice starts for a breach of a given limit, and of do no harm.
_SEARCHED_LEADS = (
    "No schedule found meets the given limits. In this one, the nearest,",
    "No plan found avoids doing harm. In this one,",
)
_GIVEN_LEADS = ("The schedule breaks the given limits:", "The schedule does more harm than as-is:")


def breach_notices(day: Day, outcome: Outcome, kinds: tuple[list[Infeasibility], ...], given: bool) -> Iterator[str]:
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


def held_back_notices(day: Day, outcome: Outcome) -> Iterator[str]:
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


def device_notices(day: Day, outcome: Outcome) -> Iterator[str]:
    """Yield notices on the orders for inverters, taps and capacitors: those not given, and those not followed."""
    der, feeder, schedule = day.problem.der, day.study.feeder, outcome.schedule
    missing = np.zeros(len(feeder.inverters), dtype=bool)
    if der is not None and schedule.dispatch is not None:
        missing = der.orderable & ~der.obeys[outcome.run.solved].all(axis=0)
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
    if tried is not None and tried.infeasibilities:
        step, what = tried.infeasibilities[0]
        return f"in the best schedule with orders {what} in {day.problem.horizon.label(step)}"
    if tried is not None and tried.step_excess.any():
        return "the best orders found break the limits"
    if day.problem.objective.unit_order_price:
        return "none were found that save enough to be worth sending (see --order-cost)"
    return "none were found that do better than the model's own settings"
