"""Chooses taps and capacitor steps: one device at a time over the whole day, then two or more together."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from math import prod

import numpy as np

from ..._records.arrays import Floats, Ints
from ..._records.schedule import Schedule
from ..evaluator import Evaluator
from ..sequence import cheapest_positions
from ..surrogate.model import Surrogate
from ..surrogate.prediction import Prediction
from .candidates import Candidate, best_path, candidate_of, excess_of

_WORK = 5e6
"""The unknowns times cases that one search may have the surrogate solve."""
_SHIFTS = (-4, -2, -1, 1, 2, 4)
"""The numbers of positions by which one device is tried higher or lower."""


def better_positions(evaluator: Evaluator, surrogate: Surrogate, schedule: Schedule) -> Candidate:
    """Return the schedule with the best orders for the free devices, starting from where they are in it."""
    search = _Search(evaluator, surrogate.under(schedule.dispatch), schedule)
    search.run()
    found = search.schedule(search.places)
    return candidate_of(evaluator.problem, found, surrogate.of(found))


class _Search:
    """A local search over the free devices. `places` holds their best positions so far, shaped (step, device)."""

    def __init__(self, evaluator: Evaluator, surrogate: Surrogate, schedule: Schedule) -> None:
        problem, self._check_time = evaluator.problem, evaluator.check_time
        assert problem.devices is not None
        self._problem, self._surrogate, self._devices, self._schedule = problem, surrogate, problem.devices, schedule
        flow, which = surrogate.flow_of(schedule.closed)
        solution = surrogate.settled(flow, schedule.positions, which).along(which)
        # Each topology is solved for its own steps alone.
        self._steps = [np.flatnonzero(which == k) for k in range(len(flow.closed))]
        self._flows = [surrogate.flow_of(closed[None])[0] for closed in flow.closed]
        self._solutions = [solution.at(steps) for steps in self._steps]
        self._columns = surrogate.reduced.columns(solution.settings[:, 0])
        self._sizes = np.array([len(stepped.settings_at) for stepped in self._devices.free])
        self._price = self._devices.move_price(problem.objective.scale)
        start = self._devices.start
        self._start = None if start is None else np.array([stepped.position(start) for stepped in self._devices.free])
        self._left = _WORK / (solution.volts.size + surrogate.steps * len(surrogate.sample.points) / 3)
        """How many more trial days may be solved."""
        self.places: Ints = np.column_stack([stepped.position(self._columns) for stepped in self._devices.free])
        for device in range(len(self._sizes)):  # a control may move more than the budget allows
            self._nearest_within_budget(device)
        self._score = np.inf
        self._take_best(self.places[None])

    def schedule(self, places: Ints) -> Schedule:
        return replace(self._schedule, positions=self._devices.orders(self._columns_of(places)))

    def _columns_of(self, places: Ints) -> Floats:
        columns = np.broadcast_to(self._columns, (*places.shape[:-1], self._columns.shape[-1])).copy()
        for k, stepped in enumerate(self._devices.free):
            columns[..., list(stepped.columns)] = stepped.settings_at[places[..., k]]
        return columns

    def _prediction(self, trials: Ints) -> Prediction:
        self._check_time()
        self._left -= len(trials)
        settings = self._surrogate.reduced.settings(self._columns_of(trials))
        parts = [
            self._surrogate.with_settings(flow, steps, solution, settings[:, steps])
            for flow, steps, solution in zip(self._flows, self._steps, self._solutions, strict=True)
        ]
        return Prediction.interleaved(parts, self._steps)

    def _moves(self, trials: Ints) -> Ints:
        """Return how many positions each device moves through in each trial day."""
        first = 0 if self._start is None else np.abs(trials[..., 0, :] - self._start)
        return np.abs(np.diff(trials, axis=-2)).sum(axis=-2) + first

    def _cheapest(self, device: int, table: Floats) -> list[int]:
        first = (
            np.arange(len(table)) * 0 if self._start is None else np.abs(np.arange(len(table)) - self._start[device])
        )
        return cheapest_positions(table, self._price, self._devices.budgets[device], first)

    def _nearest_within_budget(self, device: int) -> None:
        if self._moves(self.places)[device] > self._devices.budgets[device]:
            distance = (np.arange(self._sizes[device])[:, None] - self.places[:, device]) ** 2
            self.places[:, device] = self._cheapest(device, distance.astype(float) * self._problem.objective.scale)

    def _accept(self, places: Ints, score: float) -> bool:
        if not score < self._score - 1e-7 * self._problem.objective.scale:
            return False
        self.places, self._score, surrogate = places, score, self._surrogate
        settings = surrogate.reduced.settings(self._columns_of(places))[:, None]
        self._solutions = [
            flow.solve(surrogate.demand.at(steps), settings[steps], solution, tolerance_pu=1e-5)
            for flow, steps, solution in zip(self._flows, self._steps, self._solutions, strict=True)
        ]
        return True

    def _take_best(self, trials: Ints) -> bool:
        """Take the best of these days, shaped (trial, step, device), if it gains, and return whether it did."""
        trials = trials[(self._moves(trials) <= self._devices.budgets).all(axis=1)]
        if not len(trials):
            return False
        problem, prediction = self._problem, self._prediction(trials)
        costs = problem.objective.total(prediction.measured) + self._price * self._moves(trials).sum(axis=1)
        scores = problem.penalised(costs, excess_of(problem, prediction).sum(axis=1))
        return self._accept(trials[scores.argmin()], float(scores.min()))

    def _shifted(self, shifts: Ints) -> Ints:
        return np.clip(self.places + shifts[:, None], 0, self._sizes - 1)

    def _improve(self, device: int, shifts: tuple[int, ...]) -> bool:
        """Take a device's best path through the positions near its own, and return whether that gained."""
        steps, only = np.arange(len(self.places)), np.arange(len(self._sizes)) == device
        offsets = np.array([0, *(shift for shift in shifts if abs(shift) < self._sizes[device])])
        trials = np.unique(self._shifted(offsets[:, None] * only), axis=0)
        own, trial_of = trials[:, :, device], np.zeros((self._sizes[device], len(steps)), dtype=int)
        trial_of[own, steps] = np.arange(len(trials))[:, None]

        def solve(costs: Floats) -> list[int]:
            table = np.full(trial_of.shape, np.inf)
            table[own, steps] = costs
            return trial_of[self._cheapest(device, table), steps].tolist()

        def action_cost(path: list[int]) -> float:
            return self._price * float(self._moves(trials[path, steps]).sum())

        path, score = best_path(self._problem, self._prediction(trials), solve, action_cost)
        return self._accept(trials[path, steps], score)

    def _together(self) -> Iterator[Ints]:
        """Yield batches of shifts of several devices, since a limit can stop each one alone."""
        count, unit = len(self._sizes), np.eye(len(self._sizes), dtype=int)
        feeder, banks = self._problem.feeder, dict[object, list[int]]()
        buses = {branch.name: branch.buses[-1] for branch in feeder.branches if branch.windings}
        for k, stepped in enumerate(self._devices.free):
            banks.setdefault((buses.get(stepped.name), stepped.columns[0] < self._devices.taps), []).append(k)
        groups = [unit[members].sum(axis=0) for members in banks.values()]
        yield np.array([shift * group for group in groups for shift in (-2, -1, 1, 2)])
        signs = [(1, -1), (-1, 1), (1, 1), (-1, -1), (2, -2), (-2, 2), (1, -2), (-1, 2), (2, -1), (-2, 1)]
        for parts in (groups, unit) if len(groups) < count else (groups,):
            pairs = list(combinations(parts, 2))
            for kinds in (signs[:2], signs[2:]) if pairs else ():
                yield np.array([a * first + b * second for first, second in pairs for a, b in kinds])

    def run(self) -> None:
        steps = len(self.places)
        if prod(self._sizes.tolist()) <= 4 * self._left:
            every = np.array(list(product(*map(range, self._sizes))))
            self._take_best(np.repeat(every[:, None], steps, axis=1))
            self._left = max(self._left, 0) + 200
        shifts = _SHIFTS if self._left > 40 * len(self._sizes) else (-2, -1, 1, 2)
        gained = True
        while gained and self._left > 0:
            gained = any([self._improve(device, shifts) for device in range(len(self._sizes))])  # noqa: C419
            for batch in self._together():
                if len(batch) > self._left:
                    break
                if self._take_best(self._shifted(batch)):
                    gained = True
                    break
