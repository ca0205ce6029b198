"""Plans a day or snapshot whose switching is one restoration: with `--shed`, or for a window of hours.

The restoration is searched first, with the inverters and regulators under their own controls. The day's problem is then
stated with that switching fixed, and only set-points are left to choose.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..._inputs.priorities import read_priorities
from ..._records.arrays import Bools, Floats
from ..._records.errors import InputError
from ..._records.options import has_old_defaults
from ..._records.schedule import Schedule
from ..._records.wording import counted
from ..._search.auto.driver import tune
from ..._search.problem import is_slow
from ..._search.restoration.evaluator import RestorationEvaluator, Trial, steps_of
from ..._search.restoration.moves import Switching
from ..._search.restoration.search import Effort, RestorationSearch
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..orders.switching_order import shorting_ties
from ..planning.planner import deadline_of
from ..planning.strategy import Strategy
from ..setup.day import AsIsDay, Day, state_problem
from ..setup.study import Study
from . import rules
from .blocking import solve_in_outage

_SURROGATE_WORK = 4e6
"""The effort of the search for one outage, in the unit of `RestorationEvaluator.work`. It takes a few seconds."""
_SOLVE_WORK = 3e4
"""How many solves OpenDSS may spend on candidates that may fail, times the work of one solve."""
_LEAST_KW = 1e-3
"""The worth of a load that draws nothing or has no priority, so that it is still restored if it can be."""
_BISECTIONS = 5
"""How many fuller restorations are tried with the help of set-points, where solves are quick."""


class RestoringSearch(Strategy):
    """Searches the restoration while it states the day, whose problem depends on what has supply."""

    def state(self, as_is: AsIsDay) -> Day:
        outage = as_is.study.layout.outage
        assert outage is not None
        with threadpool_limits(1):
            if as_is.case.steps_out.any():
                return _restored(as_is, outage)
            return _with_topology(as_is, outage, outage.before)

    def search(self, day: Day, deadline: float) -> Day:
        return day


def pre_contingency_day(as_is: AsIsDay) -> Day:
    """Return the day in which nothing has been switched or ordered yet, under the limits of an outage."""
    closed = np.tile(as_is.study.layout.as_is, (as_is.horizon.steps, 1))
    return state_problem(as_is, switching=closed, with_orders=False)


def section_weights(study: Study, load_kw: Floats) -> Floats:
    """Return what restoring each section is worth: the kW of its loads, times their priorities."""
    sections, file = study.layout.sections, study.options.priorities
    priority = read_priorities(Path(file), [load.name for load in study.feeder.loads]) if file else 1.0
    worth, fed = np.maximum(load_kw * priority, _LEAST_KW), sections.of_load >= 0
    return np.bincount(sections.of_load[fed], worth[fed], sections.count).astype(float)


def drawn_kw(day: Day, step: int) -> Floats:
    """Return what each load draws in one step of a pre-contingency day. The engine is left in that state."""
    simulator, schedule, start = day.simulator, day.unchanged.schedule, day.simulator.setup.start
    start = day.unchanged.run.state_after(step - 1, start) if step else start
    simulator.run_step(step, schedule.closed[step], schedule, start, hold=False)
    return simulator.load_kw()


def spare_solves(study: Study, steps: int) -> int:
    """Return how many runs of so many steps a search may spend on candidates that may fail."""
    return int(np.clip(_SOLVE_WORK / (study.feeder.solve_work * steps), 1, 200))


def _restored(as_is: AsIsDay, outage: Outage) -> Day:
    """Search for the day's restoration, and return the day with it."""
    study, options, before = as_is.study, as_is.study.options, pre_contingency_day(as_is)
    out, simulator = as_is.case.steps_out, before.simulator
    steps = np.flatnonzero(out).tolist()

    def solve(opened: Topology) -> Trial:
        nonlocal simulator
        schedule = Schedule(_switch_states(outage, out, opened))
        simulator, run, blocked = solve_in_outage(study, simulator, outage, out, lambda own: own.run(schedule))
        return Trial(steps_of(run, steps), blocked)

    is_affordable, too_few = _budget(as_is, outage, out)
    evaluator = RestorationEvaluator(before.evaluator, before.unchanged.schedule, before.unchanged.run, steps)
    weights = section_weights(study, _demand_kw(before, steps))
    effort = Effort(_SURROGATE_WORK, spare_solves(study, len(out)), deadline_of(options))
    search = RestorationSearch(outage, weights, evaluator, solve, effort, is_affordable, shorting_ties(before))
    best = search.best(shed=options.shed) if outage.restores else search.solved(outage.isolated)
    if best is None:
        raise InputError(too_few.format(" to restore all that can be") + " With --shed, what they can restore is.")
    last_night = opened_in(np.array(as_is.case.start.closed))
    if not as_is.case.is_first and (last_night ^ outage.isolated).issubset(outage.ends):
        standing = search.solved(last_night)  # no crew goes out at midnight for lower losses
        if not standing.excess and (best.excess or search.dark_share(standing) <= search.dark_share(best)):
            best = standing
    day = _with_topology(as_is, outage, best.opened)
    if day.problem.der or day.problem.devices:
        day = _fullest_with_set_points(as_is, outage, search.restoring_more(best)) or day
    return replace(day, why_shed=search.why_shed(best))


