"""Searches one day, and confirms the best schedule on a fresh load."""

import time

import numpy as np

from ..._opendss.solving.simulator import Replay
from ..._records.errors import TiepointError
from ..._records.options import Options
from ..._search.objective import Objective
from ..._search.problem import Outcome
from ..._search.registry import run_method
from ..setup.day import Day


def deadline_of(options: Options) -> float:
    """When a search that starts now must end, by `time.monotonic`."""
    return time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)


class Searches:
    """Runs the method of `options` on one day, for one objective after another, all within the time limit."""

    def __init__(self, day: Day, options: Options) -> None:
        self._day, self._options, self.deadline = day, options, deadline_of(options)
        self.finished = True

    def rng(self) -> np.random.Generator:
        """The same for the same seed and day, so that a resumed study goes on as it would have."""
        return np.random.default_rng([self._options.seed, self._day.problem.horizon.day])

    def run(self, objective: Objective, rng: np.random.Generator, searches_left: int = 1) -> Outcome:
        """The best schedule, found in this search's share of the time that is left."""
        day, problem = self._day, self._day.problem
        problem.restart(objective)
        day.unchanged = problem.judge(day.unchanged.schedule, day.unchanged.run)
        problem.deadline = time.monotonic() + (self.deadline - time.monotonic()) / searches_left
        self.finished &= run_method(problem, self._options, rng)
        problem.deadline = np.inf
        return problem.best


def time_limit_notice(options: Options) -> str:
    return f"The search was stopped at its time limit of {options.time_limit:g} s."


def search_day(day: Day, options: Options, *, objective_stands: bool = False) -> None:
    """Leaves the best schedules in the day's problem. `objective_stands` says that an earlier search has scaled it."""
    problem, searches = day.problem, Searches(day, options)
    rng = searches.rng()
    if options.objective == "loss-voltage" and not objective_stands:  # it is scaled by the optimum of each of its parts
        least_loss = searches.run(day.objectives.loss(), rng, 3).run
        flattest = searches.run(day.objectives.voltage(), rng, 2).run
        searches.run(day.objectives.loss_voltage(least_loss, flattest), rng)
    else:
        searches.run(problem.objective, rng)
    if problem.limits and problem.layout.meshed and problem.best.step_excess.any():
        # No radial plan matches the mesh, so matching it is no aim to give up losses for.
        limits, problem.limits = problem.limits, problem.limits.without_broken_by(problem.best.run)
        if limits.bounds != problem.limits.bounds:
            searches.run(problem.objective, rng)
    if not searches.finished:
        day.notices.append(time_limit_notice(options))
    if (
        problem.der is problem.devices is None
        and not (problem.may_switch and problem.layout.graph.loops)
        and not options.outage
    ):
        day.notices.append("Nothing to optimise: no switch can move and no inverter may be set. The plan is as-is.")


def confirm(day: Day) -> tuple[Outcome, Replay]:
    """Controls can remember earlier candidates, so a finalist counts only once it holds up on a fresh load."""
    problem, confirmed = day.problem, list[tuple[Outcome, Replay]]()
    for hoped in dict.fromkeys([*problem.finalists, day.unchanged]):
        # A fresh load is slow, so a rival is not replayed for a hair's gain, unless it is the unchanged feeder.
        hair = (problem.noise if hoped is day.unchanged else 5e-4) * problem.objective.scale
        if not all(hoped.gains_on(outcome, hair) for outcome, _ in confirmed):
            continue
        replay = day.simulator.replay(hoped.schedule)
        confirmed.append((problem.judge(hoped.schedule, replay.run), replay))
    outcome, replay = min(confirmed, key=lambda pair: pair[0].rank)
    if outcome.faults:
        fault = outcome.faults[0]
        raise TiepointError(
            f"No sound schedule was found. In the best, {fault.what} in {problem.horizon.label(fault.step)}."
        )
    return outcome, replay
