"""Scores the surrogate's predictions as the problem scores the runs of OpenDSS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.schedule import Schedule
from ..limits import Violations
from ..problem import Problem
from ..surrogate.prediction import Prediction

_NOISE_PU = 3e-6
"""The surrogate's own convergence leaves its figures this far out, even at the operating point."""
_DEPTH_MARGIN = 2e-3
"""A violation that the feeder already has is taken as this share deeper, so that no plan uses all of its slack."""
_VOLTAGE_ERROR_PU, _LOADING_ERROR_PU = 7e-4, 3e-3
"""By how much the surrogate may be out, if the taps are where it expects them."""
_ALLOWANCE_PRICES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 10.0)
"""Prices to try for a day's whole allowance of violations, as shares of the objective's scale."""


class Candidate(NamedTuple):
    """A schedule with what the surrogate expects of it."""

    schedule: Schedule
    score: float
    """The cost, with the penalty for the excess."""
    cost: float
    excess: float
    near: bool
    """Whether it is within the limits, or outside them by no more than the surrogate's error."""


def excess_of(problem: Problem, prediction: Prediction) -> Floats:
    """Return how far each candidate is outside the limits in each step."""
    if problem.limits is None:
        return np.zeros(prediction.loss_kw.shape)
    return problem.limits.excess(_as_judged(prediction))


def _as_judged(prediction: Prediction) -> Violations:
    """Return the predicted violations, with the margin added and the noise taken off."""
    worst = prediction.worst + _DEPTH_MARGIN * np.maximum(prediction.worst, 0.0)
    return Violations(worst - _NOISE_PU, np.maximum(prediction.summed - _NOISE_PU, 0.0))


def is_near(problem: Problem, prediction: Prediction) -> Bools:
    """Return, for each candidate, whether the limits would hold if the surrogate's error fell the right way."""
    if problem.limits is None:
        return np.ones(len(prediction.loss_kw), dtype=bool)
    errors = np.array([_LOADING_ERROR_PU if limit.on_branches else _VOLTAGE_ERROR_PU for limit in problem.limits.each])
    worst, summed = prediction.worst - errors, np.maximum(prediction.summed * 0.99 - errors, 0.0)
    return problem.limits.excess(Violations(worst, summed)).sum(axis=1) == 0


def candidate_of(problem: Problem, schedule: Schedule, prediction: Prediction) -> Candidate:
    """Return a schedule as a candidate, given the prediction for that schedule alone."""
    cost = float(problem.objective.total(prediction.measured)[0]) + problem.action_cost(schedule)
    excess = excess_of(problem, prediction).sum()
    score = float(problem.penalised(np.array(cost), excess))
    return Candidate(schedule, score, cost, float(excess), bool(is_near(problem, prediction)[0]))


def best_path(
    problem: Problem,
    prediction: Prediction,
    solve: Callable[[Floats], list[int]],
    action_cost: Callable[[list[int]], float],
) -> tuple[list[int], float]:
    """Return the best choice of a candidate for each step, and the score of that day.

    `solve` finds the cheapest path through a table of costs, and `action_cost` prices a path's moves. The limit on the
    day's summed violation ties the steps together, so it is met by putting a rising price on each step's share of it.
    """
    table, used = problem.objective.additive(prediction.measured), np.zeros(())
    if problem.limits is not None:
        excess, used = problem.limits.step_by_step(_as_judged(prediction))
        table = problem.penalised(table, excess)
    found = []
    for price in _ALLOWANCE_PRICES if np.any(used) else (0.0,):
        path = solve(table + price * problem.objective.scale * used)
        day = prediction.along(path)
        over = excess_of(problem, day).sum()
        found.append(
            (float(problem.penalised(problem.objective.total(day.measured)[0] + action_cost(path), over)), path)
        )
        if not over:
            break
    score, path = min(found)
    return path, score
