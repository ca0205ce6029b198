"""The memory and velocity rule that the particle swarms share (Sellami et al., 2022, eqs. 5 and 6)."""

import numpy as np

from ..._records.arrays import Floats
from ..space import Search

_FIRST_INERTIA, _LAST_INERTIA, _PULL = 0.9, 0.4, 2.0
"""The customary values; neither paper gives its own."""


class Swarm:
    """Particles, a row each. `top_speed` bounds each coordinate's velocity."""

    def __init__(self, search: Search, positions: Floats, top_speed: Floats) -> None:
        self._search, self._top_speed = search, top_speed
        self.positions, self.scores = positions, np.array([search.score(position) for position in positions])
        self._own_best, self._own_scores = positions.copy(), self.scores.copy()
        self.velocities = top_speed * search.rng.uniform(-1, 1, positions.shape)

    def accelerate(self, done: float, gain: Floats | float = 1.0) -> None:
        """Pull each particle towards its own best and the swarm's. `gain` turns a distance into a velocity."""
        inertia = _FIRST_INERTIA - (_FIRST_INERTIA - _LAST_INERTIA) * done
        own, common = _PULL * gain * self._search.rng.random((2, *self.positions.shape))
        leader = self._own_best[self._own_scores.argmin()]
        pull = own * (self._own_best - self.positions) + common * (leader - self.positions)
        self.velocities = np.clip(inertia * self.velocities + pull, -self._top_speed, self._top_speed)

    def move(self, wanted: Floats, tolerated: Floats | float = np.inf) -> None:
        """Score the repaired positions. A particle stays where it was if its score would rise by over `tolerated`."""
        moved = np.array([self._search.repair(position) for position in wanted])
        scores = np.array([self._search.score(position) for position in moved])
        better, accepted = scores < self._own_scores, scores - self.scores <= tolerated
        self._own_best[better], self._own_scores[better] = moved[better], scores[better]
        self.positions[accepted], self.scores[accepted] = moved[accepted], scores[accepted]
