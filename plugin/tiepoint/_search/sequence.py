"""The cheapest sequence of topologies over a day, by dynamic programming."""

from collections.abc import Sequence

import numpy as np

from .._records.arrays import Floats, Ints
from .._topology.graph import Topology
from .problem import Problem


def operations_from_start(problem: Problem, pool: Sequence[Topology]) -> Ints:
    start = problem.layout.graph.opened(problem.start_closed)
    forced = int(problem.start_closed[list(problem.layout.graph.held_open)].sum())
    unfinished = frozenset(np.flatnonzero(problem.unfinished).tolist()) - problem.layout.graph.held_open
    return np.array([len((start ^ opened) | unfinished) + forced for opened in pool])


def whole_day_costs(problem: Problem, pool: Sequence[Topology], costs: Floats) -> Floats:
    """The cost of holding each topology all day; infinite if getting there passes the budget."""
    operations = operations_from_start(problem, pool)
    totals = costs.sum(axis=1) + problem.operation_cost * operations
    return totals if problem.max_operations is None else np.where(operations > problem.max_operations, np.inf, totals)


def best_sequence(problem: Problem, pool: Sequence[Topology], costs: Floats) -> list[Topology]:
    """`costs` is shaped (topology, step). Exact for the pool, under the price and the budget of operations."""
    if not problem.hourly:
        return [pool[int(whole_day_costs(problem, pool, costs).argmin())]] * costs.shape[1]
    is_open = ~np.array([problem.layout.graph.closed(opened) for opened in pool])
    marks = is_open[:, is_open.any(axis=0)].astype(float)
    between = np.rint(marks @ (1 - marks).T + (1 - marks) @ marks.T).astype(int)
    first = operations_from_start(problem, pool)
    path = _cheapest_path(costs, first, between, problem.operation_cost, None)
    if (
        problem.max_operations is not None
        and first[path[0]] + between[path[:-1], path[1:]].sum() > problem.max_operations
    ):
        path = _cheapest_path(costs, first, between, problem.operation_cost, problem.max_operations)
    return [pool[k] for k in path]


def _cheapest_path(costs: Floats, first: Ints, between: Ints, price: float, budget: int | None) -> list[int]:
    """`value[u, k]` is the least cost of being in topology k with at most u operations used."""
    count, steps = costs.shape
    used = np.arange(1 if budget is None else budget + 1)
    spent_first, spent = (first, between) if budget is not None else (0 * first, 0 * between)
    value = np.where(spent_first <= used[:, None], costs[:, 0] + price * first, np.inf)
    came_from = np.zeros((steps, len(used), count), dtype=np.int32)
    origins = np.arange(count)[:, None]
    for step in range(1, steps):
        earlier, value = value, np.empty_like(value)
        for u in range(len(used)):
            options = np.where(spent <= u, earlier[np.maximum(u - spent, 0), origins] + price * between, np.inf)
            came_from[step, u] = options.argmin(axis=0)
            value[u] = options.min(axis=0) + costs[:, step]
    u, path = len(used) - 1, [int(value[-1].argmin())]
    for step in range(steps - 1, 0, -1):
        path.append(int(came_from[step, u, path[-1]]))
        u = max(u - int(spent[path[-1], path[-2]]), 0)
    return path[::-1]
