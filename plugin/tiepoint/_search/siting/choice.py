"""Finds the best set of switches to upgrade, for each number of them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

from ..._records.arrays import Bools
from ..._topology.reliability.indices import Reliability
from .exact import best_zones
from .zone_tree import StageCost, ZoneTree

Sites = frozenset[int]
"""Positions among the switches of a `Reliability`."""

_FEW_CANDIDATES = 40
_MOST_SETS, _MOST_SETS_OF_MANY = 30_000, 3_000
"""Every set of one size is tried if there are no more than this, among few candidates and among many."""
_BEAM = 4
"""Otherwise this many of the best smaller sets are built on."""


class Choice(NamedTuple):
    """The best sites for each number from 0, and whether no better ones can exist."""

    sites: list[Sites]
    is_proven: bool


def choose_sites(
    reliability: Reliability, closed: Bools, candidates: Sequence[int], most: int, *, index: str, is_remote: bool
) -> Choice:
    """Return the candidates to make reclosers, or with `is_remote` to give remote control, for the least `index`."""
    most = min(most, len(candidates))
    tree = ZoneTree(reliability.zones, reliability.device_states(closed))
    if not tree.is_radial or _has_parallel_sites(reliability, tree, candidates):

        def full_cost(sites: Sites) -> float:
            return float(getattr(reliability.upgraded(sites, is_remote=is_remote).indices(closed), index))

        return _searched(cache(full_cost), candidates, most, [], [])
    costs = _TreeCosts(reliability, tree, closed, candidates, index, is_remote)
    starts = [_filled(sites, candidates, count) for count, sites in enumerate(costs.best_without_ties(most))]
    if costs.is_simple:
        return Choice(starts, True)
    return _searched(cache(costs.of), candidates, most, starts, costs.pairs())


def _has_parallel_sites(reliability: Reliability, tree: ZoneTree, candidates: Sequence[int]) -> bool:
    """Return whether several closed candidates join the same two zones, which only all of them together can part."""
    zones, wanted = reliability.zones, set(candidates)
    for zone in tree.order[1:]:
        switches = {int(zones.switch[device]) for device in tree.devices[zone] if not zones.protective[device]}
        if len(switches) > 1 and switches <= wanted:
            return True
    return False


def _filled(sites: Sites, candidates: Sequence[int], count: int) -> Sites:
    """Return a set with further candidates, if fewer than `count` gain anything."""
    return sites.union([each for each in candidates if each not in sites][: count - len(sites)])


class _TreeCosts:
    """The part of an index that new devices change on a radial topology: the stages before a crew has switched."""

    def __init__(
        self,
        reliability: Reliability,
        tree: ZoneTree,
        closed: Bools,
        candidates: Sequence[int],
        index: str,
        is_remote: bool,
    ) -> None:
        zones, is_closed = reliability.zones, reliability.device_states(closed)
        tripping, switching, weights, usable = reliability.stage_terms(index, with_remote=is_remote)
        acting = zones.protective | reliability.is_remote
        self._tree = tree
        self._tripped = StageCost(tree, tree.headed_by(zones.protective), tripping, weights)
        self._switched = StageCost(tree, tree.headed_by(acting), switching, weights)
        self._is_remote = is_remote
        self._heads = defaultdict(list)
        """The zones that each closed candidate parts from their parents."""
        wanted = set(candidates)
        for zone in tree.order[1:]:
            switches = set(zones.switch[[d for d in tree.devices[zone] if not zones.protective[d]]].tolist())
            if len(switches) == 1 and switches <= wanted:
                self._heads[switches.pop()].append(zone)

        def ties(devices: Bools) -> list[list[tuple[int, int]]]:
            return [_open_ends(zones.ends[:, devices & own & ~is_closed].T.tolist(), tree) for own in usable]

        self._remote_ties = ties(reliability.is_remote)
        opened = wanted.intersection(zones.switch[~is_closed].tolist()) if is_remote else ()
        self._ties_of = {switch: ties(zones.switch == switch) for switch in sorted(opened)}
        has_ties = any(map(any, (self._remote_ties, *self._ties_of.values())))
        self.is_simple = not has_ties if is_remote else not switching.any()
        """Whether one stage without ties is all that changes, so that `best_without_ties` is exact."""

    def best_without_ties(self, most: int) -> list[Sites]:
        stage = self._switched if self._is_remote or not self._tripped.rates.any() else self._tripped
        # A switch that can fail has a device at each end, and the nearer does all that both do.
        switch_at = {zones[0]: switch for switch, zones in self._heads.items() if zones[0] not in stage.tops}
        return [frozenset(switch_at[zone] for zone in zones) for zones in best_zones(stage, switch_at, most)]

    def of(self, sites: Sites) -> float:
        added = [zone for switch in sites for zone in self._heads.get(switch, ())]
        new_ties = [self._ties_of[switch] for switch in sites if switch in self._ties_of]
        ties = [[tie for own in group for tie in own] for group in zip(self._remote_ties, *new_ties, strict=True)]
        cost = self._switched.cost([zone for zone in added if zone not in self._switched.tops], ties)
        return cost if self._is_remote else cost + self._tripped.cost(added, [])

    def pairs(self) -> list[Sites]:
        """Return each tie with each closed candidate on its loop. Such a pair can gain where neither does alone."""
        pairs = []
        for tie, groups in self._ties_of.items():
            loop = set[int]()
            for a, b in (ends for group in groups for ends in group):
                loop |= set(self._tree.upwards(a)) ^ set(self._tree.upwards(b))
            pairs += [frozenset((tie, switch)) for switch, zones in self._heads.items() if zones[0] in loop]
        return pairs


def _open_ends(ends: list[list[int]], tree: ZoneTree) -> list[tuple[int, int]]:
    """Return the ties that open devices form between zones with supply, each perhaps by way of dead zones."""
    ties = [(a, b) for a, b in ends if a in tree.parent and b in tree.parent]
    beside_dead = defaultdict(list)
    for a, b in ends:
        if (a in tree.parent) != (b in tree.parent):
            beside_dead[b if a in tree.parent else a].append(a if a in tree.parent else b)
    return ties + [pair for live in beside_dead.values() for pair in combinations(live, 2)]


def _searched(
    cost: Callable[[Sites], float], candidates: Sequence[int], most: int, starts: list[Sites], pairs: list[Sites]
) -> Choice:
    """Try every set where they are few. Otherwise build on the best smaller sets, and exchange one site at a time."""

    def best(sets: Iterable[Sites]) -> list[Sites]:
        return sorted(dict.fromkeys(sets), key=cost)[:_BEAM]

    def larger(sites: Sites) -> Iterable[Sites]:
        return (sites | {each} for each in candidates if each not in sites)

    def improved(sites: Sites) -> Sites:
        while cost(other := best(each for gone in sorted(sites) for each in larger(sites - {gone}))[0]) < cost(sites):
            sites = other
        return sites

    beams: list[list[Sites]] = [[frozenset()]]
    is_proven = True
    for count in range(1, most + 1):
        if comb(len(candidates), count) <= (_MOST_SETS if len(candidates) <= _FEW_CANDIDATES else _MOST_SETS_OF_MANY):
            beams.append(best(map(frozenset, combinations(candidates, count))))
            continue
        is_proven = False
        built = [each for sites in beams[-1] for each in larger(sites)]
        built += [sites | pair for sites in beams[count - 2] for pair in pairs if count > 1 and not sites & pair]
        beam = best(built)
        beams.append(best([*beam, *map(improved, [beam[0], *starts[count : count + 1]])]))
    return Choice([beam[0] for beam in beams], is_proven)
