"""Searches one day, and confirms the best schedule: on a freshly loaded feeder, and with a safe switching order."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.simulator import Replay
from ..._records.errors import TiepointError
from ..._records.options import Options
from ..._records.schedule import Schedule
from ..._records.wording import listed
from ..._search.problem import WORTHWHILE, Outcome, is_slow
from ..._search.registry import run_method
from ..orders.switching_order import Blockage, SwitchingOrder, order_deadline, shorting_ties, switching_order
from ..setup.day import Day

_RIVAL_MARGIN = 5e-4
"""A fresh load is slow, so a rival of a confirmed schedule must promise this share of the scale to be replayed."""
_DID_NOT_HOLD = (
    "The best plans found did not hold on a freshly loaded feeder, most likely because a control remembers earlier "
    "states. The feeder is left as it is, but a lesser plan may exist. Try --lock on the ties round its regulators."
)
_SEARCHES, _SLOW_SEARCHES = 24, 3
"""How often the search may be run again after its plan has been ruled out for want of a safe order."""


class Plan(NamedTuple):
    """A day's confirmed schedule, with the day as the search left it. These are the arguments of `log_day`."""

    day: Day
    outcome: Outcome
    replay: Replay
    order: SwitchingOrder


def deadline_of(options: Options) -> float:
    """Return when a search that starts now must end, by `time.monotonic`."""
    return time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)


def time_limit_notice(options: Options) -> str:
    return f"The search was stopped at its time limit of {options.time_limit:g} s."


def seeded(day: Day, options: Options) -> np.random.Generator:
    """Return the same random numbers for the same seed and day, so that a resumed study goes on as it would have."""
    return np.random.default_rng([options.seed, day.problem.horizon.day])


def run_search(day: Day, options: Options, rng: np.random.Generator, deadline: float, searches_left: int = 1) -> Day:
    """Run the method on the day's problem, in this search's share of the time that is left, and return the day."""
    day.evaluator.deadline = time.monotonic() + (deadline - time.monotonic()) / searches_left
    finished = run_method(day.evaluator, options, rng)
    day.evaluator.deadline = np.inf
    if not finished and time_limit_notice(options) not in day.notices:
        day.notices.append(time_limit_notice(options))
    return day


def without_short_circuits(day: Day) -> Day:
    """Return the day with the ties held open that no order could close, which saves a search for each of them."""
    rules, switches = day.problem.unpriced, day.problem.layout.switches
    if not (day.problem.may_switch and (ties := set(shorting_ties(day)) - rules.never_closed)):
        return day
    day.notices.append(
        "Left open, because closing would bypass a regulator or booster off neutral, or parallel unlike voltages: "
        f"{listed(switches[s].name for s in sorted(ties))}."
    )
    return day.with_problem(unpriced=replace(rules, never_closed=rules.never_closed | ties))


def search_day(day: Day, options: Options, deadline: float | None = None) -> Day:
    """Search the day, and return it with its final problem. The best schedules are then in its evaluator."""
    rng, deadline = seeded(day, options), deadline or deadline_of(options)
    day = without_short_circuits(day)
    if day.problem.objective.rescale is not None:
        parts, rescaled = day.problem.objective.rescale
        best_runs = []
        for k, part in enumerate(parts):
            day = run_search(day.with_problem(objective=part), options, rng, deadline, len(parts) + 1 - k)
            best_runs.append(day.evaluator.best.run)
        day = day.with_problem(objective=rescaled(*best_runs))
    problem, best = day.problem, run_search(day, options, rng, deadline).evaluator.best
    if problem.limits and problem.layout.meshed and best.step_excess.any():
        # No radial plan matches the mesh, so matching it is no aim to give up losses for.
        eased = problem.limits.without_broken_by(best.run)
        if [limit.bound for limit in eased.each] != [limit.bound for limit in problem.limits.each]:
            day = run_search(day.with_problem(limits=eased), options, rng, deadline)
    can_switch = problem.may_switch and problem.layout.graph.loops
    if problem.der is problem.devices is None and not can_switch and not options.outage:
        day.notices.append("Nothing to optimise: no switch can move and no inverter may be set. The plan is as-is.")
    return day


def replayed(day: Day, schedule: Schedule) -> tuple[Outcome, Replay]:
    """Solve a schedule on a freshly loaded feeder, since controls can remember the candidates that came before."""
    replay = day.simulator.replay(schedule)
    return day.problem.judge(schedule, replay.run), replay


