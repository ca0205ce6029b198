"""Keeps a mesh that no radial topology can stand in for, such as a secondary grid."""

from dataclasses import replace

import numpy as np

from ..._records.options import has_old_defaults
from ..._records.run import Run
from ..._search.problem import Outcome
from ..._search.surrogate.cache import SurrogateCache
from ..._topology.layout import lay_out
from ..outages.rules import EMERGENCY_PU
from ..setup.day import AsIsDay, Day, state_problem
from ..setup.study import Study
from .choice import deadline_of, search_day


def search_radial_or_meshed(as_is: AsIsDay) -> Day:
    """Search the day, and search it again with its loops kept if no radial plan can be carried out."""
    options = as_is.study.options
    day, deadline = state_problem(as_is), deadline_of(options)
    day = search_day(day, options, deadline)
    if not has_old_defaults(options) and (reason := _why_not_radial(day)):
        day = search_day(state_problem(replace(as_is, study=_with_loops_kept(as_is.study))), options, deadline)
        day.notices.append(
            f"The closed loops are kept, since no radial topology was found to carry the load: in the best, {reason}."
        )
    return day


def _why_not_radial(day: Day) -> str | None:
    """Return why the best radial plan of a meshed feeder cannot be carried out, or None if it can.

    It cannot where it is unusable, or breaks an emergency limit that the mesh keeps.
    """
    problem, best = day.problem, day.evaluator.best
    if not (problem.layout.meshed and problem.may_switch) or problem.layout.outage:
        return None
    if best.infeasibilities:
        return best.infeasibilities[0].what
    return None if day.study.options.ignore_limits else _emergency_breach(day, day.baseline, best)


def _emergency_breach(day: Day, mesh: Run, radial: Outcome) -> str | None:
    feeder, lowest_pu = day.problem.feeder, radial.run.v_min_pu[mesh.solved].min()
    if lowest_pu < EMERGENCY_PU[0] <= mesh.v_min_pu[mesh.solved].min():
        return f"the voltage falls to {lowest_pu:.3f} pu"
    rating_pct, peak_pct = 100 * feeder.emergency_ratio, radial.run.loading_pct.max(axis=0)
    over = np.where(mesh.loading_pct.max(axis=0) <= rating_pct, peak_pct / rating_pct, 0.0)
    if over.max(initial=0.0) <= 1:
        return None
    worst = int(over.argmax())
    name = feeder.branches[feeder.rated[worst]].name
    return f"{name} carries {peak_pct[worst]:.0f} % of its normal amps, past its emergency rating"


def _with_loops_kept(study: Study) -> Study:
    """Return the study as `--keep-loops` would have it."""
    layout = lay_out(study.feeder, study.layout.switches, keep_loops=True)
    return replace(study, options=replace(study.options, keep_loops=True), layout=layout, cache=SurrogateCache())
