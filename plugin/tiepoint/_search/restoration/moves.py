"""The topologies that are one step from another, while parts of the feeder are dark."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from ..._topology.outage import ROOT, Outage

Change = frozenset[int]
"""The switches that move once the outage is isolated: one operation each."""


class Tree:
    """The areas that have supply after a change, and how. `weights` holds each area's load."""

    def __init__(self, outage: Outage, weights: Sequence[float], change: Change) -> None:
        self._outage, self._weights = outage, weights
        self._opened = opened = outage.isolated ^ change
        self._above = above = {ROOT: (-1, ROOT)}
        self.areas = [ROOT]
        for area in self.areas:
            for s, other in outage.links[area]:
                if other not in above and s not in opened:
                    above[other] = (s, area)
                    self.areas.append(other)
        # A switch with no supply on either side need not move.
        self.change = frozenset(s for s in change if outage.ends[s][0] in above or outage.ends[s][1] in above)
        self.weight = sum(weights[area] for area in self.areas)

    @cached_property
    def carried(self) -> dict[int, float]:
        """By area, its own load and all that it feeds."""
        carried = {area: self._weights[area] for area in self.areas}
        for area in self.areas[:0:-1]:
            carried[self._above[area][1]] += carried[area]
        return carried

    def _ties(self) -> Iterator[tuple[int, int, int]]:
        """Each open switch that could feed an area, with the live area behind it and that area."""
        for s in sorted(self._opened):
            ends = self._outage.ends.get(s)
            for near, far in (ends, ends[::-1]) if ends else ():
                if near in self._above and self._outage.can_feed(s, far):
                    yield s, near, far

    def pickups(self, *, partial: bool = False) -> Iterator[Change]:
        """A closing that feeds a dark part, less what it cannot feed wholly. With `partial`, also its first area."""
        outage = self._outage
        for tie, _, first in self._ties():
            if first in self._above:
                continue
            for alone in (False, True)[: 1 + partial]:
                moved, queue = {tie}, [(tie, first)]
                for entry, area in queue:
                    for s, other in outage.links[area]:
                        if s != entry and s not in self._opened:
                            if alone or not outage.can_feed(s, other):
                                moved.add(s)
                            else:
                                queue.append((s, other))
                yield self.change ^ moved

    def sheds(self) -> Iterator[Change]:
        """An opening that leaves restored areas dark again. No area that the outage spared is ever cut off."""
        needed = set(self._outage.healthy)
        for area in self.areas[:0:-1]:
            switch, parent = self._above[area]
            if area in needed:
                needed.add(parent)
            else:
                yield self.change ^ {switch}

    def exchanges(self) -> Iterator[Change]:
        """A closing and an opening that move load from one way to another."""
        above = self._above
        for tie, near, area in self._ties():
            if area not in above:
                continue
            shared = {ROOT}
            while near != ROOT:
                shared.add(near)
                near = above[near][1]
            while area not in shared:
                switch, area = above[area]
                yield self.change ^ {tie, switch}
                if not self._outage.can_feed(switch, area):
                    break
