"""What the inverters and batteries can be ordered to do, and whether they did it."""

from collections.abc import Callable, Collection

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.battery import energy_change_kwh, first_overrun, fit_orders, idle_draw_kw, kvar_range, power_limit_kw
from .._records.errors import InputError
from .._records.feeder import Feeder
from .._records.run import Infeasibility, Run
from .._records.schedule import Dispatch, Horizon
from .._records.service import ServicePoints

_DELIVERY = 0.01
"""Share of a unit's kVA by which it may miss an order or pass its rating."""
_PROBE = 0.3


class DerRange:
    """Arrays are shaped (step, unit), with the PV units before the batteries where both appear.

    `solve` runs the feeder's starting topology under a dispatch: once to see the sun, once to see who obeys.
    `switched_off` names the units without supply. Where solves are slow, `expected_to_obey` stands in for those runs.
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
    ) -> None:
        self.feeder, self.horizon, self._as_is = feeder, horizon, as_is
        self.pv_count = len(feeder.pv)
        sound = np.array([unit.name not in feeder.doubtful_der for unit in feeder.inverters], dtype=bool)
        self._as_is_kvar = np.hstack([as_is.pv_kvar, as_is.storage_kvar]) * sound
        self.kva = np.array([unit.kva for unit in feeder.inverters])
        self._most_kva = np.maximum((1 + _DELIVERY) * self.kva, _delivered_kva(as_is) * (1 + 1e-4))
        self._most_kva[:, ~sound] = np.inf
        self.idling_kw = np.array([idle_draw_kw(unit) for unit in feeder.storage])
        self.start_kwh = np.array(start_kwh)
        capacity_kwh = np.array([unit.kwh for unit in feeder.storage])
        self._is_on = np.array([unit.name not in switched_off for unit in feeder.inverters]) & sound
        wanted_kwh = self.start_kwh if end_soc_pct is None else capacity_kwh * end_soc_pct / 100
        self.end_kwh = np.where(self._is_on[self.pv_count :], wanted_kwh, self.start_kwh)
        self.end_kwh *= [not unit.grid_forming for unit in feeder.storage]
        for unit, start, end in zip(feeder.storage, self.start_kwh, self.end_kwh, strict=True):
            if end > start + max(energy_change_kwh(unit, -power_limit_kw(unit), 24), 0.0):
                raise InputError(f"--end-soc {end_soc_pct:g}: {unit.name} cannot charge that far in a day.")
        held_kw = np.where(sound[self.pv_count :], orders_of(feeder, as_is), [unit.order_kw for unit in feeder.storage])
        self.held_kw: Floats | None = None if horizon.daily else held_kw
        """In a snapshot, storage kW stays as the model has it."""
        idle = np.zeros_like(as_is.storage_kw)
        self.neutral = Dispatch(np.zeros_like(as_is.pv_kw), idle if self.held_kw is None else self.held_kw, idle)
        if expected_to_obey is None:
            self.probe(solve)
            return
        self.obeys: Bools = expected_to_obey & self._is_on & as_is.solved[:, None]
        full = _delivered_kva(as_is) > (1 - _DELIVERY) * self.kva
        curtailed = (full & (np.abs(self._as_is_kvar) > _DELIVERY * self.kva))[:, : self.pv_count]
        self.pv_kw: Floats = solve(self.neutral).pv_kw if feeder.der_controls or curtailed.any() else as_is.pv_kw

    def probe(self, solve: Callable[[Dispatch], Run]) -> None:
        """A unit with no supply, or outside its own voltage band, does not deliver what it is told."""
        self.pv_kw = solve(self.neutral).pv_kw
        self.obeys = np.tile(self._is_on, (self.horizon.steps, 1))
        low, high = self.kvar_range(self.neutral.storage_kw)
        signs = np.resize([1.0, -1.0], len(self.kva))  # so that the test itself hardly moves the voltage
        order = _PROBE * np.where(signs > 0, high, low)
        run = solve(self.fit(order, self.neutral.storage_kw))
        missed = np.abs(np.hstack([run.pv_kvar, run.storage_kvar]) - order) > _DELIVERY * (
            np.abs(order) + self.kva / 10
        )
        self.obeys = ~(missed & run.converged[:, None]) & self._is_on & run.solved[:, None]

    def terminal_kw(self, storage_kw: Floats) -> Floats:
        return np.where(storage_kw == 0, -self.idling_kw, storage_kw)

    def kvar_range(self, storage_kw: Floats) -> tuple[Floats, Floats]:
        # An idle battery's inverter is off for its var settings, yet its idling power takes up kVA.
        low, high = kvar_range(self.feeder.inverters, np.hstack([self.pv_kw, storage_kw]))
        room = np.sqrt(np.maximum(self.kva**2 - np.hstack([self.pv_kw, self.terminal_kw(storage_kw)]) ** 2, 0.0))
        # A unit that does not obey is asked for what it gave anyway.
        low, high = np.maximum(low, -room), np.minimum(high, room)
        return np.where(self.obeys, low, self._as_is_kvar), np.where(self.obeys, high, self._as_is_kvar)

    def fit(self, kvar: Floats, storage_kw: Floats) -> Dispatch:
        """The nearest dispatch that every unit can carry out."""
        if self.held_kw is None:
            wanted_kw = storage_kw * self.obeys[:, self.pv_count :]
            storage_kw = np.zeros_like(wanted_kw)
            for k, unit in enumerate(self.feeder.storage):
                storage_kw[:, k] = fit_orders(
                    unit,
                    wanted_kw[:, k],
                    start_kwh=self.start_kwh[k],
                    end_kwh=self.end_kwh[k],
                    step_h=self.horizon.step_h,
                )
        else:
            storage_kw = self.held_kw
        kvar = np.clip(kvar, *self.kvar_range(storage_kw))
        return Dispatch(kvar[:, : self.pv_count], storage_kw, kvar[:, self.pv_count :])

    def like_as_is(self) -> Dispatch:
        """What the model's own controls did, as orders."""
        return self.fit(self._as_is_kvar, orders_of(self.feeder, self._as_is))

    def _missed(self, run: Run, dispatch: Dispatch) -> Bools:
        kw, kvar = np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar])
        pv_kw = self.pv_kw if dispatch.pv_limit_kw is None else np.minimum(self.pv_kw, dispatch.pv_limit_kw)
        kw_error = kw - np.hstack([pv_kw, self.terminal_kw(dispatch.storage_kw)])
        return (np.maximum(np.abs(kw_error), np.abs(kvar - dispatch.kvar)) > _DELIVERY * self.kva) & self.obeys

    def give_up_on_misses(self, run: Run, dispatch: Dispatch) -> bool:
        """A plan can push a unit out of its voltage band. Stop giving orders where one missed; False if none did."""
        missed = self._missed(run, dispatch) & run.converged[:, None]
        self.obeys = self.obeys & ~missed
        return bool(missed.any())

    def faults(self, run: Run, dispatch: Dispatch | None) -> list[Infeasibility]:
        found = energy_faults(self.feeder, self.horizon, run, self.start_kwh, self.end_kwh)
        if dispatch is None:
            return found
        kw, kvar = np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar])
        over = np.hypot(kw, kvar) > self._most_kva
        for step, k in np.argwhere(self._missed(run, dispatch) | over)[:5].tolist():
            what = "is over its kVA" if over[step, k] else "did not deliver its order"
            name = self.feeder.inverters[k].name
            found.append(
                Infeasibility(step, f"{name} {what}: it gave {kw[step, k]:.1f} kW and {kvar[step, k]:.1f} kvar")
            )
        return found


