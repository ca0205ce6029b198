"""Findings on a plan: the limits that it breaks or that hold it back, and what became of its orders for devices."""

from collections.abc import Iterator

import numpy as np

from ..._opendss.solving.commands import ordered_units, replaced_controls
from ..._records.codes import Code
from ..._records.findings import WORSE, Finding, naming
from ..._records.options import method_name
from ..._records.wording import counted
from ..._search.der import over_rating
from ..._search.limits import Breach, Limits
from ..._search.problem import WORTHWHILE, Outcome
from ..setup.day import Day
from .extremes import Worsening

_SERVED_LOAD_DROP = 1e-3
"""A plan under which the loads draw less by this share gets a finding."""
_SAME_LOSSES = 1e-3


def breach_findings(
    day: Day, outcome: Outcome, of_given: list[Breach], of_others: list[Breach], *, is_replay: bool
) -> Iterator[Finding]:
    """Yield a finding on the worst breach of the given limits, and one on the worst breach of the others.

    The others are the emergency limits in an outage, and else those of do no harm.
    """
    if of_given:
        searched = "No schedule found meets the given limits. In this one, the nearest,"
        if day.problem.layout.meshed and day.problem.may_switch and _keeps_given_limits_as_is(day):
            searched = "No radial schedule found meets the given limits, though --keep-loops does. In the nearest,"
        lead = "The schedule breaks the given limits:" if is_replay else searched
        yield _worst_breach(Code.LIMITS_BROKEN, lead, of_given, day, outcome)
    if of_others and day.limits and day.limits.emergency:
        hint = "" if day.study.options.shed else " (see --shed)"
        lead = f"The plan breaks the emergency limits{hint}:"
        yield _worst_breach(Code.EMERGENCY_LIMITS_BROKEN, lead, of_others, day, outcome)
    elif of_others:
        searched = "No plan found avoids doing harm. In this one,"
        lead = "The schedule does more harm than as-is:" if is_replay else searched
        yield _worst_breach(Code.HARM_DONE, lead, of_others, day, outcome)


def _keeps_given_limits_as_is(day: Day) -> bool:
    if day.limits is None or day.problem.layout.outage:
        return False
    return not day.limits.breaches(day.study.feeder, day.simulator.points, day.baseline, hard=True)


def _worst_breach(code: Code, lead: str, breaches: list[Breach], day: Day, outcome: Outcome) -> Finding:
    worst = max(breaches, key=lambda breach: outcome.step_excess[breach.step])
    others = len({breach.step for breach in breaches}) - 1
    more = f", and {counted(others, 'more step')} are outside too" if others else ""
    elements = dict.fromkeys(breach.element for breach in (worst, *breaches))
    return Finding(code, f"{lead} {worst.what} in {day.problem.horizon.label(worst.step)}{more}.", tuple(elements))


def worse_findings(worse: list[Worsening], limits: Limits | None, *, is_within: bool) -> Iterator[Finding]:
    """Yield one finding on all that gets worse. `is_within` says that the plan keeps its limits all the same."""
    if not worse:
        return
    lead = WORSE
    if limits and is_within:
        lead += ", within the limits of an outage" if limits.emergency else ", within the slack of do no harm"
    yield Finding(
        Code.WORSE_THAN_AS_IS,
        f"{lead}: {'; '.join(each.clause for each in worse)}.",
        elements=tuple(name for each in worse for name in each.elements),
        unlisted=tuple(entry for each in worse for entry in each.unlisted),
    )


def held_back_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield a finding if OpenDSS has solved a plan that is much better but for a limit, naming where that binds."""
    problem = day.problem
    rival = day.evaluator.held_back
    if rival is None or problem.limits is None or not outcome.feasible:
        return
    if rival.cost > outcome.cost - WORTHWHILE * problem.objective.scale:
        return
    found = (problem.limits.breaches(problem.feeder, problem.points, rival.run, hard=hard) for hard in (True, False))
    worst = max((breach for breaches in found for breach in breaches), key=lambda b: rival.step_excess[b.step])
    saving = (outcome.run.total_loss_kw.sum() - rival.run.total_loss_kw.sum()) * problem.horizon.step_h
    gain = f"lose {saving:,.1f} {'kWh' if problem.horizon.daily else 'kW'} less" if saving >= 0.05 else "be better"
    when = problem.horizon.label(worst.step)
    text = f"A limit holds back a saving. Another plan would {gain}, but {worst.what} in {when}."
    yield Finding(Code.SAVING_HELD_BACK, text, (worst.element,))


def served_load_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield a finding if the loads draw noticeably less under the plan, other than through an outage."""
    served_kw = outcome.run.load_kw.sum()
    before_kw = day.baseline.load_kw.sum()
    if served_kw < (1 - _SERVED_LOAD_DROP) * before_kw and not day.study.options.outage:
        yield Finding(
            Code.LESS_LOAD_SERVED,
            f"The plan serves {100 * (1 - served_kw / before_kw):.2f} % less load, because loads draw less at a lower "
            "voltage. That lowers its losses and the energy bought too.",
        )


