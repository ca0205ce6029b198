"""The cheapest sequence of topologies over a day, by dynamic programming."""

from collections.abc import Callable, Sequence

import numpy as np

from .._records.arrays import Floats, Ints
from .._topology.graph import Topology
from .operations import Operations
from .problem import Problem


def best_sequence(problem: Problem, pool: Sequence[Topology], costs: Floats) -> list[Topology]:
    """Return the cheapest topology for each step, given `costs` shaped (topology, step).

    The answer is exact for the pool, under the prices and the budget of operations.
    """
    closed = np.array([problem.layout.graph.closed(opened) for opened in pool])
    if not problem.hourly:
        return [pool[int((costs.sum(axis=1) + problem.operations.cost_to_reach(closed)).argmin())]] * costs.shape[1]
    return [pool[k] for k in cheapest_day(problem.operations, closed, costs)]


def cheapest_day(
    operations: Operations, closed: np.ndarray, costs: Floats, most_starts: int | None = None
) -> list[int]:
    """Return the row of `closed` that each step of the cheapest day has.

    `most_starts` bounds the number of first states for which the return at the end of the day is worked out.
    """
    varies = closed.any(axis=0) != closed.all(axis=0)
    between, by_hand = (_distances(closed[:, varies & among]) for among in (varies, operations.manual))
    moves = np.where(by_hand > 0, np.inf, operations.later_price * between)
    opening, spent = operations.cost_to_reach(closed), operations.to_reach(closed)

    def search(budget: int | None) -> list[int]:
        used = (0 * spent, 0 * between, 0) if budget is None else (spent, between, budget)
        bounds, paths = _paths(costs, moves, np.zeros(len(costs)), *used)
        bounds = bounds + opening  # without the return, so no day that starts there can cost less
        best, path = np.inf, paths(int(bounds.argmin()))
        for first in np.argsort(bounds, kind="stable")[:most_starts].tolist() if operations.return_price else ():
            if bounds[first] >= best:
                break
            totals, returning = _paths(costs, moves, operations.return_price * between[first], *used)
            if totals[first] + opening[first] < best:
                best, path = totals[first] + opening[first], returning(first)
        return path

    path = search(None)
    if operations.budget is not None and operations.count(closed[path]) > operations.budget:
        return search(operations.budget)
    return path


def _distances(closed: np.ndarray) -> Ints:
    marks = closed.astype(float)
    return np.rint(marks @ (1 - marks).T + (1 - marks) @ marks.T).astype(np.intp)


def _paths(
    costs: Floats, moves: Floats, ending: Floats, spent_first: Ints, spent: Ints, budget: int
) -> tuple[Floats, Callable[[int], list[int]]]:
    """Return the least cost of a day from each first choice, and a function that gives that day.

    It works backwards in time. `value[u, k]` is the least cost of the rest of the day from choice k, with u of the
    budget left.
    """
    count, steps = costs.shape
    choices = np.arange(count)
    value = np.tile(costs[:, -1] + ending, (budget + 1, 1))
    onward = np.zeros((steps, budget + 1, count), dtype=np.int32)
    for step in range(steps - 2, -1, -1):
        later, value = np.vstack([value, np.full(count, np.inf)]), np.empty_like(value)
        for left in range(budget + 1):
            options = moves + (later[np.maximum(left - spent, -1), choices] if spent.any() else later[left])
            onward[step, left] = options.argmin(axis=1)
            value[left] = options[choices, onward[step, left]] + costs[:, step]

    def path(first: int) -> list[int]:
        found, left = [first], max(budget - int(spent_first[first]), 0)
        for step in range(steps - 1):
            found.append(int(onward[step, left, found[-1]]))
            left = max(left - int(spent[found[-2], found[-1]]), 0)
        return found

    return np.where(spent_first > budget, np.inf, value[np.maximum(budget - spent_first, 0), choices]), path


def cheapest_positions(costs: Floats, price: float, budget: int, spent_first: Ints) -> list[int]:
    """Return the cheapest position of one tap or capacitor in each step, where each move is priced and counted."""
    places = np.arange(len(costs))
    between = np.abs(places[:, None] - places)
    for used in ((0 * spent_first, 0 * between, 0), (spent_first, between, budget)):
        totals, paths = _paths(costs, price * between, np.zeros(len(costs)), *used)
        path = paths(int(totals.argmin()))
        if spent_first[path[0]] + np.abs(np.diff(path)).sum() <= budget:
            break
    return path
