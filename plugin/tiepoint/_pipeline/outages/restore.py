"""Plans a day or snapshot whose switching is one restoration: with `--shed`, or for a window of hours.

The restoration is searched first, with the inverters and regulators under their own controls. The day's problem is then
stated with that switching fixed, and only set-points are left to choose.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..._inputs.priorities import read_priorities
from ..._records.arrays import Bools, Floats
from ..._records.case import Case
from ..._records.errors import InputError
from ..._records.options import has_old_defaults
from ..._records.schedule import Schedule
from ..._records.wording import counted, listed
from ..._search.auto.driver import tune
from ..._search.problem import is_slow
from ..._search.restoration.evaluator import RestorationEvaluator, Trial, steps_of
from ..._search.restoration.moves import Switching
from ..._search.restoration.search import Effort, RestorationSearch
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.sections import opened_in
from ..orders.switching_order import shorting_ties
from ..orders.to_normal import after_outage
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
        study = as_is.study
        whole = study.layout.outage
        assert whole is not None
        outages = study.outages_by_step(as_is.case)
        _refuse_tagged_return(study, as_is.case)
        horizon, last_end_h = as_is.horizon, max(spell.end_h for spell in as_is.case.outages)
        closed = np.tile(whole.sections.states(whole.before), (len(outages), 1))
        has_ended = [horizon.start_hour(step) >= last_end_h - 1e-9 for step in range(horizon.steps)]
        closed[has_ended] = whole.sections.states(after_outage(study, whole))
        spells = [
            (outage, list(steps)) for outage, steps in groupby(range(len(outages)), outages.__getitem__) if outage
        ]
        with threadpool_limits(1):
            if not spells:
                return _with_switching(as_is, closed)
            for outage, steps in spells:  # each is sound while those before it are searched
                closed[steps] = outage.sections.states(outage.isolated)
            before, reasons = pre_contingency_day(as_is), {}
            for outage, steps in spells:
                day, reasons[outage] = _restored(before, outage, steps, closed)
                closed = day.unchanged.schedule.closed
            return replace(day, why_shed=reasons)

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


def _refuse_tagged_return(study: Study, case: Case) -> None:
    """Raise InputError if an outage that has struck ends within the case, though a tag or a lock keeps it isolated."""
    whole = study.layout.outage
    assert whole is not None
    sections, tags = whole.sections, study.present.tags
    for spell in (
        spell for spell in case.outages if spell.start_h == -np.inf and not spell.steps_out(case.horizon).all()
    ):
        out = whole.of_only(spell.elements).out
        at_section = (b for b in study.feeder.branches if b.name in tags and not b.conducts)
        names = [branch.name for branch in at_section if out.intersection(map(sections.at, branch.buses))]
        names += [sections.switches[s].name for s in sorted(whole.trips.held)]
        if names:
            raise InputError(
                f"A tag or a lock holds {listed(names)} open, so the outage of {listed(spell.elements)} cannot end "
                "within the study. Let --outage-hours run to its end, and plan the return once that is lifted."
            )


def _restored(before: Day, outage: Outage, steps: list[int], closed: Bools) -> tuple[Day, str]:
    """Search for the restoration of one spell, which has these steps. `closed` holds the switch states of the others.

    Return the day with it, and the reason why it leaves off any load that switching could feed.
    """
    as_is, simulator = before.as_is, before.simulator
    study, case, options = as_is.study, as_is.case, as_is.study.options
    outages = study.outages_by_step(case)

    earlier = opened_in(closed[steps[0] - 1] if steps[0] else np.array(case.start.closed))
    # A switch between two sections that are out stays open, since it isolates one of them.
    between = {s for s in earlier if outage.out.issuperset(outage.sections.ends[s])}

    def states(opened: Topology) -> Bools:
        changed = closed.copy()
        changed[steps] = outage.sections.states(opened | between)
        return changed

    def solve(opened: Topology) -> Trial:
        nonlocal simulator
        schedule = Schedule(states(opened))
        simulator, run, blocked = solve_in_outage(study, simulator, outages, lambda own: own.run(schedule))
        return Trial(steps_of(run, steps), blocked)

    is_affordable, too_few = _budget(as_is, outage, closed[: steps[0]])
    evaluator = RestorationEvaluator(before.evaluator, before.unchanged.schedule, before.unchanged.run, steps)
    weights = section_weights(study, _demand_kw(before, steps))
    effort = Effort(_SURROGATE_WORK, spare_solves(study, len(closed)), deadline_of(options))
    search = RestorationSearch(outage, weights, evaluator, solve, effort, is_affordable, shorting_ties(before))
    best = search.best(shed=options.shed) if outage.restores else search.solved(outage.isolated)
    if best is None:
        raise InputError(too_few.format(" to restore all that can be") + " With --shed, what they can restore is.")
    lasted = outages[steps[0] - 1] if steps[0] else None
    goes_on = set(lasted.elements) <= set(outage.elements) if lasted else not (steps[0] or case.is_first)
    keeps_supply = outage.sections.feeds(earlier).keys() >= outage.sections.feeds(outage.isolated).keys()
    if goes_on and keeps_supply and (earlier ^ outage.isolated).issubset(outage.ends):
        standing = search.solved(earlier)  # no crew goes out again for lower losses
        if not standing.excess and (best.excess or search.dark_share(standing) <= search.dark_share(best)):
            best = standing
    day = _with_switching(as_is, states(best.opened))
    if day.problem.der or day.problem.devices:
        day = _fullest_with_set_points(as_is, [*map(states, search.restoring_more(best))]) or day
    return day, search.why_shed(best)


def _budget(as_is: AsIsDay, outage: Outage, earlier: Bools) -> tuple[Callable[[Switching], bool] | None, str]:
    """Return the test of `--max-operations` if it is given, and a message for when no restoration passes it.

    `earlier` holds the switch states of the day's steps before this spell. The budget covers the whole outage, from
    isolating it to the return, on whichever day of the study that falls.
    """
    options, most = as_is.study.options, as_is.study.options.max_operations
    if most is None:
        return None, ""
    start, spent = opened_in(np.array(as_is.case.start.closed)), as_is.case.start.operations
    returns = rules.ends_within_study(options)
    if has_old_defaults(options):  # each day was counted from the feeder as it stands
        returns = not as_is.case.steps_out[-1] and not outage.isolating <= start
        start, spent = outage.sections.as_is, 0
    for opened in map(opened_in, earlier):
        start, spent = opened, spent + len(start ^ opened)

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


def _with_switching(as_is: AsIsDay, closed: Bools) -> Day:
    """Return the day that has these switch states, once its set-points have been searched."""
    day = state_problem(as_is, switching=closed)
    if (day.problem.der or day.problem.devices) and day.unchanged.run.converged.all():
        tune(day.evaluator, day.unchanged)
    return day


def _fullest_with_set_points(as_is: AsIsDay, switchings: list[Bools]) -> Day | None:
    """Return the day with the last of these switchings that vars, storage or taps bring within the limits.

    Each is further outside the limits than the one before. The last is tried first, and then the list is bisected.
    """
    low, high, found = 0, len(switchings), None
    for turn in range(1 if is_slow(as_is.study.feeder, as_is.horizon) else _BISECTIONS):
        if low == high:
            break
        k = (low + high) // 2 if turn else high - 1
        day = _with_switching(as_is, switchings[k])
        low, high, found = (k + 1, high, day) if day.evaluator.best.feasible else (low, k, found)
    return found
