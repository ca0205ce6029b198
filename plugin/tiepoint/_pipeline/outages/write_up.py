"""Writes up an outage: who is left without supply and why, what is blocked, and the way back to normal."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.commands import replaced_controls
from ..._records.arrays import Bools, Floats
from ..._records.errors import TiepointError
from ..._records.feeder import LIVE_PU
from ..._records.log import DayLog, Operation
from ..._records.run import Run
from ..._records.tables import table_of
from ..._records.wording import counted, listed
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..orders.order_notices import paralleling_notices
from ..orders.switching_order import return_order
from ..setup.day import Day
from . import rules
from .blocking import BlockedDevice, at_their_positions, blocked_devices

_DOUBTFUL_PCT = 200.0
"""A loading above this is doubted, since OpenDSS gives a line 600 emergency amps however low its normal amps are."""


class Unsupplied(NamedTuple):
    """A load that an outage leaves without supply, and why it does."""

    load: str
    kw: float
    customers: int
    reason: str


def unsupplied(outage: Outage, live: Bools, load_kw: Floats, shed: str) -> list[Unsupplied]:
    """Return the loads outside the sections marked `live`. `shed` is the reason for one that switching could feed."""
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


def check_dead(outage: Outage, live: Bools, run: Run, step: int) -> None:
    """Raise TiepointError if OpenDSS has voltage on a section that should be dead, where a crew would be at work."""
    sections = outage.sections
    dark = ~live[sections.of_node] & sections.live(outage.before)[sections.of_node]
    if nodes := [sections.feeder.nodes[n] for n in np.flatnonzero(dark & (run.voltage_pu[step] > LIVE_PU))]:
        raise TiepointError(f"The section of {listed(outage.elements)} is isolated, yet {listed(nodes)} has voltage.")


def hazards(outage: Outage, opened: Topology) -> list[str]:
    """Return a sentence on each hazard that the outage leaves: a back-feed, or a system with no ground."""
    sections, phases, found = outage.sections, outage.sections.phases, []
    if phases.has_one_way and (back_feeds := phases.back_feeds(phases.reached(opened), opened)):
        found.append(f"A TRANSFORMER IS BACK-FED: the network would {back_feeds}, and no switch may prevent it")
    if sections.ungrounded(opened, outage.sources):
        found.append(
            "A SYSTEM IS LEFT UNGROUNDED because it is fed through an ungrounded winding, and parted from "
            f"{listed(sections.grounding_banks)}"
        )
    return found


def with_outage(day: Day, log: DayLog) -> DayLog:
    """Return the day's log with the outage's tables, summary keys and notices added."""
    problem, options, feeder = day.problem, day.study.options, day.study.feeder
    outage, horizon, closed = problem.layout.outage, problem.horizon, log.schedule.closed
    assert outage is not None
    sections, out = outage.sections, rules.steps_out(options, horizon)
    live = np.ones(sections.count + 1, dtype=bool)
    for step in np.flatnonzero(out).tolist():
        live &= (now := rules.live_sections(outage, closed[step]))
        check_dead(outage, now, log.plan, step)
    load_kw = feeder.nominal_load_kw(options.load_mult)
    rows = unsupplied(outage, live, load_kw, day.why_shed)
    days_before = horizon.day - (options.day or 1)
    # A load that was dark at midnight is in the table of an earlier day already.
    at_midnight = rules.live_sections(outage, problem.unpriced.start) if days_before else np.ones_like(live)
    new = {row.load for row in unsupplied(outage, live | ~at_midnight, load_kw, "")}
    back = return_order(
        problem, day.simulator, log.schedule, log.plan, log.baseline, ends=days_before == options.days - 1
    )
    back = [operation._replace(step=operation.step + days_before * horizon.steps) for operation in back]
    isolating = [sections.switches[s].name for s in sorted(outage.isolated - outage.before)]
    first_step = int(out.argmax())
    ordered = replaced_controls(feeder, log.schedule.positions) if log.schedule.positions else ()
    blocked = blocked_devices(feeder, day.blocked.difference(ordered), log.plan, first_step)
    notices = [*_notices(day, outage, log, isolating, rows), *log.summary["notices"]]
    if blocked:
        notices.insert(
            0,
            f"BLOCK THESE CONTROLS before switching, until the return to normal: {at_their_positions(blocked)}. "
            "On automatic they would hunt. The figures are with them blocked; --lock leaves one on automatic.",
        )
    notices[:0] = [f"{hazard}." for hazard in hazards(outage, opened_in(closed[first_step]))]
    if flagged := sum(bool(operation.flag) for operation in back):
        notices.append(f"The return order has {counted(flagged, 'flagged step')}: check before carrying it out.")
    notices += paralleling_notices(back, " on the return to normal")
    summary = log.summary | {
        "outage": list(outage.elements),
        "isolating_switches": isolating,
        "blocked_devices": [row.device for row in blocked],
        "unsupplied_loads": [row.load for row in rows],
        "unsupplied_kw": float(sum(row.kw for row in rows)),
        "unsupplied_customers": sum(row.customers for row in rows),
        "proven_optimal": log.summary["proven_optimal"] and not rows,
        "notices": notices,
    }
    tables = {
        "unsupplied": table_of(Unsupplied, [row for row in rows if row.load in new]),
        "return_order": table_of(Operation, back),
        "blocked_devices": {"day": np.full(len(blocked), horizon.day), **table_of(BlockedDevice, blocked)},
    }
    return replace(log, summary=summary, tables=log.tables | tables)


def _notices(day: Day, outage: Outage, log: DayLog, isolating: list[str], rows: list[Unsupplied]) -> list[str]:
    """Return the notices on how the outage is isolated, whom it cuts off, and any doubtful ratings that it uses."""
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
