"""Implements the radiality maintenance algorithm (RMA) of Iqbal and Zafar (2023), for any search method."""

from collections.abc import Iterable, Iterator
from itertools import chain, product

import numpy as np

from .chains import adjacency
from .graph import SwitchGraph, Topology
from .sets import DisjointSets

_ATTEMPTS = 5
"""How often a repair starts afresh before it gives up."""


class Rma:
    """Draws, repairs and enumerates the valid configurations of a graph. A repair that fails returns `home`."""

    def __init__(self, graph: SwitchGraph, home: Topology) -> None:
        self.graph = graph
        self.home = home
        self._links = adjacency((p, *path.ends) for p, path in enumerate(graph.paths))

    def random(self, rng: np.random.Generator) -> Topology:
        """Return a random valid configuration (the paper's Table 1). Each has a chance of being drawn."""
        return self.repair((), rng)

    def repair(self, wanted: Iterable[int], rng: np.random.Generator) -> Topology:
        """Open the `wanted` switches in turn where that cuts nothing off, then random ones (the paper's Table 2).

        A valid configuration comes back unchanged.
        """
        wanted = [int(s) for s in wanted]
        if self.graph.is_valid(frozenset(wanted)):
            return frozenset(wanted)
        for attempt in range(_ATTEMPTS):
            # On a phased feeder, early choices can leave a loop that no switch can open; then start afresh.
            spare = rng.permutation(self.graph.selection).tolist()
            opened = self.open_in_turn(chain(() if attempt > 1 else wanted, spare))
            if len(opened) == self.graph.loops:
                return opened
        return self.home

    def open_in_turn(self, order: Iterable[int]) -> Topology:
        """Go through the switches in order, open each that cuts nothing off, and return the opened ones.

        On an unbalanced feeder that can leave a loop closed.
        """
        supplies, order = self.graph.supplies, list(order)
        opened, start, stride = frozenset[int](), 0, 1 if supplies else self.graph.loops
        on_no_loop: set[int] = set()
        # Opening a switch never adds supply, so one check covers a batch of openings. Batches double while they pass.
        while True:
            found = set(on_no_loop)
            more, end = self._next_openings(order, start, stride, opened, found)
            if not more:
                return opened
            if supplies is None or supplies(opened.union(more)):
                opened, start, stride, on_no_loop = opened.union(more), end, 2 * stride, found
            elif len(more) == 1:
                start, stride, on_no_loop = end, 1, found
            else:
                stride = 1

    def _next_openings(
        self, order: list[int], start: int, most: int, opened: Topology, on_no_loop: set[int]
    ) -> tuple[list[int], int]:
        """Return up to `most` switches from `order[start:]` that cut no block off, and the position after the last.

        Paths that turn out to lie on no closed loop are added to `on_no_loop`.
        """
        graph, more = self.graph, list[int]()
        broken, most = {graph.path_of[s] for s in opened}, min(most, graph.loops - len(opened))
        while len(more) < most and start < len(order):
            path, start = graph.path_of.get(order[start]), start + 1
            if path is None or path in broken or path in on_no_loop:
                continue
            if self._joined_without(path, broken):
                more.append(order[start - 1])
                broken.add(path)
            else:
                on_no_loop.add(path)
        return more, start

    def _joined_without(self, path: int, broken: set[int]) -> bool:
        """Return whether a path's two junctions stay joined without it and the broken paths, so that it may open."""
        start, goal = self.graph.paths[path].ends
        seen, queue = {start}, [start]
        for junction in queue:
            if junction == goal:
                return True
            for p, other in self._links[junction]:
                if other not in seen and p != path and p not in broken:
                    seen.add(other)
                    queue.append(other)
        return False

    def every(self) -> Iterator[Topology]:
        """Yield each valid configuration once."""
        graph = self.graph
        for broken in self._path_choices(0, ()):
            for choice in product(*(graph.paths[p].switches for p in broken)):
                if graph.supplies is None or graph.supplies(frozenset(choice)):
                    yield frozenset(choice)

    def _path_choices(self, first: int, broken: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Yield each way to extend `broken` with paths from `first` on that leaves a spanning tree of the junctions."""
        if len(broken) == self.graph.loops:
            yield broken
            return
        sets = DisjointSets(self.graph.blocks)
        for p in range(first):
            if p not in broken:
                sets.union(*self.graph.paths[p].ends)
        for p in range(first, len(self.graph.paths)):
            if self._joined_without(p, set(broken)):
                yield from self._path_choices(p + 1, (*broken, p))
            if not sets.union(*self.graph.paths[p].ends):
                return  # leaving this path whole would close a loop for good
