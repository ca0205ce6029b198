"""What OpenDSS would say of a schedule, as far as the fast model can tell from one that OpenDSS has solved."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.battery import steady_loss_kw
from ..._records.feeder import Feeder
from ..._records.options import DEFAULT_BOUNDS
from ..._records.run import Run, lowest_live_pu
from ..._records.schedule import ControlState, Dispatch, Horizon, Positions, Schedule
from ..der import orders_of
from ..limits import Bounds, Violations, violations
from ..objective import Objective
from ..positions import settings_of, start_settings
from .controls import Controls
from .flow import Flow, Loading, Movers, State
from .gauges import Sample
from .network import times
from .ports import Ports
from .reduction import Reduction

_BATCH = 150_000
"""Unknowns times columns to work on at once: more falls out of the processor's cache."""
_CONTROL_PASSES = 3


@dataclass(frozen=True, eq=False)
class Forecast:
    """The first axis is the candidate, and the second the step. `cost` is infinite where the flow does not settle."""

    cost: Floats
    worst: Floats
    summed: Floats
    loss_kw: Floats
    v_min_pu: Floats
    settings: Floats

    @property
    def violations(self) -> Violations:
        return Violations(self.worst, self.summed)

    @staticmethod
    def joined(parts: Sequence["Forecast"]) -> "Forecast":
        return Forecast(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Forecast)))

    @staticmethod
    def interleaved(parts: Sequence["Forecast"], steps: Sequence[Ints]) -> "Forecast":
        """The whole day, from forecasts that each cover some of its steps."""
        order = np.argsort(np.concatenate(steps))
        return Forecast(*(np.hstack([getattr(part, f.name) for part in parts])[:, order] for f in fields(Forecast)))

    def rows(self, which: Sequence[int]) -> "Forecast":
        return Forecast(*(getattr(self, f.name)[list(which)] for f in fields(self)))

    def along(self, which: Sequence[int]) -> "Forecast":
        """The day that takes each step from the candidate that `which` names."""
        return Forecast(*(getattr(self, f.name)[list(which), np.arange(len(which))][None] for f in fields(self)))


class Parts:
    """What every model of one feeder shares, whatever run it is anchored to."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, self.network, self.feeder = reduction, reduction.network, reduction.network.feeder
        self.movers = Movers(reduction)
        self.controls = Controls(reduction, self.movers)
        banks = [len(bank) for bank in self.feeder.loaded_state.capacitor_steps]
        widths = [1] * len(self.feeder.regulators) + banks
        self._to_settings = np.repeat(np.eye(len(widths)) / widths, widths, axis=0)
        self._ranks = np.concatenate([np.zeros(0), *((np.arange(width) + 0.5) / width for width in banks)])

    @cached_property
    def units(self) -> Ports:
        """A port for each inverter."""
        return Ports.of(self.feeder, len(self.feeder.pv))

    def settings(self, columns: Floats) -> Floats:
        """From taps and capacitor steps to taps and shares of banks. What is NaN stays so."""
        return np.where(np.isnan(columns) @ self._to_settings > 0, np.nan, np.nan_to_num(columns) @ self._to_settings)

    def columns(self, settings: Floats) -> Floats:
        """The reverse, with a bank's first steps on first."""
        spread, taps = settings @ (self._to_settings.T > 0), len(self.feeder.regulators)
        return np.concatenate([spread[..., :taps], spread[..., taps:] > self._ranks], axis=-1)


class _Readings(NamedTuple):
    """The model's own figures, shaped (column, topology, ...)."""

    cost: Floats
    worst: Floats
    summed: Floats
    loss_kw: Floats
    v_min_pu: Floats


