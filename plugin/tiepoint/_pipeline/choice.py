"""Searches one day, and confirms the best schedule on a fresh load."""

import time
from collections.abc import Callable

import numpy as np

from .._opendss.simulator import Replay
from .._records.errors import TiepointError
from .._records.options import Options
from .._search.objective import Objective
from .._search.problem import Outcome
from .._search.registry import run_method
from .day import Day


def search_day(
    day: Day, options: Options, on_evaluation: Callable[[], object] = lambda: None, *, objective_stands: bool = False
) -> None:
    """Leaves the best schedules in the day's problem. `objective_stands` says that an earlier search has scaled it."""
    problem = day.problem
    rng = np.random.default_rng([options.seed, problem.horizon.day])
    problem.on_evaluation = on_evaluation
    end = time.monotonic() + (np.inf if options.time_limit is None else options.time_limit)

    def search(objective: Objective, searches_left: int = 1) -> bool:
        problem.restart(objective)
        day.unchanged = problem.judge(day.unchanged.schedule, day.unchanged.run)
        problem.deadline = time.monotonic() + (end - time.monotonic()) / searches_left
        return run_method(problem, options, rng)

    if options.objective == "loss-voltage" and not objective_stands:  # it is scaled by the optimum of each of its parts
        finished, least_loss = search(day.objectives.loss(), 3), problem.best.run
        finished &= search(day.objectives.voltage(), 2)
        finished &= search(day.objectives.loss_voltage(least_loss, problem.best.run))
    else:
        finished = search(problem.objective)
    if problem.limits and problem.layout.meshed and problem.best.step_excess.any():
        # No radial plan matches the mesh, so matching it is no aim to give up losses for.
        limits, problem.limits = problem.limits, problem.limits.without_broken_by(problem.best.run)
        finished &= limits.bounds == problem.limits.bounds or search(problem.objective)
    problem.deadline = np.inf
    if not finished:
        day.notices.append(f"The search was stopped at its time limit of {options.time_limit:g} s.")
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