def confirm(day: Day) -> tuple[Outcome, Replay]:
    """Return the finalist that is best once replayed. Where none is usable, the feeder is left as it stands."""
    problem, confirmed = day.problem, dict[Outcome, tuple[Outcome, Replay]]()
    for finalist in dict.fromkeys([*day.evaluator.finalists, day.unchanged]):
        margin = (problem.noise if finalist is day.unchanged else _RIVAL_MARGIN) * problem.objective.scale
        if all(finalist.gains_on(outcome, margin) for outcome, _ in confirmed.values()):
            confirmed[finalist] = replayed(day, finalist.schedule)
    outcome, replay = min(confirmed.values(), key=lambda pair: pair[0].rank)
    if not outcome.infeasibilities:
        promised = day.evaluator.best
        if day.is_unchanged(outcome.schedule) and promised.cost < outcome.cost - WORTHWHILE * problem.objective.scale:
            day.notices.extend([_DID_NOT_HOLD] * (promised.feasible and _DID_NOT_HOLD not in day.notices))
        return outcome, replay
    step, what = outcome.infeasibilities[0]
    failure = f"No sound schedule was found. In the best, {what} in {problem.horizon.label(step)}."
    outcome, replay = confirmed.get(day.unchanged) or replayed(day, day.unchanged.schedule)
    if outcome.operations or not outcome.run.converged.all():
        raise TiepointError(failure)
    day.notices.append(f"{failure} The feeder is left as it is.")
    return replace(outcome, infeasibilities=[]), replay


def plan_day(day: Day, options: Options, *, is_searched: bool = False) -> Plan:
    """Return the best schedule that can be carried out. One with no safe order is ruled out for the next best."""
    deadline = deadline_of(options)
    day = day if is_searched else search_day(day, options, deadline)
    searches_left = _SLOW_SEARCHES if is_slow(day.problem.feeder, day.problem.horizon) else _SEARCHES
    # The orders' own time comes after that of any further search, or the last order would go unchecked.
    ordering_deadline, notice = order_deadline(options) + max(deadline - time.monotonic(), 0.0), None
    while True:
        outcome, replay = confirm(day)
        order = switching_order(day, outcome.schedule, replay.run, deadline=ordering_deadline)
        stricter = ruling_out(day, outcome.schedule, order.blockages)
        if stricter is None or stricter.evaluator.best.infeasibilities:
            day.notices.extend(filter(None, [notice]))
            return Plan(day, outcome, replay, order)
        blockage, day = order.blockages[0], stricter
        notice = notice or ruled_out_notice(day, blockage)
        # Other methods have solved their runners-up already, and take long to run again.
        has_runner_up = options.method != "auto" and not day.is_unchanged(day.evaluator.best.schedule)
        if searches_left and not has_runner_up:
            searches_left -= 1
            reached = day.problem.schedule(blockage.reached - day.problem.layout.graph.held_open)
            day.evaluator.evaluate(reached, phasors=True)
            day = run_search(day, options, seeded(day, options), deadline)


def ruled_out_notice(day: Day, blockage: Blockage) -> str:
    when = day.problem.horizon.label(blockage.step)
    return f"The best plan found is ruled out, and the next best taken. In {when}, {blockage.what}."


def ruling_out(day: Day, schedule: Schedule, blockages: list[Blockage]) -> Day | None:
    """Return the day with the topologies that are to blame for these blockages ruled out, or None if none can be."""
    problem, graph = day.problem, day.problem.layout.graph
    topologies, never_closed = set[bytes](), set[int]()
    for blockage in blockages:
        start, goal = (opened - graph.held_open for opened in (blockage.start, blockage.goal))
        # Where it is the way back to the day's first topology that is blocked, the blame is on having left it.
        is_return = blockage.step > 0 and goal in (problem.home, graph.opened(schedule.closed[0]))
        blamed = start if is_return and start != problem.home else goal
        if blamed != problem.home or problem.layout.meshed:
            topologies.add(graph.closed(blamed).tobytes())
            never_closed |= blockage.ties & problem.home if blockage.reached == blockage.start else set()
    rules = problem.unpriced
    if topologies <= rules.ruled_out:
        return None
    return day.with_problem(
        unpriced=replace(rules, ruled_out=rules.ruled_out | topologies, never_closed=rules.never_closed | never_closed)
    )
