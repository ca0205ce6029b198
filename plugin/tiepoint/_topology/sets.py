"""Finds connected components without a graph library, whose set-up would cost too much for every candidate."""

from collections.abc import Sequence

import numpy as np

from .._records.arrays import Ints


class DisjointSets:
    """A union-find structure over the items 0 to `size` - 1, for joining them one pair at a time."""

    def __init__(self, size: int) -> None:
        self._parent = list(range(size))

    def find(self, item: int) -> int:
        """Return the item that stands for the set of this one."""
        parent = self._parent
        while parent[item] != item:
            parent[item] = parent[parent[item]]
            item = parent[item]
        return item

    def union(self, a: int, b: int) -> bool:
        """Join the sets of two items. Return False if they were one set already."""
        a, b = self.find(a), self.find(b)
        self._parent[a] = b
        return a != b


def components(size: int, first: Ints | Sequence[int], second: Ints | Sequence[int]) -> Ints:
    """Return, for each item, the lowest item that the pairs (`first[k]`, `second[k]`) join it to.

    SciPy has such a function, but importing it would slow the start of every command.
    """
    label, a, b = np.arange(size), np.asarray(first, dtype=np.intp), np.asarray(second, dtype=np.intp)
    while (apart := a != b).any():
        a, b = a[apart], b[apart]
        np.minimum.at(label, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(above := label[label], label):
            label = above
        a, b = label[a], label[b]
    return label
