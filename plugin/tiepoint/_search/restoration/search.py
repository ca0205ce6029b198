"""The search for a restoration. The model proposes, and only what OpenDSS has solved is returned."""

import heapq
import time
from collections.abc import Iterable
from functools import cached_property
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.run import Run
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from .judge import UNSOLVED, Judge, Rating, Solve
from .moves import Change, Tree

_LEVELS = 4
"""The search for a full restoration spreads its effort over this many further pairs of operations."""
_PRICES = (1.0, 10.0, 1e3)
"""Shares of the dark load that a pu outside the limits is worth. Each leads the search along its own edge of them."""
_DOUBT_PU, _LEAST_DOUBT_PU = 0.015, 3e-4
"""By how much the model may overrate a breach: before OpenDSS has shown its error, and at the least after."""
_RETREAT = 0.04
"""Share of the dark load to give up after OpenDSS has refused a proposal. It doubles with each refusal."""
_OUTLIERS = 2
"""So many refusals with a large error, as when a regulator runs away, are not held against other proposals."""
_SAME_PU = 1e-4
_MOST_CANDIDATES = 6000


class Effort(NamedTuple):
    """`work` is for the model, in the judge's unit. `checks` counts solves of what the model thinks just outside."""

    work: float
    checks: int
    deadline: float = np.inf


class Restoration(NamedTuple):
    """`excess` is 0 within the limits."""

    opened: Topology
    operations: int
    run: Run
    excess: float


