"""A day or snapshot whose switching is one restoration: with `--shed`, or for a window of hours."""

from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..._inputs.priorities import read_priorities
from ..._records.arrays import Bools, Floats
from ..._records.errors import InputError
from ..._records.log import Carry, DayLog
from ..._records.options import Options
from ..._records.run import Run
from ..._records.schedule import Horizon, Schedule
from ..._records.studies import with_role
from ..._records.wording import counted
from ..._search.auto.driver import tune
from ..._search.objectives.base import Objective, summed_loss_kw
from ..._search.problem import is_slow
from ..._search.restoration.judge import UNSOLVED, Judge, rows_of
from ..._search.restoration.search import Effort, Restoration, Restorer
from ..._topology.graph import Topology
from ..._topology.layout import Layout, lay_out
from ..._topology.outage import Outage
from ..._topology.sections import Sections, opened_in
from ..assessment.summary import log_day
from ..planning.choice import confirm, deadline_of
from ..setup.day import Day, der_range, prepare_day
from ..setup.statement import band_of
from ..setup.study import Study
from . import rules

_WORK = 4e6
_CHECK_WORK = 3e4
"""Solves of near misses, times the work of one."""
_LEAST_KW = 1e-3
"""A load that draws nothing, or has no priority, is still worth restoring."""


def restored_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    options = study.options
    normal = normal_day(study, horizon, carry)
    outage, out = normal.problem.layout.outage, rules.steps_out(options, horizon)
    assert outage is not None
    with threadpool_limits(1):
        day = _restored(normal, outage, out) if out.any() else _tuned(normal, _schedule(outage, out, outage.before))
    return log_day(day, *confirm(day))


def pre_contingency_study(study: Study) -> Study:
    """The same feeder and switches with no outage and no switching."""
    options, feeder = study.options, study.feeder
    unset = {name: getattr(Options, name) for name in (*with_role("outage", "sweep"), "max_operations")}
    layout = study.layout
    if layout.outage:
        layout = lay_out(feeder, layout.switches, keep_loops=options.keep_loops)
    return replace(study, options=replace(options, no_switching=True, **unset), layout=layout)


def radial_outage(study: Study, normal: Layout) -> Outage:
    """The study's outage, striking the feeder once the loops that it may not keep are opened."""
    given = study.layout.outage
    assert given is not None
    before = given.before
    if normal.meshed and not study.options.no_switching:
        before |= normal.rma.home
    return Outage(given.sections, given.elements, before, planned=given.planned, restores=given.restores)


def normal_day(study: Study, horizon: Horizon, carry: Carry | None) -> Day:
    """The day as it would be without the outage, but under its limits. Its layout has the outage, held nowhere."""
    normal, options = pre_contingency_study(study), study.options
    day = prepare_day(normal, horizon, carry and replace(carry, closed=tuple(normal.layout.as_is.tolist())))
    outage, simulator, problem = radial_outage(study, normal.layout), day.simulator, day.problem
    tripping = rules.trips(outage, rules.steps_out(options, horizon), simulator.setup.off_in_plan)
    simulator.setup = replace(simulator.setup, trips=tripping)
    start = np.array(carry.closed, dtype=bool) if carry else normal.layout.as_is
    limits = rules.outage_limits(options, band_of(study), outage.sections, day.baseline)
    return replace(day, study=study, limits=limits).with_problem(
        layout=replace(normal.layout, outage=outage),
        limits=limits,
        # The outage forces its operations, so they need no remote control.
        unpriced=replace(problem.unpriced, start=start, manual=np.zeros_like(start)),
    )


def with_switching(normal: Day, closed: Bools) -> Day:
    """The day in which the switches follow `closed`, and only set-points are left to choose."""
    study, problem, simulator = normal.study, normal.problem, normal.simulator
    outage, feeder, schedule = problem.layout.outage, study.feeder, Schedule(closed)
    assert outage is not None
    sections, out = outage.sections, rules.steps_out(study.options, problem.horizon)
    live = np.array([rules.live_sections(outage, *pair) for pair in zip(closed, out, strict=True)])
    der = problem.der and der_range(study, simulator, normal.baseline, problem.start.stored_kwh, schedule, [])
    if der is not None:
        der.obeys = der.obeys & live[:, [sections.at(unit.bus) for unit in feeder.inverters]]
    # The fast model must be able to move whatever the schedule moves.
    graph = copy(problem.layout.graph)
    graph.selection = tuple(np.flatnonzero((closed != problem.layout.as_is).any(axis=0)).tolist())
    fixed = replace(
        problem,
        layout=replace(problem.layout, graph=graph),
        der=der,
        must_live=sections.load_nodes & live[:, sections.of_node],
    )
    return replace(normal, evaluator=normal.evaluator.for_problem(fixed, ()), notices=[*normal.notices])


def _schedule(outage: Outage, out: Bools, opened: Topology) -> Bools:
    return np.where(out[:, None], outage.sections.states(opened), outage.sections.states(outage.before))


def _tuned(normal: Day, closed: Bools) -> Day:
    day = with_switching(normal, closed)
    problem = day.problem
    day = replace(day, unchanged=day.evaluator.evaluate(Schedule(closed), fresh=True))
    if (problem.der or problem.devices) and day.unchanged.run.converged.all():
        tune(day.evaluator, day.unchanged)
    return day


def section_weights(sections: Sections, load_kw: Floats, options: Options) -> Floats:
    """What restoring each section is worth: the kW of its loads, times their priorities."""
    names = [load.name for load in sections.feeder.loads]
    priority = read_priorities(Path(options.priorities), names) if options.priorities else 1.0
    fed = sections.of_load >= 0
    worth = np.maximum(load_kw * priority, _LEAST_KW)
    return np.bincount(sections.of_load[fed], worth[fed], sections.count).astype(float)


