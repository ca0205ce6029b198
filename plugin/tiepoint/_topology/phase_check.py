"""Tests quickly whether a topology supplies every phase, for searches that try many thousands of them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import accumulate

from .chains import adjacency, chains_between, prune_spurs

Conductor = Sequence[int]
"""The number of the switch that can break a conductor, and the two vertices that the conductor joins."""


class PhaseCheck:
    """Tests whether all `needed` vertices can be reached from `root` while some switches are open.

    `conductors` carry supply both ways, and `one_way` ones only from their first vertex to their second. With every
    switch closed, all needed vertices must have supply.

    The graph is reduced once. A switch on a spur either may never open or does not matter. The rest lie on chains
    between junctions, so a test takes time in proportion to the number of loops, however long the feeder is.
    """

    def __init__(
        self, conductors: Sequence[Conductor], one_way: Sequence[Conductor], root: int, needed: Collection[int]
    ) -> None:
        self._root, self._needed = root, set(needed)
        links = adjacency((k, a, b) for k, (_, a, b) in enumerate(conductors))
        pinned = {root, *(vertex for _, a, b in one_way for vertex in (a, b))}
        self._essential = set[int]()
        """The switches that are the only way to something needed."""
        for leaf, conductor, parent in prune_spurs(links, pinned):
            if leaf in self._needed:
                self._essential.add(conductors[conductor][0])
                self._needed.add(parent)
        self._junctions = pinned | {vertex for vertex, own in links.items() if len(own) > 2}
        self._onward: dict[int, list[tuple[int, int]]] = {junction: [] for junction in self._junctions}
        """For each junction, the chains that lead away from it and the junctions that they reach."""
        self._cuts: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For each switch, the chains that it breaks and how many needed vertices each has before the break."""
        self._loaded: list[tuple[int, int, int, int]] = []
        """Each chain with needed vertices inside it: its number, its two junctions and how many it has."""
        for number, (vertices, edges) in enumerate(chains_between(links, sorted(self._junctions)), len(one_way)):
            start, *inner, end = vertices
            counts = [0, *accumulate(int(vertex in self._needed) for vertex in inner)]
            self._onward[start].append((number, end))
            self._onward[end].append((number, start))
            self._loaded += [(number, start, end, counts[-1])] * (counts[-1] > 0)
            for edge, count in zip(edges, counts, strict=True):
                self._cuts[conductors[edge][0]].append((number, count))
        for number, (switch, start, end) in enumerate(one_way):
            self._onward[start].append((number, end))
            self._cuts[switch].append((number, 0))

    def __call__(self, opened: Collection[int]) -> bool:
        if not self._essential.isdisjoint(opened):
            return False
        broken: dict[int, int] = {}
        for switch in opened:
            for chain, count in self._cuts.get(switch, ()):
                if broken.setdefault(chain, count) != count:  # something needed lies between two breaks
                    return False
        live, queue = {self._root}, [self._root]
        for junction in queue:
            for chain, other in self._onward[junction]:
                if other not in live and chain not in broken:
                    live.add(other)
                    queue.append(other)
        if not (dead := self._junctions - live):
            return True
        return self._needed.isdisjoint(dead) and not any(
            (start in dead and broken.get(chain, total) > 0) or (end in dead and broken.get(chain, 0) < total)
            for chain, start, end, total in self._loaded
        )