def doubt_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield a finding if a snapshot's losses depend on what was solved before it.

    In a snapshot, a StorageController acts or not by the count of control iterations, and sets off others as it does.
    """
    feeder = day.study.feeder
    controllers = [control.name for control in feeder.inverter_controls if control.name.startswith("StorageC")]
    if day.problem.horizon.daily or not (controllers and feeder.controls_act) or day.is_unchanged(outcome.schedule):
        return
    settled = day.simulator.run_once_settled(outcome.schedule)
    planned_kw, settled_kw = outcome.run.loss_kw[0], settled.loss_kw[0]
    if settled.converged[0] and abs(settled_kw - planned_kw) > _SAME_LOSSES * planned_kw:
        lead = (
            f"The saving is in doubt. The plan loses {planned_kw:,.2f} kW on a freshly loaded feeder, but "
            f"{settled_kw:,.2f} kW on one that has first settled as it stands. Study the day instead, since in a "
            "snapshot these act by what was solved before"
        )
        yield naming(Code.SAVING_IN_DOUBT, lead, controllers)


def method_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield a finding if a swarm method has found nothing, which says little."""
    method = day.study.options.method
    if method not in ("auto", "exhaustive") and not day.evaluator.proven and day.is_unchanged(outcome.schedule):
        yield Finding(
            Code.METHOD_FOUND_NOTHING,
            f"{method_name(method)} found nothing better than the feeder as it stands. That does not show "
            "there is nothing: --method auto searches much further.",
        )


def device_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield findings on the orders for inverters, taps and capacitors: those not given, and those not followed."""
    der, feeder, schedule = day.problem.der, day.study.feeder, outcome.schedule
    missing = np.zeros(len(feeder.inverters), dtype=bool)
    if der is not None and schedule.dispatch is not None:
        missing = der.orderable & ~der.obeys[outcome.run.solved].all(axis=0)
    if missing.any():
        yield (
            naming(
                Code.UNITS_DO_NOT_FOLLOW,
                "Units do not deliver their orders while they lack supply or are outside their own voltage band, so in "
                "those steps these keep their as-is vars, and batteries rest",
                (feeder.inverters[k].name for k in np.flatnonzero(missing)),
            )
        )
    ordered = set(ordered_units(feeder, schedule.dispatch))
    if overridden := [control.name for control in feeder.inverter_controls if control.overrides(ordered)]:
        yield naming(
            Code.DER_CONTROLS_REPLACED,
            "For the units that have set-points, the plan replaces these controls",
            overridden,
        )
    if der is not None and schedule.dispatch is None:
        yield Finding(Code.NO_DER_ORDERS, f"The plan gives PV and storage no orders, because {_why_no_orders(day)}.")
    if (over := over_rating(feeder, outcome.run).any(axis=0)).any():
        yield (
            naming(
                Code.UNITS_OVER_KVA,
                "OpenDSS treats a unit above its own Vmaxpu as an impedance, so these give more than their kVA, which "
                "no real one can",
                (feeder.inverters[k].name for k in np.flatnonzero(over)),
            )
        )
    if schedule.positions is not None and (replaced := replaced_controls(feeder, schedule.positions)):
        unless = "unless the sheet gives them a new set-point"
        yield naming(
            Code.DEVICE_CONTROLS_REPLACED,
            f"The plan's tap and capacitor orders replace these controls, which must be off {unless}",
            replaced,
        )
    elif day.problem.devices is not None and schedule.positions is None:
        yield Finding(
            Code.NO_DEVICE_ORDERS,
            "No orders for taps or capacitors were found that do better than their own controls within the limits.",
        )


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
