"""Tells when no radial topology can stand in for a mesh, such as a secondary grid."""

from itertools import chain

import numpy as np

from ..._records.case import Case
from ..._records.codes import Code
from ..._records.errors import NoSoundSchedule
from ..._records.feeder import LIVE_PU
from ..._records.findings import Finding
from ..._records.options import has_old_defaults
from ..._search.emergency import EMERGENCY_PU, emergency_ratio
from ..._search.problem import Outcome
from ..setup.day import Day
from ..setup.study import Study
from .confirmation import Confirmed
from .strategy import Strategy


def may_be_kept(study: Study) -> bool:
    """Return whether the study would open loops that are closed as given, unless they turn out to be needed."""
    return study.layout.meshed and not study.options.no_switching and not has_old_defaults(study.options)


def able_to_replace_mesh(chosen: list[Confirmed], strategy: Strategy) -> list[Confirmed]:
    """Return the radial schedules that can be carried out. Raises NoSoundSchedule if none of them can."""
    able = []
    reasons = []
    for confirmed in chosen:
        days = chain([(confirmed.day, confirmed.outcome)], strategy.other_days(confirmed.outcome.schedule))
        reason = next(filter(None, (why_not_radial(day, outcome) for day, outcome in days)), None)
        if reason is None:
            able.append(confirmed)
        else:
            reasons.append(reason)
    if not able:
        raise NoSoundSchedule(f"No radial topology carries the load: in the best, {reasons[0]}.", reasons[0])
    return able


def why_not_radial(day: Day, radial: Outcome) -> str | None:
    """Return why a radial schedule cannot replace the mesh, or None if it can.

    It cannot where it is unusable, or breaks an emergency limit that the mesh keeps.
    """
    if radial.infeasibilities:
        return radial.infeasibilities[0].what
    if day.study.options.ignore_limits:
        return None
    feeder = day.study.feeder
    is_judged, branch_is_judged = (limit.applies for limit in (day.basis.band.lowest, day.basis.band.loading))
    ranges = []
    for run in (day.baseline, radial.run):
        pu = run.service_pu[day.baseline.solved][:, slice(None) if is_judged is None else is_judged]
        ranges.append((pu[pu > LIVE_PU].min(initial=1.0), pu.max(initial=1.0)))
    (mesh_lowest_pu, mesh_highest_pu), (lowest_pu, highest_pu) = ranges
    if lowest_pu < EMERGENCY_PU.lowest <= mesh_lowest_pu:
        return f"the voltage falls to {lowest_pu:.3f} pu"
    if highest_pu > EMERGENCY_PU.highest >= mesh_highest_pu:
        return f"the voltage rises to {highest_pu:.3f} pu"

    meshed_pct = day.baseline.loading_pct.max(axis=0)
    radial_pct = radial.run.loading_pct.max(axis=0) * (True if branch_is_judged is None else branch_is_judged)
    rating_pct = 100 * emergency_ratio(feeder, meshed_pct)
    of_rating = np.where(meshed_pct <= rating_pct, radial_pct / rating_pct, 0.0)
    if of_rating.max(initial=0.0) <= 1:
        return None
    worst = int(of_rating.argmax())
    name = feeder.branches[feeder.rated[worst]].name
    return f"{name} carries {radial_pct[worst]:.0f} % of its normal amps, past its emergency rating"


def kept_finding(case: Case, reason: str) -> Finding:
    """Return the finding that the loops are kept from this case on, for a reason that `why_not_radial` gave."""
    why = f"since no radial topology was found to carry the load: in the best, {reason}."
    if case.is_first:
        return Finding(Code.LOOPS_NEEDED, f"The closed loops are kept, {why}")
    return Finding(Code.LOOPS_CLOSED_AGAIN, f"From day {case.horizon.day} the loops are closed again, {why}")
