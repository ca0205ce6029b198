"""The search for a restoration. The surrogate rates many candidates, and only one that OpenDSS has solved is returned.

Candidates rank by the load that they leave dark, then by their operations, then by their losses. The search has two
stages:

1. Restore everything. Candidates are tried in order of their number of operations, so the first one that OpenDSS finds
   within the limits has the fewest.
2. If none is, and load may be shed: a best-first search that picks up, sheds and transfers load along the edge of the
   limits. OpenDSS then solves the best candidates until one holds.
"""

import heapq
import time
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from .evaluator import UNSOLVED, Rating, RestorationEvaluator, Trial
from .moves import SupplyTree, Switching, cuts_every

_LEVELS = 4
"""The search for a full restoration spreads its effort over this many further pairs of operations."""
_PENALTIES = (1.0, 10.0, 1e3)
"""What one pu outside the limits costs, as a share of the dark load. The best-first search keeps a queue for each.

A low penalty explores states that are just outside the limits, and a high one stays inside them.
"""
_OPERATION_PENALTY = 1e-4
"""What an operation costs in those queues, as a share of the dark load. It only breaks ties."""
_MODEL_ERROR_PU, _LEAST_MODEL_ERROR_PU = 0.015, 3e-4
"""By how much the surrogate may overrate a violation: before OpenDSS has shown its error, and at the least after."""
_RETREAT = 0.04
"""The share of the dark load to give up after OpenDSS has refused a candidate. It doubles with each refusal."""
_OUTLIERS = 2
"""This many refusals with a large error, as when a regulator runs away, are not held against other candidates."""
_SAME_PU = 1e-4
"""Violations that differ by less than this count as equal."""
_MOST_CANDIDATES = 6000
"""The most that a stage rates, however small the feeder. Beyond this, finding them costs more than rating them."""
_MANY_SWITCHES = 48
"""With more switches than this, load is first shed and transferred in large parts."""
_PARTS = (8, 24)
"""At each such level, a part is the dark load divided by this."""
_COARSE_SHARE = 0.6
"""Each such level may use this share of the ratings that are left."""
_FIRST_SHARE = 0.3
"""The share of the ratings that goes to shedding and picking up single sections, before those levels."""
_TRIES_WITHOUT_BLOCKING = 2
"""How many equally good candidates are solved in the hope that no control hunts in them. Hunting is slow to solve."""
_TRIALS_KEPT = 4
"""How many solved runs are kept besides the best, since each holds the voltage of every node."""

_ISOLATED: Switching = frozenset()
"""The candidate that restores nothing."""


class Effort(NamedTuple):
    """The budget of a search."""

    work: float
    """For the surrogate, in the unit of `RestorationEvaluator.work`."""
    solves: int
    """For OpenDSS to spend on candidates that fail, or that the surrogate puts just outside the limits."""
    deadline: float = np.inf
    """By `time.monotonic`."""


class Restoration(NamedTuple):
    """A topology during the outage, as OpenDSS solved it."""

    opened: Topology
    trial: Trial
    excess: float
    """How far it is outside the limits, roughly in pu; 0 inside them."""


