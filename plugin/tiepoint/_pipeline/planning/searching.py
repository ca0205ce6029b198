"""The usual strategy, which runs the search method of `--method` on the day."""

import time

import numpy as np

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.options import Options
from ..._search.problem import is_slow
from ..._search.registry import run_method
from ..orders.switching_order import Blockage
from ..setup.day import Day
from .strategy import Strategy

_SEARCHES = 24
"""How often the search may be run again after its plan has been ruled out for want of a safe order."""
_SLOW_SEARCHES = 3
"""The same on a feeder that is slow to solve."""


class MethodSearch(Strategy):
    """Runs the method of the study's options. The best schedules are then the finalists of the day's evaluator."""

    def __init__(self) -> None:
        self._searches_left = 0

    def search(self, day: Day, deadline: float) -> Day:
        self._searches_left = _SLOW_SEARCHES if is_slow(day.problem.feeder, day.problem.horizon) else _SEARCHES
        return search_day(day, deadline)

    def search_again(self, day: Day, blockage: Blockage, deadline: float) -> Day:
        # Other methods have solved their runners-up already, and take long to run again.
        has_runner_up = day.study.options.method != "auto" and not day.is_unchanged(day.evaluator.best.schedule)
        if has_runner_up or not self._searches_left:
            return day
        self._searches_left -= 1
        reached = day.problem.schedule(blockage.reached - day.problem.layout.graph.held_open)
        day.evaluator.evaluate(reached, phasors=True)
        return run_search(day, seeded(day), deadline)


def seeded(day: Day) -> np.random.Generator:
    """Return the same random numbers for the same seed and day, so that a resumed study goes on as it would have."""
    return np.random.default_rng([day.study.options.seed, day.problem.horizon.day])


def time_limit_finding(options: Options) -> Finding:
    return Finding(Code.SEARCH_TIMED_OUT, f"The search was stopped at its time limit of {options.time_limit:g} s.")


def share_of_time(deadline: float, searches_left: int) -> float:
    """Return when a search must end, if it and those after it share the time until `deadline`."""
    now = time.monotonic()
    return now + (deadline - now) / searches_left


def run_search(day: Day, rng: np.random.Generator, deadline: float) -> Day:
    """Run the method once on the day's problem, and return the day."""
    day.evaluator.deadline = deadline
    finished = run_method(day.evaluator, day.study.options, rng)
    day.evaluator.deadline = np.inf
    if not finished:
        day.findings.append(time_limit_finding(day.study.options))
    return day


def search_day(day: Day, deadline: float) -> Day:
    """Search the day as often as its objective and its limits need, and return it with its final problem."""
    rng = seeded(day)
    if day.problem.objective.rescale is not None:
        parts, rescaled = day.problem.objective.rescale
        best_runs = []
        for k, part in enumerate(parts):
            day = run_search(day.with_problem(objective=part), rng, share_of_time(deadline, len(parts) + 1 - k))
            best_runs.append(day.evaluator.best.run)
        day = day.with_problem(objective=rescaled(*best_runs))

    problem = day.problem
    best = run_search(day, rng, deadline).evaluator.best
    if problem.limits and problem.layout.meshed and best.step_excess.any():
        # No radial plan matches the mesh, so matching it is no aim to give up losses for.
        eased = problem.limits.without_broken_by(best.run)
        if [limit.bound for limit in eased.each] != [limit.bound for limit in problem.limits.each]:
            day = run_search(day.with_problem(limits=eased), rng, deadline)

    can_switch = problem.may_switch and problem.layout.graph.loops > 0
    can_set = problem.der is not None or problem.devices is not None
    if day.case.is_first and not (can_switch or can_set or problem.layout.outage):
        text = "Nothing to optimise: no switch can move and no inverter may be set. The plan is as-is."
        day.findings.append(Finding(Code.NOTHING_TO_OPTIMISE, text))
    return day
