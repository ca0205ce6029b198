"""Which buses a change of switch states moves to another supply path."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Feeder, Switch
from .links import links_of
from .sets import components


class Feed(NamedTuple):
    """How supply reaches a bus of a moved section."""

    hops: int
    """Branches on the way. Only the order of two buses in one section means anything."""
    switch: int
    """The one through which it enters the section."""
    source: int


class SupplyPaths:
    """Buses joined by branches. `ends` is shaped (2, branch); `switch` is each one's switch, or -1 if always closed."""

    def __init__(self, buses: int, ends: Ints, switch: Ints, sources: Sequence[int]) -> None:
        self._ends, self._switch, self._sources = ends, switch, list(sources)
        self._block = components(buses, *ends[:, switch < 0])

    @staticmethod
    def of(feeder: Feeder, switches: Sequence[Switch]) -> "SupplyPaths":
        links = links_of(feeder)
        lines = [(s, line) for s, switch in enumerate(switches) for line in switch.lines]
        fixed = ~links.among(line.name for _, line in lines)[links.bus_owner]
        movable = [(s, *(links.bus_index.get(bus, -1) for bus in line.buses[:2])) for s, line in lines]
        rows = np.array([row for row in movable if min(row) >= 0], dtype=np.intp).reshape(-1, 3).T
        rows = np.hstack([[np.full(fixed.sum(), -1), links.bus_a[fixed], links.bus_b[fixed]], rows])
        return SupplyPaths(len(feeder.buses), rows[1:], rows[0], [links.bus_index[s.bus] for s in feeder.sources])

    def _islands(self, closed: Bools) -> Ints:
        """A label for each bus, shared by those that are joined."""
        shut = np.append(closed, False)[self._switch]
        return components(len(self._block), *self._block[self._ends[:, shut]])[self._block]

    def supplied(self, closed: Bools) -> Bools:
        island = self._islands(closed)
        return np.isin(island, island[self._sources])

    def moved_sections(self, before: Bools, after: Bools) -> Ints:
        """A label for each bus that has supply in both states, but by no path that they share; -1 for the others.

        So opening a loop moves nothing, since each bus keeps one of its paths.
        """
        island = self._islands(before & after)
        moved = self.supplied(before) & self.supplied(after) & ~np.isin(island, island[self._sources])
        return np.where(moved, island, -1)

    def feeds(self, closed: Bools, other: Bools) -> dict[int, Feed]:
        """For each bus that moves between two states, its feed in the first. On a loop, that is the shortest."""
        island, moved = self._islands(closed & other), self.moved_sections(closed, other) >= 0
        place = np.where(moved, np.arange(len(moved)), island)  # an island that does not move is walked as one bus
        ends = place[self._ends]
        kept = np.append(closed, True)[self._switch] & (ends[0] != ends[1])
        border = np.where(island[self._ends[0]] != island[self._ends[1]], self._switch, -1)
        around = defaultdict(list)
        for a, b, s in zip(*ends[:, kept].tolist(), border[kept].tolist(), strict=True):
            around[a].append((b, s))
            around[b].append((a, s))
        found = {int(place[bus]): Feed(0, -1, k) for k, bus in reversed(list(enumerate(self._sources)))}
        queue = list(found)
        for bus in queue:
            hops, entry, source = found[bus]
            for far, s in around[bus]:
                if far not in found:
                    found[far] = Feed(hops + 1, entry if s < 0 else s, source)
                    queue.append(far)
        return {bus: feed for bus, feed in found.items() if moved[bus]}
