"""Finds the device that a fault trips, which must be closed again once the fault is isolated.

Where the state shows the trip, that closing is an operation like any other. This is for the other faults.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._records.log import DayLog
from ..._topology.graph import Topology
from ..._topology.isolators import protected_branches
from ..._topology.sections import Sections, opened_in
from ..._topology.selection import with_all_protection
from ..setup.day import Day


class Reclosing(NamedTuple):
    """A device to close if it has tripped, once the switch `after` has been opened in this step."""

    step: int
    device: str
    after: str


def reclosings(day: Day, log: DayLog) -> tuple[list[Reclosing], list[Finding]]:
    """Return a reclosing for each fault of the day that trips a device which its isolation does not leave open.

    A tagged device gets a finding instead.
    """
    whole, present = day.problem.layout.outage, day.study.present
    if whole is None or day.study.options.planned or not (day.study.feeder.protectors or present.tripped_poles):
        return [], []
    sections = with_all_protection(whole.sections)
    states = [opened_in(closed) for closed in (day.problem.unpriced.start, *log.schedule.closed)]
    found: list[Reclosing] = []
    for step, outage in enumerate(day.study.outages_by_step(day.case)):
        isolating = {sections.switches[s].name for s in outage.isolated - states[step]} if outage else set()
        openings = [op.switch for op in log.order if op.step == step and op.switch in isolating]
        if outage is None or not openings:
            continue
        tripping = {s for element in outage.elements for s in _first_to_trip(sections, states[step], element)}
        live = sections.feeds(states[step + 1])
        names = {sections.switches[s].name for s in tripping - states[step + 1] if sections.ends[s][0] in live}
        if present.tripped_poles and not found:
            names = {name for name in present.tripped_poles if sections.switch_of.get(name) not in states[step + 1]}
        found += [Reclosing(step, name, openings[-1]) for name in sorted(names)]
    tagged = [row.device for row in found if row.device in present.tags]
    lead = "If the fault has tripped these, their tags forbid reclosing, and THE LOAD BEHIND THEM STAYS WITHOUT SUPPLY"
    findings = [naming(Code.TAG_FORBIDS_RECLOSING, lead, tagged, "Plan again from a state that shows the trip.")]
    return [row for row in found if row.device not in tagged], findings * bool(tagged)


def _first_to_trip(sections: Sections, opened: Topology, element: str) -> Iterator[int]:
    """Yield the nearest protective device between an element and its source, if it has supply and there is one."""
    feeds, protected = sections.feeds(opened), protected_branches(sections.feeder)
    section = sections.section_of(element)
    if section < 0 and sections.switch_of.get(element) not in (None, *opened):
        ends = sections.ends[sections.switch_of[element]]
        section = next((end for end in feeds if end in ends), -1)  # the one nearer the source
    while feed := feeds.get(section):
        switch, section = feed
        if any(line.name in protected for line in sections.switches[switch].lines):
            yield switch
            return
