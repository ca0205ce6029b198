"""The moves of the search for a restoration: picking up dark load, shedding it again, and transferring live load."""

from collections.abc import Container, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._records.arrays import Floats
from ..._topology.outage import ROOT, Outage

Switching = frozenset[int]
"""A candidate restoration: the switches that change state once the outage is isolated, at one operation each."""


class SupplyTree:
    """The areas that have supply after some switching, and the way by which each is fed.

    `weights` holds what each area's load is worth. If `cuts` is given, a move opens no other switch unless it must.
    """

    def __init__(
        self, outage: Outage, weights: Sequence[float], switching: Switching, cuts: Container[int] | None = None
    ) -> None:
        self._outage = outage
        self._weights = weights
        self._cuts = cuts
        self._opened = opened = outage.isolated ^ switching
        self._fed_by = fed_by = {ROOT: (-1, ROOT)}
        """For each live area, the switch and the area that feed it."""
        self.areas = [ROOT]
        """The live areas, each after the one that feeds it."""
        for area in self.areas:
            for s, other in outage.links[area]:
                if other not in fed_by and s not in opened:
                    fed_by[other] = (s, area)
                    self.areas.append(other)
        self.switching = frozenset(s for s in switching if outage.ends[s][0] in fed_by or outage.ends[s][1] in fed_by)
        """The given switching without the switches that are dead on both sides, which need not move."""
        self.weight = sum(weights[area] for area in self.areas)
        """What all the load with supply is worth."""

    @cached_property
    def carried(self) -> dict[int, float]:
        """For each live area, the weight of its own load and of all that it feeds."""
        carried = {area: self._weights[area] for area in self.areas}
        for area in self.areas[:0:-1]:
            carried[self._fed_by[area][1]] += carried[area]
        return carried

    def _may_cut(self, switch: int) -> bool:
        return self._cuts is None or switch in self._cuts or switch in self.switching

    def _ties(self) -> Iterator[tuple[int, int, int]]:
        """Yield each open switch that could feed an area, with the live area behind it and the area beyond it."""
        for s in sorted(self._opened):
            ends = self._outage.ends.get(s)
            for near, far in (ends, ends[::-1]) if ends else ():
                if near in self._fed_by and self._outage.can_feed(s, far):
                    yield s, near, far

    def pickups(self, *, partial: bool = False) -> Iterator[Switching]:
        """Yield the switching after each closing that feeds a dark part of the feeder.

        Areas of that part which the tie cannot feed on every phase are switched off first. With `partial`, the closing
        that feeds only up to the first switch that it may cut is yielded too.
        """
        outage = self._outage
        for tie, _, first in self._ties():
            if first in self._fed_by:
                continue
            for first_only in (False, True)[: 1 + partial]:
                moved, queue = {tie}, [(tie, first)]
                for entry, area in queue:
                    for s, other in outage.links[area]:
                        if s != entry and s not in self._opened:
                            if (first_only and self._may_cut(s)) or not outage.can_feed(s, other):
                                moved.add(s)
                            else:
                                queue.append((s, other))
                yield self.switching ^ moved

    def sheds(self) -> Iterator[tuple[Switching, float]]:
        """Yield the switching after each opening that sheds restored load, and the weight that then has supply.

        Load that kept supply is never shed. The switching has no operation within the part that is shed.
        """
        needed = set(self._outage.healthy)
        # For each switch that has moved, the areas whose shedding leaves it dead on both sides.
        needless_beyond = {s: self._feeding_both_ends(s) for s in self.switching}
        for area in self.areas[:0:-1]:
            switch, parent = self._fed_by[area]
            if area in needed:
                needed.add(parent)
            elif self._may_cut(switch):
                kept = frozenset(s for s, areas in needless_beyond.items() if area not in areas)
                yield kept ^ {switch}, self.weight - self.carried[area]

    def _feeding_both_ends(self, switch: int) -> set[int]:
        """Return the areas through which every live end of a switch is fed."""
        ways = [set(self._way_up(end)) for end in self._outage.ends[switch] if end in self._fed_by]
        return set.intersection(*ways)

    def _way_up(self, area: int) -> list[int]:
        """Return an area and those that feed it in turn, up to the sources."""
        way = [area]
        while way[-1] != ROOT:
            way.append(self._fed_by[way[-1]][1])
        return way

    def stress(self, usual: Floats) -> float:
        """Return how far the areas are loaded beyond the `usual` weight that each carries, as a sum of squares."""
        return float(_stress(np.array(list(self.carried.values())), usual[list(self.carried)]))

    def exchanges(self, usual: Floats) -> Iterator[tuple[Switching, float]]:
        """Yield the switching after each branch exchange, which closes a tie and opens a switch on its loop.

        Each comes with its `stress`, which changes only round that loop.
        """
        stress_now = self.stress(usual)
        for tie, near, far in self._ties():
            if far not in self._fed_by:
                continue
            near_way = self._way_up(near)
            far_way = self._way_up(far)
            shared = set(near_way).intersection(far_way)
            taking = [area for area in near_way if area not in shared]
            giving = [area for area in far_way if area not in shared]
            changes = self._stress_changes(taking, giving, usual)
            for area, change in zip(giving, changes.tolist(), strict=True):
                switch = self._fed_by[area][0]
                if self._may_cut(switch):
                    yield self.switching ^ {tie, switch}, stress_now + change
                if not self._outage.can_feed(switch, self._fed_by[area][1]):  # the next would feed that one backwards
                    break

    def _stress_changes(self, taking: list[int], giving: list[int], usual: Floats) -> Floats:
        """Return the change of stress if the tie between two ways to the sources takes over each of `giving`.

        Both ways start at the tie. Rows of the arrays are the area that is taken over, with all that it feeds.
        """
        taken = np.array([self.carried[area] for area in taking])
        given = np.array([self.carried[area] for area in giving])
        moved = given[:, None]
        # An area between the tie and the opened switch is fed the other way, and no longer carries the one before it.
        is_turned = np.tri(len(giving), dtype=bool)
        given_after = np.where(is_turned, moved - np.append(0.0, given)[:-1], given - moved)
        before = _stress(taken, usual[taking]) + _stress(given, usual[giving])
        return _stress(taken + moved, usual[taking]) + _stress(given_after, usual[giving]) - before


def _stress(carried: Floats, usual: Floats) -> Floats:
    return np.asarray((np.maximum(carried - usual, 0.0) ** 2).sum(axis=-1))


def cuts_every(outage: Outage, weights: Sequence[float], part_weight: float) -> frozenset[int]:
    """Return closed switches that cut the feeder, once the outage is isolated, into parts of about this weight."""
    cuts = set()
    reached: set[int] = set()
    for first in range(len(weights)):
        if first in reached:
            continue
        reached.add(first)
        walk = [(first, -1, first)]
        for area, _, _ in walk:
            for switch, other in outage.links[area]:
                if other not in reached and switch not in outage.isolated:
                    reached.add(other)
                    walk.append((other, switch, area))
        uncut = {area: weights[area] for area, _, _ in walk}
        for area, switch, parent in walk[:0:-1]:
            if uncut[area] >= part_weight:
                cuts.add(switch)
            else:
                uncut[parent] += uncut[area]
    return frozenset(cuts)
