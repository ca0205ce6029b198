"""Modified particle swarm optimisation (Sellami et al., 2022, eqs. 5-8)."""

import numpy as np

from ..._records.arrays import Floats
from ..space import Space
from .loop_space import LoopSpace
from .swarm import Swarm


class SigmoidSwarm(Swarm):
    """The sigmoid of a velocity picks the open switch of a loop. DER set-points, which the paper lacks, move by it."""

    def __init__(self, search: Space) -> None:
        space = LoopSpace(search)
        self._sizes = space.upper[: space.switch_size] + 1
        top_speed, self._gain = space.upper - space.lower, np.ones_like(space.lower)
        # Just enough to reach the first and the last switch of a loop.
        top_speed[: space.switch_size] = np.log(2 * self._sizes)
        # The sigmoid's slope is at most a quarter, so a pull of one index moves a particle by about one.
        self._gain[: space.switch_size] = 4 / self._sizes
        super().__init__(space, space.first_population(), top_speed)

    def step(self, done: float, tolerated: Floats | float = np.inf) -> None:
        self.accelerate(done, self._gain)
        # Left at its bound, a velocity would pick nothing but the ends of a loop.
        bounded = np.abs(self.velocities) >= self._top_speed
        self.velocities[bounded] *= self._search.rng.random(bounded.sum())
        wanted, loops = self.positions + self.velocities, len(self._sizes)
        # Less a half, so that rounding gives the ceiling of eq. 7, counted from 0.
        wanted[:, :loops] = self._sizes / (1 + np.exp(-self.velocities[:, :loops])) - 0.5
        self.move(wanted, tolerated)


def mpso(search: Space) -> None:
    """Run the modified swarm, in which every move is accepted."""
    swarm = SigmoidSwarm(search)
    for done in search.iterations():
        swarm.step(done)
