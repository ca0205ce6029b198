"""Crow search (Salkuti, 2021, eqs. 23-27)."""

from typing import Protocol

import numpy as np

from ..._records.arrays import Floats
from ..space import Space

# The paper gives neither value.
_FLIGHT_LENGTH = 2.0
_AWARENESS = 0.1


class Sky(Protocol):
    """Where crows can fly."""

    rng: np.random.Generator

    def random(self) -> Floats: ...

    def repair(self, position: Floats) -> Floats: ...


def fly(sky: Sky, positions: Floats, memories: Floats) -> Floats:
    """Return where each crow flies: towards another's hiding place, or to a random one if it is noticed (eq. 26)."""
    count, rng = len(positions), sky.rng
    followed = (np.arange(count) + rng.integers(1, count, size=count)) % count
    moved = positions + _FLIGHT_LENGTH * rng.random((count, 1)) * (memories[followed] - positions)
    noticed = rng.random(count) < _AWARENESS
    return np.array([sky.random() if seen else sky.repair(to) for to, seen in zip(moved, noticed, strict=True)])


def crow(search: Space) -> None:
    """Run the crow search. A crow remembers the lower score, although eq. 27 as printed keeps the higher."""
    positions = search.first_population()
    memories, scores = positions.copy(), np.array([search.score(position) for position in positions])
    for _ in search.iterations():
        positions = fly(search, positions, memories)
        for k, position in enumerate(positions):
            score = search.score(position)
            if score < scores[k]:
                memories[k], scores[k] = position, score