class Surrogate:
    """Gives the anchor's figures, plus the model's change from the anchor to a candidate."""

    def __init__(
        self,
        parts: Parts,
        schedule: Schedule,
        run: Run,
        *,
        horizon: Horizon,
        start: ControlState,
        objective: Objective,
        bounds: Bounds = DEFAULT_BOUNDS,
    ) -> None:
        """`run` is the solution of `schedule`, with phasors. Every candidate's day begins from `start`."""
        assert run.volts is not None and run.injected_amps is not None
        self.parts, self.run, self.objective, self.bounds, self.steps = parts, run, objective, bounds, len(run.solved)
        self.anchor, self.dispatch = schedule, schedule.dispatch
        self.added_amps: Complexes | float = 0.0
        """By step and node, what `under` injects beyond the anchor."""
        network, solved = parts.network, np.flatnonzero(run.solved)
        rows = (
            solved[np.abs(np.arange(self.steps)[:, None] - solved).argmin(axis=1)]
            if len(solved) < self.steps
            else slice(None)
        )
        self.volts, self._series_amps = run.volts[rows], run.injected_amps[rows]
        self.settings = parts.settings(settings_of(run)[rows])
        self._start = parts.settings(start_settings(start))
        self._hours = np.array([horizon.start_hour(step + 1) % 24 for step in range(self.steps)]) * horizon.daily
        self._typical = int(solved[np.argsort(run.loss_kw[solved])[len(solved) // 2]])
        self._tolerance_pu = 2e-5 if len(parts.controls.columns) else 2e-6
        self.amps = self._series_amps + times(network.to_ground, self.volts)
        """By step and node, what loads, DER and the sources' Norton equivalents inject."""
        if parts.feeder.switched_capacitors:
            self.amps += network.bank_amps(self.volts, self.settings[:, len(parts.feeder.regulators) :])
        self.slope, self._exponent = self._voltage_dependence(run.service_pu[rows])
        self.sample = Sample.of(parts.reduction, parts.movers, run, bounds, counting=objective.severity is not None)
        severity, points = objective.severity, self.sample.points
        self._severity = severity and replace(severity, customers=severity.customers[points] * self.sample.point_counts)
        self._source_weights, self._der_cost = objective.source_weights(run), np.zeros(self.steps)
        self._load(self.amps)
        flow, which = self.flow_of(schedule.closed)
        own = self._read(flow, self.loading, self._solve(flow, self.settings[:, None]), np.arange(self.steps))
        worst, summed = violations(bounds, run.service_pu, run.loading_pct)
        true = (objective.by_step(run), worst, summed, run.loss_kw, run.v_min_pu)
        self._offsets = _Readings(*(a - b[np.arange(self.steps), which] for a, b in zip(true, own, strict=True)))

    def _voltage_dependence(self, service_pu: Floats) -> tuple[Complexes, Floats]:
        """By step and node, the `slope` of `Loading`; and by step and unknown, its `exponent`."""
        of_kw, of_kvar = self.parts.network.exponents(service_pu)
        amps = np.where(self.parts.network.at_source, 0.0, self.amps)
        size = np.abs(self.volts)
        in_phase = self.volts * ((amps * self.volts.conj()).real / np.maximum(size**2, 1e-12))
        weights, shares = np.abs(amps) * size + 1e-9, self.parts.reduction.shares
        exponent = times(shares, weights * (0.85 * of_kw + 0.15 * of_kvar)) / times(shares, weights)
        return of_kvar * amps + (of_kw - of_kvar) * in_phase, exponent

    def _load(self, amps: Complexes) -> None:
        reduction, movers, controls = self.parts.reduction, self.parts.movers, self.parts.controls
        self.drops = drops = reduction.drops(amps)
        pull, volts = times(reduction.series.real, drops), times(reduction.pick, self.volts)
        self.loading = Loading(
            volts=volts,
            amps=times(reduction.gather, amps) + reduction.leak_siemens * volts,
            slope=times(reduction.gather, self.slope) * ~reduction.at_source,
            exponent=self._exponent,
            own_loss_w=times(reduction.shares, (drops.conj() * pull).real),
            cross=times(reduction.lift.conj().T, pull),
            gaps=times(movers.volts, volts) * (movers.factors(self.settings)[0] - 1),
        )
        self._own_sample = times(self.sample.voltage.matrix, drops), times(self.sample.current.matrix, drops)
        if len(controls.columns):
            self._own_controls = times(controls.voltage.matrix, drops), times(controls.current.matrix, drops)

    def under(self, dispatch: Dispatch | None) -> "Surrogate":
        """The same model with other set-points for the inverters."""
        if dispatch is self.dispatch or dispatch is None:
            return self
        feeder, run, other = self.parts.feeder, self.run, copy.copy(self)
        # A unit that has no orders in either schedule goes on as it does in the anchor.
        changes = dispatch.has_orders | (self.anchor.dispatch is not None and self.anchor.dispatch.has_orders)
        before_kw = orders_of(feeder, run)
        ordered = np.where(changes[len(feeder.pv) :], dispatch.storage_kw, before_kw)
        kw = np.hstack([0 * run.pv_kw, ordered - before_kw])
        kva = (kw - 1j * (dispatch.kvar - np.hstack([run.pv_kvar, run.storage_kvar]))) * run.solved[:, None] * changes
        other.added_amps = times(self.parts.units.amps_per_kva, kva * self.parts.units.corrections(self.volts))
        other._load(self.amps + other.added_amps)
        other.dispatch = dispatch
        other._der_cost = self._storage_cost(feeder, ordered) - self._storage_cost(feeder, before_kw)
        return other

    def _storage_cost(self, feeder: Feeder, orders_kw: Floats) -> Floats:
        objective = self.objective
        lost_kw = np.array([sum(map(steady_loss_kw, feeder.storage, row)) for row in orders_kw.tolist()], dtype=float)
        wear = objective.prices.battery * objective.step_h if objective.prices else 0.0
        return objective.per_storage_kw * lost_kw + wear * np.maximum(orders_kw, 0.0).sum(axis=1)

    @property
    def series_amps(self) -> Complexes:
        """By step and unknown, the currents that the series elements must carry away."""
        return times(self.parts.reduction.gather, self._series_amps + self.added_amps)

    def flow_of(self, closed: Bools) -> tuple[Flow, Ints]:
        """For the distinct rows of a day's switch states, and which of them each step has."""
        places: dict[bytes, int] = {}
        which = np.array([places.setdefault(row.tobytes(), len(places)) for row in closed])
        return Flow(self.parts.reduction, self.parts.movers, closed[np.unique(which, return_index=True)[1]]), which

    def batches(self, closed: Bools) -> list[Flow]:
        size = max(_BATCH // (self.parts.reduction.size * self.steps), 1)
        return [
            Flow(self.parts.reduction, self.parts.movers, closed[k : k + size]) for k in range(0, len(closed), size)
        ]

    def all_day(self, closed: Bools, positions: Positions | None = None) -> Forecast:
        """For each row of switch states, held all day. A row may leave sections without supply."""
        parts = []
        for flow in self.batches(closed):
            state = self.settled(flow, positions)
            parts.append(self.forecast(flow, state))
        return Forecast.joined(parts)

    def of(self, schedule: Schedule) -> Forecast:
        """For one whole schedule."""
        model = self.under(schedule.dispatch)
        flow, which = model.flow_of(schedule.closed)
        return model.forecast(flow, model.settled(flow, schedule.positions, which)).along(which.tolist())

    def _solve(self, flow: Flow, settings: Floats, start: State | None = None) -> State:
        return flow.solve(self.loading, settings, start, tolerance_pu=self._tolerance_pu)

    def settled(self, flow: Flow, positions: Positions | None, which: Ints | None = None) -> State:
        """The solution once the controls have acted. With `which`, they follow that one sequence of the topologies."""
        controls, steps = self.parts.controls, np.arange(self.steps)
        orders = (
            np.full_like(self.settings, np.nan) if positions is None else self.parts.settings(settings_of(positions))
        )
        settings = np.where(np.isnan(orders), self.settings, orders)[:, None]
        acting = np.isnan(orders[0, controls.columns])
        if not acting.any():
            return self._solve(flow, settings)
        state = flow.solve(self.loading, settings, tolerance_pu=20 * self._tolerance_pu)
        slopes = self._control_slopes(flow, state)
        slopes = np.broadcast_to(slopes, (self.steps, *slopes.shape)) if which is None else slopes[which, None]
        passes = []
        for turn in range(_CONTROL_PASSES):
            signals, solved = controls.measure(state, self._own_controls, flow.closed), state.settings
            if which is not None:
                signals, solved = signals[steps, which, None], solved[steps, which, None]
            passes.append((signals, solved))
            all_signals, all_solved = map(np.array, zip(*passes, strict=True))
            settings = controls.settle(all_signals, all_solved, slopes, self._start, acting, self._hours)
            if turn and np.abs(settings - solved).max() < 1e-9:
                break
            state = self._solve(flow, settings, state)
        return state

    def _control_slopes(self, flow: Flow, state: State) -> Floats:
        """By topology, control and signal: the change per unit of the control's setting, in a step of middling load."""
        controls = self.parts.controls
        count = len(controls.columns)
        steps = np.full(count + 1, self._typical)
        start = state.at(steps)
        settings = start.settings.copy()
        settings[np.arange(count), :, controls.columns] += controls.steps[:, None]
        nudged = flow.solve(self.loading.at(steps), settings, start, tolerance_pu=20 * self._tolerance_pu, least=2)
        signals = controls.measure(nudged, (self._own_controls[0][steps], self._own_controls[1][steps]), flow.closed)
        return ((signals[:-1] - signals[-1]) / controls.steps[:, None, None]).transpose(1, 0, 2)

    def with_settings(self, flow: Flow, steps: Ints, state: State, trials: Floats) -> Forecast:
        """For each trial of taps and capacitors, shaped (trial, step, setting), in some steps of one topology.

        `state` is a nearby solution of those steps.
        """
        parts, size = [], max(_BATCH // state.volts.size, 1)
        for first in range(0, len(trials), size):
            batch = trials[first : first + size]
            columns = np.tile(np.arange(len(steps)), len(batch))
            loading, settings = self.loading.at(steps[columns]), batch.reshape(len(columns), 1, -1)
            solved = flow.solve(loading, settings, state.at(columns), tolerance_pu=5 * self._tolerance_pu)
            found = self.forecast(flow, solved, steps[columns])
            arrays = (getattr(found, f.name) for f in fields(found))
            parts.append(Forecast(*(a.reshape(len(batch), len(steps), *a.shape[2:]) for a in arrays)))
        return Forecast.joined(parts)

    def forecast(self, flow: Flow, state: State, steps: Ints | None = None) -> Forecast:
        """`steps` names the step of each column, if they are not simply the day's."""
        loading = self.loading if steps is None else self.loading.at(steps)
        steps = np.arange(self.steps) if steps is None else steps
        own = self._read(flow, loading, state, steps)
        cost, worst, summed, loss_kw, v_min_pu = (a + b[steps, None] for a, b in zip(own, self._offsets, strict=True))
        counted = self.run.solved[steps, None]
        cost = np.where(counted, np.where(state.settled, cost + self._der_cost[steps, None], np.inf), 0.0)
        worst = np.where(counted[..., None], worst, -1.0)
        summed = np.where(worst > 0, np.maximum(summed, worst), 0.0)
        return Forecast(*(a.swapaxes(0, 1) for a in (cost, worst, summed, loss_kw, v_min_pu, state.settings)))

    def _read(self, flow: Flow, loading: Loading, state: State, steps: Ints) -> _Readings:
        objective, sample = self.objective, self.sample
        pu, pct = sample.read(state, (self._own_sample[0][steps], self._own_sample[1][steps]), flow.closed)
        (loss_kw, own_kw), v_min_pu = flow.loss_kw(loading, state), lowest_live_pu(pu)
        cost = objective.per_kw * loss_kw - objective.per_pu * v_min_pu
        if (weights := self._source_weights[steps, None]).any():
            # What the folded sections draw includes their losses at the anchor, but not the change in these.
            more_kw = own_kw - loading.own_loss_w.sum(axis=-1)[:, None] / 1e3
            cost += (weights * flow.source_kw(loading, state)).sum(axis=-1) + weights.mean(axis=-1) * more_kw
        if self._severity:
            cost += objective.step_h * self._severity(pu, pct, sample.branch_counts)
        return _Readings(
            cost, *violations(self.bounds, pu, pct, (sample.point_counts, sample.branch_counts)), loss_kw, v_min_pu
        )
