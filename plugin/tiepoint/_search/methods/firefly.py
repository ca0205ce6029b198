"""The firefly algorithm (Al Samman et al., 2020, eqs. 7-9)."""

import math

import numpy as np

from ..._records.arrays import Floats
from ..space import Search, Space

_BETA, _GAMMA, _ALPHA = 1.0, 0.5, 0.2
_LEAST_CHANGES = 2
"""How many of a firefly's switches the random step still moves, on average, at its narrowest."""


def firefly(search: Space) -> None:
    """Run the paper's single-stage baseline, from a random population."""
    fly(search, search.first_population(), search.switch_size)


def fly(search: Search, swarm: Floats, whole: int) -> None:
    """Move each firefly towards every brighter one. The first `whole` coordinates are whole numbers."""
    span = search.upper - search.lower
    # Taken in switch numbers, as printed, the attraction dies within three switches and the random step rounds to
    # nothing. So both are shares of each coordinate's range, and no distance is above 1.
    scale = np.where(span > 0, span, 1.0) * math.sqrt(len(span))
    least = np.zeros_like(span)
    least[:whole] = 1 / (1 - min(_LEAST_CHANGES / max(whole, 1), 0.5))
    scores = np.array([search.score(position) for position in swarm])
    for done in search.iterations():
        moved = swarm.copy()
        for j in scores.argsort(kind="stable")[::-1]:  # the brightest pulls last
            dimmer = scores > scores[j]
            towards = swarm[j] - moved[dimmer]
            moved[dimmer] += _BETA * np.exp(-_GAMMA * ((towards / scale) ** 2).sum(axis=1, keepdims=True)) * towards
        moved += np.maximum(_ALPHA * span * (1 - done), least) * (search.rng.random(swarm.shape) - 0.5)
        for k in np.delete(np.arange(len(swarm)), scores.argmin()):  # nothing draws the brightest away
            swarm[k] = search.repair(moved[k])
            scores[k] = search.score(swarm[k])
