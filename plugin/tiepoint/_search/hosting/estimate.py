"""Estimates hosting capacity from a linear response, for many cases at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.hosting import LOADING, STEP, VOLTAGE
from ..surrogate.response import Linear, Responder, Response
from .rule import CLIMB, PRECISION, SLIGHT_PU, Room, Rule

_TOOTH_GRID, _TOOTH_HALVINGS = 24, 3
_HALVINGS = 7
_JUMPING_POINTS = 6
_FELT = 0.02
"""A branch is left out if no case changes its loading by this share of what it does to the one that it loads most."""

Measure = Callable[[Ints, Ints, Floats], Floats]
"""Returns the largest share of its room that any element uses, for some cases, each in a step and at a size."""


class Estimate(NamedTuple):
    """For each case, the size at which one criterion binds, in which step, and how steeply it is approached."""

    size: Floats
    step: Ints
    """A position among the responder's steps."""
    elasticity: Floats


class Estimator:
    """Judges the cases of one response by the rule."""

    def __init__(self, responder: Responder, response: Response, rule: Rule) -> None:
        self._responder = responder
        self._response = response
        self._rule = rule
        self._count = response.added_kw.shape[1]
        self._is_shared = response.settings.shape[1] == 1
        self._voltage_rooms = [_single(room) for room in rule.voltage_rooms(np.abs(response.voltage_pu.without))]
        currents, branches = response.current_pct, len(responder.metered)
        change = np.nan_to_num(np.abs(currents.per_size))
        is_felt = (change > _FELT * change.max(axis=1, keepdims=True, initial=0.0)).any(axis=0)
        felt = np.flatnonzero(is_felt | (not self._is_shared))
        self._currents = Linear(*(part[..., felt] for part in currents))
        worst_phase = np.abs(currents.without).reshape(*currents.without.shape[:2], -1, max(branches, 1))
        among = felt % max(branches, 1)
        without_pct = worst_phase.max(axis=2, initial=0.0)[..., among]
        self._loading_room = rule.loading_room(without_pct, responder.metered[among])

    def all(self, most: float) -> dict[str, Estimate]:
        """Return the estimate of each criterion that applies."""
        found = {VOLTAGE: self._search(self._voltage, most), LOADING: self._search(self._loading, most)}
        if self._response.at_plant_pu is not None:
            found[STEP] = self._search(self._jump(), most)
        if self._response.settings.shape[-1]:
            with np.errstate(all="ignore"):
                self._lower_to_teeth(found[VOLTAGE], np.min([each.size for each in found.values()], axis=0))
        return found

    def _lower_to_teeth(self, estimate: Estimate, most: Floats) -> None:
        """Lower an estimate to any breach below `most` that the next tap step mends, which a search passes over."""
        points, every = self._nearest_points(most), np.arange(self._count)
        shares = np.arange(_TOOTH_GRID + 1) / _TOOTH_GRID
        for step in range(len(self._responder.hours)):
            grid = np.minimum(most, estimate.size)[:, None] * shares
            cases = np.repeat(every, len(shares))
            moves = self._moves(cases, 0 * cases + step, grid.ravel()).reshape(*grid.shape, -1)
            cases, at = np.nonzero(np.abs(np.diff(moves, axis=1)).max(axis=2) > 1e-9)
            if not len(cases):
                continue
            steps, held = 0 * cases + step, moves[cases, at]
            low, high = grid[cases, at], grid[cases, at + 1]
            for _ in range(_TOOTH_HALVINGS):
                middle = (low + high) / 2
                has_moved = np.abs(self._moves(cases, steps, middle) - held).max(axis=1) > 1e-9
                low, high = np.where(has_moved, low, middle), np.where(has_moved, middle, high)
            tips = np.flatnonzero(self._beyond_pu(cases, steps, (low + high) / 2, held, points) > SLIGHT_PU)
            cases, steps, held, high = cases[tips], steps[tips], held[tips], low[tips]
            low = 0.7 * high
            for _ in range(_HALVINGS if len(tips) else 0):
                middle = (low + high) / 2
                breaks = self._beyond_pu(cases, steps, middle, held, points) > 0
                low, high = np.where(breaks, low, middle), np.where(breaks, middle, high)
            before = estimate.size.copy()
            np.minimum.at(estimate.size, cases, low)
            estimate.step[estimate.size < before] = step

    def _nearest_points(self, most: Floats) -> Ints:
        """Return, for each case, the points nearest to each limit among those that the same controls move."""
        model, every = self._response.voltage_pu, np.arange(self._count)
        zone = np.unique(np.abs(model.per_setting[0]).T > 0.3, axis=0, return_inverse=True)[1].ravel()
        zones = [np.flatnonzero(zone == k) for k in range(zone.max() + 1)]
        steps, found = 0 * every + self._responder.likeliest, []
        for share in (0.3, 1.0):
            pu = self._values(model, every, steps, share * most)
            for room in self._voltage_rooms:
                beyond_pu = (pu - _of(room.limit, steps, self._topologies(every))) * np.sign(room.per_room.flat[0])
                found += [points[np.nan_to_num(beyond_pu[:, points]).argmax(axis=1)] for points in zones]
        return np.column_stack(found)

    def _at_points(self, cases: Ints, steps: Ints, sizes: Floats, moves: Floats, points: Ints) -> tuple[Floats, Floats]:
        """Return the voltages at each case's own points, without the addition and with it, at these moves."""
        model, topologies, own = self._response.voltage_pu, self._topologies(cases)[:, None], points[cases]
        by_controls = (model.per_setting[topologies, :, own] * moves[:, None]).sum(axis=-1)
        without = model.without[steps[:, None], topologies, own] + by_controls
        change = model.per_size[cases[:, None], own] * self._drive(cases, steps, sizes, moves)[:, None]
        return np.abs(without), np.abs(without + change)

    def _beyond_pu(self, cases: Ints, steps: Ints, sizes: Floats, moves: Floats, points: Ints) -> Floats:
        pu, at = (
            self._at_points(cases, steps, sizes, moves, points)[1],
            (steps[:, None], self._topologies(cases)[:, None], points[cases]),
        )
        low, high = self._voltage_rooms
        return np.asarray(np.maximum(low.limit[at] - pu, pu - high.limit[at]).max(axis=1))

    def reverse_kw(self) -> Floats:
        """Return the generation at which the sources begin to take power back, which must cover what it adds."""
        drawn_kw = max(float(self._responder.source_kw.min()), 0.0)
        losses, loads = np.nan_to_num(self._response.added_kw)
        kw = np.full(self._count, drawn_kw)
        for _ in range(4):
            kw = np.clip(drawn_kw + loads * kw + losses * kw**2, 0.0, 3 * drawn_kw)
        return kw

    def _topologies(self, cases: Ints) -> Ints:
        return 0 * cases if self._is_shared else cases

    def _moves(self, cases: Ints, steps: Ints, sizes: Floats) -> Floats:
        """Return how far each control moves from where it stands without the addition."""
        signals, topologies = self._response.signals, self._topologies(cases)
        start = self._response.settings[steps, topologies]
        if not start.shape[-1]:
            return start
        seen = (signals.without[steps, topologies] + np.nan_to_num(signals.per_size[cases]) * sizes[:, None]).real
        slopes = signals.per_setting[topologies].real
        return self._responder.controls.settle_from(seen, start, slopes, self._responder.hours[steps]) - start

    def _drive(self, cases: Ints, steps: Ints, sizes: Floats, moves: Floats) -> Complexes:
        """Return the plant's current, which is NaN beyond the nose of its voltage curve; or else the size itself."""
        at_plant = self._response.at_plant_pu
        if at_plant is None:
            return sizes.astype(np.complex64)
        behind_pu = at_plant.without[steps, cases] + (at_plant.per_setting[cases] * moves).sum(axis=1)
        kva = self._response.kva_per_kw * sizes
        # V = E + Z conj(S / V) is a quadratic in the square of |V|.
        drop = at_plant.per_size[cases] * np.conj(kva)
        half = np.abs(behind_pu) ** 2 / 2 + drop.real
        squared_pu = half + np.sqrt(half**2 - np.abs(drop) ** 2)
        return np.asarray(np.conj(kva) * behind_pu / (squared_pu - drop), dtype=np.complex64)

    def _values(self, model: Linear, cases: Ints, steps: Ints, sizes: Floats) -> Floats:
        moves, topologies = self._moves(cases, steps, sizes), self._topologies(cases)
        phasors = model.per_size[cases] * self._drive(cases, steps, sizes, moves)[:, None]
        phasors += _of(model.without, steps, topologies)
        if moves.any():
            single = moves.astype(np.complex64)
            per_setting = model.per_setting.astype(np.complex64, copy=False)
            phasors += single @ per_setting[0] if self._is_shared else (single[:, None] @ per_setting[cases])[:, 0]
        return np.abs(phasors)

    def _used(self, room: Room, values: Floats, cases: Ints, steps: Ints) -> Floats:
        own = Room(*(_of(part, steps, self._topologies(cases)) for part in room))
        return np.asarray(1 + ((values - own.limit) * own.per_room).max(axis=1, initial=-1.0))

    def _voltage(self, cases: Ints, steps: Ints, sizes: Floats) -> Floats:
        pu = self._values(self._response.voltage_pu, cases, steps, sizes)
        return np.maximum(*(self._used(room, pu, cases, steps) for room in self._voltage_rooms))

    def _loading(self, cases: Ints, steps: Ints, sizes: Floats) -> Floats:
        return self._used(self._loading_room, self._values(self._currents, cases, steps, sizes), cases, steps)

    def _jump(self) -> Measure:
        """Return the measure of the step, which looks at the few points that each case moves most."""
        model, every = self._response.voltage_pu, np.arange(self._count)
        likeliest = np.full(self._count, self._responder.likeliest)
        drive = self._drive(every, likeliest, np.ones(self._count), 0 * self._response.settings[likeliest, 0])
        along = (model.per_size * drive[:, None] * np.conj(model.without[self._responder.likeliest])).real
        count = min(_JUMPING_POINTS, along.shape[1])
        points = np.argpartition(-np.nan_to_num(np.abs(along)), count - 1, axis=1)[:, :count]

        def measure(cases: Ints, steps: Ints, sizes: Floats) -> Floats:
            tripped_pu, running_pu = self._at_points(cases, steps, sizes, self._moves(cases, steps, sizes), points)
            return np.asarray(np.abs(running_pu - tripped_pu).max(axis=1) / self._rule.max_step_pu)

        return measure

    def _search(self, measure: Measure, most: float) -> Estimate:
        """Search the likeliest step, and then any other in which the size that was found breaks the criterion."""
        every, steps = np.arange(self._count), np.full(self._count, self._responder.likeliest)
        with np.errstate(all="ignore"):
            sizes = _first_breach(measure, every, steps, np.full(self._count, float(most)))
            for step in self._responder.by_likelihood[1:]:
                broken = np.flatnonzero(~(measure(every, 0 * every + step, sizes) <= 1) & (sizes > 0))
                steps[broken] = step
                sizes[broken] = _first_breach(measure, broken, steps[broken], sizes[broken])
            slope = (measure(every, steps, sizes) - measure(every, steps, 0.98 * sizes)) / 0.02
        return Estimate(sizes, steps, np.clip(np.nan_to_num(slope, nan=1.0), 0.7, 10.0))


