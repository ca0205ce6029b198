"""The convex programme for a day's vars and battery power, on the linearised network."""

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.battery import inverter_efficiency, power_limit_kw
from ..._records.feeder import LIVE_PU
from ..._records.schedule import Dispatch, Schedule
from ..figures import EVERY
from ..limits import Limit
from ..objectives.base import OFF_PEAK
from ..problem import Problem, is_slow
from ..surrogate.model import Surrogate
from ..surrogate.ports import Ports
from ..surrogate.prediction import Prediction
from .conic import Programme
from .sensitivities import Sensitivities

_ROWS_A_ROUND = 12
"""How many of a step's breaches of one limit become constraints before the programme is solved again."""
_VOLTAGE_MARGIN_PU, _LOADING_MARGIN_PU = 5e-5, 5e-4
"""The distance that is kept from each bound, for the error of the linearisation."""
_ALLOWANCE_USED = 0.997
"""The share of a deep violation's allowance that may be used, since the error grows with the depth."""
_MOST_DEEPENING = 2.0
"""The factor by which one dispatch may deepen a violation, unless the limits are strict or a miss is dear to solve."""
_TRIVIAL_PU = 2e-5
_BREACH_PRICE = 300.0
"""The price of a pu beyond a limit, in units of a step's scale. Limits are soft, so that there is always a solution."""
_RESTRAINT = 1e-5
"""A slight cost on every set-point, so that one that makes no difference is zero."""
_CYCLING_PRICE = 2e-3
"""The kWh of losses that a battery must save for each kWh that it gives, to be worth cycling."""
_LEAST_ORDER = 0.01
"""A battery order below this share of its rating is not worth giving."""