class Restorer:
    """`weights` holds each section's load. `budget` is the most operations after isolating."""

    def __init__(
        self, outage: Outage, weights: Floats, judge: Judge, solve: Solve, effort: Effort, budget: float = np.inf
    ) -> None:
        self._outage, self._judge, self._solve, self._effort, self._budget = outage, judge, solve, effort, budget
        self._section_weights, self._left, self._most = weights, 0, 0
        self._weights: list[float] = np.bincount(outage.area_of, weights, len(outage.members)).tolist()
        self._start = Tree(outage, self._weights, frozenset())
        self._whole = sum(self._weights[area] for area in outage.restorable)
        self._dark = max(self._whole - self._start.weight, 1e-12)
        self._lost: dict[Change, float] = {}
        """For each change met so far, the share of the restorable load that it leaves dark."""
        self._expected: dict[Change, Rating] = {}
        self._found: dict[Change, Rating] = {}
        self._runs: dict[Change, Run] = {}
        self._refused: list[Change] = []
        self._best: Change | None = None
        self._checks = effort.checks
        self._overrated: list[float] = []
        self._to_beat, self._turns = 1.0, count()
        self._met([frozenset()])

    @property
    def has_way_back(self) -> bool:
        return self._lost[frozenset()] > 0

    def isolated(self) -> Restoration:
        return self._result(frozenset())

    def best(self, *, shed: bool) -> Restoration | None:
        """The best within the limits, or else the nearest to them. None if the budget allows no full restoration."""
        if not self.has_way_back and not self._check(frozenset()).excess:
            return self.isolated()
        self._left = self._most = max(int(min(self._effort.work / self._judge.work, _MOST_CANDIDATES)), 4 * _LEVELS)
        self._restore_all()
        if shed and self._best is None:
            self._left = self._most
            self._rate([frozenset()])
            self._restore_most(self._left // 3, widely=False)
            self._restore_most(0, widely=True)
            self._confirm(self._expected)
            if self._best is None:
                self._check(frozenset())
        best = self._nearest(shed) if self._best is None else self._best
        return None if best is None else self._result(best)

    def beyond(self, restoration: Restoration) -> list[Topology]:
        """Topologies that restore more and miss the limits, nearest first; each restores more than those before."""
        lost, front = self._lost[restoration.opened ^ self._outage.isolated], []
        for change in sorted(self._expected, key=lambda change: (self._excess(change), self._rank(change))):
            if self._lost[change] < lost:
                lost = self._lost[change]
                front.append(self._outage.isolated ^ change)
        return front

    def obstacle(self, restoration: Restoration) -> Restoration | None:
        """A solved state that shows why no more is restored: the nearest to the limits of those that restore more."""
        lost = self._lost[restoration.opened ^ self._outage.isolated]
        known = [c for c in self._runs if self._lost[c] < lost and 0 < self._found[c].excess < UNSOLVED]
        if known and self._effort.checks == 1:  # solves are slow
            return self._result(min(known, key=self._excess))
        for opened in self.beyond(restoration)[:3]:
            if (trial := self._result(opened ^ self._outage.isolated)).excess:
                return trial
        return None

    def _restore_all(self) -> None:
        """By number of operations, so the first that holds has the fewest. Too large a level is narrowed to a beam."""
        share = self._most // _LEVELS
        pending, nearest = self._reconnections(share), np.inf
        while pending and self._may_go_on():
            operations = min(map(len, pending))
            level = [change for change in pending if len(change) == operations]
            pending = [change for change in pending if len(change) != operations]
            self._rate(level)
            self._confirm(level)
            level.sort(key=self._excess)
            if self._best is not None or (len(level) >= share and self._excess(level[0]) > nearest - _SAME_PU):
                return
            nearest, more = min(nearest, self._excess(level[0])), dict[Change, None]()
            for change in level:
                fresh = [other for other in self._tree(change).exchanges() if self._is_new(other) and other not in more]
                more |= dict.fromkeys(self._calmest(fresh, share - len(more)))
                if len(more) >= share:
                    break
            self._lost |= dict.fromkeys(more, 0.0)
            pending += more

    def _reconnections(self, most: int) -> list[Change]:
        """The ways to feed all the dark load by closings alone, but for openings that phases and regulators ask for."""
        whole, layer = list[Change](), [frozenset[int]()]
        while layer and len(whole) < most:
            whole += [change for change in layer if not self._lost[change]]
            more = self._met(chain.from_iterable(self._tree(change).pickups() for change in layer))
            layer = sorted(more, key=lambda change: (self._lost[change], len(change)))[: 4 * most]
        fewest = min(map(len, whole), default=0)
        first = self._calmest([change for change in whole if len(change) == fewest], most)
        return first + self._calmest([change for change in whole if len(change) > fewest], most)

    def _restore_most(self, keep: int, *, widely: bool) -> None:
        """Best first. At first load is only added within the limits and shed outside them; `widely` tries any move."""
        heaps: list[list[tuple[float, int, Change]]] = [[] for _ in _PRICES]
        each, share = 1 + self._most // 400, max(self._most // 10, 3)
        opened, new = set[Change](), list(self._expected)
        while self._left > keep and self._may_go_on():
            more: dict[Change, None] = {}
            for heap, price in zip(heaps, _PRICES, strict=True):
                for change in new:
                    merit = self._lost[change] + price * self._excess(change) + 1e-4 * len(change)
                    heapq.heappush(heap, (merit, next(self._turns), change))
                leaders = (heapq.heappop(heap)[-1] for _ in range(len(heap)))
                for change in islice((change for change in leaders if change not in opened), each):
                    opened.add(change)
                    more |= dict.fromkeys(self._neighbours(change, share, widely))
            if not more and not any(heaps):
                return
            self._rate(new := list(more))

    def _neighbours(self, change: Change, most: int, widely: bool) -> list[Change]:
        """At most so many that are not rated yet, the likeliest first."""
        tree, inside = self._tree(change), not self._excess(change)

        def fresh(changes: Iterable[Change]) -> list[Change]:
            trees = [self._tree(other) for other in changes if other not in self._expected]
            self._lost |= {tree.change: self._share_lost(tree) for tree in trees}
            distinct = dict.fromkeys(tree.change for tree in trees)
            return [other for other in distinct if other not in self._expected and len(other) <= self._budget]

        grown = fresh(tree.pickups(partial=True)) if inside or widely else []
        shrunk = fresh(tree.sheds()) if not inside or widely else []
        likely = grown if inside else [other for other in shrunk if self._lost[other] < self._to_beat]
        likely.sort(key=self._lost.__getitem__)
        chosen = likely if len(likely) <= most else [likely[int(k)] for k in np.linspace(0, len(likely) - 1, most)]
        if widely:
            moved = [other for other in tree.exchanges() if other not in self._expected and len(other) <= self._budget]
            self._lost |= dict.fromkeys(moved, self._lost[change])
            chosen = [*chosen, *self._calmest(moved, most - len(chosen)), *grown, *shrunk]
        return list(dict.fromkeys(chosen))[:most]

    def _tree(self, change: Change) -> Tree:
        return Tree(self._outage, self._weights, change)

    def _share_lost(self, tree: Tree) -> float:
        """Rounded, so that the same loads summed in another order count as the same."""
        return max(round((self._whole - tree.weight) / self._dark, 9), 0.0) if self._dark > 1e-9 else 0.0

    def _is_new(self, change: Change) -> bool:
        return change not in self._lost and len(change) <= self._budget

    def _met(self, changes: Iterable[Change]) -> list[Change]:
        """Those not met before."""
        new = [change for change in dict.fromkeys(changes) if self._is_new(change)]
        self._lost |= {change: self._share_lost(self._tree(change)) for change in new}
        return new

    def _calmest(self, changes: list[Change], most: int) -> list[Change]:
        """Those that load the areas least beyond what they carried before the outage."""
        if len(changes) <= most:
            return changes
        usual = self._usually_carried

        def stress(change: Change) -> float:
            return sum(max(kw - usual[area], 0.0) ** 2 for area, kw in self._tree(change).carried.items())

        return sorted(changes, key=stress)[: max(most, 0)]

    @cached_property
    def _usually_carried(self) -> list[float]:
        outage = self._outage
        feeds, carried = outage.sections.feeds(outage.before), self._section_weights.copy()
        for section, feed in reversed(feeds.items()):
            if feed:
                carried[feed[1]] += carried[section]
        return [float(carried[members].max(initial=0.0)) for members in outage.members]

    def _may_go_on(self) -> bool:
        return self._left > 0 and (time.monotonic() < self._effort.deadline or not self._expected)

    def _rate(self, changes: list[Change]) -> None:
        if changes := [change for change in changes if change not in self._expected]:
            closed = np.tile(self._outage.sections.states(self._outage.isolated), (len(changes), 1))
            for row, change in zip(closed, changes, strict=True):
                row[list(change)] ^= True
            self._expected |= zip(changes, self._judge.expect(closed), strict=True)
            self._left -= len(changes)
            self._to_beat = min([self._to_beat, *(self._lost[c] for c in changes if not self._expected[c].excess)])

    def _excess(self, change: Change) -> float:
        return (self._found.get(change) or self._expected[change]).excess

    def _rank(self, change: Change) -> tuple[float, int, float]:
        return self._lost[change], len(change), (self._expected.get(change) or self._found[change]).loss_kw

    def _confirm(self, changes: Iterable[Change]) -> None:
        """Has OpenDSS solve them, the best first, until one holds."""
        for change in sorted((c for c in changes if self._expected[c].excess <= _DOUBT_PU), key=self._rank):
            expected = self._expected[change]
            if change in self._found or not self._is_worth_a_solve(change):
                continue
            found = self._check(change)
            if not found.excess:
                return
            if not expected.excess:
                self._refused.append(change)
            elif found.excess < UNSOLVED:
                self._overrated.append(expected.excess - found.excess)
            self._checks -= 1

    def _is_worth_a_solve(self, change: Change) -> bool:
        expected = self._expected[change]
        if expected.excess:
            doubt = 2 * max(self._overrated) + _LEAST_DOUBT_PU if len(self._overrated) > 2 else _DOUBT_PU
            return self._checks > 0 and expected.excess <= doubt * min(self._effort.checks / 10, 1.0)
        # With no solves to spare, a proposal must be clear of each refused one: by the model's error, or in load.
        for turn, other in enumerate(self._refused if self._checks <= 0 else ()):
            error = self._found[other].depths - self._expected[other].depths
            if self._found[other].excess > _DOUBT_PU and turn < _OUTLIERS:
                continue
            if (expected.depths + error > 0).any() and self._lost[change] < self._lost[other] + _RETREAT * 2**turn:
                return False
        return True

    def _check(self, change: Change) -> Rating:
        if change not in self._runs:
            run, must_live = self._solve(opened := self._outage.isolated ^ change)
            closed = self._outage.sections.states(opened)
            self._runs[change], self._found[change] = run, self._judge.find(closed, run, must_live)
            if not self._found[change].excess and self._best is None:
                self._best = change
            for old in [c for c in self._runs if c != self._best][:-4]:  # each holds every node's voltage
                del self._runs[old]
        return self._found[change]

    def _nearest(self, shed: bool) -> Change | None:
        """Where nothing keeps the limits."""
        allowed = [change for change in self._expected if shed or not self._lost[change]]

        def order(change: Change) -> tuple[float, ...]:
            return np.ceil(self._excess(change) / _SAME_PU), *self._rank(change)

        tried = sorted(allowed, key=order)[:2]
        for change in tried:
            self._check(change)
        return min(tried + [frozenset()] * shed, key=order, default=None)

    def _result(self, change: Change) -> Restoration:
        excess = self._check(change).excess
        return Restoration(self._outage.isolated ^ change, len(change), self._runs[change], excess)
