"""What a result says of its outage: who is left without supply and why, and the way back to normal."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.errors import TiepointError
from ..._records.feeder import LIVE_PU
from ..._records.log import DayLog, Operation
from ..._records.run import Run
from ..._records.tables import table_of
from ..._records.wording import counted, listed
from ..._topology.outage import Outage
from ..orders.switching_order import return_order
from ..setup.day import Day
from . import rules

_DOUBTFUL_PCT = 200.0
"""OpenDSS gives a line 600 emergency amps unless told otherwise, however low its normal amps."""


class Unsupplied(NamedTuple):
    load: str
    kw: float
    customers: int
    reason: str


def unsupplied(outage: Outage, live: Bools, load_kw: Floats, shed: str) -> list[Unsupplied]:
    """`live` is by section. `shed` is the reason for a load that switching could have fed."""
    sections, loads = outage.sections, outage.sections.feeder.loads
    return [
        Unsupplied(
            loads[k].name,
            float(load_kw[k]),
            loads[k].customers,
            outage.stranded.get(int(sections.of_load[k]), shed),
        )
        for k in np.flatnonzero(~live[sections.of_load]).tolist()
    ]


def energised(outage: Outage, live: Bools, run: Run, step: int) -> list[str]:
    """The nodes that OpenDSS has voltage on, though their section should be dark."""
    sections = outage.sections
    dark = ~live[sections.of_node] & sections.live(outage.before)[sections.of_node]
    return [sections.feeder.nodes[n] for n in np.flatnonzero(dark & (run.voltage_pu[step] > LIVE_PU))]


def with_outage(day: Day, log: DayLog) -> DayLog:
    """The log with the tables `unsupplied` and `return_order`, and their summary."""
    problem, options, feeder = day.problem, day.study.options, day.study.feeder
    outage, horizon, closed = problem.layout.outage, problem.horizon, log.schedule.closed
    assert outage is not None
    sections, out = outage.sections, rules.steps_out(options, horizon)
    live = np.ones(sections.count + 1, dtype=bool)
    for step in np.flatnonzero(out).tolist():
        live &= (now := rules.live_sections(outage, closed[step]))
        if nodes := energised(outage, now, log.plan, step):
            raise TiepointError(f"The outage is isolated, yet {listed(nodes)} has voltage in {horizon.label(step)}.")
    load_kw = feeder.nominal_load_kw(options.load_mult)
    rows = unsupplied(outage, live, load_kw, day.why_shed)
    days_before = horizon.day - (options.day or 1)
    told = rules.live_sections(outage, problem.unpriced.start) if days_before else np.ones_like(live)
    new = {row.load for row in unsupplied(outage, live | ~told, load_kw, "")}
    back = return_order(
        problem, day.simulator, log.schedule, log.plan, log.baseline, ends=days_before == options.days - 1
    )
    back = [operation._replace(step=operation.step + days_before * horizon.steps) for operation in back]
    isolating = [sections.switches[s].name for s in sorted(outage.isolated - outage.before)]
    notices = [*_notices(day, outage, log, isolating, rows), *log.summary["notices"]]
    if flagged := sum(bool(operation.flag) for operation in back):
        notices.append(f"The return order has {counted(flagged, 'flagged step')}: check before carrying it out.")
    summary = log.summary | {
        "outage": list(outage.elements),
        "isolating_switches": isolating,
        "unsupplied_loads": [row.load for row in rows],
        "unsupplied_kw": float(sum(row.kw for row in rows)),
        "unsupplied_customers": sum(row.customers for row in rows),
        "proven_optimal": log.summary["proven_optimal"] and not rows,
        "notices": notices,
    }
    tables = {
        "unsupplied": table_of(Unsupplied, [row for row in rows if row.load in new]),
        "return_order": table_of(Operation, back),
    }
    return replace(log, summary=summary, tables=log.tables | tables)


def _notices(day: Day, outage: Outage, log: DayLog, isolating: list[str], rows: list[Unsupplied]) -> list[str]:
    notices, limits = [], day.limits
    if outage.out:
        how = f"opening {listed(isolating, 10)}" if isolating else "switches that are open already"
        notices.append(f"The section of {listed(outage.elements)} is taken out by {how}.")
    for reason in dict.fromkeys(row.reason for row in rows):
        own = [row for row in rows if row.reason == reason]
        notices.append(
            f"The outage cuts off {counted(len(own), 'load')}, {sum(row.kw for row in own):,.1f} kW in all "
            f"({reason}): {listed((f'{row.load} ({row.kw:g} kW)' for row in own), 3)}."
        )
    if rows:
        notices.append("Losses fall with the load that is cut off, which is no saving. Table unsupplied names it all.")
    if limits and limits.emergency and not limits.hard[2]:
        pct = log.plan.loading_pct.max(axis=0)
        doubtful = (pct > np.maximum(_DOUBTFUL_PCT, log.baseline.loading_pct.max(axis=0) * 1.02)) & (
            pct * limits.each[2].per_unit(slice(None)) <= 1
        )
        if names := [day.study.feeder.branches[k].name for k in day.study.feeder.rated[doubtful]]:
            notices.append(
                f"The model's emergency amps allow more than twice the normal ones, and the plan uses that on "
                f"{listed(names)}. Check them, or give --max-loading."
            )
    return notices
