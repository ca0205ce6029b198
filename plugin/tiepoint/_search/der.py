"""What the inverters and batteries can be ordered to do, and whether they did it."""

from collections.abc import Callable, Collection
from copy import copy

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.battery import energy_change_kwh, first_overrun, fit_orders, idle_draw_kw, kvar_range, power_limit_kw
from .._records.errors import InputError
from .._records.feeder import Feeder
from .._records.run import Infeasibility, Run
from .._records.schedule import Dispatch, Horizon
from .._records.service import ServicePoints

_DELIVERY_TOLERANCE = 0.01
"""The share of its kVA by which a unit may miss an order or pass its rating."""
_TEST_ORDER_SHARE = 0.3
"""The share of its var range that a unit is asked for, to see whether it follows orders."""


class DerRange:
    """The orders that a feeder's PV units and batteries can carry out in each step.

    Arrays are shaped (step, unit), with the PV units before the batteries where both appear.

    `solve` runs the feeder's starting topology under a dispatch. It is called once to find the PV output when no vars
    curtail it, and once to find which units follow their orders. Where solves are slow, `expected_to_obey` stands in
    for those runs. `switched_off` names the units without supply. `orderable` marks the units that may be given orders;
    the others keep their own settings and controls in every dispatch that this range makes.

    `due_kwh` is the energy to end with, if not that of the start. Vars leave room for PV output of `strongest_kw`.
    """

    def __init__(
        self,
        feeder: Feeder,
        horizon: Horizon,
        as_is: Run,
        start_kwh: tuple[float, ...],
        end_soc_pct: float | None,
        solve: Callable[[Dispatch], Run],
        switched_off: Collection[str],
        expected_to_obey: Bools | None = None,
        orderable: Bools | None = None,
        *,
        due_kwh: Floats | None = None,
        strongest_kw: Floats | None = None,
    ) -> None:
        self._strongest_kw = strongest_kw
        self.feeder, self.horizon, self._as_is = feeder, horizon, as_is
        self.pv_count = len(feeder.pv)
        self.orderable: Bools = np.ones(len(feeder.inverters), dtype=bool) if orderable is None else orderable
        self._owes_energy = self.orderable[self.pv_count :]
        """The batteries for whose stored energy a plan answers, whether it gives them orders or not."""
        sound = np.array([unit.name not in feeder.doubtful_der for unit in feeder.inverters], dtype=bool)
        self._as_is_kvar = np.hstack([as_is.pv_kvar, as_is.storage_kvar]) * sound
        self.kva = np.array([unit.kva for unit in feeder.inverters])
        self._most_kva = np.maximum((1 + _DELIVERY_TOLERANCE) * self.kva, _delivered_kva(as_is) * (1 + 1e-4))
        self._most_kva[:, ~sound] = np.inf
        self.idling_kw = np.array([idle_draw_kw(unit) for unit in feeder.storage])
        self.start_kwh = np.array(start_kwh)
        capacity_kwh = np.array([unit.kwh for unit in feeder.storage])
        self._is_on = np.array([unit.name not in switched_off for unit in feeder.inverters]) & sound & self.orderable
        wanted_kwh = self.start_kwh if end_soc_pct is None else capacity_kwh * end_soc_pct / 100
        hours = horizon.steps * horizon.step_h if horizon.daily else 24
        most_kwh = self.start_kwh + [max(energy_change_kwh(u, -power_limit_kw(u), hours), 0.0) for u in feeder.storage]
        if due_kwh is not None:
            wanted_kwh = np.minimum(due_kwh, most_kwh)
        self.end_kwh = np.where(self._is_on[self.pv_count :], wanted_kwh, self.start_kwh)
        self.end_kwh *= [not unit.grid_forming for unit in feeder.storage]
        for unit, most, end in zip(feeder.storage, most_kwh, self.end_kwh, strict=True):
            if end > most:
                time = "a day" if hours == 24 else f"{hours:g} h"
                raise InputError(f"--end-soc {end_soc_pct:g}: {unit.name} cannot charge that far in {time}.")
        held_kw = np.where(sound[self.pv_count :], orders_of(feeder, as_is), [unit.order_kw for unit in feeder.storage])
        self.held_kw: Floats | None = None if horizon.daily else held_kw
        """In a snapshot, storage kW stays as the model has it."""
        if expected_to_obey is None:
            self.probe(solve)
            return
        self.obeys: Bools = expected_to_obey & self._is_on & as_is.solved[:, None]
        """Whether each unit delivers what it is told in each step. It is false for a unit that is not orderable."""
        full = _delivered_kva(as_is) > (1 - _DELIVERY_TOLERANCE) * self.kva
        curtailed = full & (np.abs(self._as_is_kvar) > _DELIVERY_TOLERANCE * self.kva) & self.orderable
        may_differ = feeder.der_controls or curtailed[:, : self.pv_count].any()
        self.pv_kw: Floats = solve(self.neutral).pv_kw if may_differ else as_is.pv_kw
        """The output of each PV unit when no vars curtail it."""

    @property
    def neutral(self) -> Dispatch:
        """The dispatch that orders no vars, and in a day no battery power."""
        idle = np.zeros_like(self._as_is.storage_kw)
        storage_kw = idle if self.held_kw is None else self.held_kw
        return Dispatch(np.zeros_like(self._as_is.pv_kw), storage_kw, idle, ordered=self.orderable)

    def restricted_to(self, units: Bools) -> "DerRange":
        """Return the range in which only `units` are given orders, without solving anything.

        Its `fit` turns any dispatch into one that leaves the other units to their own settings and controls.
        """
        fewer = copy(self)
        fewer.orderable, fewer._is_on, fewer.obeys = self.orderable & units, self._is_on & units, self.obeys & units
        fewer.end_kwh = np.where(units[self.pv_count :], self.end_kwh, np.minimum(self.end_kwh, self.start_kwh))
        return fewer

    def probe(self, solve: Callable[[Dispatch], Run]) -> None:
        """Find which units follow orders. One with no supply, or outside its own voltage band, does not."""
        self.pv_kw = solve(self.neutral).pv_kw
        self.obeys = np.tile(self._is_on, (self.horizon.steps, 1))
        low, high = self.kvar_range(self.neutral.storage_kw)
        injects = np.cumsum(self.orderable) % 2 == 1  # every other unit absorbs, so that the voltage hardly moves
        order = _TEST_ORDER_SHARE * np.where(injects, high, low)
        run = solve(self.fit(order, self.neutral.storage_kw))
        error_kvar = np.abs(np.hstack([run.pv_kvar, run.storage_kvar]) - order)
        missed = error_kvar > _DELIVERY_TOLERANCE * (np.abs(order) + self.kva / 10)
        self.obeys = ~(missed & run.converged[:, None]) & self._is_on & run.solved[:, None]

    def terminal_kw(self, storage_kw: Floats) -> Floats:
        """Return the power at the batteries' terminals under these orders. An idle battery draws its idling power."""
        return np.where(storage_kw == 0, -self.idling_kw, storage_kw)

    def kvar_range(self, storage_kw: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most kvar of each unit. Both are its as-is kvar where it does not follow orders."""
        # An idle battery's inverter is off for its var settings, yet its idling power takes up kVA.
        low, high = kvar_range(self.feeder.inverters, np.hstack([self.pv_kw, storage_kw]))
        room = np.sqrt(np.maximum(self.kva**2 - np.hstack([self.pv_kw, self.terminal_kw(storage_kw)]) ** 2, 0.0))
        low, high = np.maximum(low, -room), np.minimum(high, room)
        if self._strongest_kw is not None:
            pv = slice(self.pv_count)
            in_full_sun = np.sqrt(np.maximum(self.kva[pv] ** 2 - self._strongest_kw**2, 0.0))
            low[:, pv], high[:, pv] = np.maximum(low[:, pv], -in_full_sun), np.minimum(high[:, pv], in_full_sun)
        return np.where(self.obeys, low, self._as_is_kvar), np.where(self.obeys, high, self._as_is_kvar)

    def fit(self, kvar: Floats, storage_kw: Floats) -> Dispatch:
        """Return the nearest dispatch that every orderable unit can carry out."""
        if self.held_kw is None:
            wanted_kw = storage_kw * self.obeys[:, self.pv_count :]
            storage_kw = np.zeros_like(wanted_kw)
            for k in np.flatnonzero(self.orderable[self.pv_count :]).tolist():
                storage_kw[:, k] = fit_orders(
                    self.feeder.storage[k],
                    wanted_kw[:, k],
                    start_kwh=self.start_kwh[k],
                    end_kwh=self.end_kwh[k],
                    step_h=self.horizon.step_h,
                )
        else:
            storage_kw = self.held_kw
        kvar = np.clip(kvar, *self.kvar_range(storage_kw))
        return Dispatch(kvar[:, : self.pv_count], storage_kw, kvar[:, self.pv_count :], ordered=self.orderable)

    def like_as_is(self) -> Dispatch:
        """Return the orders that repeat what the model's own controls did."""
        return self.fit(self._as_is_kvar, orders_of(self.feeder, self._as_is))

    def _missed(self, run: Run, dispatch: Dispatch) -> Bools:
        """Return where a unit that was expected to follow its order did not."""
        kw, kvar = np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar])
        pv_kw = self.pv_kw if dispatch.pv_limit_kw is None else np.minimum(self.pv_kw, dispatch.pv_limit_kw)
        kw_error = kw - np.hstack([pv_kw, self.terminal_kw(dispatch.storage_kw)])
        error = np.maximum(np.abs(kw_error), np.abs(kvar - dispatch.kvar))
        return (error > _DELIVERY_TOLERANCE * self.kva) & self.obeys & dispatch.has_orders

    def give_up_on_misses(self, run: Run, dispatch: Dispatch) -> bool:
        """Ask nothing more of a unit in the steps in which it missed its order, and return whether any did.

        That happens where a plan pushes a unit out of its voltage band.
        """
        missed = self._missed(run, dispatch) & run.converged[:, None]
        self.obeys = self.obeys & ~missed
        return bool(missed.any())

    def infeasibilities(self, run: Run, dispatch: Dispatch | None) -> list[Infeasibility]:
        """Return the batteries that leave their energy range, and the first few orders that were not carried out."""
        found = energy_overruns(self.feeder, self.horizon, run, self.start_kwh, self.end_kwh, self._owes_energy)
        if dispatch is None:
            return found
        kw, kvar = np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar])
        over = (np.hypot(kw, kvar) > self._most_kva) & dispatch.has_orders
        for step, k in np.argwhere(self._missed(run, dispatch) | over)[:5].tolist():
            what = "is over its kVA" if over[step, k] else "did not deliver its order"
            name = self.feeder.inverters[k].name
            found.append(
                Infeasibility(step, f"{name} {what}: it gave {kw[step, k]:.1f} kW and {kvar[step, k]:.1f} kvar")
            )
        return found


