"""Searches for the best topology to hold all day."""

import heapq
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from ..limits import SLACK_LOADING, Limit
from ..objectives.base import TopologyTerm
from ..tree.tree import Overloads, Tree
from .pool import TopologyPool

Estimates = dict[Topology, float]
"""Topologies with the tree's estimate of their cost."""

_BEAM = 8
"""How many topologies are followed at each number of operations, where those are limited."""
_SOFT_PRICE = 1.0
"""The price of a pu outside the limits, as a share of the scale: low enough to search on from a near miss."""
_OVERLOAD_PASSES = ((0.1, 1.0), (0.3, 1.0), (1.0, 1.0), (1.0, 1 / SLACK_LOADING))
"""For each pass, the penalty on a pu of overload as a share of the scale, and the share of the rating that is free.

A low penalty lets the tree cross overloaded topologies to better ones beyond. The margin allows for its currents being
a little out.
"""
_RELIEF_TARGETS, _RELIEF_PENALTY = (0.98, 0.9, 0.9, 0.8, 0.97, 0.97), 100.0
"""Where loading is the objective, each pass penalises what is above this share of the highest loading so far."""
_TOPOLOGY_COSTS, _IDLE_EXPANSIONS = 4000, 40
"""A search on costs of the topology itself ends after this many topologies, or this many steps without a gain."""