def drawn_kw(day: Day, step: int) -> Floats:
    """What each load draws in a step as the feeder stands. The engine is left in that state."""
    simulator, schedule, start = day.simulator, day.unchanged.schedule, day.simulator.setup.start
    start = day.unchanged.run.state_after(step - 1, start) if step else start
    simulator.run_step(step, schedule.closed[step], schedule, start, hold=False)
    return simulator.load_kw()


def _demand_kw(day: Day, steps: list[int]) -> Floats:
    """Each load's mean kW in these steps, since shapes can make a large load the smaller one just then."""
    feeder, run = day.study.feeder, day.unchanged.run
    solved = sorted((step for step in steps if run.solved[step]), key=lambda step: -run.load_kw[step])
    if not (day.problem.horizon.daily and solved):
        return feeder.nominal_load_kw(day.study.options.load_mult)
    most = max(int(_CHECK_WORK / feeder.solve_work), 1)  # where solves are slow, the heaviest steps stand for all
    return np.asarray(np.mean([drawn_kw(day, step) for step in solved[:most]], axis=0))


def judge_of(day: Day, schedule: Schedule, run: Run, steps: list[int]) -> Judge:
    """It rates by losses, whatever the study's objective."""
    losses = Objective(scale=summed_loss_kw(rows_of(run, steps)), per_kw=1.0)
    return Judge(day.evaluator.for_problem(replace(day.problem, objective=losses), ()), schedule, run, steps)


def effort_for(day: Day, work: float, steps: int) -> Effort:
    checks = int(np.clip(_CHECK_WORK / (day.study.feeder.solve_work * steps), 1, 200))
    return Effort(work, checks, deadline_of(day.study.options))


def what_binds(judge: Judge, trial: Restoration) -> str:
    """The worst breach in a solved state that is outside the limits."""
    problem = judge.problem
    if trial.excess >= UNSOLVED:
        return "the power flow or its controls do not settle"
    closed = ~np.isin(np.arange(len(problem.layout.switches)), list(trial.opened))
    for fault in judge.runaways(closed, trial.run.tap_pu):
        return fault.what
    assert problem.limits is not None
    limits = problem.limits.during(judge.steps)
    worst = int(limits.excess(limits.violations(trial.run)).argmax())
    found = (limits.breaches(problem.feeder, problem.points, trial.run, hard=hard) for hard in (True, False))
    what = " and ".join(breach.what for breaches in found for breach in breaches if breach.step == worst)
    return what + f" in {problem.horizon.label(judge.steps[worst])}" * (len(judge.steps) > 1)


def why_shed(restorer: Restorer, judge: Judge, best: Restoration, budget: float) -> str:
    if trial := restorer.obstacle(best):
        return f"shed: with more restored, {what_binds(judge, trial)}"
    if np.isfinite(budget):
        return "shed: --max-operations allows no more"
    return "shed: no way to restore it within the limits was found"


def _restored(normal: Day, outage: Outage, out: Bools) -> Day:
    options, sections, problem = normal.study.options, outage.sections, normal.problem
    steps = np.flatnonzero(out).tolist()

    def solve(opened: Topology) -> tuple[Run, Bools]:
        if any(regulator.reverse for regulator in sections.feeder.regulators):  # it would remember the last trial
            normal.simulator.discard()
        run = normal.simulator.run(Schedule(_schedule(outage, out, opened)))
        return rows_of(run, steps), rules.load_nodes(sections, sections.live(opened, outage.sources))

    # Where the day holds the whole outage, each operation is undone again within its budget.
    returns = not out[-1] and not outage.isolating <= opened_in(problem.unpriced.start)
    needed = len(outage.isolated ^ sections.as_is) + returns * len(outage.isolated ^ outage.before)
    budget = np.inf if options.max_operations is None else (options.max_operations - needed) // (1 + returns)
    too_few = f"--max-operations {options.max_operations} is too few"
    isolating = f"isolating{' and returning to normal' * returns} takes {counted(needed, 'operation')}"
    if budget < 0:
        raise InputError(f"{too_few}: {isolating}.")
    judge = judge_of(normal, normal.unchanged.schedule, normal.unchanged.run, steps)
    weights = section_weights(sections, _demand_kw(normal, steps), options)
    restorer = Restorer(outage, weights, judge, solve, effort_for(normal, _WORK, len(out)), budget)
    best = restorer.best(shed=options.shed) if outage.restores else restorer.isolated()
    if best is None:
        raise InputError(f"{too_few} to restore all that can be: {isolating}. With --shed, what they can restore is.")
    day, beyond = _tuned(normal, _schedule(outage, out, best.opened)), restorer.beyond(best)
    if beyond and (problem.der or problem.devices):
        day = _helped(normal, [_schedule(outage, out, opened) for opened in beyond]) or day
    return replace(day, why_shed=why_shed(restorer, judge, best, budget))


def _helped(normal: Day, schedules: list[Bools]) -> Day | None:
    """The last of these, each further outside the limits than the one before, that set-points bring inside."""
    low, high, found = 0, len(schedules), None
    for turn in range(1 if is_slow(normal.study.feeder, normal.problem.horizon) else 5):
        if low == high:
            break
        k = (low + high) // 2 if turn else high - 1
        day = _tuned(normal, schedules[k])
        low, high, found = (k + 1, high, day) if day.evaluator.best.feasible else (low, k, found)
    return found