def in_band(feeder: Feeder, points: ServicePoints, run: Run) -> Bools:
    """Return, by step and inverter, whether every phase is within the voltage band in which the unit follows orders."""
    place = {unit.name: k for k, unit in enumerate(feeder.inverters)}
    inside = np.ones((len(run.solved), len(place)), dtype=bool)
    for point in np.flatnonzero(points.load < 0).tolist():
        if (k := place.get(points.names[point])) is not None:
            volts, (low, high) = run.service_pu[:, point] * points.nominal_v[point], feeder.inverters[k].band_v
            inside[:, k] &= (low < volts) & (volts < high)
    return inside


def over_rating(feeder: Feeder, run: Run) -> Bools:
    """Return, by step and inverter, whether the unit delivers more than its kVA."""
    return _delivered_kva(run) > (1 + _DELIVERY_TOLERANCE) * np.array([unit.kva for unit in feeder.inverters])


def _delivered_kva(run: Run) -> Floats:
    return np.hypot(np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar]))


def orders_of(feeder: Feeder, run: Run) -> Floats:
    """Return the battery orders that give a run's terminal power: 0 where a unit only drew its idling power."""
    idling_kw, kva = np.array([(idle_draw_kw(unit), unit.kva) for unit in feeder.storage]).reshape(-1, 2).T
    idle = (np.abs(run.storage_kw + idling_kw) < 1e-3 * kva) | (np.abs(run.storage_kw) < 1e-6)
    return np.where(idle, 0.0, run.storage_kw)


def energy_overruns(
    feeder: Feeder, horizon: Horizon, run: Run, start_kwh: Floats, end_kwh: Floats, batteries: Bools
) -> list[Infeasibility]:
    """Return an infeasibility for each of `batteries` that runs past full or empty, or ends the day short of `end_kwh`.

    The engine lets a battery run for a whole step on its last kWh, so the stored energy is checked against the power.
    """
    found, orders_kw = [], orders_of(feeder, run)
    for k in np.flatnonzero(batteries).tolist() if horizon.daily else ():
        unit = feeder.storage[k]
        step = first_overrun(unit, orders_kw[:, k], run.stored_kwh[:, k], start_kwh[k], horizon.step_h)
        if step is not None and unit.name not in feeder.doubtful_der:
            found.append(Infeasibility(step, f"{unit.name} ran past the end of its energy range"))
        elif run.stored_kwh[-1, k] < end_kwh[k] - 1e-4 * unit.kwh:
            ends = f"{run.stored_kwh[-1, k]:.1f} kWh, short of {end_kwh[k]:.1f}"
            found.append(Infeasibility(len(orders_kw) - 1, f"{unit.name} ends the day with {ends}"))
    return found
