"""Finds the one topology that is best over several days, and within the limits on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..._records.errors import NoSoundSchedule
from ..._topology.graph import Topology
from ..evaluator import Evaluator
from .effort import Effort
from .one_topology import OneTopology
from .proposer import Proposer

_PUT_FORWARD = 40
"""How many topologies each day puts forward."""
_CHECKS = 4
"""How many of them OpenDSS may solve on every day."""


class ForAllDays(NamedTuple):
    """The best topology, and the one that would likely be best on a usual day if nothing had a price."""

    best: Topology
    unpriced: Topology


@threadpool_limits.wrap(limits=1)
def best_for_all(days: Sequence[Evaluator], weights: Sequence[float], rng: np.random.Generator) -> ForAllDays:
    """Rate each day's best topologies on every day, and solve the best of those. DER is left to the model."""
    home = days[0].problem.home
    if not days[0].problem.layout.graph.loops:
        return ForAllDays(home, home)
    pools, shared = [], {home: None}
    for day in days:
        if not day.best.run.converged.all():
            reason = f"the feeder does not converge on {day.problem.horizon.label(-1)}"
            raise NoSoundSchedule(f"Made radial, {reason}.", reason)
        proposer = Proposer(day)
        surrogate = proposer.checked_surrogate(day.best)
        if surrogate is None:
            return ForAllDays(home, home)
        pools.append(pool := proposer.pool(surrogate, rng))
        OneTopology(pool).search(home, Effort.of(day.problem).perturbations, list(shared))
        costs, excess = pool.totals()
        for order in (np.argsort(day.problem.penalised(costs, excess)), np.argsort(costs)):
            shared |= dict.fromkeys(pool.topologies[k] for k in order[: _PUT_FORWARD // 2])
    candidates, scores = list(shared), np.zeros(len(shared))
    for pool, weight in zip(pools, weights, strict=True):
        pool.rate(candidates)
        scores += weight * pool.problem.penalised(*pool.totals())[[pool.row_of[opened] for opened in candidates]]

    verified = {home: float(np.dot(weights, [day.problem.score(day.best) for day in days]))}
    for k in np.argsort(scores, kind="stable")[:_CHECKS].tolist():
        outcomes = [day.evaluate(day.problem.schedule(candidates[k])) for day in days]
        day_scores = [day.problem.score(outcome) for day, outcome in zip(days, outcomes, strict=True)]
        verified[candidates[k]] = float(np.dot(weights, day_scores))
        if all(outcome.feasible for outcome in outcomes):
            break
    best, usual = min(verified, key=verified.__getitem__), int(np.argmax(weights))
    rival = Proposer(days[usual]).best_before_prices(pools[usual], pools[usual].row_of[best])
    return ForAllDays(best, best if rival is None else days[usual].problem.layout.graph.opened(rival.closed[0]))
