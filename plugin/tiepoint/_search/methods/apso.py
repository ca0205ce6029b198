"""Improved accelerated particle swarm optimisation with the RMA (Iqbal and Zafar, 2023, eqs. 17-19)."""

import math

import numpy as np

from ..space import Space

_LOW, _HIGH = 0.62, 0.81
"""The range of both alpha and beta."""


def apso(search: Space) -> None:
    """Each particle is drawn between its own best and the swarm's, with noise as wide as the swarm's spread."""
    own_best = search.first_population()
    scores = np.array([search.score(position) for position in own_best])
    for done in search.iterations():
        alpha = _HIGH - (_HIGH - _LOW) * done
        beta = _LOW + (_HIGH - _LOW) * math.sin(math.pi / 2 * done)
        noise = search.rng.standard_normal(own_best.shape) * own_best.std(axis=0, ddof=1)
        moved = (1 - beta) * own_best + beta * own_best[scores.argmin()] + alpha * noise
        for k, position in enumerate(map(search.repair, moved)):
            score = search.score(position)
            if score < scores[k]:
                own_best[k], scores[k] = position, score
