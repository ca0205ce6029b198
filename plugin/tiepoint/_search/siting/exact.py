"""The best places for each number of devices on a tree without ties, by dynamic programming.

The cost of a subtree depends only on the nearest device above it, and on how many devices it holds.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import accumulate

import numpy as np

from ..._records.arrays import Floats
from ..._topology.reliability.zones import GRID
from .zone_tree import StageCost


def best_zones(stage: StageCost, places: Collection[int], most: int) -> list[list[int]]:
    """Return, for each number from 0 to `most`, the best set of no more than so many of the zones `places`."""
    programme = _Programme(stage, set(places), most)
    return [programme.chosen(count) for count in range(most + 1)]


def _shared(one: Floats, other: Floats) -> Floats:
    """Return the least sum of two costs for each number of devices, which is on the last axis."""
    least = one + other[..., :1]
    for given in range(1, one.shape[-1]):
        least[..., given:] = np.minimum(least[..., given:], one[..., :-given] + other[..., given : given + 1])
    return least


class _Programme:
    """Holds each subtree's least cost, with a row for each device that may be the nearest above it."""

    def __init__(self, stage: StageCost, places: set[int], most: int) -> None:
        tree = stage.tree
        self._places = places
        self._most = most
        self._children = defaultdict(list)
        self._rate = stage.tree.summed(stage.rates, apart=places | stage.tops)
        nearest = {GRID: GRID}
        self._weights = {GRID: [stage.weight_below[GRID]]}
        """For each node, the weight that a failure in it interrupts, by which device clears it. Its own is last."""
        for zone in tree.order[1:]:
            above = nearest[zone] = nearest[tree.parent[zone]]
            if zone in places or zone in stage.tops:
                nearest[zone] = zone
                self._children[above].append(zone)
                self._weights[zone] = [*(self._weights[above] if zone in places else ()), stage.weight_below[zone]]
        self._cost: dict[int, Floats] = {}
        for node in reversed(self._weights):
            inside = self._own(node)
            for child in self._children[node]:
                inside = _shared(inside, self._cost[child])
            self._cost[node] = inside
            if node in places:
                with_device = np.append(np.inf, inside[-1, :-1])
                self._cost[node] = np.minimum(inside[:-1], with_device)

    def _own(self, node: int) -> Floats:
        return np.outer(self._weights[node], np.full(self._most + 1, self._rate[node]))

    def _row(self, node: int, row: int) -> Floats:
        return self._cost[node][row if node in self._places else 0]

    def _running(self, node: int, row: int) -> list[Floats]:
        """Return the least cost of a node alone, then with its first child, its first two children and so on."""
        children = (self._row(child, row) for child in self._children[node])
        return list(accumulate(children, _shared, initial=self._own(node)[row]))

    def chosen(self, count: int) -> list[int]:
        found = []
        waiting = [(GRID, 0, count)]
        while waiting:
            node, row, count = waiting.pop()
            own_row = len(self._weights[node]) - 1
            running = self._running(node, row if node in self._places else own_row)
            if node not in self._places:
                row = own_row
            elif (with_device := self._running(node, own_row))[-1][count - 1] < running[-1][count]:
                found.append(node)
                row, count, running = own_row, count - 1, with_device
            for child, before in zip(reversed(self._children[node]), reversed(running[:-1]), strict=True):
                given = int(np.argmin(before[count::-1] + self._row(child, row)[: count + 1]))
                if given:
                    waiting.append((child, row, given))
                    count -= given
        return found