def _single(room: Room) -> Room:
    """Return the room in single precision, which halves the time of an estimate."""
    parts: list[Any] = [part.astype(np.float32) for part in room]
    return Room(*parts)


def _of(values: np.ndarray, steps: Ints, topologies: Ints) -> np.ndarray:
    """Return each case's row of values that are by step and topology, or the one row that they all share."""
    is_one = values.shape[1] == 1 and (steps == steps[0]).all()
    return np.asarray(values[steps[0]] if is_one else values[steps, topologies])


def _first_breach(measure: Measure, cases: Ints, steps: Ints, most: Floats) -> Floats:
    """Climb to each case's first size that breaks a criterion in its step, up to its `most`, and bisect below it."""

    def narrow(rows: Ints, sizes: Floats) -> Bools:
        holds = measure(cases[rows], steps[rows], sizes) <= 1
        low[rows[holds]], high[rows[~holds]] = sizes[holds], sizes[~holds]
        return holds

    low, high = 0 * most, most.copy()
    climbing = np.arange(len(cases))
    for share in CLIMB:
        climbing = climbing[narrow(climbing, share * most[climbing])] if len(climbing) else climbing
    while len(rows := np.flatnonzero(high - low > np.maximum(PRECISION * high, 0.5))):
        narrow(rows, (low[rows] + high[rows]) / 2)
    return low
