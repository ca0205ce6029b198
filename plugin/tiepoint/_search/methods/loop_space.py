"""A search space whose switches are numbered loop by loop."""

import numpy as np

from ..._records.arrays import Floats
from ..space import Space
from .loop_code import LoopCode


class LoopSpace:
    """The `Search` of a `Space`, with an index into each fundamental loop in place of the switch numbers."""

    def __init__(self, space: Space) -> None:
        self._space, problem = space, space.problem
        self.rng, self.population, self.iterations = space.rng, space.population, space.iterations
        self.switch_size, self._steps = space.switch_size, space.switch_shape[0]
        self.code = LoopCode(problem.layout.graph, problem.home if space.switch_size else frozenset())
        self.lower, self.upper = space.lower, space.upper.copy()
        self.upper[: self.switch_size] = np.tile(self.code.sizes - 1, self._steps)

    def random(self) -> Floats:
        """Return a random position that holds one topology in all steps."""
        return self.holding(self.code.random(self.rng), self.rng.uniform(self.lower, self.upper))

    def first_population(self) -> Floats:
        """Return the first population of the `Space`, but with the topologies drawn loop by loop."""
        members = np.array([self.holding(self.code.random(self.rng), m) for m in self._space.first_population()])
        if self._space.problem.horizon.daily:
            members[0] = self.holding(self.code.home, members[0])
        return members

    def holding(self, indices: list[int], position: Floats) -> Floats:
        """Return the position that holds one topology in every step, with the set-points of `position`."""
        return np.concatenate([np.tile(indices, self._steps), self._set_points(position)])

    def repair(self, position: Floats) -> Floats:
        position = np.clip(position, self.lower, self.upper)
        rows = [self.code.repair(row, self.rng) for row in self._rows(position).tolist()]
        return np.concatenate([np.ravel(rows), self._set_points(position)])

    def score(self, position: Floats) -> float:
        """Return the score of a position, which must have been repaired already."""
        rows = self._rows(position).astype(int).tolist()
        topologies = [frozenset(self.code.switches(row)) for row in rows]
        return self._space.score(np.concatenate([self._space.numbers(topologies), position[self.switch_size :]]))

    def _set_points(self, position: Floats) -> Floats:
        return self._space.encode([], self._space.dispatch(position))

    def _rows(self, position: Floats) -> Floats:
        return position[: self.switch_size].reshape(self._space.switch_shape)
