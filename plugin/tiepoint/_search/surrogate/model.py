"""Predicts what OpenDSS would find for a schedule, from one schedule that OpenDSS has solved."""

import copy
from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.battery import steady_loss_kw
from ..._records.options import DEFAULT_BOUNDS
from ..._records.run import Run
from ..._records.schedule import Dispatch, Positions, Schedule
from ..der import orders_of
from ..figures import Figures
from ..limits import band, violations
from ..positions import settings_of, start_settings
from ..problem import Problem, is_slow
from .cache import ReducedFeeder
from .flow import Demand, Flow, Solution
from .measurements import Sample
from .network import times
from .prediction import Prediction

_BATCH = 150_000
"""Unknowns times cases to work on at once. More than this falls out of the processor's cache."""
_SAME_KVA = 1e-3
"""Orders within this of what every unit does at the operating point change nothing."""
_CONTROL_PASSES = 3
"""How often the flow is solved again, at most, with the taps and capacitors where their controls have put them."""
_TRUSTED_LOSS_ERROR, _TRUSTED_VOLTAGE_ERROR_PU = 0.05, 0.02
"""A surrogate that misses its own operating point by more than either of these does not represent the feeder."""


class Surrogate:
    """Predicts a candidate's figures as those of the operating point, plus the reduced network's change from there."""

    def __init__(self, reduced: ReducedFeeder, problem: Problem, schedule: Schedule, run: Run) -> None:
        """Build the surrogate at the operating point that `schedule` and its `run`, with phasors, make up."""
        assert run.volts is not None and run.injected_amps is not None
        self.reduced, self.objective, self.steps = reduced, problem.objective, len(run.solved)
        self.schedule, self.run, self.dispatch = schedule, run, schedule.dispatch
        self.added_amps: Complexes | float = 0.0
        """What `under` injects beyond the operating point, by step and node."""
        network, solved, horizon = reduced.network, np.flatnonzero(run.solved), problem.horizon
        # A step that OpenDSS cannot solve borrows the nearest that it can, and then counts for nothing.
        nearest = solved[np.abs(np.arange(self.steps)[:, None] - solved).argmin(axis=1)]
        rows = nearest if len(solved) < self.steps else slice(None)
        self.volts, self._series_amps = run.volts[rows], run.injected_amps[rows]
        self.settings = reduced.settings(settings_of(run)[rows])
        self._start = reduced.settings(start_settings(problem.start))
        self.hours = np.array([horizon.end_hour(step) % 24 for step in range(self.steps)]) * horizon.daily
        self._typical_step = int(solved[np.argsort(run.loss_kw[solved])[len(solved) // 2]])
        self._tolerance_pu = 2e-5 if len(reduced.controls.columns) else 2e-6
        self.amps = self._series_amps + times(network.to_ground, self.volts)
        """What loads, DER and the sources' Norton equivalents inject, by step and node."""
        if reduced.feeder.switched_capacitors:
            self.amps += network.bank_amps(self.volts, self.settings[:, len(reduced.feeder.regulators) :])
        # A large feeder's loads have so many different voltages that few cross the edge of their band at once.
        with_edges = not is_slow(problem.feeder, horizon)
        self.slope, self._exponent, self._band_edges = self._voltage_dependence(run.service_pu[rows], with_edges)
        self._storage_kw, self._storage_loss_kw = run.storage_kw, run.storage_loss_kw
        self._limits = problem.limits.each if problem.limits else ()
        terms = self.objective.terms
        watched = self._limits or [limit for term in terms for limit in term.limits] or band(DEFAULT_BOUNDS)
        to_count = any(term.limits and term.guides_search for term in terms)
        self.sample = Sample.of(reduced.reduction, reduced.devices, run, watched, to_count=to_count)
        self._set_demand(self.amps)
        self._predictions: dict[bytes, Prediction] = {}

        flow, which = self.flow_of(schedule.closed)
        every, solution = np.arange(self.steps), self._solve(flow, self.settings[:, None])
        own = [part[every, which] for part in self._rated(self._figures(flow, self.demand, solution, every))]
        true = self._rated(Figures.of(run, schedule.closed))
        self._offsets = [theirs - ours for theirs, ours in zip(true, own, strict=True)]
        self._converged = bool(solution.converged[every, which].all())

    def mismatch(self) -> str | None:
        """Return how the surrogate fails to reproduce its own operating point, or None if it can be trusted.

        It imitates the engine, and so will be wrong about some element or control that it has not met before.
        """
        run, again = self.run, self.of(self.schedule)  # this time with the controls left to act
        if not (self._converged and np.isfinite(again.measured).all() and np.isfinite(again.worst).all()):
            return "its power flow does not converge"
        *_, loss_offset_kw, voltage_offset_pu = self._offsets
        loss_error_kw = np.abs(loss_offset_kw) + np.abs(again.loss_kw[0] - run.loss_kw)
        if loss_error_kw[run.solved].sum() > _TRUSTED_LOSS_ERROR * run.loss_kw.sum() + 1e-3 * self.steps:
            return "its losses differ from those of OpenDSS"
        voltage_error_pu = np.abs(voltage_offset_pu) + np.abs(again.v_min_pu[0] - run.v_min_pu)
        if np.median(voltage_error_pu[run.solved]) > _TRUSTED_VOLTAGE_ERROR_PU:
            return "its voltages differ from those of OpenDSS"
        return None

    def _voltage_dependence(self, service_pu: Floats, with_edges: bool) -> tuple[Complexes, Floats, Floats]:
        """Return the `slope` of `Demand` by step and node, and its `exponent` and `band_edges`."""
        network, shares = self.reduced.network, self.reduced.reduction.shares
        of_kw, of_kvar = network.exponents(service_pu)
        amps, size = np.where(network.at_source, 0.0, self.amps), np.abs(self.volts)
        in_phase = self.volts * ((amps * self.volts.conj()).real / np.maximum(size**2, 1e-12))
        weights = np.abs(amps) * size + 1e-9
        # At a usual power factor, kW make up about 0.85 of the squared current.
        total = times(shares, weights)
        exponent = times(shares, weights * (0.85 * of_kw + 0.15 * of_kvar)) / total
        edges = np.zeros((0, 3, *total.shape))
        if with_edges and (by_node := network.band_edges(service_pu)) is not None:
            edges = times(shares, weights * by_node) / total
            edges[:, 1:] = np.divide(
                edges[:, 1:], edges[:, :1], out=np.ones_like(edges[:, 1:]), where=edges[:, :1] != 0
            )
            edges[:, 0] *= np.array([1, -1])[:, None, None] * ~self.reduced.reduction.at_source
            edges = edges[edges[:, 0].any(axis=(1, 2))]
        return of_kvar * amps + (of_kw - of_kvar) * in_phase, exponent, edges.transpose(2, 0, 1, 3)

    def _set_demand(self, amps: Complexes) -> None:
        reduction, devices, controls = self.reduced.reduction, self.reduced.devices, self.reduced.controls
        self.drops = drops = reduction.drops(amps)
        gradient, volts = times(reduction.series_conductance, drops), times(reduction.pick, self.volts)
        self.demand = Demand(
            volts=volts,
            amps=times(reduction.gather, amps) + reduction.leak_siemens * volts,
            slope=times(reduction.gather, self.slope) * ~reduction.at_source,
            exponent=self._exponent,
            band_edges=self._band_edges,
            folded_loss_w=times(reduction.shares, (drops.conj() * gradient).real),
            cross=times(reduction.lift_adjoint, gradient),
            compensation_v=times(devices.volts, volts) * (devices.factors(self.settings)[0] - 1),
        )
        self._folded_sample = times(self.sample.voltage.matrix, drops), times(self.sample.current.matrix, drops)
        if len(controls.columns):
            self._folded_controls = times(controls.voltage.matrix, drops), times(controls.current.matrix, drops)

    def grow(self, share: float) -> None:
        """Make every load larger by this share, as far as the currents of the operating point tell loads apart."""
        network = self.reduced.network
        is_drawing = ((self.amps * self.volts.conj()).real < 0) & ~network.at_source
        self.slope = self.slope * (1 + share * is_drawing)
        self._set_demand(self.amps * (1 + share * (is_drawing | ~network.feeder.live)))

    def under(self, dispatch: Dispatch | None) -> "Surrogate":
        """Return the same surrogate with other set-points for the inverters."""
        if dispatch is self.dispatch or dispatch is None:
            return self
        feeder, run, units, other = self.reduced.feeder, self.run, self.reduced.units, copy.copy(self)
        before_kw = orders_of(feeder, run)
        # A unit that has orders in neither schedule goes on as it does at the operating point.
        changes = dispatch.has_orders | (self.schedule.dispatch is not None and self.schedule.dispatch.has_orders)
        more_kw = np.hstack([0 * run.pv_kw, dispatch.storage_kw - before_kw]) * changes
        more_kvar = (dispatch.kvar - np.hstack([run.pv_kvar, run.storage_kvar])) * changes
        kva = (more_kw - 1j * more_kvar) * run.solved[:, None]
        if np.abs(kva).max() > _SAME_KVA or np.any(self.added_amps):
            other.added_amps = times(units.amps_per_kva, kva * units.corrections(self.volts))
            other._set_demand(self.amps + other.added_amps)
        other._predictions = {}
        other.dispatch, after_kw = dispatch, before_kw + more_kw[:, len(feeder.pv) :]
        other._storage_kw = run.storage_kw + after_kw - before_kw
        other._storage_loss_kw = run.storage_loss_kw + self._lost_kw(after_kw) - self._lost_kw(before_kw)
        return other

    def _lost_kw(self, storage_kw: Floats) -> Floats:
        batteries = self.reduced.feeder.storage
        return np.array([sum(map(steady_loss_kw, batteries, row)) for row in storage_kw.tolist()], dtype=float)

    @property
    def series_amps(self) -> Complexes:
        """The currents that the series elements must carry away, by step and unknown."""
        return times(self.reduced.reduction.gather, self._series_amps + self.added_amps)

    def flow_of(self, closed: Bools) -> tuple[Flow, Ints]:
        """Return the flow of the distinct rows of a day's switch states, and which of those rows each step has."""
        places: dict[bytes, int] = {}
        which = np.array([places.setdefault(row.tobytes(), len(places)) for row in closed])
        distinct = closed[np.unique(which, return_index=True)[1]]
        return Flow(self.reduced.reduction, self.reduced.devices, distinct), which

    def batches(self, closed: Bools) -> Iterator[Flow]:
        """Yield flows that together cover these rows of switch states, each of a size that solves quickly.

        A flow holds its factorisation, which takes much memory. So each is made only when the last is done with.
        """
        reduction = self.reduced.reduction
        size = max(_BATCH // (reduction.size * self.steps), 1)
        for first in range(0, len(closed), size):
            yield Flow(reduction, self.reduced.devices, closed[first : first + size])

    def all_day(self, closed: Bools, positions: Positions | None = None) -> Prediction:
        """Return the prediction for holding each row of switch states all day. A row may leave sections dark."""
        return Prediction.joined([self.predict(flow, self.settled(flow, positions)) for flow in self.batches(closed)])

    def of(self, schedule: Schedule) -> Prediction:
        """Return the prediction for one whole schedule."""
        if (key := schedule.key) not in self._predictions:
            model = self.under(schedule.dispatch)
            flow, which = model.flow_of(schedule.closed)
            found = model.predict(flow, model.settled(flow, schedule.positions, which))
            self._predictions[key] = found.along(which.tolist())
        return self._predictions[key]

    def _solve(self, flow: Flow, settings: Floats, start: Solution | None = None) -> Solution:
        return flow.solve(self.demand, settings, start, tolerance_pu=self._tolerance_pu)

    def settled(self, flow: Flow, positions: Positions | None, which: Ints | None = None) -> Solution:
        """Return the solution once the controls have acted, with each topology held all day.

        With `which`, the controls follow that one sequence of the topologies instead.
        """
        controls, steps, settings = self.reduced.controls, np.arange(self.steps), self.settings
        orders = np.full_like(settings, np.nan) if positions is None else self.reduced.settings(settings_of(positions))
        settings = np.where(np.isnan(orders), settings, orders)[:, None]
        acting = np.isnan(orders[0, controls.columns])
        if not acting.any():
            return self._solve(flow, settings)
        solution = flow.solve(self.demand, settings, tolerance_pu=20 * self._tolerance_pu)
        slopes = self._control_slopes(flow, solution)
        slopes = np.broadcast_to(slopes, (self.steps, *slopes.shape)) if which is None else slopes[which, None]
        passes = []
        for turn in range(_CONTROL_PASSES):
            signals, solved = controls.measure(solution, self._folded_controls, flow.closed), solution.settings
            if which is not None:
                signals, solved = signals[steps, which, None], solved[steps, which, None]
            passes.append((signals, solved))
            all_signals, all_solved = map(np.array, zip(*passes, strict=True))
            settings = controls.settle(all_signals, all_solved, slopes, self._start, acting, self.hours)
            if turn and np.abs(settings - solved).max() < 1e-9:
                break
            solution = self._solve(flow, settings, solution)
        return solution

    def _control_slopes(self, flow: Flow, solution: Solution) -> Floats:
        """Return each signal's change per unit of each control's setting, by topology, in a step of middling load."""
        controls = self.reduced.controls
        count = len(controls.columns)
        steps = np.full(count + 1, self._typical_step)
        start = solution.at(steps)
        settings = start.settings.copy()
        settings[np.arange(count), :, controls.columns] += controls.steps[:, None]
        moved = flow.solve(
            self.demand.at(steps), settings, start, tolerance_pu=20 * self._tolerance_pu, least_iterations=2
        )
        signals = controls.measure(
            moved, (self._folded_controls[0][steps], self._folded_controls[1][steps]), flow.closed
        )
        return ((signals[:-1] - signals[-1]) / controls.steps[:, None, None]).transpose(1, 0, 2)

    def with_settings(self, flow: Flow, steps: Ints, start: Solution, trials: Floats) -> Prediction:
        """Return the prediction for each trial of taps and capacitors, in some steps of one topology.

        `trials` is shaped (trial, step, setting), and `start` is a nearby solution of those steps.
        """
        parts, size = [], max(_BATCH // start.volts.size, 1)
        for first in range(0, len(trials), size):
            batch = trials[first : first + size]
            cases = np.tile(np.arange(len(steps)), len(batch))
            demand, settings = self.demand.at(steps[cases]), batch.reshape(len(cases), 1, -1)
            solution = flow.solve(demand, settings, start.at(cases), tolerance_pu=5 * self._tolerance_pu)
            found = self.predict(flow, solution, steps[cases])
            arrays = (getattr(found, f.name) for f in fields(found))
            parts.append(Prediction(*(a.reshape(len(batch), len(steps), *a.shape[2:]) for a in arrays)))
        return Prediction.joined(parts)

    def predict(self, flow: Flow, solution: Solution, steps: Ints | None = None) -> Prediction:
        """Return the prediction from a solution. `steps` names the step of each case, if they are not the day's."""
        demand = self.demand if steps is None else self.demand.at(steps)
        steps = np.arange(self.steps) if steps is None else steps
        own = self._rated(self._figures(flow, demand, solution, steps))
        measured, worst, summed, loss_kw, v_min_pu = (
            ours + offset[steps, None] for ours, offset in zip(own, self._offsets, strict=True)
        )
        measured[~solution.converged, 0] = np.inf
        unsolved = ~self.run.solved[steps]
        measured[unsolved], worst[unsolved] = 0.0, -1.0
        summed = np.where(worst > 0, np.maximum(summed, worst), 0.0)
        return Prediction(*(a.swapaxes(0, 1) for a in (measured, worst, summed, loss_kw, v_min_pu, solution.settings)))

    def _rated(self, figures: Figures) -> tuple[Floats, ...]:
        """Return what a `Prediction` holds, apart from the settings, for figures of either OpenDSS or the surrogate."""
        return self.objective.measure(figures), *violations(self._limits, figures), figures.loss_kw, figures.v_min_pu

    def _figures(self, flow: Flow, demand: Demand, solution: Solution, steps: Ints) -> Figures:
        run, sample, step = self.run, self.sample, steps[:, None]
        pu, pct = sample.read(solution, (self._folded_sample[0][steps], self._folded_sample[1][steps]), flow.closed)
        (loss_kw, folded_kw), source_kw = flow.loss_kw(demand, solution), run.source_kw[step]
        if self.objective.per_source_kw or self.objective.prices:
            # What the folded sections draw includes their losses at the operating point, but not the change in these.
            more_kw = folded_kw - demand.folded_loss_w.sum(axis=-1)[:, None] / 1e3
            source_kw = flow.source_kw(demand, solution) + more_kw[..., None] / source_kw.shape[-1]
        return Figures(
            step=step,
            closed=flow.closed[None],
            loss_kw=loss_kw,
            storage_loss_kw=self._storage_loss_kw[step],
            source_kw=source_kw,
            generator_kw=run.generator_kw[step],
            pv_kw=run.pv_kw[step],
            storage_kw=self._storage_kw[step],
            settings=self.reduced.columns(solution.settings),
            service_pu=pu,
            loading_pct=pct,
            points=sample.points,
            branches=sample.branches,
            point_weights=sample.point_weights,
            branch_weights=sample.branch_weights,
        )
