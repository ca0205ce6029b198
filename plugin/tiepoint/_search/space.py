"""A schedule as one vector of numbers, for population methods and for a user's own."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .._records.arrays import Floats
from .._records.battery import power_limit_kw
from .._records.errors import InputError
from .._records.schedule import Dispatch, Schedule
from .._topology.graph import Topology
from .evaluator import Evaluator

_REMEMBERED = 200_000
"""How many scores are kept, so that a position which is met again need not be solved again."""


class Search(Protocol):
    """What a search method of your own is given. The best position that it scores becomes the plan.

    A position is a vector between `lower` and `upper`. It holds the numbers of the open switches, one for each loop
    (and for each step, if the topology may change by the hour), and then the inverters' kvar and the batteries' kW.

    Examples
    --------
    >>> def guess(search: tiepoint.Search) -> None:
    ...     for _ in search.iterations():
    ...         search.score(search.random())
    >>> tiepoint.optimize("example:bus16", method=guess, iterations=20).summary["method"]
    'guess'
    """

    rng: np.random.Generator
    """The only source of random numbers to use, so that a seed repeats."""
    lower: Floats
    """The least value of each entry of a position."""
    upper: Floats
    """The greatest value of each entry of a position."""
    population: int
    """How many positions a population method should keep."""

    def iterations(self) -> Iterator[float]:
        """Yield the share of the run that is done, from 1/n to 1, once for each of the n iterations."""

    def random(self) -> Floats:
        """Return a random valid position."""

    def repair(self, position: Floats) -> Floats:
        """Return the valid position nearest to any vector: radial, and within the ratings of the devices."""

    def score(self, position: Floats) -> float:
        """Solve the repaired position in OpenDSS, and return its objective plus any penalty for a broken limit."""


class Space:
    """The `Search` of one problem. The built-in methods also use its other members."""

    def __init__(
        self, evaluator: Evaluator, rng: np.random.Generator, population: int | None, iterations: int | None
    ) -> None:
        self.evaluator, self.rng = evaluator, rng
        self.problem = problem = evaluator.problem
        # The budgets of Iqbal and Zafar (2023).
        self.population = population or (50 if problem.horizon.daily else 20)
        self.iteration_count = iterations or (200 if problem.horizon.daily else 150)
        graph, steps, der = problem.layout.graph, problem.horizon.steps, problem.der
        self.selection = np.array(graph.selection, dtype=int)
        self.switch_shape = (steps if problem.hourly else 1, graph.loops if problem.may_switch else 0)
        self.switch_size = self.switch_shape[0] * self.switch_shape[1]
        lower, upper = [np.zeros(self.switch_size)], [np.full(self.switch_size, len(self.selection) - 1.0)]
        if der is not None:
            low, high = der.kvar_range(der.neutral.storage_kw)
            limits_kw = [power_limit_kw(unit) for unit in problem.feeder.storage] if der.held_kw is None else []
            lower += [low.ravel(), -np.tile(limits_kw, steps)]
            upper += [high.ravel(), np.tile(limits_kw, steps)]
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        self._scores: dict[int, float] = {}

    def iterations(self) -> Iterator[float]:
        for n in range(1, self.iteration_count + 1):
            self.evaluator.check_time()
            yield n / self.iteration_count

    def random(self) -> Floats:
        position = self.rng.uniform(self.lower, self.upper)
        if self.switch_size:
            drawn = [self.problem.layout.rma.random(self.rng) for _ in range(self.switch_shape[0])]
            position[: self.switch_size] = self.numbers(drawn)
        return self.repair(position)

    def first_population(self) -> Floats:
        """Return random positions.

        A day drawn hour by hour is nearly always worse than doing nothing, so each member holds one topology all day,
        and their set-points range from those of the first, the feeder as it stands, to wholly random ones.
        """
        members = np.array([self.random() for _ in range(self.population)])
        if self.problem.horizon.daily:
            steps, loops = self.switch_shape
            as_is = self.encode([self.problem.home] * steps, self.problem.dispatch_like_as_is())
            blended = as_is + np.linspace(0, 1, self.population)[:, None] * (members - as_is)
            blended[1:, : self.switch_size] = np.tile(members[1:, :loops], steps)
            members = np.array([self.repair(member) for member in blended])
        return members

    def repair(self, position: Floats) -> Floats:
        return self.encode(*self.decode(position))

    def score(self, position: Floats) -> float:
        key = hash(np.asarray(position, dtype=float).tobytes())
        if key in self._scores:
            self.evaluator.check_time()
            self.evaluator.evaluations += 1
            return self._scores[key]
        score = self.problem.score(self.evaluator.evaluate(self.schedule(position)))
        if len(self._scores) < _REMEMBERED:
            self._scores[key] = score
        return score

    def schedule(self, position: Floats) -> Schedule:
        topologies, dispatch = self.decode(position)
        return self.problem.schedule(topologies if len(topologies) > 1 else topologies[0], dispatch)

    def decode(self, position: Floats) -> tuple[list[Topology], Dispatch | None]:
        """Return a position's valid topologies (one, or one a step) and its dispatch within the ratings."""
        if np.shape(position) != self.lower.shape:
            raise InputError(f"A position of this search has shape {self.lower.shape}, not {np.shape(position)}.")
        position = np.clip(np.nan_to_num(position), self.lower, self.upper)
        problem = self.problem
        topologies = [problem.home]
        if self.switch_size:
            wanted = self.selection[np.rint(position[: self.switch_size]).astype(int)].reshape(self.switch_shape)
            topologies = self._within_budget([problem.layout.rma.repair(row, self.rng) for row in wanted.tolist()])
        return topologies, self.dispatch(position)

    def dispatch(self, position: Floats) -> Dispatch | None:
        """Return the set-points of a position, within the ratings."""
        if (der := self.problem.der) is None:
            return None
        kvar, storage_kw = np.split(position[self.switch_size :], [der.obeys.size])
        return der.fit(kvar.reshape(der.obeys.shape), storage_kw.reshape(len(der.obeys), -1))

    def encode(self, topologies: list[Topology], dispatch: Dispatch | None) -> Floats:
        parts = [self.numbers(topologies)] if self.switch_size else [np.empty(0)]
        if dispatch is not None:
            parts.append(np.hstack([dispatch.pv_kvar, dispatch.storage_kvar]).ravel())
            parts.append(dispatch.storage_kw.ravel() if self.problem.horizon.daily else np.empty(0))
        return np.concatenate(parts)

    def numbers(self, topologies: list[Topology]) -> Floats:
        """Return the open switches as coordinates, sorted so that each means much the same in every position."""
        return np.searchsorted(self.selection, [sorted(opened) for opened in topologies]).ravel().astype(float)

    def _within_budget(self, topologies: list[Topology]) -> list[Topology]:
        """Return the topologies without any change that would pass the budget, or move a manual switch in the day."""
        problem, rules = self.problem, self.problem.unpriced
        if rules.budget is None and not rules.manual.any():
            return topologies
        kept, now, left = list[Topology](), rules.start, np.inf if rules.budget is None else rules.budget
        for opened in topologies:
            moved = problem.layout.graph.closed(opened) != now
            if moved.sum() > left or ((kept or not rules.first_day) and (moved & rules.manual).any()):
                opened = kept[-1] if kept else problem.home
            closed = problem.layout.graph.closed(opened)
            now, left = closed, left - int((closed != now).sum())
            kept.append(opened)
        return kept
