"""What a plan is worth in money, and which price holds back a plan that would save more."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.money import HOURS_A_YEAR, asks_for_money, days_text, net_worth
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._records.wording import counted
from ..._search.evaluator import Forgone
from ..._search.problem import CREW, RECURRING, WORTHWHILE, Outcome
from ..setup import conditions
from ..setup.day import Day
from .reliability import day_reliability


def worth_figures(day: Day, schedule: Schedule, run: Run) -> dict[str, float]:
    """Return the summary keys on what a plan gains in a year like this day, and on what its crew costs.

    There are none for an outage, for part of a day, or for a snapshot without prices, which do not stand for a year.
    """
    horizon, money, study = day.problem.horizon, day.basis.money, day.study
    if study.layout.outage or horizon.only or not (horizon.daily or asks_for_money(study.options)):
        return {}
    price = conditions.loss_prices(study, horizon, day.columns, day.baseline)
    saved_kw = day.baseline.total_loss_kw - run.total_loss_kw
    reliability = day_reliability(day)
    as_is, plan = reliability.indices(study.layout.as_is), reliability.mean_indices(schedule.closed)
    if as_is and not plan:  # it cuts customers off
        return {}
    figures = {
        "loss_worth": float(np.mean(price * saved_kw)) * HOURS_A_YEAR,
        "interruption_worth": money.lost_load_price * (as_is.ens_kwh - plan.ens_kwh) if as_is and plan else 0.0,
        "crew_cost": money.crew_cost * _made_once(day, schedule),
    }
    return figures | {"net_worth": net_worth(figures, money.payback_days)}


def _made_once(day: Day, schedule: Schedule) -> int:
    """Return the operations that need a crew: those with which a day begins otherwise than the day before did."""
    if day.case.is_first:
        return int(day.problem.unpriced.to_reach(schedule.closed[0]))
    if day.study.options.remote:  # only those switches move after the first day
        return 0
    return int((schedule.closed[0] != day.case.start.first_closed).sum())


def worth_summary(day: Day, schedule: Schedule, run: Run) -> dict[str, Any]:
    """Return the `worth_figures` with the prices behind them."""
    figures: dict[str, Any] = worth_figures(day, schedule, run)
    return figures and figures | {"worth_prices": day.basis.money._asdict()}


def price_findings(day: Day, outcome: Outcome) -> Iterator[Finding]:
    """Yield a finding if a plan within the limits would be much better but for a price, naming that price."""
    problem, rival = day.problem, day.evaluator.forgone
    if rival is None or not outcome.feasible:
        return
    own = problem.charges(outcome.schedule, outcome.measured)
    if rival.bare_cost > outcome.cost - sum(own.values()) - WORTHWHILE * problem.objective.scale:
        return
    option = max(rival.charges, key=lambda name: rival.charges[name] - own[name])
    if rival.charges[option] <= own[option]:
        return
    saving = (outcome.run.total_loss_kw.sum() - rival.run.total_loss_kw.sum()) * problem.horizon.step_h
    gain = f"lose {saving:,.1f} {'kWh' if problem.horizon.daily else 'kW'} less" if saving >= 0.05 else "be better"
    if day.study.options.days > 1:
        gain += f" on day {problem.horizon.day}"
    text = f"A price holds back a saving. Another plan would {gain}, but {_objection(day, outcome, rival, option)}."
    yield Finding(Code.PRICE_HOLDS_BACK, text + _with_fewer_interruptions(day, outcome, rival))


def _with_fewer_interruptions(day: Day, outcome: Outcome, rival: Forgone) -> str:
    """Return a sentence if the forgone plan is worth more, by interruptions that the search gives no reward for."""
    own, other = (worth_figures(day, each.schedule, each.run) for each in (outcome, rival))
    options = day.study.options
    if not (own and other) or options.lost_load_price is not None or options.interruption_cost:
        return ""
    if min(other[key] - own[key] for key in ("net_worth", "interruption_worth")) < 1:
        return ""
    more, price = other["net_worth"] - own["net_worth"], day.basis.money.lost_load_price
    return f" With the interruptions that it avoids, it is worth {more:,.0f} more: give --lost-load-price {price:g}."


def _objection(day: Day, outcome: Outcome, rival: Forgone, option: str) -> str:
    """Return what a forgone plan would have to pay for, and the option that sets that price."""
    operations = day.problem.unpriced
    if option == CREW:
        more = int(operations.to_reach(rival.schedule.closed[0]) - operations.to_reach(outcome.schedule.closed[0]))
        work = counted(more, "more operation") if more > 0 else "operations"
        if day.study.options.switch_cost is not None or not day.problem.objective.crew_price:
            return f"its {work} would cost more than that (--switch-cost)"
        return f"its {work} would not pay for their crew within {days_text(day.basis.money.payback_days)} (--crew-cost)"
    if option == RECURRING:
        return "its switching within the day would cost more than that (--switch-cost)"
    if option in ("--lost-load-price", "--interruption-cost"):
        own, other = (day_reliability(day).mean_indices(each.schedule.closed) for each in (outcome, rival))
        rise = f" {other.ens_kwh - own.ens_kwh:,.0f} kWh" if own and other else ""
        return f"failures would leave{rise} more unsupplied in a year ({option})"
    return f"{_HARM[option]} ({option})"


_HARM = {
    "--customer-hour-cost": "more customers would be outside the voltage band",
    "--wear-cost": "taps and capacitors would move more often",
    "--order-cost": "its orders to inverters would not be worth sending",
    "--move-cost": "its orders for taps and capacitors would cost more than that",
}
