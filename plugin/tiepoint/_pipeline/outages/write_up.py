"""Writes up an outage: who is left without supply and why, what is blocked, and the way back to normal."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.commands import replaced_controls
from ..._records.arrays import Bools, Floats
from ..._records.codes import Code
from ..._records.errors import TiepointError
from ..._records.feeder import LIVE_PU
from ..._records.findings import Finding
from ..._records.log import DayLog, Operation
from ..._records.run import Run
from ..._records.tables import table_of
from ..._records.wording import counted, listed
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..orders.order_findings import flag_findings, paralleling_findings
from ..orders.switching_order import numbered, return_order
from ..setup.day import Day
from . import rules
from .blocking import BlockedDevice, at_their_positions, blocked_devices
from .reclosing import Reclosing, reclosings

_DOUBTFUL_PCT = 200.0
"""A loading above this is doubted, since OpenDSS gives a line 600 emergency amps however low its normal amps are."""


class Unsupplied(NamedTuple):
    """A load that an outage leaves without supply, and why it does."""

    load: str
    kw: float
    customers: int
    reason: str


class _OutOfService(NamedTuple):
    """An element that is out in the step that starts at `hour`."""

    hour: float
    element: str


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


def hazards(outage: Outage, opened: Topology) -> list[Finding]:
    """Return a finding on each hazard that the outage leaves: a back-feed, or a system with no ground."""
    sections = outage.sections
    phases = sections.phases
    found = []
    back_feeds = phases.has_one_way and phases.back_feeds(phases.reached(opened), opened)
    if back_feeds:
        text = f"A TRANSFORMER IS BACK-FED: the network would {back_feeds}, and no switch may prevent it."
        found.append(Finding(Code.BACK_FEED, text))
    if sections.ungrounded(opened, outage.sources):
        text = (
            "A SYSTEM IS LEFT UNGROUNDED because it is fed through an ungrounded winding, and parted from "
            f"{listed(sections.grounding_banks)}."
        )
        found.append(Finding(Code.UNGROUNDED, text, tuple(sections.grounding_banks)))
    return found


def with_outage(day: Day, log: DayLog) -> DayLog:
    """Return the day's log with the outage's tables, summary keys and findings added."""
    problem, options, feeder = day.problem, day.study.options, day.study.feeder
    outage, horizon, closed = problem.layout.outage, problem.horizon, log.schedule.closed
    assert outage is not None
    sections, out = outage.sections, day.case.steps_out
    outages = day.study.outages_by_step(day.case)
    load_kw = feeder.nominal_load_kw(options.load_mult)
    by_load: dict[str, Unsupplied] = {}
    first_steps: dict[Outage, int] = {}
    for step, part in enumerate(outages):
        if part is not None:
            live = rules.live_sections(sections, closed[step], part)
            check_dead(part, live, log.plan, step)
            shed = day.why_shed.get(part, "the schedule leaves it without supply")
            by_load = {row.load: row for row in unsupplied(part, live, load_kw, shed)} | by_load
            first_steps.setdefault(part, step)
    rows = [by_load[load.name] for load in feeder.loads if load.name in by_load]
    # A load that was dark at midnight is in the table of an earlier day already.
    at_midnight = rules.live_sections(sections, problem.unpriced.start, outage) | day.case.is_first
    new = by_load.keys() - {row.load for row in unsupplied(outage, at_midnight, load_kw, "")}
    back, waiting = return_order(day, log.schedule, log.plan)
    isolating = [sections.switches[s].name for s in sorted(outage.isolated - outage.before)]
    first_step = int(out.argmax())
    ordered = replaced_controls(feeder, log.schedule.positions) if log.schedule.positions else ()
    blocked = blocked_devices(feeder, day.blocked.difference(ordered), log.plan, first_step)
    to_reclose, tag_findings = reclosings(day, log)
    first_findings = [
        *tag_findings,
        *(hazard for part, step in first_steps.items() for hazard in hazards(part, opened_in(closed[step]))),
        *_blocking_findings(blocked),
        *(_isolation_finding(part) for part in first_steps or [outage] if part.out),
        *_findings(day, log, rows),
    ]
    return_findings = [
        *flag_findings("The return order", back),
        *paralleling_findings(back, " on the return to normal"),
    ]
    figures = {
        "outage": list(outage.elements),
        "isolating_switches": isolating,
        "blocked_devices": [row.device for row in blocked],
        "unsupplied_loads": [row.load for row in rows],
        "unsupplied_kw": float(sum(row.kw for row in rows)),
        "unsupplied_customers": sum(row.customers for row in rows),
        "proven_optimal": log.summary["proven_optimal"] and not rows,
    }
    before = day.case.steps_before
    tables = {
        "unsupplied": table_of(Unsupplied, [row for row in rows if row.load in new]),
        "return_order": table_of(Operation, numbered(op._replace(step=op.step + before) for op in back + waiting)),
        "outages": table_of(
            _OutOfService,
            [
                _OutOfService(horizon.start_hour(step), name)
                for step, part in enumerate(outages)
                if part
                for name in part.elements
            ],
        ),
        "reclosings": table_of(Reclosing, [row._replace(step=row.step + before) for row in to_reclose]),
        "blocked_devices": {"day": np.full(len(blocked), horizon.day), **table_of(BlockedDevice, blocked)},
    }
    log = replace(log, findings=[*first_findings, *log.findings])
    return log.adding(figures, tables, return_findings)


def _blocking_findings(blocked: list[BlockedDevice]) -> list[Finding]:
    if not blocked:
        return []
    text = (
        f"BLOCK THESE CONTROLS before switching, until the return to normal: {at_their_positions(blocked)}. "
        "On automatic they would hunt. The figures are with them blocked; --lock leaves one on automatic."
    )
    return [Finding(Code.BLOCK_CONTROLS, text, tuple(row.device for row in blocked))]


def _isolation_finding(outage: Outage) -> Finding:
    isolating = [outage.sections.switches[s].name for s in sorted(outage.isolated - outage.before)]
    how = f"opening {listed(isolating, 10)}" if isolating else "switches that are open already"
    text = f"The section of {listed(outage.elements)} is taken out by {how}."
    return Finding(Code.SECTION_ISOLATED, text, (*outage.elements, *isolating))


def _findings(day: Day, log: DayLog, rows: list[Unsupplied]) -> list[Finding]:
    """Return the findings on whom the outage cuts off, and on any doubtful ratings that it uses."""
    findings, limits = [], day.limits
    for reason in dict.fromkeys(row.reason for row in rows):
        own = [row for row in rows if row.reason == reason]
        findings.append(
            Finding(
                Code.LOAD_CUT_OFF,
                f"The outage cuts off {counted(len(own), 'load')}, {sum(row.kw for row in own):,.1f} kW in all "
                f"({reason}): {listed((f'{row.load} ({row.kw:g} kW)' for row in own), 3)}.",
                tuple(row.load for row in own),
            )
        )
    if rows:
        findings.append(
            Finding(
                Code.CUT_OFF_IS_NO_SAVING,
                "Losses fall with the load that is cut off, which is no saving. Table unsupplied names it all.",
            )
        )
    if limits and limits.emergency and not limits.band.loading.hard:
        pct = log.plan.loading_pct.max(axis=0)
        doubtful = (pct > np.maximum(_DOUBTFUL_PCT, log.baseline.loading_pct.max(axis=0) * 1.02)) & (
            pct * limits.band.loading.per_unit(slice(None)) <= 1
        )
        if names := [day.study.feeder.branches[k].name for k in day.study.feeder.rated[doubtful]]:
            findings.append(
                Finding(
                    Code.DOUBTFUL_EMERGENCY_RATING,
                    f"The model's emergency amps allow more than twice the normal ones, and the plan uses that on "
                    f"{listed(names)}. Check them, or give --max-loading.",
                    tuple(names),
                )
            )
    return findings
