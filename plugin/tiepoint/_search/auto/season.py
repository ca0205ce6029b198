"""The one topology that is best over several days, and within the limits on each."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ..._records.errors import TiepointError
from ..._topology.graph import Topology
from ..problem import Problem
from .planner import Planner

_SHARED = 40
"""Topologies that each day puts forward."""
_CHECKS = 4


@threadpool_limits.wrap(limits=1)
def best_for_all(problems: Sequence[Problem], weights: Sequence[float], rng: np.random.Generator) -> Topology:
    """Each day's best are rated on every day, and the best of those solved in OpenDSS. DER is left to the model."""
    home = problems[0].home
    if not problems[0].layout.graph.loops:
        return home
    searches, pool = [], {home: None}
    for problem in problems:
        if not problem.best.run.converged.all():
            raise TiepointError(f"Made radial, the feeder does not converge on {problem.horizon.label(-1)}.")
        planner = Planner(problem)
        searches.append(search := planner.switching(planner.model(problem.best), rng))
        search.one_topology(home, planner.kicks(1.0), list(pool))
        costs, excess = search.totals()
        for order in (np.argsort(problem.penalised(costs, excess)), np.argsort(costs)):
            pool |= dict.fromkeys(search.pool[k] for k in order[: _SHARED // 2])
    candidates, scores = list(pool), np.zeros(len(pool))
    for problem, search, weight in zip(problems, searches, weights, strict=True):
        search.rate(candidates)
        scores += weight * problem.penalised(*search.totals())[[search.pool.index(opened) for opened in candidates]]

    def solved(opened: Topology) -> tuple[float, float]:
        outcomes = [p.best if opened == home else p.evaluate(p.schedule(opened)) for p in problems]
        return float(np.dot(weights, [p.score(o) for p, o in zip(problems, outcomes, strict=True)])), sum(
            not outcome.feasible for outcome in outcomes
        )

    verdicts = {home: solved(home)}
    for k in np.argsort(scores, kind="stable")[:_CHECKS].tolist():
        verdicts[candidates[k]] = solved(candidates[k])
        if not verdicts[candidates[k]][1]:
            break
    return min(verdicts, key=verdicts.__getitem__)
