"""What a plan changes besides losses and limits, as tables, summary keys and findings."""

from typing import Any, NamedTuple

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.log import Table
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._records.tables import table_of
from ..._records.wording import counted
from ..._topology.supply import SupplyPaths
from ..orders.device_orders import DeviceOrder, device_orders
from ..orders.switched_off import SwitchedOff, switched_off
from ..setup import conditions
from ..setup.day import Day
from .prerequisites import saving_needs
from .protection import OVER_RATING, REVERSED, DeviceCheck, device_checks, protection_findings
from .transfers import Transfer, Transfers
from .worth import worth_summary

_WEAKER_FAULT_SHARE = 0.95
"""A fault current below this share of what it was gets a finding."""


class Effects(NamedTuple):
    """The summary keys, tables and findings that describe a plan's side effects, as `DayLog.adding` takes them."""

    figures: dict[str, Any]
    tables: dict[str, Table]
    findings: list[Finding]


def side_effects(day: Day, schedule: Schedule, run: Run) -> Effects:
    """Return the effects of a plan. Only a fault study, and a plan with orders or later switching, need solves."""
    feeder = day.study.feeder
    paths = SupplyPaths.of(feeder, day.study.layout.switches)
    transfers = Transfers(day, schedule, run, paths)
    moves, found = list(transfers.rows()), list(device_checks(day, schedule.closed, run, paths))
    customers, kw = transfers.totals()
    figures = _energy_costs(day, run) | {
        "moved_customers": customers,
        "moved_kw": kw,
        "devices_checked": len(feeder.protectors) + len({r.transformer for r in feeder.regulators}),
        "fed_from_other_side": [row.device for row in found if row.finding == REVERSED],
        "over_rating": [row.device for row in found if row.finding == OVER_RATING],
    }
    findings = list(protection_findings(feeder, found))
    if weaker := [move for move in moves if move.fault_after_amps < _WEAKER_FAULT_SHARE * move.fault_before_amps]:
        worst = min(weaker, key=lambda move: move.fault_after_amps / move.fault_before_amps)
        findings.append(
            Finding(
                Code.WEAKER_FAULT,
                f"Check that protection still sees faults in {counted(len(weaker), 'moved section')}: beyond "
                f"{worst.to_switch} the lowest fault current falls from {worst.fault_before_amps:,.0f} to "
                f"{worst.fault_after_amps:,.0f} A.",
                tuple(move.to_switch for move in weaker),
            )
        )
    tables = {
        "transfers": table_of(Transfer, moves),
        "protection": table_of(DeviceCheck, found),
        "device_orders": table_of(DeviceOrder, device_orders(day, schedule, run)),
        "switched_off": table_of(SwitchedOff, switched_off(day, schedule)),
    }
    return Effects(figures | saving_needs(day, schedule, run) | worth_summary(day, schedule, run), tables, findings)


def _energy_costs(day: Day, plan: Run) -> dict[str, float]:
    """Return what the losses and the energy bought cost, if the user has given a price for every source."""
    options, horizon, costs = day.study.options, day.problem.horizon, dict[str, float]()
    if options.price is None and not options.source_price and not any(c.startswith("price") for c in day.columns):
        return costs
    prices, assumed = conditions.prices(day.study, horizon, day.columns)
    mean_price = conditions.loss_prices(day.study, horizon, day.columns, day.baseline)
    for prefix, run in () if assumed else (("", plan), ("baseline_", day.baseline)):
        costs[f"{prefix}loss_cost"] = float(mean_price @ run.total_loss_kw * horizon.step_h)
        costs[f"{prefix}source_cost"] = float((prices.source * run.source_kw).sum() * horizon.step_h)
    return costs
