"""Searches for the best topology in each step, where changing it through the day pays for the operations."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from ..sequence import cheapest_day
from ..surrogate.prediction import Prediction
from ..tree.graph import patterns
from ..tree.tree import Tree
from .candidates import best_path, excess_of
from .pool import TopologyPool

_MOST_STARTS = 6
"""For how many first states the dynamic programme works out the return at the end of the day."""
_MOST_CHOICES = 120
"""A pool larger than this is thinned, since dynamic programming is quadratic in its choices."""
_LARGE_GRAPH = 1000
"""With more vertices than this, the tree searches only the four quarters of the day."""


class HourlySwitching:
    """Adds topologies that suit parts of the day to a pool, and picks a sequence by dynamic programming."""

    def __init__(self, pool: TopologyPool) -> None:
        self._pool, self._problem, self._operations = pool, pool.problem, pool.problem.operations
        self._steps = pool.surrogate.steps
        self._best_rows: list[int] = []

    def search(self, current: Sequence[Topology], perturbations: int) -> list[Topology]:
        """Return the best topology for each step, starting from the sequence `current`.

        With no `perturbations`, a sequence that already changes through the day only has its neighbours tried.
        """
        pool = self._pool
        most = len(pool) + pool.capacity
        pool.rate(current)
        self._best_rows = [pool.row_of[opened] for opened in current]
        if perturbations or len(set(current)) == 1:
            pool.rate(islice(self._new(self._for_windows(current, perturbations)), pool.capacity // 2))
        sequence, score = self.best_sequence()
        while len(pool) < most and (near := list(islice(self._new(self._near_sequence(sequence)), pool.batch))):
            pool.rate(near)
            before, (sequence, score) = score, self.best_sequence()
            if score >= before:
                break
        return self._allowing_for_controls(sequence, current)

    def _new(self, topologies: Iterator[Topology]) -> Iterator[Topology]:
        met = set(self._pool.row_of)
        for opened in topologies:
            if opened not in met and self._pool.is_valid(opened):
                met.add(opened)
                yield opened

    def best_sequence(self, extra: Floats | None = None) -> tuple[list[Topology], float]:
        """Return the best day through the pool and its score. `extra` is added to each topology's cost in each step."""
        prediction, operations = self._pool.prediction.plus(extra), self._operations
        if self._problem.limits is not None:
            unsafe = self._problem.limits.unsafe_if_left(prediction.violations)
            prediction = prediction.plus(np.where(unsafe & ~unsafe.all(), np.inf, 0.0)[:, None])
        rows = self._useful_rows(prediction)
        closed = self._pool.closed[rows]
        path, score = best_path(
            self._problem,
            prediction.rows(rows),
            lambda table: cheapest_day(operations, closed, table, _MOST_STARTS),
            lambda path: operations.cost(closed[path]) + (np.inf if operations.infeasibilities(closed[path]) else 0.0),
        )
        self._best_rows = [rows[k] for k in path] if extra is None else self._best_rows
        return [self._pool.topologies[rows[k]] for k in path], score

    def _allowing_for_controls(self, sequence: list[Topology], current: Sequence[Topology]) -> list[Topology]:
        """Return the sequence, mended where it breaks limits that each of its topologies keeps when held all day.

        That happens because taps remember the steps before. The last changed step up to the breach is then barred from
        its topology.
        """
        pool, problem = self._pool, self._problem
        barred = np.zeros(pool.prediction.loss_kw.shape)
        for _ in range(pool.patience if len(pool.surrogate.reduced.controls.columns) else 0):
            rows = np.array([pool.row_of[opened] for opened in sequence])
            changed = np.array([new != old for new, old in zip(sequence, current, strict=True)])
            if len(set(sequence)) == 1 or excess_of(problem, pool.prediction.along(rows.tolist())).any():
                break
            found = excess_of(problem, pool.surrogate.of(problem.schedule(sequence, None, pool.positions)))[0]
            last_changed = np.maximum.accumulate(np.where(changed, np.arange(self._steps), -1))
            if not len(blamed := last_changed[(found > 0) & (last_changed >= 0)]):
                break
            barred[rows[blamed], blamed] = np.inf
            sequence, _ = self.best_sequence(barred)
        return sequence

    def _useful_rows(self, prediction: Prediction) -> list[int]:
        """Return the rows that are among the best for the whole day, or for some part of it."""
        pool, problem = self._pool, self._problem
        if len(pool) <= _MOST_CHOICES:
            return list(range(len(pool)))
        table = problem.penalised(problem.objective.by_step(prediction.measured), excess_of(problem, prediction))
        whole = table.sum(axis=1) + self._operations.cost_to_reach(pool.closed)
        rows = [*self._best_rows, *np.argsort(whole, kind="stable")[: _MOST_CHOICES // 6].tolist()]
        # Those within one, two or three exchanges of the day's best, or of the start, may win on their operations.
        distances = (pool.closed ^ pool.closed[whole.argmin()]).sum(axis=1), self._operations.to_reach(pool.closed)
        for window in _windows(self._steps, (1, 3, 6, 12)):
            part = table[:, window].sum(axis=1)
            rows += np.argsort(part, kind="stable")[:3].tolist()
            rows += [int(np.where(d <= most, part, np.inf).argmin()) for d in distances for most in (2, 4, 6)]
        return list(dict.fromkeys(rows))

    def _for_windows(self, current: Sequence[Topology], perturbations: int) -> Iterator[Topology]:
        """Yield what the tree finds for parts of the day, where it might pay for the operations; the best first."""
        pool, operations, found = self._pool, self._operations, dict[Topology, float]()
        for window in _windows(self._steps, (12, 6, 3, 1) if pool.graph.size < _LARGE_GRAPH else (6,)):
            pool.evaluator.check_time()
            opened = current[(window.start + window.stop) // 2]
            prices = pool.prices(pool.states([opened])[0], operations.later_price / 2, operations.manual)
            tree = pool.tree(patterns(pool.demand_kva[:, window], pool.weights[window]), opened, prices)
            search = pool.local_search(pool.weights[window].sum() / pool.weights.sum())
            search.run(tree, perturbations * (window.stop - window.start == 1 or self._steps > 24))
            for best in sorted(search.seen, key=search.seen.__getitem__)[:2]:
                found[best] = min(found.get(best, 0.0), search.seen[best] - tree.cost)
        return (opened for opened in sorted(found, key=found.__getitem__) if found[opened] < 0)

    def _near_sequence(self, sequence: Sequence[Topology]) -> Iterator[Topology]:
        """Yield the neighbours of the sequence's topologies that might beat it over some run of steps; best first."""
        pool, steps, operations = self._pool, self._steps, self._operations
        costs = np.minimum(self._problem.objective.by_step(pool.prediction.measured), 1e30)
        now = costs[[pool.row_of[opened] for opened in sequence], np.arange(steps)]
        least = operations.later_price * (2 if len(set(sequence)) == 1 else 0) - min(pool.tree_error, 1e30) / steps
        demand, prices = pool.demand_kva * np.sqrt(pool.weights), pool.prices(operations.usual, 0.0, operations.manual)
        options: list[tuple[float, int, Tree, int, int]] = []
        for opened in dict.fromkeys(sequence):
            tree, ahead = pool.tree(demand, opened, prices), now - costs[pool.row_of[opened]]
            flows = tree.flows
            for slot in range(tree.slots):
                loop = tree.loop(slot)
                gains = ahead - tree.changes_by_pattern(slot, loop, flows)
                sums = np.cumsum(np.hstack([np.zeros((len(gains), 1)), gains]), axis=1)
                best_run = (sums[:, 1:] - np.minimum.accumulate(sums[:, :-1], axis=1)).max(axis=1)
                for k in np.flatnonzero((best_run > least) & np.isfinite(loop.changes)).tolist():
                    options.append((-best_run[k], len(options), tree, slot, loop.edges[k]))
        return (tree.after(slot, edge) for _, _, tree, slot, edge in sorted(options))


def _windows(steps: int, hours: Sequence[int]) -> list[slice]:
    """Return the day cut into runs of each of these lengths."""
    lengths = dict.fromkeys(max(length * steps // 24, 1) for length in hours)
    return [slice(first, min(first + length, steps)) for length in lengths for first in range(0, steps, length)]
