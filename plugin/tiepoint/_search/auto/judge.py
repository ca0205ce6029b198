"""Scores the fast model's forecasts as the problem scores OpenDSS's runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.schedule import Schedule
from ..limits import Violations
from ..model.forecast import Forecast
from ..problem import Problem

_NOISE_PU = 3e-6
_ERRORS = np.array([7e-4, 7e-4, 3e-3])
"""What the model may be out by, in pu of voltage and of rated amps, if the taps are where it expects."""
_DRAW_PRICES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 10.0)
"""For a day's whole allowance of violations, as shares of the objective's scale."""


class Hope(NamedTuple):
    """A schedule with what the model expects of it. `score` is the cost with the penalty for the excess."""

    schedule: Schedule
    score: float
    cost: float
    excess: float
    near: bool
    """Whether it is within the limits, or outside by no more than the model's error."""


def excess_of(problem: Problem, forecast: Forecast) -> Floats:
    """By candidate and step."""
    if problem.limits is None:
        return np.zeros(forecast.cost.shape)
    return np.maximum(problem.limits.excess(forecast.violations) - _NOISE_PU, 0.0)


def is_near(problem: Problem, forecast: Forecast) -> Bools:
    """By candidate: whether the limits would hold if the model's error fell the right way."""
    if problem.limits is None:
        return np.ones(len(forecast.cost), dtype=bool)
    worst, summed = forecast.worst - _ERRORS, np.maximum(forecast.summed * 0.99 - _ERRORS, 0.0)
    return problem.limits.excess(Violations(worst, summed)).sum(axis=1) == 0


def hope_of(problem: Problem, schedule: Schedule, forecast: Forecast) -> Hope:
    """`forecast` has the one candidate."""
    cost, excess = (
        float(problem.objective.total(forecast.cost)[0]) + problem.wear(schedule),
        excess_of(problem, forecast).sum(),
    )
    return Hope(
        schedule,
        float(problem.penalised(np.array(cost), excess)),
        cost,
        float(excess),
        bool(is_near(problem, forecast)[0]),
    )


def best_path(
    problem: Problem,
    forecast: Forecast,
    solve: Callable[[Floats], list[int]],
    wear: Callable[[list[int]], float],
) -> tuple[list[int], float]:
    """The best choice of a candidate for each step, and its score.

    `solve` finds the cheapest path through a table of costs, and `wear` prices a path's moves. The limit on the day's
    summed violation is met by putting a rising price on each step's draw from it.
    """
    table, draw = problem.objective.additive(np.minimum(forecast.cost, 1e12 * problem.objective.scale)), 0.0
    if problem.limits is not None:
        excess, draw = problem.limits.step_by_step(forecast.violations)  # type: ignore[assignment]
        table = problem.penalised(table, np.maximum(excess - _NOISE_PU, 0.0))
    found = []
    for price in _DRAW_PRICES if np.any(draw) else (0.0,):
        path = solve(table + price * problem.objective.scale * draw)
        day = forecast.along(path)
        over = excess_of(problem, day).sum()
        found.append((float(problem.penalised(problem.objective.total(day.cost)[0] + wear(path), over)), path))
        if not over:
            break
    score, path = min(found)
    return path, score