class OneTopology:
    """Fills a pool with good topologies to hold all day: first the tree's best, then the neighbours of the pool's."""

    def __init__(self, pool: TopologyPool) -> None:
        self._pool, self._problem, terms = pool, pool.problem, pool.problem.objective.terms
        self._topology_terms = [term for term in terms if isinstance(term, TopologyTerm)]
        self._to_relieve = [limit for term in terms for limit in term.relieves]
        self._topology_costs: Estimates = {}

    def search(self, start: Topology, perturbations: int, known: Sequence[Topology] = ()) -> None:
        """Search from `start`. `known` holds topologies that earlier searches found good."""
        pool, problem = self._pool, self._problem
        pool.rate([start, problem.home, *known[: pool.batch]])
        estimates = self._explore(start, perturbations)
        costs = pool.totals()[0]
        origin = costs[0] if np.isfinite(costs[0]) else costs.min()
        suggested = sorted(estimates, key=estimates.__getitem__)[: 8 * pool.capacity]
        expanded, idle, best = set[int](), 0, np.inf
        while len(pool) < pool.capacity * (4 if pool.evaluator.misses_hard_limits else 1) and idle < pool.patience:
            costs, excess = pool.totals()
            scores = problem.penalised(costs, excess)
            idle, best = 0 if scores.min() < best else idle + 1, scores.min()
            ceiling = best + pool.tree_error
            fresh = self._first(t for t in suggested if origin + estimates[t] < ceiling)
            # Every other time, the search goes on from a topology that is cheap but a little outside the limits.
            soft = costs + problem.objective.scale * _SOFT_PRICE * 10 ** (idle % 3) * excess
            order = np.argsort(soft if idle % 2 else scores, kind="stable").tolist()
            for row in islice((row for row in order if row not in expanded and costs[row] < ceiling), 1):
                expanded.add(row)
                near = (t for t, change in self.neighbours(pool.topologies[row]) if costs[row] + change < ceiling)
                fresh += self._first(near, 1 if np.isfinite(pool.tree_error) and not excess[row] else 4)
            pool.rate(fresh)
            # Where neither a limit nor a surcharge holds back the tree's favourite, its ranking can be trusted.
            favourite = (costs - problem.objective.surcharge(pool.prediction.measured[: len(costs)])).argmin()
            if idle and np.isfinite(pool.tree_error) and scores[favourite] <= ceiling:
                break

    def _first(self, topologies: Iterable[Topology], batches: int = 1) -> list[Topology]:
        return list(islice(self._pool.usable(topologies), batches * self._pool.batch))

    def neighbours(self, opened: Topology) -> Iterable[tuple[Topology, float]]:
        """Return the spanning trees one exchange away with their estimated change of cost, the most promising first."""
        tree = self._pool.day_tree(opened)
        if self._to_relieve:
            tree = self._pool.day_tree(opened, self._relief(tree, _RELIEF_TARGETS[0]))
        near = islice(tree.neighbours(), 8 * self._pool.capacity)
        if not self._topology_terms:
            return near
        own = self._topology_cost(opened)
        return sorted(
            ((t, change + self._topology_cost(t) - own) for t, change in near if self._pool.is_valid(t)),
            key=lambda pair: pair[1],
        )

    def _topology_cost(self, opened: Topology) -> float:
        if opened not in self._topology_costs:
            closed = self._problem.layout.graph.closed(opened)
            self._topology_costs[opened] = sum(term.cost_of_holding(closed) for term in self._topology_terms)
        return self._topology_costs[opened]

    def _explore(self, start: Topology, perturbations: int) -> Estimates:
        """Return what the tree finds, each with its estimated cost above that of `start`."""
        pool, problem, search = self._pool, self._problem, self._pool.local_search()
        tree = pool.day_tree(start)
        best, found = search.run(tree, perturbations), search.seen
        if self._to_relieve:
            self._relieve(tree, perturbations)
        if problem.limits is not None:
            caps = self._caps(problem.limits.each, problem.limits.allowed.worst.max(axis=0))
            if (best.edge_flows > caps).any():
                found = self._within_ratings(start, perturbations, caps, found)
        if problem.operations.budget is not None:
            found |= self._by_distance(int(problem.operations.to_reach(pool.states([best.opened]))[0]))
        # A surcharge can spoil the tree's favourite, but where it does not, it makes no other topology better.
        if any(not term.is_surcharge for term in self._topology_terms) or self._topology_cost(best.opened):
            return self._best_first(start, {best.opened: pool.day_tree(best.opened).cost - tree.cost})
        return {opened: cost - tree.cost for opened, cost in found.items()}

    def _rate_best(self, found: Estimates, count: int) -> None:
        self._pool.rate(islice(self._pool.usable(sorted(found, key=found.__getitem__)), count))

    @cached_property
    def _rated_flows(self) -> Floats:
        """For each branch of the graph's trunk, the tree's flow at which it carries its normal amps at the peak.

        Where a branch is well loaded at the operating point, that is scaled from its loading there, which allows for
        unbalance and for its own peak. Otherwise it is the nameplate at the peak of the whole feeder.
        """
        pool, surrogate = self._pool, self._pool.surrogate
        (branches, edges), sizes = pool.graph.trunk, np.abs(pool.demand_kva.sum(axis=0))
        nominal = pool.graph.trunk_kva * (np.sqrt(pool.weights @ sizes**2) / max(sizes.max(), 1e-9) + 1e-12)
        flows = pool.day_tree(self._problem.topologies(surrogate.schedule)[0]).edge_flows[edges]
        loading = surrogate.run.loading_pct.max(axis=0)[surrogate.reduced.network.metered[0][branches]] / 100
        scaled = np.clip(flows / np.maximum(loading, 1e-9), 0.4 * nominal, 1.5 * nominal)
        return np.where(flows / nominal > 0.2 * (flows / nominal).max(initial=0.0), scaled, nominal)

    def _caps(self, limits: Sequence[Limit], allowed_pu: Iterable[float]) -> Floats:
        """Return the most flow that these limits let each edge carry."""
        (branches, edges), caps = self._pool.graph.trunk, np.full(len(self._pool.graph.ends), np.inf)
        rated = self._pool.surrogate.reduced.network.metered[0][branches]
        for limit, allowed in zip(limits, allowed_pu, strict=True):
            if limit.on_branches:
                judged = slice(None) if limit.applies is None else limit.applies[rated]
                flows = self._rated_flows * (limit.bound_pu + allowed) / limit.per_unit(rated) / 100
                np.minimum.at(caps, edges[judged], np.maximum(flows[judged], 1e-9))
        return caps

    def _within_ratings(self, start: Topology, perturbations: int, caps: Floats, found: Estimates) -> Estimates:
        """Search again with a penalty on overloads, since the tree's best breaks a loading limit."""
        passes = [found]
        for penalty, margin in _OVERLOAD_PASSES:
            self._rate_best(passes[-1], self._pool.batch)
            search = self._pool.local_search()
            tree = self._pool.day_tree(start, Overloads(margin * caps, penalty * self._problem.objective.scale))
            start = search.run(tree, perturbations // 2).opened
            passes.append(search.seen)
        return passes[-1] | passes[-2]

    def _relief(self, tree: Tree, share: float) -> Overloads:
        """Return a heavy penalty on each edge that is above this share of the highest loading in the tree."""
        caps = self._caps(self._to_relieve, [0.0] * len(self._to_relieve))
        highest = max(float((tree.edge_flows / caps).max()), 1e-9)
        return Overloads(share * highest * caps, _RELIEF_PENALTY * self._problem.objective.scale)

    def _relieve(self, tree: Tree, perturbations: int) -> None:
        """Rate the topologies that the tree finds as its highest loading is pressed down, pass by pass."""
        for share in _RELIEF_TARGETS:
            search = self._pool.local_search()
            tree = search.run(self._pool.day_tree(tree.opened, self._relief(tree, share)), perturbations // 4)
            self._rate_best(search.seen, max(self._pool.batch // 4, 1))

    def _by_distance(self, farthest: int) -> Estimates:
        """Search outwards from the starting state, and rate the best few at each number of operations."""
        pool, operations = self._pool, self._problem.operations
        found, level = Estimates(), [self._problem.home]
        most = farthest if operations.budget is None else min(farthest, operations.budget)
        width = int(np.clip(_BEAM * 1000 // pool.graph.size, 1, _BEAM))
        for distance in range(int(operations.to_reach(pool.states(level))[0]) + 2, most + 1, 2):
            pool.evaluator.check_time()
            near = Estimates()
            for tree in map(pool.day_tree, level):
                valid = ((t, tree.cost + change) for t, change in tree.neighbours() if pool.is_valid(t))
                near |= islice(valid, 3 * _BEAM)
            if not near:
                break
            further = operations.to_reach(pool.states(list(near))) == distance
            level = sorted((t for t, ok in zip(near, further, strict=True) if ok), key=near.__getitem__)[:width]
            found |= near
            pool.rate(level[: max(pool.capacity // max(most, 1), 1)])
        return found

    def _together(self, opened: Topology, exchanges: list[tuple[Topology, float]]) -> list[tuple[Topology, float]]:
        """Make each gainful exchange in turn while it still gains. Return each result with its change of cost.

        Exchanges in different parts of a network hardly affect each other, so they need not all be rated anew for each.
        """
        pool, graph = self._pool, self._problem.layout.graph

        def cost_of(topology: Topology) -> float:
            return pool.day_tree(topology).cost + self._topology_cost(topology)

        origin, chain = cost_of(opened), [(opened, 0.0)]
        for near in (near for near, change in exchanges if change < 0):
            joint = chain[-1][0] - (opened - near) | (near - opened)
            if graph.is_radial(joint) and pool.is_valid(joint) and (change := cost_of(joint) - origin) < chain[-1][1]:
                chain.append((joint, change))
        return chain[1:]

    def _best_first(self, start: Topology, others: Estimates) -> Estimates:
        """Search on the tree's cost plus the costs of the topology itself, always going on from the best one left."""
        own, graph, operations = self._topology_cost(start), self._problem.layout.graph, self._problem.operations
        found = {opened: change + self._topology_cost(opened) - own for opened, change in others.items()} | {start: 0.0}
        queue = sorted((cost, k, opened) for k, (opened, cost) in enumerate(found.items()))
        best, idle = queue[0][0], 0
        while queue and idle < _IDLE_EXPANSIONS and (len(found) < _TOPOLOGY_COSTS or not idle):
            self._pool.evaluator.check_time()
            cost, _, opened = heapq.heappop(queue)
            best, idle = min(best, cost), idle + 1 if cost > best else 0
            exchanges = list(self.neighbours(opened))
            for near, change in exchanges + (self._together(opened, exchanges) if not idle else []):
                if near not in found and operations.cost_to_reach(graph.closed(near)) < np.inf:
                    found[near] = cost + change
                    heapq.heappush(queue, (cost + change, len(found), near))
            if len(found) > 4 * _TOPOLOGY_COSTS:
                break
        return found
