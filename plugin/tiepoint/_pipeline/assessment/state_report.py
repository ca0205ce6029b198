"""Says how the network differs from its model as a study starts, and how a plan differs from the one before."""

from math import nan
from typing import NamedTuple

import numpy as np

from ..._records.case import Case
from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._records.log import DayLog
from ..._records.tables import table_of
from ..._records.wording import counted, listed
from ..._topology.sections import Sections
from ..._topology.selection import devices_of
from ..outages.write_up import Unsupplied
from ..setup.in_force import standing_orders
from ..setup.study import Study

_DARK = "it is dead in the state"
_SAME_ORDER = 0.05
"""The share of its kVA by which a unit's set-point may change without a mention."""


class StateRow(NamedTuple):
    """A row of the table `state`. `state` and `normal` are open or closed, or empty for plant that is no switch."""

    device: str
    state: str
    normal: str
    tag: str
    soc_pct: float
    position: float


def state_findings(study: Study) -> list[Finding]:
    """Return the findings on the state. Dark load and closed loops come first."""
    present, findings = study.present, []
    if dark := dark_loads(study):
        lead = (
            f"THE STATE LEAVES {counted(len(dark), 'LOAD').upper()} ({sum(row.kw for row in dark):,.1f} kW) WITHOUT "
            "SUPPLY, and the plan leaves that so"
        )
        then = "If a fault has cut the load off, name it with --outage, in optimize or daily."
        findings.append(naming(Code.DARK_IN_STATE, lead, (row.load for row in dark), then))
    if closing := _closing_loops(study):
        findings.append(
            naming(Code.LOOP_IN_STATE, "THE STATE HAS A CLOSED LOOP that the model lacks, through", closing)
        )
    if present.tripped:
        lead = "The outage shows already, so the plan starts with these open, and the as-is figures are from before it"
        findings.append(naming(Code.DEVICE_TRIPPED, lead, sorted(present.tripped)))
    if present.abnormal and present.is_given:
        words = {name: _word(closed) for name, closed in present.abnormal.items()}
        findings.append(naming(Code.STATE_READ, "Not in their normal state", words))
    if present.tags:
        findings.append(naming(Code.STATE_READ, "Tagged, and held as they are", present.tags))
    return [*findings, *present.findings]


def dark_loads(study: Study) -> list[Unsupplied]:
    """Return the loads that have supply in the model, and lack it on some phase in the state."""
    model, feeder = study.present.model, study.feeder
    if not study.present.abnormal:
        return []
    phases = {load.name: len(model.phase_nodes(load)) for load in model.loads}
    return [
        Unsupplied(load.name, float(kw), load.customers, _DARK)
        for load, kw in zip(feeder.loads, feeder.nominal_load_kw(study.options.load_mult), strict=True)
        if len(feeder.phase_nodes(load)) < phases.get(load.name, 0)
    ]


def _closing_loops(study: Study) -> list[str]:
    """Return the switches that are closed against their normal state, and lie on a live loop."""
    names = {name for name, closed in study.present.abnormal.items() if closed}
    if not names:
        return []
    sections = Sections(study.feeder, devices_of((b for b in study.feeder.branches if b.name in names), ()))
    live = sections.feeds(())
    on_loops = (s for s, (a, _) in enumerate(sections.ends) if a in live and len(sections.feeds({s})) == len(live))
    return [sections.switches[s].name for s in on_loops]