def _budget(as_is: AsIsDay, outage: Outage, out: Bools) -> tuple[Callable[[Switching], bool] | None, str]:
    """Return the test of `--max-operations` if it is given, and a message for when no restoration passes it.

    The budget covers the whole outage, from isolating it to the return, on whichever day of the study that falls.
    """
    options, most = as_is.study.options, as_is.study.options.max_operations
    if most is None:
        return None, ""
    start, spent = opened_in(np.array(as_is.case.start.closed)), as_is.case.start.operations
    returns = rules.ends_within_study(options)
    if has_old_defaults(options):  # each day was counted from the feeder as it stands
        start, spent, returns = outage.sections.as_is, 0, not out[-1] and not outage.isolating <= start
    if not out[0]:  # any loops are opened at the start of the day
        start, spent = outage.before, spent + len(start ^ outage.before)

    def operations(switching: Switching) -> int:
        opened = outage.isolated ^ switching
        return spent + len(opened ^ start) + returns * len(opened ^ outage.before)

    least = operations(frozenset())
    isolating = f"isolating{' and returning to normal' * returns} takes {counted(least, 'operation')}"
    too_few = f"--max-operations {most} is too few{{}}: {isolating}."
    if least > most:
        raise InputError(too_few.format(""))
    return lambda switching: operations(switching) <= most, too_few


def _demand_kw(day: Day, steps: list[int]) -> Floats:
    """Return each load's mean kW in these steps, since shapes can make a large load the smaller one just then."""
    feeder, run = day.study.feeder, day.unchanged.run
    solved = sorted((step for step in steps if run.solved[step]), key=lambda step: -run.load_kw[step])
    if not (day.problem.horizon.daily and solved):
        return feeder.nominal_load_kw(day.study.options.load_mult)
    most = max(int(_SOLVE_WORK / feeder.solve_work), 1)  # where solves are slow, the heaviest steps stand for all
    return np.asarray(np.mean([drawn_kw(day, step) for step in solved[:most]], axis=0))


def _switch_states(outage: Outage, out: Bools, opened: Topology) -> Bools:
    """Return a day's switch states, with these switches open in the steps marked `out` and normal in the others."""
    return np.where(out[:, None], outage.sections.states(opened), outage.sections.states(outage.before))


def _with_topology(as_is: AsIsDay, outage: Outage, opened: Topology) -> Day:
    """Return the day that has this topology during the outage, once its set-points have been searched."""
    out = as_is.case.steps_out
    day = state_problem(as_is, switching=_switch_states(outage, out, opened))
    if (day.problem.der or day.problem.devices) and day.unchanged.run.converged.all():
        tune(day.evaluator, day.unchanged)
    return day


def _fullest_with_set_points(as_is: AsIsDay, outage: Outage, topologies: list[Topology]) -> Day | None:
    """Return the day with the last of these topologies that vars, storage or taps bring within the limits.

    Each is further outside the limits than the one before. The last is tried first, and then the list is bisected.
    """
    low, high, found = 0, len(topologies), None
    for turn in range(1 if is_slow(as_is.study.feeder, as_is.horizon) else _BISECTIONS):
        if low == high:
            break
        k = (low + high) // 2 if turn else high - 1
        day = _with_topology(as_is, outage, topologies[k])
        low, high, found = (k + 1, high, day) if day.evaluator.best.feasible else (low, k, found)
    return found
