"""The topologies that one search has had the surrogate rate, and the trees from which it draws more."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats
from ..._records.schedule import Positions
from ..._topology.graph import Topology
from ..evaluator import Evaluator
from ..operations import ONCE
from ..surrogate.model import Surrogate
from ..surrogate.prediction import Prediction
from ..tree.graph import ResistanceGraph, patterns
from ..tree.local_search import LocalSearch
from ..tree.tree import Overloads, Tree
from .candidates import excess_of
from .effort import Effort, pool_size

_TREE_ERROR, _TREE_ERROR_WITH_CONTROLS = 0.002, 0.01
"""By how much the tree may overrate a topology's losses, as a share of the objective's scale."""


class TopologyPool:
    """Topologies with the surrogate's prediction for holding each all day, under one set of orders.

    The tree knows only losses and the prices of operations, and suggests topologies by the thousand. The surrogate
    adds controls, limits and the objective itself, and rates the best few hundred.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        surrogate: Surrogate,
        graph: ResistanceGraph,
        is_valid: Callable[[Topology], bool],
        rng: np.random.Generator,
        positions: Positions | None = None,
    ) -> None:
        self.evaluator, self.problem, self.surrogate, self.graph = evaluator, evaluator.problem, surrogate, graph
        self.is_valid, self._rng, self.positions = is_valid, rng, positions
        self.topologies: list[Topology] = []
        self.row_of: dict[Topology, int] = {}
        self.closed: Bools = np.zeros((0, self.problem.layout.graph.size), dtype=bool)
        self._predictions: list[Prediction] = []
        self._compiled = Effort.of(self.problem).compiled
        objective, run, controls = self.problem.objective, surrogate.run, len(surrogate.reduced.controls.columns)
        self.demand_kva = graph.demand_kva(surrogate)
        self.weights: Floats = np.where(run.solved, objective.per_kw, 0.0)
        """What a kW of losses costs the tree in each step."""
        self.tree_error = objective.scale * (_TREE_ERROR_WITH_CONTROLS if controls else _TREE_ERROR)
        """By how much the tree may overrate a topology's cost."""
        if not objective.follows_losses:  # losses then stand in for the objective, at the same scale
            weights = np.where(
                run.solved, np.abs(objective.source_weights(run)).mean(axis=1) if objective.prices else 1.0, 0.0
            )
            self.weights = weights * objective.scale / max(float(weights @ run.loss_kw), 1e-9)
            self.tree_error = np.inf
        self.capacity = pool_size(surrogate.reduced.reduction.size, surrogate.steps, controls)
        """How many topologies the search should stop at."""
        self.batch = int(np.clip(self.capacity // 8, 6, 40))
        """How many are rated at a time."""
        self.patience = int(np.clip(self.capacity // 40, 3, 30))
        """After how many batches without a gain the search ends."""

    def __len__(self) -> int:
        return len(self.topologies)

    def __contains__(self, opened: Topology) -> bool:
        return opened in self.row_of

    @property
    def prediction(self) -> Prediction:
        """The prediction with a row for each topology."""
        if len(self._predictions) > 1:
            self._predictions = [Prediction.joined(self._predictions)]
        return self._predictions[0]

    def rate(self, topologies: Iterable[Topology]) -> None:
        """Add the topologies that have not been rated yet."""
        self.evaluator.check_time()
        if new := [opened for opened in dict.fromkeys(topologies) if opened not in self]:
            closed = self.states(new)
            self._predictions.append(prediction := self.surrogate.all_day(closed, self.positions))
            prediction.linear_cost[self.problem.operations.is_ruled_out(closed)] = np.inf
            for states, costs, settings in zip(closed, prediction.linear_cost, prediction.settings, strict=True):
                all_day = np.broadcast_to(states, (len(costs), len(states)))
                costs[[cause.step for cause in self.problem.runaways(all_day, settings, self.positions)]] = np.inf
            self.row_of |= {opened: len(self) + k for k, opened in enumerate(new)}
            self.topologies, self.closed = self.topologies + new, np.vstack([self.closed, closed])

    def states(self, topologies: Sequence[Topology]) -> Bools:
        """Return a row of switch states for each topology."""
        return np.array([self.problem.layout.graph.closed(opened) for opened in topologies])

    def totals(self, extra: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the cost and the excess of holding each topology all day. `extra` is added to each step's cost."""
        cost = self.problem.objective.total(self.prediction.plus(extra).measured)
        reaching = self.problem.operations.cost_to_reach(self.closed)
        return cost + reaching, excess_of(self.problem, self.prediction).sum(axis=1)

    def usable(self, topologies: Iterable[Topology]) -> Iterator[Topology]:
        """Yield those that are not in the pool yet, that are valid, and that the rules for operations allow."""
        operations, graph = self.problem.operations, self.problem.layout.graph
        for opened in topologies:
            if opened not in self and operations.cost_to_reach(graph.closed(opened)) < np.inf and self.is_valid(opened):
                yield opened

    def prices(self, usual: Bools, price: float, held: Bools | bool = False) -> Floats:
        """Return the tree's price for having each edge open, where each exchange from `usual` takes two operations."""
        switches, prices = self.graph.switches, np.full(len(self.graph.ends), np.inf)
        held = held | np.isin(np.arange(len(usual)), list(self.problem.operations.never_closed))
        prices[: len(switches)] = np.where(held, np.inf, 2 * price * usual)[switches]
        return prices

    @cached_property
    def _day(self) -> tuple[Complexes, Floats]:
        operations = self.problem.operations
        held = False if operations.first_day else operations.manual
        prices = self.prices(operations.usual, operations.first_price, held)
        if operations.preference is not None:
            closed, shares = operations.preference
            surcharges = operations.stake * np.where(closed, shares, -shares)
            prices[: len(self.graph.switches)] += surcharges[self.graph.switches]
        return patterns(self.demand_kva, self.weights), prices

    def day_tree(self, opened: Topology, overloads: Overloads | None = None) -> Tree:
        """Return the tree whose cost is that of holding a topology all day."""
        demand, prices = self._day
        return self.tree(demand, opened, prices, overloads)

    def unpriced_tree(self, opened: Topology) -> Tree:
        """Return the tree whose cost is the day's losses, with next to no price on operations."""
        demand, prices = self._day
        operations = self.problem.operations
        least = self.prices(operations.usual, ONCE * self.problem.objective.scale)
        return self.tree(demand, opened, np.where(np.isfinite(prices), least, np.inf))

    def tree(self, demand: Complexes, opened: Topology, prices: Floats, overloads: Overloads | None = None) -> Tree:
        return Tree(self.graph, demand, opened, prices, overloads, compiled=self._compiled)

    def local_search(self, share: float = 1.0) -> LocalSearch:
        """Return a new search for trees that cover this share of the day's losses."""
        return LocalSearch(self.is_valid, self._rng, share * self.problem.objective.scale, self.evaluator.check_time)
