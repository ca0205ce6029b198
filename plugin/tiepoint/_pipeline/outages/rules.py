"""The rules of an outage: when it is, what has supply, what is switched off, and which limits apply."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..._opendss.solving.tripping import Trips
from ..._records.arrays import Bools
from ..._records.options import Options, outage_windows, step_hours
from ..._records.run import Run
from ..._search.emergency import EMERGENCY_PU, emergency_ratio
from ..._search.limits import SLACK_LOADING, SLACK_PU, Band, Limits
from ..._topology.outage import Outage
from ..._topology.sections import Sections, opened_in

_SPUR_SLACK = 1.2
"""A spur may carry this much more than as is, which is what its load draws at the lowest emergency voltage.

No switching adds to a spur's load, so an overloaded service drop must not be why a town stays dark.
"""


def is_restoration(options: Options) -> bool:
    """Return whether the switching is one restoration in the fewest operations, and not the objective's best."""
    return bool(options.outage) and (options.shed or options.outage_hours is not None)


def ends_within_study(options: Options) -> bool:
    """Return whether the study has a step after the outage, in which the feeder returns to normal."""
    last_step_hour = 24 * options.days - step_hours(options.step)
    return any(end_h <= last_step_hour + 1e-9 for _, end_h in outage_windows(options))


def sources_off(outage: Outage, opened: Collection[int]) -> tuple[str, ...]:
    """Return the sources that are off while these switches are open. A lost source is off once it is isolated."""
    return outage.sources if outage.isolating.issubset(opened) else ()


def load_nodes(sections: Sections, live: Bools) -> Bools:
    """Return which nodes belong to loads in the sections marked `live`."""
    return sections.load_nodes & live[sections.of_node]


def live_sections(sections: Sections, closed: Bools, outage: Outage | None) -> Bools:
    """Return which sections have supply in these switch states. `outage` is None before and after any."""
    opened = opened_in(closed)
    return sections.live(opened, sources_off(outage, opened) if outage else ())


def trips(
    whole: Outage, outages: Sequence[Outage | None], off_anyway: Collection[str], blocked: frozenset[str]
) -> Trips:
    """Return the rule for what is off in each step and state: the sources, units and regulators of dead sections.

    `outages` has the part of the `whole` outage that lasts in each step. The controls in `blocked` are held from its
    start until the switches are back to normal.
    """
    sections, feeder = whole.sections, whole.sections.feeder
    units = (*feeder.sources, *feeder.generators, *feeder.inverters, *feeder.others)
    places = {unit.name: sections.at(unit.bus) for unit in units}
    places |= {regulator.control: sections.section_of(regulator.transformer) for regulator in feeder.regulators}
    usual, left_alone = sections.live(sections.as_is), {*feeder.unfed_der, *off_anyway}
    places = {name: section for name, section in places.items() if usual[section] and name not in left_alone}

    def off(step: int, closed: Bools) -> frozenset[str]:
        live = live_sections(sections, closed, outages[step])
        dead = frozenset(name for name, section in places.items() if not live[section])
        return dead | blocked if blocked and (outages[step] or opened_in(closed) != whole.before) else dead

    return off


def outage_limits(options: Options, usual: Band, sections: Sections, as_is: Run) -> Limits | None:
    """Return the limits during an outage: those that the user gave, and otherwise the emergency ones.

    An emergency limit that the feeder breaks as it stands is eased to what the feeder does.
    """
    if options.ignore_limits or options.planned or options.strict_limits or options.objective == "violations":
        return Limits.of(options, usual, as_is)
    low, high, amps = usual
    judged = Limits.doing_no_harm(usual, as_is).rerated(as_is)
    lowest, highest = float(judged.v_min_pu[as_is.solved].min()), float(judged.v_max_pu.max())
    if not low.hard:
        low = replace(low, bound=EMERGENCY_PU.lowest if lowest >= EMERGENCY_PU.lowest else lowest - SLACK_PU)
    if not high.hard:
        high = replace(high, bound=EMERGENCY_PU.highest if highest <= EMERGENCY_PU.highest else highest + SLACK_PU)
    per_rating = None
    if options.max_loading is None:
        carried_pct = as_is.loading_pct.max(axis=0)
        carried = carried_pct / 100
        rating = emergency_ratio(sections.feeder, carried_pct)
        slack = np.where(sections.on_spurs, _SPUR_SLACK, np.where(carried > rating, SLACK_LOADING, 1.0))
        per_rating = 1 / np.maximum(rating, slack * carried)
    # The feeder keeps each eased limit as it stands, so nothing beyond them is allowed.
    return replace(Limits.doing_no_harm((low, high, replace(amps, per_rating=per_rating)), as_is), emergency=True)
