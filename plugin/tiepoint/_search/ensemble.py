"""One schedule for many scenarios: the least expected cost among those that keep every scenario's limits."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.schedule import Dispatch, Schedule
from .._topology.graph import Topology
from .problem import Outcome, Problem
from .sequence import best_sequence

_POOL = 16
_RETREATS = (0.25, 0.5, 1.0)
"""How far the set-points of a troubled step go back towards the feeder's own, in successive rounds."""


@dataclass(frozen=True, eq=False)
class Rated:
    """A schedule as OpenDSS judged it in every case. Costs are means over the scenarios; the rest are sums."""

    schedule: Schedule
    infeasibilities: int
    excess: float
    cost: float
    step_scores: Floats
    troubled: Bools
    """The steps with an infeasibility, or outside the limits, in any case."""

    @property
    def rank(self) -> tuple[int, int, float]:
        return self.infeasibilities, math.ceil(self.excess * 1e5), self.cost


def deliverable(schedule: Schedule, problem: Problem) -> Schedule:
    """Return the schedule with its orders cut to what this problem's sun and batteries allow."""
    if schedule.dispatch is None or problem.der is None:
        return schedule
    return replace(schedule, dispatch=problem.der.fit(schedule.dispatch.kvar, schedule.dispatch.storage_kw))


def frequent_topologies(problem: Problem, proposals: Sequence[Schedule]) -> list[Topology]:
    """Return the starting topology and the few used for most steps, since each costs a day in every scenario."""
    uses = Counter(opened for schedule in proposals for opened in problem.topologies(schedule))
    return list(dict.fromkeys([problem.home, *(opened for opened, _ in uses.most_common(_POOL))]))


def _spliced(ratings: Sequence[Rated]) -> Schedule:
    """Return the best schedule with set-points, taking its failing steps from the next best that holds there."""
    best, *others = sorted((v for v in ratings if v.schedule.dispatch is not None), key=lambda rated: rated.rank)
    closed, dispatch, troubled = best.schedule.closed, best.schedule.dispatch, best.troubled
    for other in others:
        assert dispatch is not None and other.schedule.dispatch is not None
        taken = troubled & ~other.troubled
        closed = np.where(taken[:, None], other.schedule.closed, closed)
        dispatch, troubled = dispatch.blend(other.schedule.dispatch, taken.astype(float)), troubled & ~taken
    return Schedule(closed, dispatch)


class Ensemble:
    """`cases` are the forecast, which must hold the plan but has no weight in its cost, and then the scenarios.

    `judge(k, schedules)` solves schedules in case k. Changing case reloads the feeder, so they are sent in batches.
    """

    def __init__(self, cases: Sequence[Problem], judge: Callable[[int, Sequence[Schedule]], Iterator[Outcome]]) -> None:
        self._cases, self._judge, self._forecast = cases, judge, cases[0]

    def choose(self, proposals: Sequence[Schedule], pool: Sequence[Topology]) -> list[Rated]:
        """Judge the proposals, and sequences from the pool under the first one's set-points; the best come first."""
        forecast, candidates = self._forecast, [self._common(schedule) for schedule in proposals]
        wanted, own = candidates[0].dispatch, forecast.dispatch_like_as_is()
        retreats, ratings = np.zeros(forecast.horizon.steps, dtype=int), list[Rated]()
        dispatch = wanted
        for _ in range(len(_RETREATS) + 1):
            ratings += self._rate([*candidates, self._best_sequence(pool, dispatch)])
            candidates, troubled = [], ratings[-1].troubled
            if wanted is None or own is None or not troubled.any():
                break
            # Set-points tuned to the forecast sit on its limits, and so pass them in about half of the scenarios.
            retreats = np.minimum(retreats + troubled, len(_RETREATS))
            blend = wanted.blend(own, np.array([0.0, *_RETREATS])[retreats])
            dispatch = self._common(forecast.schedule(forecast.home, blend)).dispatch
        if wanted is not None and troubled.any():
            ratings += self._rate([self._common(_spliced(ratings)), self._best_sequence(pool, None)])
        return sorted(ratings, key=lambda rated: rated.rank)

    def _common(self, schedule: Schedule) -> Schedule:
        for problem in self._cases:
            schedule = deliverable(schedule, problem)
        return schedule

    def _best_sequence(self, pool: Sequence[Topology], dispatch: Dispatch | None) -> Schedule:
        forecast = self._forecast
        if len(pool) == 1:
            return forecast.schedule(pool[0], dispatch)
        ratings = self._rate([forecast.schedule(opened, dispatch) for opened in pool])
        scores = np.array([rated.step_scores for rated in ratings])
        return forecast.schedule(best_sequence(forecast, pool, scores), dispatch)

    def _rate(self, schedules: Sequence[Schedule]) -> list[Rated]:
        count, steps = len(schedules), self._forecast.horizon.steps
        infeasibilities, excess, costs = np.zeros(count, dtype=int), np.zeros(count), np.zeros(count)
        scores, troubled = np.zeros((count, steps)), np.zeros((count, steps), dtype=bool)
        for case, problem in enumerate(self._cases):
            weight = 1 / (len(self._cases) - 1) if case else 0.0
            for k, outcome in enumerate(self._judge(case, schedules)):
                penalties = problem.step_scores(outcome) - outcome.step_cost
                infeasibilities[k] += len(outcome.infeasibilities)
                excess[k] += outcome.step_excess.sum()
                costs[k] += weight * outcome.cost
                scores[k] += weight * outcome.step_cost + penalties
                troubled[k] |= penalties > 0
        return [
            Rated(schedule, int(infeasibilities[k]), float(excess[k]), float(costs[k]), scores[k], troubled[k])
            for k, schedule in enumerate(schedules)
        ]