def with_state(study: Study, case: Case, log: DayLog) -> DayLog:
    """Return the log with the table `state`, with dark load counted as unsupplied, and with what replaces what."""
    present = study.present
    if study.options.date is not None:
        log = log.adding({"date": study.options.date})
    if not (present.is_given or present.tripped):
        return log
    log = log.adding(tables={"state": table_of(StateRow, _rows(study) if case.is_first else [])})
    if log.kind != "plan":
        return log
    if dark := dark_loads(study):
        earlier, table = log.summary, table_of(Unsupplied, dark if case.is_first else [])
        if "unsupplied" in log.tables:
            table = {key: np.concatenate([values, table[key]]) for key, values in log.tables["unsupplied"].items()}
        figures = {
            "unsupplied_loads": [*earlier.get("unsupplied_loads", []), *(row.load for row in dark)],
            "unsupplied_kw": earlier.get("unsupplied_kw", 0.0) + sum(row.kw for row in dark),
            "unsupplied_customers": earlier.get("unsupplied_customers", 0) + sum(row.customers for row in dark),
        }
        log = log.adding(figures, {"unsupplied": table})
    return log.adding(findings=_replacement_findings(study, log) if case.is_first else [])


def _word(closed: bool) -> str:
    return "closed" if closed else "open"


def _rows(study: Study) -> list[StateRow]:
    present = study.present
    conducts = {branch.name: branch.conducts for branch in study.feeder.branches if branch.series}
    rows = []
    for name in dict.fromkeys([*present.abnormal, *present.states]):
        state = present.states.get(name)
        closed = present.abnormal.get(name, conducts.get(name))
        rows.append(
            StateRow(
                device=name,
                state="" if closed is None else _word(closed),
                normal="" if closed is None else _word(closed != (name in present.abnormal)),
                tag=present.tags.get(name, ""),
                soc_pct=nan if state is None or state.soc_pct is None else state.soc_pct,
                position=nan if state is None or state.position is None else state.position,
            )
        )
    return rows


def _replacement_findings(study: Study, log: DayLog) -> list[Finding]:
    """Say what the plan changes of the orders that the previous one leaves standing."""
    previous, horizon, new = study.present.previous, log.horizon, log.schedule
    if previous is None:
        return []
    old = standing_orders(study, horizon)
    units, findings = study.feeder.inverters, []
    none = np.zeros(len(units), dtype=bool)
    had, has = (none if plan.dispatch is None else plan.dispatch.has_orders for plan in (old, new))
    if released := [units[k].name for k in np.flatnonzero(had & ~has)]:
        lead = (
            f"These have set-points from {previous.name}, and none in this plan. Give them back to their own controls"
        )
        findings.append(naming(Code.ORDERS_REPLACED, lead, released))
    if not previous.is_running:
        return findings
    if not horizon.daily:
        if (log.order or study.layout.outage) and (due := previous.switches_still_to_move):
            lead = f"Cancel the standing orders of {previous.name}, which were made for another network, and still move"
            findings.append(naming(Code.ORDERS_REPLACED, lead, due))
        if replaced := [units[k].name for k in np.flatnonzero(had & has)]:
            lead = f"This plan's set-points take the place of those of {previous.name}, for"
            findings.append(naming(Code.ORDERS_REPLACED, lead, replaced))
        return findings
    changes = []
    differing = [study.layout.switches[s].name for s in np.flatnonzero((old.closed != new.closed).any(axis=0))]
    if differing:
        changes.append(f"the switching of {listed(differing)}")
    if new.dispatch is not None:
        is_changed = has & ~had
        if old.dispatch is not None:
            change_kva = np.abs(new.dispatch.kvar - old.dispatch.kvar)
            change_kva[:, len(study.feeder.pv) :] += np.abs(new.dispatch.storage_kw - old.dispatch.storage_kw)
            is_changed |= has & (change_kva.max(axis=0) > _SAME_ORDER * np.array([unit.kva for unit in units]))
        if changed := [units[k].name for k in np.flatnonzero(is_changed)]:
            changes.append(f"the set-points of {listed(changed)}")
            differing += changed
    if changes:
        text = f"Cancel the standing orders of {previous.name}. This plan changes {' and '.join(changes)}."
        findings.append(Finding(Code.ORDERS_REPLACED, text, tuple(differing)))
    elif not released:
        findings.append(Finding(Code.PREVIOUS_PLAN, f"The plan keeps to the standing orders of {previous.name}."))
    return findings
