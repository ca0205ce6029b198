"""Candidate topologies for one estimate: those good for the whole day, for single steps, and for the limits."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from ..problem import Problem
from ..sequence import operations_from_start, whole_day_costs
from .estimate import Estimate
from .exchange import Explorer, Tableau
from .response import Response

_KEPT = 60
_STEERED_STEPS = 3
_FEW_KICKS = 10
_STEERING_WORK = 3e7
"""Bounds the topologies that one steering search rates, times the size of each rating."""


class Pool:
    """Remembers the good topologies of one region from one estimate to the next."""

    def __init__(self, problem: Problem, response: Response, rng: np.random.Generator) -> None:
        self._problem, self._graph, self._rng = problem, problem.layout.graph, rng
        self._region = frozenset(response.region)
        supplies = self._graph.supplies
        self._supplies = supplies and cache(supplies)
        self._mixed_phases = len(set(response.pole_count.tolist())) > 1
        self._known: list[Topology] = []

    def _neighbours(self, opened: Topology) -> list[Topology]:
        """Unlike the tableau's exchanges, these include a tie and a switch with different phases."""
        loops = self._graph.fundamental_loops(opened)
        return [opened - {tie} | {s} for tie in sorted(opened & self._region) for s in loops[tie] if s in self._region]

    def _best_neighbours(self, estimate: Estimate, opened: Topology) -> list[Topology]:
        """The tableau's ranking is much the cheaper, where only one sum over steps and like phases count."""
        if self._mixed_phases or (self._problem.hourly and len(self._region) == len(self._graph.selection)):
            return self._neighbours(opened)
        tableau = Tableau(estimate, opened)
        switches, loops, changes = tableau.exchanges()
        return [tableau.after(switches[k], loops[k]) for k in np.argsort(changes, kind="stable")[: _KEPT // 2]]

    def _first_valid(self, ranked: Iterable[Topology], count: int) -> list[Topology]:
        valid = filter(self._supplies, ranked) if self._supplies else iter(ranked)
        return [opened for _, opened in zip(range(count), valid, strict=False)]

    def gather(self, estimate: Estimate, current: Sequence[Topology], kicks: int) -> list[Topology]:
        """Valid candidates, the current topologies first. With no kicks it only descends."""
        problem, own = self._problem, list(dict.fromkeys(current))
        start = [problem.home] if problem.home - self._region == own[0] - self._region else []
        found = list(dict.fromkeys([*own, *start, *self._known]))
        costs, _ = estimate.costs(found, with_limits=False)
        found += self._explore(estimate, [own[0], found[int(costs.sum(axis=1).argmin())]], kicks, _KEPT)
        for step in range(len(current)) if problem.hourly else ():
            starts = [found[int(costs[:, step].argmin())]]
            found += self._explore(estimate.at([step]), starts, kicks // len(current), 3)
        found = self.shortlist(list(dict.fromkeys(found)), own, estimate)
        if self._mixed_phases:
            found += self._search(estimate, found[len(own) :][:6] or own, _FEW_KICKS * bool(kicks), with_limits=False)
        centres = own[:: 1 + len(own) // 6] + found[len(own) : len(own) + 2]
        found += [near for centre in centres for near in self._best_neighbours(estimate, centre)]
        found = self.shortlist(list(dict.fromkeys(found)), own + start, estimate)
        found = list(dict.fromkeys(found + self._steer_where_needed(estimate, found, own, thorough=kicks > 0)))
        self._known = list(dict.fromkeys(found + self._known))[: 4 * _KEPT]
        return found

    def _explore(self, estimate: Estimate, starts: list[Topology], kicks: int, keep: int) -> list[Topology]:
        explorer = Explorer(self._supplies, self._rng, self._problem.objective.scale)
        ends = [explorer.descend(Tableau(estimate, start)) for start in dict.fromkeys(starts)]
        on_the_way = list(explorer.seen)[:keep]  # cheap in operations
        explorer.kick(min(ends, key=lambda end: end.cost), kicks, self._problem.check_time)
        return on_the_way + explorer.lowest(keep)

    def shortlist(self, found: list[Topology], keep: list[Topology], estimate: Estimate) -> list[Topology]:
        """`keep`, the best for the day, the best at each distance from the start, and the best for parts of the day."""
        problem = self._problem
        costs, _ = estimate.costs(found, with_limits=False)

        def best(scores: Floats, count: int) -> list[Topology]:
            order = np.argsort(scores, kind="stable")
            return self._first_valid((found[k] for k in order if np.isfinite(scores[k])), count)

        totals, distance = whole_day_costs(problem, found, costs), operations_from_start(problem, found)
        chosen = keep + best(totals, _KEPT)
        for operations in np.unique(distance)[:12]:
            chosen += best(np.where(distance == operations, totals, np.inf), 2)
        for length in (1, 3, 8) if problem.hourly else ():
            span = max(length * costs.shape[1] // 24, 1)
            for first in range(0, costs.shape[1], span):
                chosen += best(costs[:, first : first + span].sum(axis=1), 3)
        return list(dict.fromkeys(chosen))

    def _steer_where_needed(
        self, estimate: Estimate, found: list[Topology], own: list[Topology], *, thorough: bool
    ) -> list[Topology]:
        """Least losses is the answer unless it breaks a limit or voltage is an objective."""
        problem, by_voltage = self._problem, bool(self._problem.objective.per_pu)
        if problem.limits is None and not by_voltage:
            return []
        costs, excess = estimate.costs(found, with_limits=True)
        scores, steered = problem.penalised(costs, excess), []
        kicks = thorough * (_FEW_KICKS if problem.hourly else 6 * _FEW_KICKS)
        if by_voltage or excess[costs.sum(axis=1).argmin()].any():
            start = found[int(whole_day_costs(problem, found, scores).argmin())]
            steered += self._search(estimate, [start, own[0], found[int(costs.sum(axis=1).argmin())]], kicks)
        if problem.hourly:
            steps = np.arange(costs.shape[1])
            need = scores.min(axis=0) - (0 if by_voltage else costs.min(axis=0))
            for step in steps[np.argsort(-need)][:_STEERED_STEPS]:
                if by_voltage or need[step] > 0:
                    steered += self._search(estimate.at([step]), [found[int(scores[:, step].argmin())]], kicks)
        return steered

    def _search(
        self, estimate: Estimate, starts: list[Topology], kicks: int, with_limits: bool = True
    ) -> list[Topology]:
        """Branch exchange with kicks on the whole model: slower than the tableau, but it sees voltages and limits."""
        problem, scores = self._problem, dict[Topology, float]()
        gaps = estimate.response.gaps_of(starts[:1]).size
        work = (len(estimate.sample.nodes) + len(estimate.sample.phases)) * (len(estimate.steps) + gaps / 10) + gaps**2
        most = (
            (4 if with_limits and problem.misses_hard_limits else 1)
            * _STEERING_WORK
            / work
            / (_STEERED_STEPS if problem.hourly else 1)
        )

        def descend(opened: Topology) -> Topology:
            while True:
                problem.check_time()
                near = [opened, *self._neighbours(opened)]
                if new := [t for t in near if t not in scores]:
                    penalised = problem.penalised(*estimate.costs(new, with_limits=with_limits))
                    scores.update(zip(new, whole_day_costs(problem, new, penalised).tolist(), strict=True))
                lowest = self._first_valid(sorted(near, key=scores.__getitem__), 1)[0]
                if not scores[lowest] < scores[opened]:
                    return opened
                opened = lowest

        best = min(map(descend, dict.fromkeys(starts)), key=scores.__getitem__)
        for _ in range(kicks):
            if len(scores) > most:
                break
            trial = best
            for _ in range(self._rng.integers(2, 4)):
                near = self._neighbours(trial)
                trial = (self._first_valid((near[k] for k in self._rng.permutation(len(near))), 1) or [trial])[0]
            best = min(best, descend(trial), key=scores.__getitem__)
        return self._first_valid(sorted(scores, key=scores.__getitem__), _KEPT // (3 if problem.hourly else 1))
