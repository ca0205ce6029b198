"""Chooses topologies: the tree suggests them, and the fast model rates them with controls and limits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.schedule import Positions
from ..._topology.graph import Topology
from ..limits import SLACK_LOADING
from ..model.forecast import Forecast, Surrogate
from ..problem import Problem
from ..sequence import cheapest_day
from .judge import best_path, excess_of
from .tree import Explorer, Skeleton, Tree, components

_WORK = 1.5e6
"""Unknowns x columns that one search may have the model solve: about a second."""
_BEAM = 8
_MOST_STARTS = 6
_SOFT_PRICE = 1.0
"""For a pu outside the limits, as a share of the objective's scale: low enough to search on from a near miss."""
_FINES = ((0.1, 1.0), (0.3, 1.0), (1.0, 1.0), (1.0, 1 / SLACK_LOADING))
"""For a pu of overload, as a share of the scale, and the share of the rating that is free of it. A low fine lets the
tree cross overloaded topologies to better ones beyond; the margin allows for its currents being a little out."""


class Switching:
    """A search under one dispatch. Its effort follows the feeder's size and never the clock, so that runs repeat."""

    def __init__(
        self,
        problem: Problem,
        model: Surrogate,
        skeleton: Skeleton,
        is_valid: Callable[[Topology], bool],
        rng: np.random.Generator,
        positions: Positions | None = None,
    ) -> None:
        self._problem, self.model, self._skeleton, self._rng, self._positions = problem, model, skeleton, rng, positions
        self._is_valid, self._operations, objective = is_valid, problem.operations, problem.objective
        self.pool: list[Topology] = []
        self._rows: dict[Topology, int] = {}
        self._parts: list[Forecast] = []
        self._last: list[int] = []
        """The rows of the best sequence so far."""
        self._closed = np.zeros((0, problem.layout.graph.size), dtype=bool)
        self._demand = skeleton.demand_kva(model)
        # The tree knows only losses, so they stand in for the objective, at the same scale.
        priced = np.abs(objective.source_weights(model.run)).mean(axis=1) if objective.prices else 1.0
        weights = priced * model.run.solved
        self._weights = weights * objective.scale / max(float(weights @ model.run.loss_kw), 1e-9)
        if objective.follows_losses:
            self._weights = objective.per_kw * model.run.solved
        controls = len(model.parts.controls.columns)
        work = model.parts.reduction.size * (model.steps * (2 if controls else 1) + controls + 4)
        self._most = int(np.clip(_WORK / work, 16, 3000))
        self._batch = int(np.clip(self._most // 8, 6, 40))
        self._doubt = objective.scale * ((0.01 if controls else 0.002) if objective.follows_losses else np.inf)
        """By how much the tree may overrate a topology's cost."""

    @property
    def forecast(self) -> Forecast:
        """With a row for each topology of `pool`."""
        self._parts[:] = [Forecast.joined(self._parts)] if len(self._parts) > 1 else self._parts
        return self._parts[0]

    def rate(self, topologies: Iterable[Topology]) -> None:
        self._problem.check_time()
        if new := [t for t in dict.fromkeys(topologies) if t not in self._rows]:
            closed = self._states(new)
            self._parts.append(forecast := self.model.all_day(closed, self._positions))
            for states, costs, settings in zip(closed, forecast.cost, forecast.settings, strict=True):
                faults = self._problem.runaways(
                    np.broadcast_to(states, (len(costs), len(states))), settings, self._positions
                )
                costs[[fault.step for fault in faults]] = np.inf
            self._rows |= {opened: len(self.pool) + k for k, opened in enumerate(new)}
            self.pool, self._closed = self.pool + new, np.vstack([self._closed, closed])

    def _states(self, topologies: Sequence[Topology]) -> Bools:
        return np.array([self._problem.layout.graph.closed(opened) for opened in topologies])

    def totals(self, gains: Floats | None = None) -> tuple[Floats, Floats]:
        """The cost and the excess of holding each topology of the pool all day."""
        cost = self._problem.objective.total(self.forecast.cost + (0.0 if gains is None else gains))
        return cost + self._operations.cost_to_reach(self._closed), excess_of(self._problem, self.forecast).sum(axis=1)

    def _fees(self, usual: Bools, price: float, held: Bools | None = None) -> Floats:
        """For the tree: each exchange away from the usual state takes two operations."""
        switches, fees = self._skeleton.switches, np.full(len(self._skeleton.ends), np.inf)
        fees[: len(switches)] = (
            2 * price * usual[switches] if held is None else np.where(held, np.inf, 2 * price * usual)[switches]
        )
        return fees

    @cached_property
    def _day_fees(self) -> Floats:
        operations = self._operations
        return self._fees(operations.usual, operations.first_price, None if operations.first_day else operations.manual)

    @cached_property
    def _day_demand(self) -> Floats:
        return components(self._demand, self._weights)

    def _tree(self, opened: Topology, caps: Floats | None = None, fine: float = 1.0) -> Tree:
        fine *= self._problem.objective.scale
        return Tree(self._skeleton, self._day_demand, opened, self._day_fees, caps, fine)

    def _explorer(self, share: float = 1.0) -> Explorer:
        is_valid = self._problem.layout.graph.supplies and self._is_valid
        return Explorer(is_valid, self._rng, share * self._problem.objective.scale)

    def one_topology(self, start: Topology, kicks: int, known: Sequence[Topology] = ()) -> None:
        """Fills the pool with the best topologies to hold all day."""
        problem = self._problem
        self.rate([start, problem.home, *known[: self._batch]])
        guesses = self._explored(start, kicks)
        origin = self.totals()[0][0] if np.isfinite(self.totals()[0][0]) else self.totals()[0].min()
        suggested = self._reachable(sorted(guesses, key=guesses.__getitem__)[: 8 * self._most])
        expanded, idle, best = set[int](), 0, np.inf
        while len(self.pool) < self._most * (4 if problem.misses_hard_limits else 1) and idle < self._patience:
            costs, excess = self.totals()
            scores = problem.penalised(costs, excess)
            idle, best = 0 if scores.min() < best else idle + 1, scores.min()
            ceiling = best + self._doubt
            fresh = [t for t in suggested if t not in self._rows and origin + guesses[t] < ceiling][: self._batch]
            soft = costs + problem.objective.scale * _SOFT_PRICE * 10 ** (idle % 3) * excess
            order = np.argsort(soft if idle % 2 else scores, kind="stable").tolist()
            for row in [row for row in order if row not in expanded and costs[row] < ceiling][:1]:
                expanded.add(row)
                near = self._tree(self.pool[row]).neighbours(4 * self._batch, self._is_valid)
                wanted = (t for t, change in near if t not in self._rows and costs[row] + change < ceiling)
                fresh += self._reachable(list(wanted))[
                    : self._batch * (1 if np.isfinite(self._doubt) and not excess[row] else 4)
                ]
            self.rate(fresh)
            if not excess[costs.argmin()] and np.isfinite(self._doubt) and idle:
                break

    @property
    def _patience(self) -> int:
        """Rounds without a gain after which the search for one topology ends."""
        return int(np.clip(self._most // 40, 3, 30))

    def _reachable(self, topologies: list[Topology]) -> list[Topology]:
        if self._operations.budget is None or not topologies:
            return topologies
        allowed = np.isfinite(self._operations.cost_to_reach(self._states(topologies)))
        return [opened for opened, ok in zip(topologies, allowed, strict=True) if ok]

    def _explored(self, start: Topology, kicks: int) -> dict[Topology, float]:
        """What the tree finds, each with its cost above that of `start`."""
        problem, tree, explorer = self._problem, self._tree(start), self._explorer()
        origin, best = tree.cost, explorer.kick(tree, kicks, problem.check_time)
        found = explorer.seen
        if problem.limits is not None and self._tree(best.opened, self._caps).cost > best.cost + 1e-9 * abs(best.cost):
            found = self._within_ratings(start, kicks, found)
        if self._operations.budget is not None:
            found |= self._by_distance(int(self._operations.to_reach(self._states([best.opened]))[0]))
        return {opened: cost - origin for opened, cost in found.items()}

    @cached_property
    def _caps(self) -> Floats:
        """The most that the limits let each switch carry, on the scale of the tree's flows."""
        limits, sizes = self._problem.limits, np.abs(self._demand.sum(axis=0))
        assert limits is not None
        per_peak_kva = np.sqrt(self._weights @ sizes**2) / max(sizes.max(), 1e-9) + 1e-12
        share = limits.bounds[2] / 100 + float(limits.allowed.worst[:, 2].max())
        return share * per_peak_kva * self._skeleton.rating_kva

    def _within_ratings(self, start: Topology, kicks: int, found: dict[Topology, float]) -> dict[Topology, float]:
        """Searches again with a fine on overloads, as the tree's best breaks a loading limit."""
        passes = [found]
        for fine, margin in _FINES:
            explorer = self._explorer()
            tree = self._tree(start, margin * self._caps, fine)
            start = explorer.kick(tree, kicks // 2, self._problem.check_time).opened
            passes.append(explorer.seen)
        for seen in passes[:-1]:
            self.rate(self._reachable(sorted(seen, key=seen.__getitem__)[: self._batch]))
        return passes[-1] | passes[-2]

    def _by_distance(self, farthest: int) -> dict[Topology, float]:
        """A beam search outwards from the starting state; the best at each number of operations join the pool."""
        found, level = dict[Topology, float](), [self._problem.home]
        most = farthest if self._operations.budget is None else min(farthest, self._operations.budget)
        width = int(np.clip(_BEAM * 1000 // self._skeleton.size, 1, _BEAM))
        for distance in range(int(self._operations.to_reach(self._states(level))[0]) + 2, most + 1, 2):
            self._problem.check_time()
            trees = [self._tree(opened) for opened in level]
            near = {t: tree.cost + change for tree in trees for t, change in tree.neighbours(3 * _BEAM, self._is_valid)}
            if not near:
                break
            further = self._operations.to_reach(self._states(list(near))) == distance
            level = sorted((t for t, ok in zip(near, further, strict=True) if ok), key=near.__getitem__)[:width]
            found |= near
            self.rate(level[: max(self._most // max(most, 1), 1)])
        return found

    def hourly(self, current: Sequence[Topology], kicks: int) -> list[Topology]:
        """The best topology for each step, starting from the sequence `current`."""
        most = len(self.pool) + self._most
        self.rate(current)
        self._last = [self._rows[opened] for opened in current]
        self.rate(self._for_windows(current, kicks)[: self._most // 2])
        sequence, score = self.best_sequence()
        while len(self.pool) < most and (near := self._near_sequence(sequence)):
            self.rate(near)
            before, (sequence, score) = score, self.best_sequence()
            if score >= before:
                break
        return self._proof_against_controls(sequence, current)

    def _proof_against_controls(self, sequence: list[Topology], current: Sequence[Topology]) -> list[Topology]:
        """Taps remember the steps before, so a sequence can break limits that each of its topologies keeps all day.

        A step that does so is barred from its topology, or else the last changed step before it is.
        """
        problem, steps = self._problem, np.arange(len(sequence))
        barred = np.zeros(self.forecast.cost.shape)
        for _ in range(self._patience if len(self.model.parts.controls.columns) else 0):
            rows = np.array([self._rows[opened] for opened in sequence])
            found = excess_of(problem, self.model.of(problem.schedule(sequence, None, self._positions)))[0]
            changed = np.array([new != old for new, old in zip(sequence, current, strict=True)])
            last_changed = np.maximum.accumulate(np.where(changed, steps, -1))
            blamed = last_changed[(found > 0) & (last_changed >= 0)]
            if not len(blamed) or excess_of(problem, self.forecast.along(rows.tolist())).any():
                break
            barred[rows[blamed], blamed] = np.inf
            sequence, _ = self.best_sequence(barred)
        return sequence

    def best_sequence(self, gains: Floats | None = None) -> tuple[list[Topology], float]:
        """Through the pool, with its score. `gains` is added to the model's costs."""
        forecast, operations = self.forecast, self._operations
        forecast = forecast if gains is None else replace(forecast, cost=forecast.cost + gains)
        rows = self._useful_rows(forecast)
        closed = self._closed[rows]
        path, score = best_path(
            self._problem,
            forecast.rows(rows),
            lambda table: cheapest_day(operations, closed, table, _MOST_STARTS),
            lambda path: operations.cost(closed[path]) + (np.inf if operations.faults(closed[path]) else 0.0),
        )
        self._last = [rows[k] for k in path] if gains is None else self._last
        return [self.pool[rows[k]] for k in path], score

    def _useful_rows(self, forecast: Forecast) -> list[int]:
        """The best of a large pool for some part of the day, since dynamic programming is quadratic in its choices."""
        if len(self.pool) <= 120:
            return list(range(len(self.pool)))
        problem = self._problem
        table = problem.penalised(forecast.cost, excess_of(problem, forecast))
        whole = table.sum(axis=1) + self._operations.cost_to_reach(self._closed)
        rows = [*self._last, *np.argsort(whole, kind="stable")[:20].tolist()]
        distance, near = (
            self._operations.to_reach(self._closed),
            (self._closed ^ self._closed[whole.argmin()]).sum(axis=1),
        )
        for window in _windows(self.model.steps, (1, 3, 6, 12)):
            part = table[:, window].sum(axis=1)
            rows += np.argsort(part, kind="stable")[:3].tolist()
            rows += [int(np.where(d <= limit, part, np.inf).argmin()) for d in (near, distance) for limit in (2, 4, 6)]
        return list(dict.fromkeys(rows))

    def _for_windows(self, current: Sequence[Topology], kicks: int) -> list[Topology]:
        """What the tree finds for parts of the day, where that might pay for going there and back; the best first."""
        operations, found = self._operations, dict[Topology, float]()
        for window in _windows(self.model.steps, (12, 6, 3, 1) if self._skeleton.size < 1000 else (6,)):
            self._problem.check_time()
            opened, share = (
                current[(window.start + window.stop) // 2],
                self._weights[window].sum() / self._weights.sum(),
            )
            fees = self._fees(self._states([opened])[0], operations.later_price / 2, operations.manual)
            tree = Tree(self._skeleton, components(self._demand[:, window], self._weights[window]), opened, fees)
            origin, explorer = tree.cost, self._explorer(share)
            explorer.kick(
                tree, kicks * (window.stop - window.start == 1 or self.model.steps > 24), self._problem.check_time
            )
            for t in sorted(explorer.seen, key=explorer.seen.__getitem__)[:2]:
                found[t] = min(found.get(t, 0.0), explorer.seen[t] - origin)
        return [t for t in sorted(found, key=found.__getitem__) if found[t] < 0]

    def _near_sequence(self, sequence: Sequence[Topology]) -> list[Topology]:
        """Neighbours of the sequence's topologies that might beat it over some run of steps; the best first."""
        steps, operations = self.model.steps, self._operations
        now = self.forecast.cost[[self._rows[opened] for opened in sequence], np.arange(steps)]
        demand = np.hstack([self._demand.real, self._demand.imag]) * np.sqrt(np.tile(self._weights, 2))
        least = operations.later_price * (2 if len(set(sequence)) == 1 else 0) - min(self._doubt, 1e30) / steps
        fees = self._fees(operations.usual, 0.0, operations.manual)
        options: list[tuple[float, int, Tree, int, int]] = []
        for opened in dict.fromkeys(sequence):
            tree, ahead = Tree(self._skeleton, demand, opened, fees), now - self.forecast.cost[self._rows[opened]]
            for tie in tree.ties:
                gains = ahead - tree.changes_by_column(tie).reshape(-1, 2, steps).sum(axis=1)
                sums = np.cumsum(
                    np.hstack([np.zeros((len(gains), 1)), np.nan_to_num(gains, posinf=1e30, neginf=-1e30)]), axis=1
                )
                best = (sums[:, 1:] - np.minimum.accumulate(sums[:, :-1], axis=1)).max(axis=1)
                for k in np.flatnonzero((best > least) & np.isfinite(tree.loop(tie).changes)).tolist():
                    options.append((-best[k], len(options), tree, tie, k))
        found: dict[Topology, None] = {}
        for _, _, tree, tie, k in sorted(options):
            if len(found) < self._batch and (t := tree.after(tie, k)) not in self._rows and self._is_valid(t):
                found[t] = None
        return list(found)


def _windows(steps: int, hours: Sequence[int]) -> list[slice]:
    """The day cut into runs of each of these lengths."""
    lengths = dict.fromkeys(max(length * steps // 24, 1) for length in hours)
    return [slice(first, min(first + length, steps)) for length in lengths for first in range(0, steps, length)]
