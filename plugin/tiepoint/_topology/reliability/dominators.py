"""Finds the vertices of an undirected graph that lie on every path from the root to each other vertex."""

from functools import cached_property

import numpy as np

from ..._records.arrays import Bools, Floats, Ints


class Dominators:
    """The dominator tree of a graph whose root is vertex 0, found by the low points of Hopcroft and Tarjan (1973).

    A vertex dominates another if taking it out cuts the other off from the root, and each vertex dominates itself.
    The edges join `first` to `second`. The work is linear in the size of the graph.
    """

    def __init__(self, size: int, first: Ints, second: Ints) -> None:
        neighbours: list[list[int]] = [[] for _ in range(size)]
        for a, b in zip(first.tolist(), second.tolist(), strict=True):
            neighbours[a].append(b)
            neighbours[b].append(a)
        rank, parent, order, stack = [-1] * size, [0] * size, list[int](), [0]
        while stack:
            vertex = stack.pop()
            if rank[vertex] < 0:
                rank[vertex] = len(order)
                order.append(vertex)
                for other in neighbours[vertex]:
                    if rank[other] < 0:
                        parent[other] = vertex  # the last to find it is its parent in a depth-first search
                        stack.append(other)
        ranks = np.array(rank)
        lowest = ranks.copy()
        np.minimum.at(lowest, first, ranks[second])
        np.minimum.at(lowest, second, ranks[first])
        low, self._order = lowest.tolist(), order[1:]
        for vertex in reversed(self._order):
            if low[vertex] < low[parent[vertex]]:
                low[parent[vertex]] = low[vertex]
        for vertex in self._order:
            if low[vertex] < rank[parent[vertex]]:  # a way leads round the parent, so they share their dominator
                parent[vertex] = parent[parent[vertex]]
        self._dominator = parent
        self.reached: Bools = ranks >= 0
        """Whether each vertex is joined to the root at all."""

    def sum_above(self, values: Floats) -> Floats:
        """Return, for each vertex, the sum of `values` over the vertices that dominate it."""
        sums, dominator = (values * self.reached).tolist(), self._dominator
        for vertex in self._order:
            sums[vertex] += sums[dominator[vertex]]
        return np.array(sums)

    def dominates(self, vertex: int, others: Ints) -> Bools:
        """Return whether a vertex dominates each of the others."""
        start, size = self._places
        return self.reached[others] & (start[others] >= start[vertex]) & (start[others] < start[vertex] + size[vertex])

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Number the vertices so that each is followed by those it dominates. Return each one's number and count."""
        size = self.sum_below(np.ones(len(self.reached))).astype(np.intp)
        sizes, start, free = size.tolist(), [0] * len(size), [1] * len(size)
        for vertex in self._order:
            start[vertex] = free[self._dominator[vertex]]
            free[self._dominator[vertex]] += sizes[vertex]
            free[vertex] = start[vertex] + 1
        return np.array(start), size

    def sum_below(self, values: Floats) -> Floats:
        """Return, for each vertex, the sum of `values` over the vertices that it dominates."""
        sums, dominator = (values * self.reached).tolist(), self._dominator
        for vertex in reversed(self._order):
            sums[dominator[vertex]] += sums[vertex]
        return np.array(sums)
