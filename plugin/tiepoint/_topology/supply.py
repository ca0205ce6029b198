"""Finds the buses that a change of switch states moves to another supply path.

It needs only buses and branches, so the report can use it on a result file, where there is no `Feeder`.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Feeder, Switch
from .links import links_of
from .sets import components


class Feed(NamedTuple):
    """How supply reaches a block, which is a set of buses that no switch separates."""

    hops: int
    """The number of switches on the way from a source. On a loop, the way with the fewest is taken."""
    bus: int
    """The bus at which supply enters the block."""
    switch: int
    """The last switch on the way that is open in the state compared with, or -1 if there is none."""
    source: int


class SupplyPaths:
    """Compares the supply paths of two switch states.

    `ends` has the two buses of each branch, shaped (2, branch). `switch` has each branch's switch, or else -1.
    """

    def __init__(self, buses: int, ends: Ints, switch: Ints, sources: Sequence[int]) -> None:
        self._fixed, self._ends, self._switch = ends[:, switch < 0], ends[:, switch >= 0], switch[switch >= 0]
        self.block = np.unique(components(buses, *self._fixed), return_inverse=True)[1]
        """The block of each bus."""
        self._sources, self._roots = list(sources), self.block[list(sources)]
        self._hops_from: dict[int, dict[int, int]] = {}

    @staticmethod
    def of(feeder: Feeder, switches: Sequence[Switch]) -> "SupplyPaths":
        """Return the supply paths of a feeder with these switches."""
        links = links_of(feeder)
        lines = [(s, line) for s, switch in enumerate(switches) for line in switch.lines]
        fixed = ~links.among(line.name for _, line in lines)[links.bus_owner]
        movable = [(s, *(links.bus_index.get(bus, -1) for bus in line.buses[:2])) for s, line in lines]
        rows = np.array([row for row in movable if min(row) >= 0], dtype=np.intp).reshape(-1, 3).T
        rows = np.hstack([[np.full(fixed.sum(), -1), links.bus_a[fixed], links.bus_b[fixed]], rows])
        return SupplyPaths(len(feeder.buses), rows[1:], rows[0], [links.bus_index[s.bus] for s in feeder.sources])

    def _islands(self, closed: Bools) -> tuple[Ints, Bools]:
        """Return, for each block, a label that it shares with the blocks joined to it, and whether it has supply."""
        island = components(self.block.max() + 1, *self.block[self._ends[:, closed[self._switch]]])
        return island, np.isin(island, island[self._roots])

    def moved_sections(self, before: Bools, after: Bools) -> Ints:
        """Return a label for each bus that moves, the same for buses that move together, and -1 for the others.

        A bus moves if it has supply in both states, but by no path that they share.
        So opening a loop moves nothing, since each bus keeps one of its paths.
        """
        island, stays = self._islands(before & after)
        return np.where(self._islands(before)[1] & self._islands(after)[1] & ~stays, island, -1)[self.block]

    def feeds(self, closed: Bools, other: Bools) -> dict[int, Feed]:
        """Return how supply reaches each block in the state `closed`, nearest first, as compared with `other`."""
        shut, around = closed[self._switch], defaultdict(list)
        ends = self._ends[:, shut]
        for s, a, b, near, far in np.vstack([self._switch[shut], ends, self.block[ends]]).T.tolist():
            around[near].append((s, b, far))
            around[far].append((s, a, near))
        found: dict[int, Feed] = {}
        for k, bus in enumerate(self._sources):
            found.setdefault(int(self.block[bus]), Feed(0, bus, -1, k))
        queue = list(found)
        for block in queue:
            hops, _, entry, source = found[block]
            for s, bus, far in around[block]:
                if far not in found:
                    found[far] = Feed(hops + 1, bus, entry if other[s] else s, source)
                    queue.append(far)
        return found

    def turned(self, before: Bools, after: Bools, branches: Sequence[tuple[int, int]]) -> list[bool]:
        """Return whether the change reverses the flow in each branch, which is given by its buses and stays closed."""
        moved = self.moved_sections(before, after) >= 0
        if not any(moved[a] for a, _ in branches):
            return [False] * len(branches)
        old, new = self.feeds(before, after), self.feeds(after, before)

        def turns(a: int, b: int) -> bool:
            near, far = self.block[[a, b]].tolist()
            if near != far:
                return (old[near].hops - old[far].hops) * (new[near].hops - new[far].hops) < 0
            if old[near].bus == new[near].bus:
                return False
            was, now = self._hops(old[near].bus), self._hops(new[near].bus)
            return (was[a] - was[b]) * (now[a] - now[b]) < 0

        return [bool(moved[a] and moved[b]) and turns(a, b) for a, b in branches]

    def _hops(self, start: int) -> dict[int, int]:
        """Return the number of branches from a bus to each other bus of its block."""
        if start not in self._hops_from:
            around, hops, queue = defaultdict(list), {start: 0}, [start]
            for a, b in self._fixed[:, self.block[self._fixed[0]] == self.block[start]].T.tolist():
                around[a].append(b)
                around[b].append(a)
            for bus in queue:
                for far in around[bus]:
                    if far not in hops:
                        hops[far] = hops[bus] + 1
                        queue.append(far)
            self._hops_from[start] = hops
        return self._hops_from[start]


def distinct(closed: Bools) -> list[Bools]:
    """Return the different switch states of a schedule. `np.unique` is slow on rows as long as these."""
    return list({state.tobytes(): state for state in closed}.values())
