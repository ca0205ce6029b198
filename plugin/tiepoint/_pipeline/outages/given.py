"""Checks a schedule that the user hands in for an outage with shedding or a window."""

from ..._records.arrays import Bools
from ..._records.run import Infeasibility
from ..._records.schedule import Horizon
from ..._records.wording import listed
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..._topology.soundness import switching_faults
from ..setup.study import Study
from . import rules
from .restore import pre_contingency_study, radial_outage


def given_faults(study: Study, horizon: Horizon, closed: Bools) -> list[Infeasibility]:
    """`closed` holds every day's switch states, and `horizon` is the first day."""
    options, normal = study.options, pre_contingency_study(study).layout
    outage = radial_outage(study, normal)
    days = [Horizon(horizon.daily, horizon.step_h, day) for day in options.day_numbers]
    out = [bool(step) for day in days for step in rules.steps_out(options, day)]
    firsts: dict[tuple[bool, Topology], int] = {}
    for step, is_out in enumerate(out):
        firsts.setdefault((is_out, opened_in(closed[step % len(closed)])), step)
    return [
        Infeasibility(step, what)
        for (is_out, opened), step in firsts.items()
        for what in (
            _faults(outage, opened, shed=options.shed)
            if is_out
            else switching_faults(study.feeder, normal, closed[step % len(closed)])
        )
    ]


def _faults(outage: Outage, opened: Topology, *, shed: bool) -> list[str]:
    sections, loads = outage.sections, outage.sections.feeder.loads
    if shut := sorted(outage.isolating - opened):
        return [f"closes {sections.switches[s].name}, which isolates the outage" for s in shut]
    feeds, faults = sections.feeds(opened, outage.sources), []
    tree = {feed[0] for feed in feeds.values() if feed}
    spare = [s for s, (a, _) in enumerate(sections.ends) if a in feeds and s not in opened and s not in tree]
    if loops := [sections.switches[s].name for s in spare if s in outage.ends or s in outage.isolated]:
        faults.append(f"closes a loop through {listed(loops)}")
    half = sections.half_fed(opened, outage.sources) - sections.half_fed(outage.before)
    if half:
        entries = (sections.switches[feed[0]].name for section in sorted(half) if (feed := feeds[section]))
        faults.append(f"leaves a phase dead, or feeds a one-way regulator from behind, beyond {listed(entries)}")
    owed = outage.healthy if shed else outage.restorable
    places = enumerate(sections.of_load.tolist())
    if dark := [loads[k].name for k, at in places if at >= 0 and at not in feeds and outage.area_of[at] in owed]:
        faults.append(f"cuts off {listed(dark)}")
    return faults
