"""Checks the switching of a schedule that the user hands in for a restoration."""

from dataclasses import replace

from ..._records.arrays import Bools
from ..._records.run import Infeasibility
from ..._records.schedule import Horizon
from ..._records.wording import listed
from ..._topology.feasibility import why_infeasible
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..setup.study import Study


def restoration_infeasibilities(study: Study, horizon: Horizon, closed: Bools) -> list[Infeasibility]:
    """Return what makes a restoration's switch states unusable. `closed` covers all days, and `horizon` the first."""
    options = study.options
    days = [replace(horizon, day=day) for day in options.day_numbers]
    outages = [outage for day in days for outage in study.outages_by_step(study.case(day))]
    firsts: dict[tuple[Outage | None, Topology], int] = {}
    for step, outage in enumerate(outages):
        firsts.setdefault((outage, opened_in(closed[step % len(closed)])), step)
    return [
        Infeasibility(step, what)
        for (outage, opened), step in firsts.items()
        for what in (
            _why_infeasible_in_outage(outage, opened, shed=options.shed)
            if outage
            else why_infeasible(study.feeder, study.layout, closed[step % len(closed)])
        )
    ]


def _why_infeasible_in_outage(outage: Outage, opened: Topology, *, shed: bool) -> list[str]:
    """Return a clause for each thing that is wrong with a topology during the outage."""
    sections, loads = outage.sections, outage.sections.feeder.loads
    if shut := sorted(outage.isolating - opened):
        return [f"closes {sections.switches[s].name}, which isolates the outage" for s in shut]
    feeds, reasons = sections.feeds(opened, outage.sources), []
    tree = {feed[0] for feed in feeds.values() if feed}
    spare = [s for s, (a, _) in enumerate(sections.ends) if a in feeds and s not in opened and s not in tree]
    if loops := [sections.switches[s].name for s in spare if s in outage.ends or s in outage.isolated]:
        reasons.append(f"closes a loop through {listed(loops)}")
    half = sections.half_fed(opened, outage.sources) - sections.half_fed(outage.before)
    if half:
        entries = (sections.switches[feed[0]].name for section in sorted(half) if (feed := feeds[section]))
        reasons.append(
            f"leaves a phase dead, or back-feeds a transformer or a one-way regulator, beyond {listed(entries)}"
        )
    owed = outage.healthy if shed else outage.restorable
    places = enumerate(sections.of_load.tolist())
    if dark := [loads[k].name for k, at in places if at >= 0 and at not in feeds and outage.area_of[at] in owed]:
        reasons.append(f"cuts off {listed(dark)}")
    return reasons
