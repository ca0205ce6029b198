"""A radial topology as a tree of zones, on which one stage of every failure is quick to price for any new devices."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._topology.reliability.zones import GRID, Zones


class ZoneTree:
    """The zones that have supply, each with the devices that join it to its parent."""

    def __init__(self, zones: Zones, is_closed: Bools) -> None:
        between = defaultdict(list)
        for device in np.flatnonzero(is_closed).tolist():
            a, b = zones.ends[:, device].tolist()
            if a != b:
                between[a].append((b, device))
                between[b].append((a, device))
        self.parent = {GRID: GRID}
        self.devices: dict[int, list[int]] = defaultdict(list)
        self.order = [GRID]
        """The zones, each after its parent."""
        self.is_radial = True
        for zone in self.order:
            for other, device in between[zone]:
                if other not in self.parent:
                    self.parent[other] = zone
                    self.order.append(other)
                if self.parent[other] == zone:
                    self.devices[other].append(device)
                elif other != self.parent[zone]:
                    self.is_radial = False

    def summed(self, values: Floats, apart: Collection[int] = ()) -> list[float]:
        """Return, for each zone, the sum of values in and below it, without what is in and below the zones `apart`."""
        sums: list[float] = values.tolist()
        for zone in reversed(self.order[1:]):
            if zone not in apart:
                sums[self.parent[zone]] += sums[zone]
        return sums

    def upwards(self, zone: int) -> Iterator[int]:
        """Yield a zone and those above it, up to the grid's."""
        while zone != GRID:
            yield zone
            zone = self.parent[zone]
        yield GRID

    def headed_by(self, acts: Bools) -> set[int]:
        """Return the zones that these devices part from their parents."""
        return {GRID} | {zone for zone in self.order[1:] if acts[self.devices[zone]].all()}


class StageCost:
    """What one stage of all failures adds to an index, as more devices act in it.

    The acting devices part the tree into groups, each named by its top zone. A failure leaves its own group waiting,
    and all below it that no acting tie can feed. `rates` has each zone's failures, and `weights` a row of customers or
    kW for each group of loads that can use the same ties.
    """

    def __init__(self, tree: ZoneTree, tops: set[int], rates: Floats, weights: Floats) -> None:
        self.tree = tree
        self.tops = tops
        self.rates = rates
        self.weight_below = tree.summed(weights.sum(axis=0))
        self._weights_below = [tree.summed(row) for row in weights]
        self._rate_in_group = tree.summed(rates, apart=tops)
        self._above = cache(lambda zone: tuple(tree.upwards(zone)))
        self._above_set = cache(lambda zone: frozenset(self._above(zone)))
        self._tops_above = cache(lambda zone: [each for each in self._above(zone) if each in tops])
        self._as_is = sum(self._rate_in_group[top] * self.weight_below[top] for top in tops)

    def cost(self, added: Collection[int], ties: Sequence[Sequence[tuple[int, int]]]) -> float:
        """Return the cost with devices at the top of these zones, and with these ties for each group of loads."""
        cost = self._as_is
        rate_of: dict[int, float] = {}
        for zone in added:
            top = self._chain(self.tree.parent[zone], added)[0]
            cost -= self._rate_in_group[zone] * (self.weight_below[top] - self.weight_below[zone])
            rate_of[top] = rate_of.get(top, self._rate_in_group[top]) - self._rate_in_group[zone]
        restored: dict[tuple[tuple[int, int], ...], list[tuple[int, int]]] = {}
        for weight_below, usable in zip(self._weights_below, map(tuple, ties), strict=False):
            if usable not in restored:
                restored[usable] = list(self._restored(added, usable))
            cost -= sum(rate_of.get(top, self._rate_in_group[top]) * weight_below[fed] for top, fed in restored[usable])
        return cost

    def _chain(self, zone: int, added: Collection[int]) -> list[int]:
        """Return the top of a zone's group, and then of each group above it."""
        above = self._above_set(zone)
        if new := [each for each in added if each in above]:
            return sorted([*new, *self._tops_above(zone)], key=lambda each: -len(self._above(each)))
        return self._tops_above(zone)

    def _restored(self, added: Collection[int], ties: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Yield each group with each group right below it that the ties feed while it is out."""
        parent: dict[int, int] = {}
        around = defaultdict(set)
        for ends in ties:
            a, b = (self._chain(end, added) for end in ends)
            parent.update(pairwise(a))
            parent.update(pairwise(b))
            around[a[0]].add(b[0])
            around[b[0]].add(a[0])
        for child, top in parent.items():
            around[child].add(top)
            around[top].add(child)
        for failed in set(parent.values()) - {GRID}:
            reached, waiting = {GRID, failed}, [GRID]
            while waiting:
                new = around[waiting.pop()] - reached
                reached |= new
                waiting += new
            yield from ((failed, child) for child in around[failed] & reached if parent.get(child) == failed)