def in_band(feeder: Feeder, points: ServicePoints, run: Run) -> Bools:
    """By step and inverter: whether every phase is within the voltage band in which the unit follows orders."""
    place = {unit.name: k for k, unit in enumerate(feeder.inverters)}
    inside = np.ones((len(run.solved), len(place)), dtype=bool)
    for point in np.flatnonzero(points.load < 0).tolist():
        if (k := place.get(points.names[point])) is not None:
            volts, (low, high) = run.service_pu[:, point] * points.nominal_v[point], feeder.inverters[k].band_v
            inside[:, k] &= (low < volts) & (volts < high)
    return inside


def over_rating(feeder: Feeder, run: Run) -> Bools:
    """By step and inverter."""
    return _delivered_kva(run) > (1 + _DELIVERY) * np.array([unit.kva for unit in feeder.inverters])


def _delivered_kva(run: Run) -> Floats:
    return np.hypot(np.hstack([run.pv_kw, run.storage_kw]), np.hstack([run.pv_kvar, run.storage_kvar]))


def orders_of(feeder: Feeder, run: Run) -> Floats:
    """The battery orders behind a run's terminal power: 0 where a unit only drew its idling power."""
    idling_kw, kva = np.array([(idle_draw_kw(unit), unit.kva) for unit in feeder.storage]).reshape(-1, 2).T
    idle = (np.abs(run.storage_kw + idling_kw) < 1e-3 * kva) | (np.abs(run.storage_kw) < 1e-6)
    return np.where(idle, 0.0, run.storage_kw)


def energy_faults(
    feeder: Feeder, horizon: Horizon, run: Run, start_kwh: Floats, end_kwh: Floats
) -> list[Infeasibility]:
    """The engine lets a battery run for a whole step on its last kWh, so its count is checked against the power."""
    found = []
    for k, unit in enumerate(feeder.storage if horizon.daily else ()):
        orders_kw = orders_of(feeder, run)[:, k]
        step = first_overrun(unit, orders_kw, run.stored_kwh[:, k], start_kwh[k], horizon.step_h)
        if step is not None and unit.name not in feeder.doubtful_der:
            found.append(Infeasibility(step, f"{unit.name} ran past the end of its energy range"))
        elif run.stored_kwh[-1, k] < end_kwh[k] - 1e-4 * unit.kwh:
            ends = f"{run.stored_kwh[-1, k]:.1f} kWh, short of {end_kwh[k]:.1f}"
            found.append(Infeasibility(len(orders_kw) - 1, f"{unit.name} ends the day with {ends}"))
    return found
