"""The one planner. Every schedule that reaches a result has passed its rules, whichever study proposed it.

1. A tie is never closed where that would be a short circuit.
2. A schedule counts only as it holds on a freshly loaded feeder.
3. A mesh is kept if no radial topology can stand in for it.
4. A schedule without a safe switching order is ruled out for the next best.

The rules on supply, radiality, back-feeds, locks and limits are part of the problem, by which every schedule is judged.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._records.case import Case
from ..._records.codes import Code
from ..._records.errors import NoSoundSchedule, TooFewOperations
from ..._records.findings import Finding
from ..._records.options import Options
from ..._records.wording import listed
from ..orders.plan import Plan
from ..orders.switching_order import Blockage, order_deadline, shorting_ties, switching_order
from ..setup.day import AsIsDay, Day, solve_day_as_is
from ..setup.study import Study
from . import mesh
from .confirmation import Confirmed
from .searching import share_of_time
from .strategy import Strategy

_SAME_EXCESS = 1.02
"""A mesh is not kept for a breach of the limits that is smaller by less than this factor."""


def deadline_of(options: Options) -> float:
    """Return when a search that starts now must end, by `time.monotonic`."""
    return time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)


def plan_case(study: Study, case: Case, strategy: Strategy) -> list[Plan]:
    """Return those of the strategy's schedules that can be carried out, or else the nearest with what is wrong."""
    as_is = solve_day_as_is(study.with_loops_kept if case.start.loops_kept else study, case)
    deadline = deadline_of(study.options)
    if strategy.is_given or not mesh.may_be_kept(as_is.study):
        return plan_day(strategy.state(as_is), strategy, deadline)
    try:
        return _plan_radial(as_is, strategy, share_of_time(deadline, 2))
    except NoSoundSchedule as failure:
        finding = mesh.kept_finding(case, failure.reason)
    meshed = plan_day(strategy.state(replace(as_is, study=study.with_loops_kept)), strategy, deadline)
    if case.outages and meshed[0].outcome.step_excess.any():  # the outage may be to blame, and not the opened loops
        with suppress(NoSoundSchedule, TooFewOperations):
            radial = plan_day(strategy.state(as_is), strategy, deadline)
            if radial[0].outcome.step_excess.sum() <= _SAME_EXCESS * meshed[0].outcome.step_excess.sum():
                return radial
    return [plan._replace(findings=(finding, *plan.findings)) for plan in meshed]


def _plan_radial(as_is: AsIsDay, strategy: Strategy, deadline: float) -> list[Plan]:
    """Plan a meshed feeder as a radial one. Raises NoSoundSchedule if its loops are needed."""
    try:
        day = strategy.state(as_is)
    except TooFewOperations:  # which is no fault if the loops must stay closed anyway
        unlimited = replace(as_is.study, options=replace(as_is.study.options, max_operations=None))
        plan_day(strategy.state(replace(as_is, study=unlimited)), strategy, deadline, guards_mesh=True)
        raise
    return plan_day(day, strategy, deadline, guards_mesh=True)


def plan_day(day: Day, strategy: Strategy, deadline: float, *, guards_mesh: bool = False) -> list[Plan]:
    """Plan a day whose problem has been stated.

    With `guards_mesh`, NoSoundSchedule is raised if no schedule can stand in for the mesh that the feeder has as given.
    """
    day = strategy.search(day if strategy.is_given else _without_short_circuits(day), deadline)
    # The orders' own time comes after that of any further search, or the last order would go unchecked.
    ordering_deadline = order_deadline(day.study.options) + max(deadline - time.monotonic(), 0.0)
    first_blockage: Blockage | None = None
    while True:
        chosen = strategy.choose(day)
        if guards_mesh:
            chosen = mesh.able_to_replace_mesh(chosen, strategy)
        plans = [_with_order(confirmed, ordering_deadline) for confirmed in chosen]
        blockages = [blockage for plan in plans for blockage in plan.order.blockages]
        stricter = None if strategy.is_given else _ruling_out(day, plans)
        if stricter is None:
            break
        first_blockage = first_blockage or blockages[0]
        day = strategy.search_again(stricter, blockages[0], deadline)

    safe = [plan for plan in plans if not plan.order.blockages]
    if not safe or first_blockage is None:
        return safe or plans
    finding = _ruled_out_finding(day, first_blockage)
    return [plan._replace(findings=(*plan.findings, finding)) for plan in safe]


def _with_order(confirmed: Confirmed, deadline: float) -> Plan:
    day, outcome, replay, findings = confirmed
    order = switching_order(day, outcome.schedule, replay.run, deadline=deadline)
    return Plan(day, outcome, replay, order, findings)


def _without_short_circuits(day: Day) -> Day:
    """Return the day with the ties held open that no order could close, which saves a search for each of them."""
    rules = day.problem.unpriced
    ties = set(shorting_ties(day)) - rules.never_closed if day.problem.may_switch else set()
    if not ties:
        return day
    names = tuple(day.problem.layout.switches[s].name for s in sorted(ties))
    reason = "closing would bypass a regulator or booster off neutral, or parallel unlike voltages"
    day.findings.append(Finding(Code.TIES_LEFT_OPEN, f"Left open, because {reason}: {listed(names)}.", names))
    return day.with_problem(unpriced=replace(rules, never_closed=rules.never_closed | ties))


def _ruling_out(day: Day, plans: list[Plan]) -> Day | None:
    """Return the day with the topologies that are to blame for these plans' blockages ruled out.

    It is None if there is nothing to rule out, or if nothing would be left.
    """
    problem = day.problem
    graph = problem.layout.graph
    topologies: set[bytes] = set()
    never_closed: set[int] = set()
    for plan in plans:
        first = graph.opened(plan.outcome.schedule.closed[0])
        for blockage in plan.order.blockages:
            start = blockage.start - graph.held_open
            goal = blockage.goal - graph.held_open
            # Where it is the way back to the day's first topology that is blocked, the blame is on having left it.
            is_return = blockage.step > 0 and goal in (problem.home, first)
            blamed = start if is_return and start != problem.home else goal
            if blamed == problem.home and not problem.layout.meshed:
                continue
            topologies.add(graph.closed(blamed).tobytes())
            if blockage.reached == blockage.start:
                never_closed |= blockage.ties & problem.home

    rules = problem.unpriced
    if topologies <= rules.ruled_out:
        return None
    rules = replace(rules, ruled_out=rules.ruled_out | topologies, never_closed=rules.never_closed | never_closed)
    stricter = day.with_problem(unpriced=rules)
    return None if stricter.evaluator.best.infeasibilities else stricter


def _ruled_out_finding(day: Day, blockage: Blockage) -> Finding:
    when = day.problem.horizon.label(blockage.step)
    text = f"The best plan found is ruled out, and the next best taken. In {when}, {blockage.what}."
    return Finding(Code.PLAN_RULED_OUT, text, blockage.switches)
