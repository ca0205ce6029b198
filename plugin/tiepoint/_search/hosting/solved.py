"""Finds in OpenDSS how large an addition may be."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..._records.arrays import Floats
from ..._records.feeder import LIVE_PU, Feeder
from ..._records.hosting import BINDING, LOADING, REVERSE, STEP, VOLTAGE, Addition, Capacity, Plant
from ..._records.run import Run
from ..._records.schedule import ControlState
from ..._records.service import ServicePoints
from .rule import CLIMB, PRECISION, SLIGHT_PU, Room, Rule

NO_SOLUTION = "no solution"
_TOOTH = 0.015
"""The size at which a control acts is found to this share."""
_LEAST_SIZE = 0.1
_AIM, _CLOSE_ENOUGH = 0.008, 0.03
"""An estimate is tried this share below the limit, and stands if OpenDSS finds it no further below than the second."""
_MOST_RISE = 1.08
_FAR_TOO_LOW = 0.9
"""An estimate that uses less than this share of the room, though no tap has moved, is dropped for a search."""


class Reading(Protocol):
    @property
    def converged(self) -> bool: ...
    @property
    def service_pu(self) -> Floats: ...
    @property
    def loading_pct(self) -> Floats: ...
    @property
    def source_kw(self) -> float: ...
    @property
    def state(self) -> ControlState: ...


class Solver(Protocol):
    """What the search needs from OpenDSS."""

    feeder: Feeder

    @property
    def points(self) -> ServicePoints: ...

    def solve(
        self, step: int, start: ControlState, addition: Addition, size: float, *, hold: bool = False
    ) -> Reading: ...


class Use(NamedTuple):
    """The largest share of its room that any element uses under one criterion. Above 1 it is a breach."""

    share: float
    limit: str
    element: str
    state: ControlState | None = None
    """Where the controls have come to rest."""
    beyond_pu: float = 0.0
    """How far the worst voltage is outside its limits."""


Trial = Callable[[int, float], Use]
"""Solves a step at a size."""


class Bench:
    """Judges additions to one topology. `without` is its run without any, which began in the state `start`."""

    def __init__(self, solver: Solver, rule: Rule, without: Run, start: ControlState, steps: Sequence[int]) -> None:
        self.solver = solver
        self._rule = rule
        self._without = without
        self._start = start
        self._steps = steps
        self._rooms = cache(self._rooms_in)
        self._tripped_pu: dict[tuple[object, ...], Floats] = {}
        feeder = solver.feeder
        self._has_steps = feeder.controls_act and bool(feeder.regulators or feeder.capacitor_controls)

    def _rooms_in(self, step: int) -> tuple[ControlState, Room, Room, Room]:
        """Return the state from which a step is solved, and its rooms for low voltage, high voltage and loading."""
        rule, run = self._rule, self._without
        before = run.state_after(step - 1, self._start) if step else self._start
        settled = run.state_after(step, self._start)
        start = ControlState(settled.taps_pu, settled.capacitor_steps, before.stored_kwh)
        self._tripped_pu[step, start.taps_pu, start.capacitor_steps] = run.service_pu[step, rule.points]
        low, high = rule.voltage_rooms(run.service_pu[step, rule.points])
        return start, low, high, rule.loading_room(run.loading_pct[step, rule.branches])

    def uses(
        self,
        addition: Addition,
        step: int,
        size: float,
        criteria: Sequence[str] = BINDING,
        held: ControlState | None = None,
    ) -> Use:
        """Solve a step with an addition of this size, and return the worst use under any of these criteria.

        With `held`, the taps and capacitors stay as that state has them.
        """
        start, low, high, loading = self._rooms(step)
        if held is not None:
            start = ControlState(held.taps_pu, held.capacitor_steps, start.stored_kwh)
        reading = self.solver.solve(step, start, addition, size, hold=held is not None)
        if not reading.converged:
            return Use(np.inf, NO_SOLUTION, "")
        shares = {}
        if VOLTAGE in criteria:
            shares[VOLTAGE] = np.maximum(low.used(reading.service_pu), high.used(reading.service_pu))
        if LOADING in criteria and len(reading.loading_pct):
            shares[LOADING] = loading.used(reading.loading_pct)
        if STEP in criteria and isinstance(addition, Plant):
            jump_pu = np.abs(reading.service_pu - self._once_tripped(addition, step, start, reading.state))
            shares[STEP] = np.where(reading.service_pu > LIVE_PU, jump_pu, 0.0) / self._rule.max_step_pu
        if REVERSE in criteria:
            return Use(1 - reading.source_kw / max(size, 1.0), REVERSE, "")
        if not shares:
            return Use(0.0, "", "")
        limit = max(shares, key=lambda criterion: shares[criterion].max())
        worst = int(shares[limit].argmax())
        beyond_pu = float(np.maximum(low.limit - reading.service_pu, reading.service_pu - high.limit).max())
        return Use(float(shares[limit][worst]), limit, self._element(limit, worst), reading.state, beyond_pu)

    def _once_tripped(self, plant: Plant, step: int, start: ControlState, held: ControlState) -> Floats:
        """Return the voltages without the plant, while every control is still where the plant has put it."""
        key = step, held.taps_pu, held.capacitor_steps
        if key not in self._tripped_pu or self.solver.feeder.inverter_controls:
            state = ControlState(held.taps_pu, held.capacitor_steps, start.stored_kwh)
            tripped = self.solver.solve(step, state, plant, 0.0, hold=True)
            if not tripped.converged:
                return np.full(len(self._rule.points), np.inf)
            self._tripped_pu[key] = tripped.service_pu
        return self._tripped_pu[key]

    def _element(self, limit: str, position: int) -> str:
        feeder = self.solver.feeder
        if limit == LOADING:
            return feeder.branches[feeder.rated[self._rule.branches[position]]].name
        return feeder.buses[feeder.node_bus[self.solver.points.nodes[0, self._rule.points[position]]]]

    def capacity(self, addition: Addition, most: float, criteria: Sequence[str] = BINDING) -> Capacity:
        """Return the largest size below the first that breaks one of these criteria, which holds in every step."""
        source_kw = self._without.source_kw.sum(axis=1)
        steps = sorted(self._steps, key=lambda step: addition.sign * source_kw[step])  # the likeliest to bind first
        use = cache(lambda step, size: self.uses(addition, step, size, criteria))
        found = _first_breach(use, steps[0], most) or Capacity(most, "", "", steps[0])
        unsearched = list(steps) if self._has_steps and VOLTAGE in criteria else []
        while found.size:
            step = next((step for step in steps if use(step, found.size).share > 1), None)
            if step is not None:
                found = _first_breach(use, step, found.size) or found._replace(size=0.0)
            elif unsearched:
                step = unsearched.pop(0)
                found = self._before_a_tap(addition, use, step, 0.0, found.size) or found
            else:
                break
        return found

    def _before_a_tap(self, addition: Addition, use: Trial, step: int, low: float, high: float) -> Capacity | None:
        """Return the first breach between two sizes that hold, which a control mends only when the size has grown.

        There is none if the larger size holds even with the controls kept where the smaller has them.
        """
        before = use(step, low).state if low else self._rooms(step)[0]
        after = use(step, high).state
        is_still = self._is_still(before, after)
        if (
            is_still
            or high - low < max(_TOOTH * high, 1.0)
            or self.uses(addition, step, high, [VOLTAGE], before).beyond_pu <= SLIGHT_PU
        ):
            return None
        middle = (low + high) / 2
        if use(step, middle).beyond_pu > SLIGHT_PU or use(step, middle).state is None:
            found = _bisected(use, step, low, middle)
            return (self._before_a_tap(addition, use, step, low, found.size) if found.size else None) or found
        return self._before_a_tap(addition, use, step, low, middle) or self._before_a_tap(
            addition, use, step, middle, high
        )

    @staticmethod
    def _is_still(before: ControlState | None, after: ControlState | None) -> bool:
        """Return whether no tap or capacitor is known to have moved."""
        if before is None or after is None:
            return True
        return (before.taps_pu, before.capacitor_steps) == (after.taps_pu, after.capacitor_steps)

    def _searched_from(self, plant: Plant, holds: Capacity, spare: float, most_kw: float) -> Capacity:
        """Return the capacity in all the steps, given a size that holds in one and its likely share of `spare` room."""
        use = cache(lambda step, size: self.uses(plant, step, size))
        low, high = holds.size, min(holds.size * (1 + 1.5 * spare) + 1, most_kw)
        while use(holds.step, high).share <= 1 and high < most_kw:
            low, high = high, min(1.5 * high, most_kw)
        is_bound = use(holds.step, high).share > 1
        found = _bisected(use, holds.step, low, high) if is_bound else Capacity(most_kw, "", "", holds.step)
        for step in self._steps:
            if found.size and use(step, found.size).share > 1:
                found = _bisected(use, step, 0.0, found.size)
        return found

    def misfit_pu(self, addition: Addition) -> float:
        """Return how far trials without the addition are from the day's own run, which they should repeat."""
        misfits = []
        for step in self._steps:
            reading = self.solver.solve(step, self.start_of(step), addition, 0.0)
            misfits.append(np.abs(reading.service_pu - self._without.service_pu[step, self._rule.points]).max())
        return float(np.nan_to_num(max(misfits)))

    def start_of(self, step: int) -> ControlState:
        """Return the taps, capacitors and stored energy from which each trial of a step begins."""
        return self._rooms(step)[0]

    def confirmed(
        self, plant: Plant, estimate: Capacity, elasticity: float, most_kw: float, ceiling_kw: float
    ) -> Capacity:
        """Return a size near an estimate that holds in its step. Most estimates take one solve.

        `elasticity` is how the use of the room grows with the size, and no size above `ceiling_kw` is tried.
        """
        ceiling_kw = min(max(ceiling_kw, estimate.size), _MOST_RISE * estimate.size, most_kw)
        holds = Capacity(0.0, estimate.limit, "", estimate.step)
        breaks_kw = np.inf
        kw = estimate.size * (1 - _AIM) if estimate.limit else most_kw
        for turn in range(12):
            kw = float(max(np.floor(kw), 1.0))
            use = self.uses(plant, estimate.step, kw)
            spare = (1 - use.share) / elasticity
            if use.share > 1:
                breaks_kw = kw
                holds = holds._replace(limit=use.limit, element=use.element)
            elif kw >= most_kw:
                return Capacity(most_kw, "", "", estimate.step)
            else:
                named = holds if np.isfinite(breaks_kw) else use
                holds = Capacity(kw, named.limit, named.element, estimate.step, min(spare, _CLOSE_ENOUGH))
                if use.share < _FAR_TOO_LOW and self._is_still(use.state, self._rooms(estimate.step)[0]):
                    return self._searched_from(plant, holds, spare, most_kw)
                if spare < _CLOSE_ENOUGH or kw >= (1 - _CLOSE_ENOUGH) * ceiling_kw:
                    break
            if breaks_kw - holds.size <= max(_CLOSE_ENOUGH * holds.size, 1.0):
                break
            guess_kw = min(kw * (1 + max(spare, -0.5) - _AIM * 2**turn), ceiling_kw)
            kw = guess_kw if holds.size < guess_kw < breaks_kw else (holds.size + min(breaks_kw, ceiling_kw)) / 2
        return holds


def _first_breach(use: Trial, step: int, most: float) -> Capacity | None:
    """Climb to the first size that breaks a criterion in one step, and bisect below it. None if `most` holds."""
    sizes = [0.0, *(most * share for share in CLIMB)]
    return next((_bisected(use, step, low, high) for low, high in pairwise(sizes) if use(step, high).share > 1), None)


def _bisected(use: Trial, step: int, low: float, high: float) -> Capacity:
    while high - low > max(PRECISION * high, _LEAST_SIZE):
        middle = (low + high) / 2
        low, high = (low, middle) if use(step, middle).share > 1 else (middle, high)
    return Capacity(low, use(step, high).limit, use(step, high).element, step)
