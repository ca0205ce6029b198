"""A convex quadratic programme with cones, gathered piece by piece and handed to Clarabel."""

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._records.arrays import Floats, Ints

Terms = list[tuple[ArrayLike, ArrayLike]]
"""A sum of coefficient x variable, as (variables, coefficients). Both broadcast to (row,) or to (row, term)."""


class _Rows:
    def __init__(self) -> None:
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.bounds: list[Floats] = []
        self.count = 0

    def add(self, terms: Terms, bound: ArrayLike, rows: Ints | None = None) -> None:
        bounds = np.ravel(bound).astype(float)
        rows = self.count + (np.arange(len(bounds)) if rows is None else rows)
        for variables, coefficients in terms:
            columns, values = np.broadcast_arrays(variables, coefficients)
            self.entries.append((np.repeat(rows, columns.size // max(len(rows), 1)), columns.ravel(), values.ravel()))
        self.bounds.append(bounds)
        self.count += len(bounds)


class Programme:
    """Minimise x'Px / 2 + `linear`'x. Constraints may be added between solves."""

    def __init__(self) -> None:
        self.linear = np.zeros(0)
        self._squares, self._equal, self._at_most, self._cones = _Rows(), _Rows(), _Rows(), _Rows()

    def variables(self, *shape: int) -> Ints:
        first = len(self.linear)
        self.linear = np.concatenate([self.linear, np.zeros(int(np.prod(shape)))])
        return np.arange(first, len(self.linear)).reshape(shape)

    def add_square(self, variables: Ints, matrix: Floats) -> None:
        """Add x'(matrix)x / 2 on these variables, given in rising order."""
        rows, columns = np.triu_indices(len(variables))
        self._squares.entries.append((variables[rows], variables[columns], matrix[rows, columns]))

    def equal(self, terms: Terms, bound: ArrayLike) -> None:
        self._equal.add(terms, bound)

    def at_most(self, terms: Terms, bound: ArrayLike) -> None:
        self._at_most.add(terms, bound)

    def between(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self.at_most([(variables, 1.0)], np.broadcast_to(high, variables.shape))
        self.at_most([(variables, -1.0)], -np.broadcast_to(low, variables.shape))

    def in_unit_circle(self, x: Ints, y: Ints) -> None:
        """Require each pair of variables to lie in the unit circle."""
        first = 3 * np.arange(x.size)
        terms: Terms = [(np.concatenate([x.ravel(), y.ravel()]), -1.0)]
        self._cones.add(terms, np.tile([1.0, 0.0, 0.0], x.size), np.concatenate([first + 1, first + 2]))

    def solve(self) -> Floats | None:
        """Return the optimal variables, or None if the solver finds none."""
        size, groups = len(self.linear), (self._equal, self._at_most, self._cones)
        starts = np.cumsum([0, *(group.count for group in groups)])
        entries = [(r + start, c, v) for group, start in zip(groups, starts, strict=False) for r, c, v in group.entries]
        cones = [clarabel.ZeroConeT(self._equal.count), clarabel.NonnegativeConeT(self._at_most.count)]
        cones += [clarabel.SecondOrderConeT(3)] * (self._cones.count // 3)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        solution = clarabel.DefaultSolver(
            _matrix(self._squares.entries, (size, size)),
            self.linear,
            _matrix(entries, (starts[-1], size)),
            np.concatenate([bounds for group in groups for bounds in group.bounds]),
            cones,
            settings,
        ).solve()
        return np.array(solution.x) if "Solved" in str(solution.status) else None


def _matrix(entries: list[tuple[Ints, Ints, Floats]], shape: tuple[int, int]) -> sparse.csc_matrix:
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csc_matrix((values, (rows, columns)), shape=shape)
