"""Leads a return order on to the model's normal state, where a study starts from another."""

from math import nan
from typing import Any, get_type_hints

from ..._records.log import AWAITS_RELEASE, Operation
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import Sections
from ..._topology.selection import devices_of
from ..setup.study import Study

_READINGS = [name for name, kind in get_type_hints(Operation).items() if kind is float]


def normal_topology(study: Study, otherwise: Topology) -> Topology:
    """Return the model's normal topology if the study's own switches can reach it, and else `otherwise`."""
    present, layout = study.present, study.layout
    if not present.abnormal or not present.abnormal.keys() <= layout.sections.switch_of.keys() - present.held:
        return otherwise
    opened = set(layout.sections.as_is)
    for name, closed in present.abnormal.items():
        (opened.add if closed else opened.discard)(layout.sections.switch_of[name])
    return frozenset(opened)


def after_outage(study: Study, outage: Outage) -> Topology:
    """Return the topology to which an outage returns: that from before it, with any restoration in the state undone."""
    sections, abnormal = outage.sections, study.present.abnormal
    states = {s: abnormal.get(switch.name) for s, switch in enumerate(sections.switches)}
    opened = outage.before
    for s in sorted(s for s in outage.isolating & outage.before if states[s] is False):
        live = len(sections.feeds(opened - {s}))
        ties = (t for t, is_closed in states.items() if is_closed and t not in opened)
        if (tie := next((t for t in ties if len(sections.feeds(opened - {s} | {t})) == live), None)) is not None:
            opened = opened - {s} | {tie}
    return opened


def rest_of_return(study: Study, reached: Topology, step: int) -> list[Operation]:
    """Return the operations from a topology to the normal state, which wait for a tag or a dead section's release.

    OpenDSS does not solve them. Dead sections are fed first, and each other closing is followed by an opening on its
    loop, so that no load is interrupted.
    """
    present, switch_of = study.present, study.layout.sections.switch_of
    closed_now = {
        name: switch_of[name] not in reached if name in switch_of else closed
        for name, closed in present.abnormal.items()
    }
    waiting = {name for name, closed in closed_now.items() if closed == present.abnormal[name]}
    if not waiting:
        return []
    sections = Sections(study.feeder, devices_of((b for b in study.feeder.branches if b.name in waiting), ()))
    opened = {s for s, switch in enumerate(sections.switches) if not closed_now[switch.name]}
    to_close, to_open = sorted(opened), sorted(set(range(len(sections.switches))) - opened)
    operations = []
    while to_close or to_open:
        live = sections.feeds(opened)
        spare = [s for s in to_open if len(sections.feeds(opened | {s})) == len(live)]
        if spare or not to_close:
            s = (spare or to_open)[0]
            to_open.remove(s)
        else:
            s = min(to_close, key=lambda s: (2, 0, 1)[sum(end in live for end in sections.ends[s])])
            to_close.remove(s)
        action = "close" if s in opened else "open"
        readings: dict[str, Any] = dict.fromkeys(_READINGS, nan)
        operations.append(Operation(step, 0, action, sections.switches[s].name, flag=AWAITS_RELEASE, **readings))
        opened ^= {s}
    return operations
