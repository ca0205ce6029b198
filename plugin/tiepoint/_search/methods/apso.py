"""Improved accelerated particle swarm optimisation with the RMA (Iqbal and Zafar, 2023, eqs. 17-19)."""

import math

import numpy as np

from ..._records.arrays import Floats, Ints
from ..space import Space

_LOW, _HIGH = 0.62, 0.81
"""The range of both alpha and beta."""


def apso(search: Space) -> None:
    """Search by drawing each particle between its own best and the swarm's, with noise as wide as their spread."""
    part_of = _parts(search)
    whole, coordinates = not part_of.any(), np.arange(len(part_of))

    def rate(position: Floats) -> Floats:
        if whole:
            return np.array([search.score(position)])
        return search.problem.step_scores(search.evaluator.evaluate(search.schedule(position)))

    own_best = search.first_population()
    scores = np.array([rate(position) for position in own_best])
    for done in search.iterations():
        alpha = _HIGH - (_HIGH - _LOW) * done
        beta = _LOW + (_HIGH - _LOW) * math.sin(math.pi / 2 * done)
        leaders = scores.argmin(axis=0)
        swarm_best = own_best[leaders[part_of], coordinates]
        if not whole:  # pieced together, its steps may count on more stored energy than the day has
            swarm_best = own_best[leaders[part_of], coordinates] = search.repair(swarm_best)
            scores[leaders, np.arange(len(leaders))] = rate(swarm_best)
        noise = search.rng.standard_normal(own_best.shape) * own_best.std(axis=0, ddof=1)
        moved = (1 - beta) * own_best + beta * swarm_best + alpha * noise
        for k, position in enumerate(map(search.repair, moved)):
            found = rate(position)
            better = found < scores[k]
            own_best[k], scores[k] = np.where(better[part_of], position, own_best[k]), np.minimum(found, scores[k])


def _parts(search: Space) -> Ints:
    """Return, for each coordinate, the part of a position that keeps its own best: its step, or else the whole.

    A whole day hardly ever improves in all its steps at once. Steps stay together where switching ties them.
    """
    problem, steps = search.problem, search.problem.horizon.steps
    tied = search.switch_size and (not problem.hourly or problem.switch_cost or problem.unpriced.budget is not None)
    if tied or steps == 1:
        return np.zeros(len(search.lower), dtype=np.intp)
    widths = [search.switch_shape[1]]
    if problem.der is not None:
        widths += [len(problem.feeder.inverters), len(problem.feeder.storage)]
    return np.concatenate([np.repeat(np.arange(steps), width) for width in widths])
