"""The moves of the search for a restoration: picking up dark load, shedding it again, and transferring live load."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from ..._topology.outage import ROOT, Outage

Switching = frozenset[int]
"""A candidate restoration: the switches that change state once the outage is isolated, at one operation each."""


class SupplyTree:
    """The areas that have supply after some switching, and the way by which each is fed.

    `weights` holds what each area's load is worth.
    """

    def __init__(self, outage: Outage, weights: Sequence[float], switching: Switching) -> None:
        self._outage, self._weights = outage, weights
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
        that feeds only the first area is yielded too.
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
                            if first_only or not outage.can_feed(s, other):
                                moved.add(s)
                            else:
                                queue.append((s, other))
                yield self.switching ^ moved

    def sheds(self) -> Iterator[Switching]:
        """Yield the switching after each opening that sheds restored load. Load that kept supply is never shed."""
        needed = set(self._outage.healthy)
        for area in self.areas[:0:-1]:
            switch, parent = self._fed_by[area]
            if area in needed:
                needed.add(parent)
            else:
                yield self.switching ^ {switch}

    def exchanges(self) -> Iterator[Switching]:
        """Yield the switching after each branch exchange, which closes a tie and opens a switch on its loop."""
        fed_by = self._fed_by
        for tie, near, area in self._ties():
            if area not in fed_by:
                continue
            upstream = {ROOT}
            while near != ROOT:
                upstream.add(near)
                near = fed_by[near][1]
            while area not in upstream:
                switch, area = fed_by[area]
                yield self.switching ^ {tie, switch}
                if not self._outage.can_feed(switch, area):  # the next exchange would feed this area backwards
                    break