class RestorationSearch:
    """Searches for the best restoration after one outage.

    `weights` holds what each section's load is worth. `solve` has OpenDSS solve a topology. `is_affordable` says
    whether a candidate is within the budget of operations. `shorting` holds the ties that must not be closed while both
    their sides are live.
    """

    def __init__(
        self,
        outage: Outage,
        weights: Floats,
        evaluator: RestorationEvaluator,
        solve: Callable[[Topology], Trial],
        effort: Effort,
        is_affordable: Callable[[Switching], bool] | None = None,
        shorting: Collection[int] = (),
    ) -> None:
        self._outage, self._evaluator, self._solve, self._effort = outage, evaluator, solve, effort
        self._is_affordable = is_affordable
        self._barred = {s for s in shorting if s in outage.ends and outage.healthy.issuperset(outage.ends[s])}
        self._section_weights = weights
        self._cuts: frozenset[int] | None = None
        """The switches that a move may open at present, if not all may."""
        self._weights: list[float] = np.bincount(outage.area_of, weights, len(outage.members)).tolist()
        self._full_weight = sum(self._weights[area] for area in outage.restorable)
        self._dark_weight = max(self._full_weight - self._tree(_ISOLATED).weight, 1e-12)
        self._dark: dict[Switching, float] = {}
        """For each candidate met so far, the share of the restorable load that it leaves dark."""
        self._predicted: dict[Switching, Rating] = {}
        self._solved: dict[Switching, Rating] = {}
        self._trials: dict[Switching, Trial] = {}
        self._refused: list[Switching] = []
        """The candidates that the surrogate put inside the limits, and OpenDSS outside."""
        self._overrated: list[float] = []
        """By how much the surrogate overrated the violation of each near miss that OpenDSS solved."""
        self._best: Switching | None = None
        self._least_dark = 1.0
        """The least dark share among the candidates that the surrogate puts inside the limits."""
        self._ratings_a_stage = self._ratings_left = 0
        self._solves_left = effort.solves
        self._register([_ISOLATED])

    @property
    def can_restore(self) -> bool:
        """Whether any switching could bring supply back to any dark load."""
        return self._dark[_ISOLATED] > 0

    def solved(self, opened: Topology) -> Restoration:
        """Return a topology as OpenDSS solves it, whether or not the search has met it."""
        switching = opened ^ self._outage.isolated
        self._dark.setdefault(switching, self._dark_share(self._tree(switching).weight))
        excess = self._verify(switching).excess
        return Restoration(opened, self._trials[switching], excess)

    def best(self, *, shed: bool) -> Restoration | None:
        """Return the best restoration within the limits, or else the one nearest to them.

        Without `shed` all restorable load must be restored, and the result is None if the budget does not allow that.
        """
        if not self.can_restore and not self._verify(_ISOLATED).excess:
            return self.solved(self._outage.isolated)
        affordable = int(min(self._effort.work / self._evaluator.work, _MOST_CANDIDATES))
        self._ratings_left = self._ratings_a_stage = max(affordable, 4 * _LEVELS)
        self._restore_all()
        if shed and self._best is None:
            self._ratings_left = self._ratings_a_stage
            self._predict([_ISOLATED])
            self._restore_most_coarse_to_fine()
            self._verify_best_first(self._predicted)
            if self._best is None:
                self._verify(_ISOLATED)
        best = self._nearest_to_limits(shed) if self._best is None else self._best
        return None if best is None else self.solved(self._outage.isolated ^ best)

    def dark_share(self, restoration: Restoration) -> float:
        """Return the share of the restorable load that a restoration leaves dark."""
        return self._dark[restoration.opened ^ self._outage.isolated]

    def restoring_more(self, restoration: Restoration) -> list[Topology]:
        """Return topologies that restore more than this one but miss the limits.

        The nearest to the limits comes first, and each restores more than the one before it.
        """
        dark, front = self.dark_share(restoration), []
        for switching in sorted(self._predicted, key=lambda own: (self._excess(own), self._rank(own))):
            if self._dark[switching] < dark:
                dark = self._dark[switching]
                front.append(self._outage.isolated ^ switching)
        return front

    def why_shed(self, restoration: Restoration) -> str:
        """Return why a restoration leaves restorable load dark, for the table of loads without supply."""
        if fuller := self._nearest_fuller(restoration):
            return f"shed: with more restored, {self._evaluator.worst_violation(fuller.opened, fuller.trial.run)}"
        if self._is_affordable is not None:
            return "shed: --max-operations allows no more"
        return "shed: no way to restore it within the limits was found"

    def _nearest_fuller(self, restoration: Restoration) -> Restoration | None:
        """Return a solved state that restores more and breaks a limit: of those, the one that breaks it least."""
        dark = self.dark_share(restoration)
        known = [own for own in self._trials if self._dark[own] < dark and 0 < self._solved[own].excess < UNSOLVED]
        if known and self._effort.solves == 1:  # solves are slow
            return self.solved(self._outage.isolated ^ min(known, key=self._excess))
        return next(
            (fuller for fuller in map(self.solved, self.restoring_more(restoration)[:3]) if fuller.excess), None
        )

    def _restore_all(self) -> None:
        """Search the full restorations level by level, a level being those with the same number of operations.

        Each level is made from the one before by branch exchanges. One that is too large is narrowed to a beam.
        """
        width = self._ratings_a_stage // _LEVELS
        pending, least_excess = self._reconnections(width), np.inf
        while pending and self._may_go_on():
            operations = min(map(len, pending))
            level = [switching for switching in pending if len(switching) == operations]
            pending = [switching for switching in pending if len(switching) != operations]
            self._predict(level)
            self._verify_best_first(level)
            level.sort(key=self._excess)
            if self._best is not None or (len(level) >= width and self._excess(level[0]) > least_excess - _SAME_PU):
                return
            least_excess, more = min(least_excess, self._excess(level[0])), dict[Switching, None]()
            for switching in level:
                exchanges = self._tree(switching).exchanges(self._usually_carried)
                new = {other: stress for other, stress in exchanges if self._is_new(other) and other not in more}
                more |= dict.fromkeys(_least_stressed(new, width - len(more)))
                if len(more) >= width:
                    break
            self._dark |= dict.fromkeys(more, 0.0)
            pending += more

    def _reconnections(self, most: int) -> list[Switching]:
        """Return the ways to feed all the dark load by closing ties, with no opening that the phases do not force."""
        full, layer = list[Switching](), [_ISOLATED]
        while layer and len(full) < most:
            full += [switching for switching in layer if not self._dark[switching]]
            if full and time.monotonic() > self._effort.deadline:
                break
            more = self._register(chain.from_iterable(self._tree(switching).pickups() for switching in layer))
            layer = sorted(more, key=lambda switching: (self._dark[switching], len(switching)))[: 4 * most]
        fewest = min(map(len, full), default=0)
        stress = {switching: self._tree(switching).stress(self._usually_carried) for switching in full}
        first = {switching: stress[switching] for switching in full if len(switching) == fewest}
        later = {switching: stress[switching] for switching in full if len(switching) > fewest}
        return _least_stressed(first, most) + _least_stressed(later, most)

    def _restore_most_coarse_to_fine(self) -> None:
        """Search for the most load within the limits. Among many switches, only a few may open at first.

        Moving an open point along a finely switched line, one section at a time, would use up the effort on the way.
        """
        levels: list[frozenset[int]] = []
        if len(self._outage.ends) > _MANY_SWITCHES:
            coarse = (cuts_every(self._outage, self._weights, self._dark_weight / parts) for parts in _PARTS)
            levels += [cuts for cuts in coarse if 2 * len(cuts) < len(self._outage.ends)]
        if levels:  # where little need be shed, the full restorations are the best start
            self._restore_most(int((1 - _FIRST_SHARE) * self._ratings_left), any_move=False)
        for cuts in (*levels, None):
            self._cuts = cuts
            ratings = self._ratings_left if cuts is None else int(_COARSE_SHARE * self._ratings_left)
            reserve = self._ratings_left - ratings
            self._restore_most(reserve + ratings // 3, any_move=False)
            self._restore_most(reserve, any_move=True)

    def _restore_most(self, reserve: int, *, any_move: bool) -> None:
        """Search best first for the most load within the limits, until only `reserve` ratings are left.

        Without `any_move`, load is only picked up from a state inside the limits, and only shed from one outside them.
        """
        queues: list[list[tuple[float, int, Switching]]] = [[] for _ in _PENALTIES]
        leaders_a_round, neighbours = 1 + self._ratings_a_stage // 400, max(self._ratings_a_stage // 10, 3)
        expanded: set[Switching] = set()
        arrival = count()
        new = [switching for switching in self._predicted if self._is_start(switching)]
        while self._ratings_left > reserve and self._may_go_on():
            more: dict[Switching, None] = {}
            for queue, penalty in zip(queues, _PENALTIES, strict=True):
                for switching in new:
                    cost = self._dark[switching] + penalty * self._excess(switching)
                    heapq.heappush(queue, (cost + _OPERATION_PENALTY * len(switching), next(arrival), switching))
                leaders = (heapq.heappop(queue)[-1] for _ in range(len(queue)))
                for switching in islice((own for own in leaders if own not in expanded), leaders_a_round):
                    expanded.add(switching)
                    more |= dict.fromkeys(self._neighbours(switching, neighbours, any_move))
            if not more and not any(queues):
                return
            self._predict(new := list(more))

    def _is_start(self, switching: Switching) -> bool:
        """Return whether a rated candidate is worth going on from. At a coarse level, one with fine cuts is not."""
        if self._cuts is None or not self._excess(switching):
            return True
        return switching - self._outage.isolated <= self._cuts

    def _neighbours(self, switching: Switching, most: int, any_move: bool) -> list[Switching]:
        """Return up to `most` candidates that are one move away and not rated yet, the most promising first."""
        tree, inside = self._tree(switching), not self._excess(switching)

        def unrated(candidates: Iterable[Switching]) -> list[Switching]:
            return [other for other in candidates if other not in self._predicted and self._is_allowed(other)]

        def noted(candidates: Iterable[tuple[Switching, float]]) -> list[Switching]:
            """Note the dark share of candidates that come with their live weight, and return the unrated ones."""
            shares = {other: self._dark_share(weight) for other, weight in candidates if other not in self._predicted}
            self._dark |= shares
            return unrated(shares)

        picked_up = (self._tree(other) for other in tree.pickups(partial=True) if other not in self._predicted)
        larger = noted((other.switching, other.weight) for other in picked_up) if inside or any_move else []
        smaller = noted(tree.sheds()) if not inside or any_move else []
        likely = larger if inside else [other for other in smaller if self._dark[other] < self._least_dark]
        likely.sort(key=self._dark.__getitem__)
        chosen = likely if len(likely) <= most else [likely[int(k)] for k in np.linspace(0, len(likely) - 1, most)]
        if any_move:
            stress = dict(tree.exchanges(self._usually_carried))
            transfers = {other: stress[other] for other in unrated(stress)}
            self._dark |= dict.fromkeys(transfers, self._dark[switching])
            chosen = [*chosen, *_least_stressed(transfers, most - len(chosen)), *larger, *smaller]
        return list(dict.fromkeys(chosen))[:most]

    def _tree(self, switching: Switching) -> SupplyTree:
        return SupplyTree(self._outage, self._weights, switching, self._cuts)

    def _dark_share(self, live_weight: float) -> float:
        """Return the share of the restorable load that stays dark, rounded so that the order of a sum cannot matter."""
        if self._dark_weight <= 1e-9:
            return 0.0
        return max(round((self._full_weight - live_weight) / self._dark_weight, 9), 0.0)

    def _is_allowed(self, switching: Switching) -> bool:
        return self._barred.isdisjoint(switching) and (self._is_affordable is None or self._is_affordable(switching))

    def _is_new(self, switching: Switching) -> bool:
        return switching not in self._dark and self._is_allowed(switching)

    def _register(self, candidates: Iterable[Switching]) -> list[Switching]:
        """Note the dark share of the affordable candidates that have not been met before, and return these."""
        new = [switching for switching in dict.fromkeys(candidates) if self._is_new(switching)]
        self._dark |= {switching: self._dark_share(self._tree(switching).weight) for switching in new}
        return new

    @cached_property
    def _usually_carried(self) -> Floats:
        """For each area, the weight of the load that it carried before the outage."""
        outage = self._outage
        feeds, carried = outage.sections.feeds(outage.before), self._section_weights.copy()
        for section, feed in reversed(feeds.items()):
            if feed:
                carried[feed[1]] += carried[section]
        return np.array([carried[members].max(initial=0.0) for members in outage.members])

    def _may_go_on(self) -> bool:
        """Return whether effort and time are left. The first level is rated even when the time is up."""
        return self._ratings_left > 0 and (time.monotonic() < self._effort.deadline or not self._predicted)

    def _predict(self, candidates: list[Switching]) -> None:
        """Rate on the surrogate those candidates that have no rating yet."""
        if candidates := [switching for switching in candidates if switching not in self._predicted]:
            closed = np.tile(self._outage.sections.states(self._outage.isolated), (len(candidates), 1))
            for row, switching in zip(closed, candidates, strict=True):
                row[list(switching)] ^= True
            self._predicted |= zip(candidates, self._evaluator.predict(closed), strict=True)
            self._ratings_left -= len(candidates)
            inside = (switching for switching in candidates if not self._predicted[switching].excess)
            self._least_dark = min([self._least_dark, *map(self._dark.__getitem__, inside)])

    def _excess(self, switching: Switching) -> float:
        """Return how far a candidate is outside the limits: by OpenDSS if it has solved it, else by the surrogate."""
        return (self._solved.get(switching) or self._predicted[switching]).excess

    def _rank(self, switching: Switching) -> tuple[float, int, float]:
        rating = self._predicted.get(switching) or self._solved[switching]
        return self._dark[switching], len(switching), rating.loss_kw

    def _verify_best_first(self, candidates: Iterable[Switching]) -> None:
        """Have OpenDSS solve the candidates that may be within the limits, the best first, until one is."""
        plausible = (switching for switching in candidates if self._predicted[switching].excess <= _MODEL_ERROR_PU)
        ranked = sorted(plausible, key=self._rank)
        for k, switching in enumerate(ranked):
            predicted = self._predicted[switching]
            if switching in self._solved or not self._is_worth_a_solve(switching):
                continue
            solved = self._verify(switching)
            if not solved.excess:
                if self._trials[switching].blocked:
                    self._try_without_blocking(switching, ranked[k + 1 :])
                return
            if not predicted.excess:
                self._refused.append(switching)
            elif solved.excess < UNSOLVED:
                self._overrated.append(predicted.excess - solved.excess)
            self._solves_left -= 1

    def _try_without_blocking(self, best: Switching, runners_up: list[Switching]) -> None:
        """Take a candidate that needs no control blocked, if it restores as much in as few operations as the best."""
        equals = (own for own in runners_up if self._rank(own)[:2] == self._rank(best)[:2] and not self._excess(own))
        for switching in islice(equals, _TRIES_WITHOUT_BLOCKING):
            if not (self._verify(switching).excess or self._trials[switching].blocked):
                self._best = switching
                return

    def _is_worth_a_solve(self, switching: Switching) -> bool:
        """Return whether a candidate may hold in OpenDSS, given the errors that the surrogate has shown so far."""
        predicted = self._predicted[switching]
        if predicted.excess:
            error_pu = 2 * max(self._overrated) + _LEAST_MODEL_ERROR_PU if len(self._overrated) > 2 else _MODEL_ERROR_PU
            has_time = time.monotonic() < self._effort.deadline
            return (
                has_time and self._solves_left > 0 and predicted.excess <= error_pu * min(self._effort.solves / 10, 1.0)
            )
        # With no solves to spare, a candidate must be clear of each refused one: by the surrogate's error, or in load.
        for turn, other in enumerate(self._refused if self._solves_left <= 0 else ()):
            if self._solved[other].excess > _MODEL_ERROR_PU and turn < _OUTLIERS:
                continue
            error = self._solved[other].depths - self._predicted[other].depths
            if (predicted.depths + error > 0).any() and self._dark[switching] < self._dark[other] + _RETREAT * 2**turn:
                return False
        return True

    def _verify(self, switching: Switching) -> Rating:
        """Have OpenDSS solve a candidate. The first that is within the limits is the best, as they come best first."""
        if switching not in self._trials:
            opened = self._outage.isolated ^ switching
            self._trials[switching] = trial = self._solve(opened)
            self._solved[switching] = self._evaluator.rate(self._outage, opened, trial.run)
            if not self._solved[switching].excess and self._best is None:
                self._best = switching
            for old in [own for own in self._trials if own != self._best][:-_TRIALS_KEPT]:
                del self._trials[old]
        return self._solved[switching]

    def _nearest_to_limits(self, shed: bool) -> Switching | None:
        """Return the candidate that breaks the limits least, for when none keeps them."""
        allowed = [switching for switching in self._predicted if shed or not self._dark[switching]]

        def order(switching: Switching) -> tuple[float, ...]:
            return np.ceil(self._excess(switching) / _SAME_PU), *self._rank(switching)

        tried = sorted(allowed, key=order)[:2]
        for switching in tried:
            self._verify(switching)
        return min(tried + [_ISOLATED] * shed, key=order, default=None)


def _least_stressed(stress: dict[Switching, float], most: int) -> list[Switching]:
    """Return the `most` candidates that load the areas least beyond what they carried before the outage."""
    if len(stress) <= most:
        return list(stress)
    return sorted(stress, key=stress.__getitem__)[: max(most, 0)]