class DispatchProgramme(Programme):
    """Minimises the objective's linear part over the day, within the units' ratings and the limits.

    A step's variables are each port's kvar, and then each battery's terminal kW, per unit of its kVA.
    """

    def __init__(
        self, problem: Problem, surrogate: Surrogate, ports: Ports, schedule: Schedule, prediction: Prediction
    ) -> None:
        """Build the programme at `schedule`, for which `prediction` is the surrogate's."""
        super().__init__()
        assert problem.der is not None and schedule.dispatch is not None
        self._problem, self._der, self._old, self._members = problem, problem.der, schedule.dispatch, ports.members
        self._linear, self._summed, self._run = (
            Sensitivities(surrogate, schedule, ports),
            prediction.summed[0],
            surrogate.run,
        )
        der, steps, objective = self._der, problem.horizon.steps, problem.objective
        self._ports, self._batteries = ports.members.shape[1], len(problem.feeder.storage)
        self._port_of = np.r_[: self._ports, self._ports - self._batteries : self._ports]
        self._kva = (der.kva @ ports.members)[self._port_of]
        self._now = np.hstack([self._old.kvar @ ports.members, der.terminal_kw(self._old.storage_kw)]) / self._kva
        directions = np.r_[np.full(self._ports, -1j), np.ones(self._batteries)] * self._kva
        self._per_variable: Complexes = self._linear.factor[:, self._port_of] * directions
        self._unit = objective.scale / (1 if objective.peak else steps)
        self._x = self.variables(steps, len(self._kva))
        self._limits = problem.limits.each if problem.limits else ()
        self._slack, self._lowest = self.variables(steps, len(self._limits)), self.variables(steps)
        self.between(self._slack, 0.0, 10.0)
        self.between(self._lowest, 0.0, 2.0)
        self.linear[self._slack] = _BREACH_PRICE
        self.linear[self._lowest] = -objective.per_pu / self._unit
        self._add_costs(prediction.linear_cost[0] if objective.peak else None)
        self._add_ratings()
        self._flows: tuple[Ints, Ints] | None = None
        if der.held_kw is None and self._batteries:
            self._add_energy()
        self._added: dict[tuple[int, int], set[int]] = {}
        self._allowed: dict[tuple[int, int], Floats] = {}
        self._row_count = 0
        self.add_limit_rows(None)

    def _add_costs(self, step_costs: Floats | None) -> None:
        """Add the losses and the energy bought, as a quadratic in the set-points.

        With `step_costs`, the dearest step is what counts, so one variable bounds them all, to first order.
        """
        linear, among = self._linear, np.ix_(self._port_of, self._port_of)
        slopes = 2 * (self._per_variable * linear.gradient[:, self._port_of].conj()).real
        slopes[:, self._ports :] -= linear.energy_price[:, None] * self._kva[self._ports :]
        slopes /= self._unit
        self._squares_by_step: list[Floats] = []
        weight = 1.0 if step_costs is None else OFF_PEAK / len(slopes)
        if step_costs is not None:
            peak = self.variables(1)
            self.linear[peak], solved = 1.0, self._run.solved
            above = (step_costs - step_costs.max()) / self._unit - (slopes * self._now).sum(axis=1)
            self.at_most([(self._x[solved], slopes[solved]), (np.repeat(peak, solved.sum()), -1.0)], -above[solved])
        for step, per in enumerate(self._per_variable):
            square = (
                2
                * linear.per_kw[step]
                / self._unit
                * (per.conj()[:, None] * linear.responses[linear.which[step]].loss_kw[among] * per).real
            )
            square = (square + square.T) / 2 * (weight if step_costs is None else 1 / len(slopes) ** 0.5)
            self.linear[self._x[step]] = weight * slopes[step] - square @ self._now[step]
            self._squares_by_step.append(square)
            self.add_square(self._x[step], square + np.diag(_RESTRAINT * self._kva / self._kva.sum()))

    def _add_ratings(self) -> None:
        der, members, ports = self._der, self._members, self._ports
        kvar, kw, kva = self._x[:, :ports], self._x[:, ports:], self._kva[ports:]
        # Vars that need power flowing are planned on the power flowing now.
        gated = [u.vars_need_power or u.no_vars_below_kw or u.full_vars_above_kw for u in der.feeder.storage]
        self._kvar_range = der.kvar_range(np.where(gated, self._old.storage_kw, der.neutral.storage_kw))
        low, high = (limit @ members / self._kva[:ports] for limit in self._kvar_range)
        self.between(kvar, low - 1e-7, high + 1e-7)
        if der.held_kw is not None:
            self.equal([(kw, 1.0)], der.terminal_kw(der.held_kw) / kva)
        elif self._batteries:
            limit = np.array([power_limit_kw(unit) for unit in der.feeder.storage]) * der.obeys[:, der.pv_count :]
            self.between(kw, -np.maximum(limit, der.idling_kw) / kva - 1e-7, limit / kva + 1e-7)
            self.in_unit_circle(kw, kvar[:, ports - self._batteries :])

    def _add_energy(self) -> None:
        """Add each battery's energy balance (Iqbal and Zafar, 2023, eqs. 10-12).

        Terminal power is what leaves the cells, less what enters them, less the idling power.
        """
        der, units, kw = self._der, self._der.feeder.storage, self._x[:, self._ports :]
        kva, step_h = self._kva[self._ports :], der.horizon.step_h
        out, into, stored = (self.variables(*kw.shape) for _ in range(3))
        self._flows = out, into
        self.between(np.stack([out, into]), 0.0, 2.0)
        self.equal([(out, 1.0), (into, -1.0), (kw, -1.0)], np.broadcast_to(der.idling_kw / kva, kw.shape))
        inverter = np.array(
            [
                [inverter_efficiency(unit, power_kw or unit.kva / 2) for unit, power_kw in zip(units, row, strict=True)]
                for row in self._old.storage_kw.tolist()
            ]
        )
        drain = step_h / inverter / [unit.discharge_efficiency for unit in units]
        fill = step_h * inverter * [unit.charge_efficiency for unit in units]
        start = np.zeros(kw.shape)
        start[0] = der.start_kwh / kva
        carried = -(np.arange(len(kw)) > 0).astype(float)[:, None] * np.ones(kw.shape)
        self.equal([(stored, 1.0), (np.roll(stored, 1, axis=0), carried), (out, drain), (into, -fill)], start)
        floor = np.tile(np.minimum([unit.reserve_kwh for unit in units], der.start_kwh), (len(kw), 1))
        floor[-1] = np.maximum(floor[-1], der.end_kwh)
        self.between(stored, floor / kva - 1e-8, [unit.kwh for unit in units] / kva + 1e-8)
        objective = self._problem.objective
        per_loss, per_out = (
            objective.per_storage_kw,
            _CYCLING_PRICE * (objective.per_storage_kw + objective.per_source_kw),
        )
        per_out += objective.prices.battery * step_h if objective.prices else 0.0
        per_out *= OFF_PEAK / len(kw) if objective.peak else 1.0
        self.linear[out] = _RESTRAINT + (per_out + per_loss * (drain / step_h - 1)) * kva / self._unit
        self.linear[into] = per_loss * (1 - fill / step_h) * kva / self._unit

    def forbid_both_directions(self, solution: Floats) -> int:
        """Forbid the lesser direction where a battery charges and discharges at once, or one feeds another.

        The first lets a full battery seem to absorb power. The second is allowed only where battery losses are free.
        Return how many variables were forbidden.
        """
        if self._flows is None:
            return 0
        (out, into), kva = self._flows, self._kva[self._ports :]
        giving, taking = solution[out], solution[into]
        both = np.minimum(giving, taking) > 1e-4
        # Once a unit does it, it would do it in the next step instead.
        lesser = [np.where(giving > taking, into, out)[:, both.any(axis=0)].ravel()]
        objective = self._problem.objective
        if objective.per_storage_kw or objective.per_source_kw:
            crossed = np.minimum(giving.max(axis=1), taking.max(axis=1)) > _LEAST_ORDER / 2
            lesser.append(
                np.where((giving @ kva > taking @ kva)[:, None], into, out)[crossed & ~both.any(axis=1)].ravel()
            )
        barred = np.concatenate(lesser)
        self.at_most([(barred, 1.0)], np.full(barred.shape, 1e-7))
        return len(barred)

    def add_limit_rows(self, solution: Floats | None) -> int:
        """Add each step's worst breaches at `solution`, or else at the present dispatch, and return how many."""
        objective, linear, before = self._problem.objective, self._linear, self._row_count
        values = self._now if solution is None else solution[self._x]
        inputs = (self._per_variable * (values - self._now)) @ np.eye(self._ports)[self._port_of]
        for step in np.flatnonzero(self._run.solved).tolist() if self._limits or objective.per_pu else ():
            response = linear.responses[linear.which[step]]
            pu = linear.voltage[step] + response.voltage @ inputs[step]
            loading = linear.loading[step] + response.loading @ inputs[step]
            if objective.per_pu:  # every point must be at or above the variable that stands for the lowest voltage
                lowest = 2.0 if solution is None else solution[self._lowest[step]]
                depths = np.where(np.abs(linear.voltage[step]) > LIVE_PU, lowest - np.abs(pu), 0.0)
                rows, slopes = self._breaches((step, -1), depths, pu, response.voltage, step)
                room = np.abs(pu[rows]) - slopes @ values[step]
                self.at_most([(self._x[step], -slopes), (np.full(len(rows), self._lowest[step]), 1.0)], room)
            for k, limit in enumerate(self._limits):
                phasors, per_port = (loading, response.loading) if limit.on_branches else (pu, response.voltage)
                if (step, k) not in self._allowed:
                    self._allowed[step, k] = self._allowed_depths(step, k)
                depths = self._depths(limit, phasors) - self._allowed[step, k]
                if not (depths > _TRIVIAL_PU).any():
                    continue
                # A current's size is far from linear, so its row is added again at each new point.
                rows, slopes = self._breaches(None if limit.on_branches else (step, k), depths, phasors, per_port, step)
                moves = np.abs(slopes).sum(axis=1) > _TRIVIAL_PU  # no order can help the source's own bus
                per_unit = 100 * limit.per_unit(linear.branches[rows[moves]]) if limit.on_branches else 1.0
                slopes = limit.sign * slopes[moves] * np.reshape(per_unit, (-1, 1))
                slack = np.full(len(slopes), self._slack[step, k])
                self.at_most([(self._x[step], slopes), (slack, -1.0)], slopes @ values[step] - depths[rows[moves]])
        return self._row_count - before

    def _depths(self, limit: Limit, phasors: Complexes) -> Floats:
        if limit.on_branches:
            return limit.depths_of(100 * np.abs(phasors), self._linear.branches)
        return limit.depths_of(np.abs(phasors), EVERY)

    def _allowed_depths(self, step: int, k: int) -> Floats:
        """Return how far each point or phase may be beyond the k-th limit.

        None that is within it may go beyond. The others share what is left of the day's allowance, or give up their
        share of what the day has too much.
        """
        limits, limit, linear = self._problem.limits, self._limits[k], self._linear
        assert limits is not None
        steps = slice(step, step + 1) if limits.strict else slice(None)
        most = 1.0 if limits.strict or is_slow(self._problem.feeder, self._problem.horizon) else _MOST_DEEPENING
        kept = min(0.99 * limits.allowed.summed[steps, k].sum() / (self._summed[steps, k].sum() + 1e-12), most)
        margin = _LOADING_MARGIN_PU if limit.on_branches else _VOLTAGE_MARGIN_PU
        # Where violations are the objective, the bounds themselves are worth reaching.
        is_objective = any(term.limits and not term.is_surcharge for term in self._problem.objective.terms)
        deepest = _ALLOWANCE_USED * limits.allowed.worst[step, k] * (not is_objective) - margin
        now = self._depths(limit, (linear.loading if limit.on_branches else linear.voltage)[step])
        return np.minimum(np.maximum(now * kept, -margin), deepest)

    def _breaches(
        self, once_for: tuple[int, int] | None, depths: Floats, phasors: Complexes, per_port: Complexes, step: int
    ) -> tuple[Ints, Floats]:
        """Return some of the phasors that are too deep, and how the size of each changes with the step's variables.

        With `once_for`, those that were returned for the same step and limit before are left out.
        """
        added = self._added.setdefault(once_for, set()) if once_for else set()
        broken = np.array([k for k in np.flatnonzero(depths > _TRIVIAL_PU).tolist() if k not in added], dtype=np.intp)
        if len(broken):
            # The worst, and a spread of the rest: the very worst tend to be neighbours that say the same thing.
            ranks = np.unique(np.geomspace(1, len(broken), _ROWS_A_ROUND).astype(int)) - 1
            broken = broken[np.argsort(-depths[broken], kind="stable")[ranks]]
        added.update(broken.tolist())
        self._row_count += len(broken)
        direction = phasors[broken].conj() / np.maximum(np.abs(phasors[broken]), 1e-9)
        return broken, (per_port[broken][:, self._port_of] * self._per_variable[step] * direction[:, None]).real

    def worth_ordering(self, dispatch: Dispatch, price: float) -> Bools:
        """Return which units of a dispatch to keep, if each one that is given orders costs `price`.

        The PV port whose orders save least is left to itself, and then the next, until each that remains pays its way.
        They go one at a time because neighbours stand in for each other, so that none seems needed while all are there.
        """
        der, members, squares = self._der, self._members, np.array(self._squares_by_step)
        values = np.hstack([dispatch.kvar @ members, der.terminal_kw(dispatch.storage_kw)]) / self._kva
        pv_ports = self._ports - self._batteries
        back = (der.like_as_is().kvar @ members / self._kva[: self._ports] - values[:, : self._ports])[:, :pv_ports]
        slopes = (self.linear[self._x] + (squares @ values[..., None])[..., 0])[:, :pv_ports]
        own = 0.5 * back**2 * np.diagonal(squares, axis1=1, axis2=2)[:, :pv_ports]
        prices, kept = price * members.sum(axis=0)[:pv_ports] / self._unit, np.ones(self._ports, dtype=bool)
        for _ in range(pv_ports):
            worth = np.where(kept[:pv_ports], (slopes * back + own).sum(axis=0) / prices, np.inf)
            if worth[port := int(worth.argmin())] >= 1:
                break
            kept[port] = False
            slopes = slopes + squares[:, :pv_ports, port] * back[:, port, None]
        return members @ kept > 0

    def dispatch(self, solution: Floats) -> Dispatch:
        """Return a solution as orders. A port's kvar is shared out by what each of its units can give."""
        der, members = self._der, self._members
        values = solution[self._x] * self._kva
        (low, high), kw = self._kvar_range, values[:, self._ports :]
        rest = np.clip(0.0, low, high)
        wanted = (values[:, : self._ports] - rest @ members) @ members.T
        room = np.where(wanted < 0, low, high) - rest
        group_room = room @ members @ members.T
        kvar = rest + wanted * np.divide(room, group_room, out=np.zeros_like(room), where=group_room != 0)
        least = _LEAST_ORDER if self._problem.objective.per_storage_kw else 1e-4
        idle = np.abs(kw + der.idling_kw) < least * self._kva[self._ports :]
        return der.fit(kvar.round(4), np.where(idle, 0.0, kw))
