"""Vars and storage for given topologies: one convex programme over the day, on the linearised network."""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.battery import inverter_efficiency, power_limit_kw
from ..._records.feeder import LIVE_PU
from ..._records.schedule import Dispatch, Schedule
from ..limits import depths
from ..model.forecast import Forecast, Surrogate
from ..model.ports import Ports
from ..objective import OFF_PEAK
from ..problem import Problem
from .conic import Programme
from .judge import Hope, excess_of, hope_of
from .linear import Linear

_ROUNDS = 6
_ROWS_A_ROUND = 12
_MARGINS_PU = np.array([5e-5, 5e-5, 5e-4])
"""Kept from the bounds on voltage and current, for the error of the linear model."""
_TRIVIAL_PU = 2e-5
_BREACH_PRICE = 300.0
_RESTRAINT = 1e-5
"""A slight cost on every set-point, so that one that makes no difference is zero."""
_WEAR = 2e-3
"""For each kWh that a battery gives, in kWh of losses: it must save at least this to be worth cycling."""
_LEAST_ORDER = 0.01
"""A battery order below this share of its rating is not worth giving."""
_LINEARISATIONS = 3
_SHARES = (1.0, 0.5, 0.2, 0.0)


def better_dispatch(problem: Problem, model: Surrogate, ports: Ports, schedule: Schedule) -> Hope:
    """The schedule with the best set-points.

    The controls' answer to new set-points can break a limit. Then the programme is solved again from there, and if
    that does not mend it, the steps concerned back off towards the old set-points.
    """
    old, der = schedule.dispatch, problem.der
    assert old is not None and der is not None
    trial, forecast = schedule, model.of(schedule)
    hopes, allowed = [hope_of(problem, schedule, forecast)], excess_of(problem, forecast)[0]
    for _ in range(_LINEARISATIONS if problem.horizon.steps == 1 else 1):
        if (new := _solved(_DispatchProgramme(problem, model, ports, trial, forecast), problem)) is None:
            break
        trial = replace(schedule, dispatch=new)
        hopes.append(hope_of(problem, trial, forecast := model.of(trial)))
        if not hopes[-1].excess:
            break
    turns, least = np.zeros(problem.horizon.steps, dtype=int), 1e-4 * problem.objective.scale
    for _ in _SHARES[1:] if trial.dispatch is not None and trial is not schedule else ():
        worse = excess_of(problem, forecast)[0] > allowed
        if not worse.any() and hopes[-1].score < hopes[0].score + least:
            break
        turns = np.minimum(turns + (worse if worse.any() else 1), len(_SHARES) - 1)
        mixed = old.blend(trial.dispatch or old, np.array(_SHARES)[turns])
        retreat = replace(schedule, dispatch=der.fit(mixed.kvar, mixed.storage_kw))
        hopes.append(hope_of(problem, retreat, forecast := model.of(retreat)))
    return min(hopes, key=lambda hope: hope.score)


def _solved(programme: "_DispatchProgramme", problem: Problem) -> Dispatch | None:
    """None if the solver fails. Limits are soft, and their rows are added only where a solution breaks them."""
    solution = None
    for _ in range(_ROUNDS):
        problem.check_time()
        if (found := programme.solve()) is None:
            break
        solution = found
        if not programme.add_limit_rows(solution) + programme.forbid_both_directions(solution):
            break
    return None if solution is None else programme.dispatch(solution)


class _DispatchProgramme(Programme):
    """A step's variables are each port's kvar, then each battery's terminal kW, per unit of kVA."""

    def __init__(
        self, problem: Problem, model: Surrogate, ports: Ports, schedule: Schedule, forecast: Forecast
    ) -> None:
        """`forecast` is the model's for the schedule."""
        super().__init__()
        assert problem.der is not None and schedule.dispatch is not None
        self._problem, self._der, self._old, self._members = problem, problem.der, schedule.dispatch, ports.members
        self._linear, self._summed, self._run = Linear(model, schedule, ports), forecast.summed[0], model.run
        der, steps, objective = self._der, problem.horizon.steps, problem.objective
        self._ports, self._batteries = ports.members.shape[1], len(problem.feeder.storage)
        self._port_of = np.r_[: self._ports, self._ports - self._batteries : self._ports]
        self._kva = (der.kva @ ports.members)[self._port_of]
        self._now = np.hstack([self._old.kvar @ ports.members, der.terminal_kw(self._old.storage_kw)]) / self._kva
        directions = np.r_[np.full(self._ports, -1j), np.ones(self._batteries)] * self._kva
        self._per_variable: Complexes = self._linear.factor[:, self._port_of] * directions
        self._unit = objective.scale / (1 if objective.peak else steps)
        self._x = self.variables(steps, len(self._kva))
        self._slack, self._lowest = self.variables(steps, 3), self.variables(steps)
        self.between(self._slack, 0.0, 10.0)
        self.between(self._lowest, 0.0, 2.0)
        self.linear[self._slack] = _BREACH_PRICE
        self.linear[self._lowest] = -objective.per_pu / self._unit
        self._add_costs(forecast.cost[0] if objective.peak else None)
        self._add_ratings()
        self._flows: tuple[Ints, Ints] | None = None
        if der.held_kw is None and self._batteries:
            self._add_energy()
        self._added: set[tuple[int, int, int]] = set()
        self.add_limit_rows(None)

    def _add_costs(self, step_costs: Floats | None) -> None:
        """With `step_costs`, the dearest step is what counts: each is bounded, to first order, by one variable."""
        linear, among = self._linear, np.ix_(self._port_of, self._port_of)
        slopes = 2 * (self._per_variable * linear.pull[:, self._port_of].conj()).real
        slopes[:, self._ports :] -= linear.energy_price[:, None] * self._kva[self._ports :]
        slopes /= self._unit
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
        """Terminal power is what leaves the cells, less what enters them, less idling (Iqbal and Zafar, eqs. 10-12)."""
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
        per_loss, per_out = objective.per_storage_kw, _WEAR * (objective.per_storage_kw + objective.per_source_kw)
        per_out += objective.prices.battery * step_h if objective.prices else 0.0
        per_out *= OFF_PEAK / len(kw) if objective.peak else 1.0
        self.linear[out] = _RESTRAINT + (per_out + per_loss * (drain / step_h - 1)) * kva / self._unit
        self.linear[into] = per_loss * (1 - fill / step_h) * kva / self._unit

    def forbid_both_directions(self, solution: Floats) -> int:
        """Keeps the larger direction where a battery charges and discharges at once, or one feeds another.

        The first lets a full battery seem to absorb power. The second stands only under the papers' objective.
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
        """Adds the worst-broken limits of each step, linearised at `solution` (at the present dispatch if None)."""
        problem, linear, before = self._problem, self._linear, len(self._added)
        if problem.limits is None and not problem.objective.per_pu:
            return 0
        values = self._now if solution is None else solution[self._x]
        inputs = (self._per_variable * (values - self._now)) @ np.eye(self._ports)[self._port_of]
        for step in np.flatnonzero(self._run.solved).tolist():
            response = linear.responses[linear.which[step]]
            pu = linear.voltage[step] + response.voltage @ inputs[step]
            live, size = np.abs(linear.voltage[step]) > LIVE_PU, np.abs(pu)
            if problem.objective.per_pu:
                lowest = 2.0 if solution is None else solution[self._lowest[step]]
                self._add_rows(step, 3, pu, np.where(live, lowest - size, 0.0), values[step], 0 * size)
            if problem.limits is not None:
                (low, high, amps), share = self._bounds(step), linear.loading[step] + response.loading @ inputs[step]
                self._add_rows(step, 0, pu, np.where(live, low - size, 0.0), values[step], low)
                self._add_rows(step, 1, pu, size - high, values[step], high)
                self._add_rows(step, 2, share, np.abs(share) - amps, values[step], amps)
        return len(self._added) - before

    def _bounds(self, step: int) -> tuple[Floats, Floats, Floats]:
        """No point or phase may get further outside the limits, and each gives up its share of what is too much."""
        limits, linear = self._problem.limits, self._linear
        assert limits is not None
        steps = slice(step, step + 1) if limits.strict else slice(None)
        kept = np.minimum(
            0.99 * limits.allowed.summed[steps].sum(axis=0) / (self._summed[steps].sum(axis=0) + 1e-12), 1.0
        )
        # Where violations are the objective, the bounds themselves are worth reaching.
        deepest = limits.allowed.worst[step] * (self._problem.objective.severity is None) - _MARGINS_PU
        now = depths(limits.bounds, np.abs(linear.voltage[step]), 100 * np.abs(linear.loading[step]))
        under, over, above = (np.minimum(np.maximum(now[k] * kept[k], -_MARGINS_PU[k]), deepest[k]) for k in range(3))
        low, high, amps = limits.bounds
        return low - under, high + over, amps / 100 + above

    def _add_rows(self, step: int, kind: int, phasors: Complexes, depth: Floats, values: Floats, bound: Floats) -> None:
        """Kinds: 0 low voltage, 1 high voltage, 2 loading, 3 the lowest voltage as an objective."""
        broken = np.flatnonzero(depth > _TRIVIAL_PU)
        # A current's size is far from linear, so its row is added again at each new point.
        broken = np.array([k for k in broken.tolist() if kind == 2 or (step, kind, k) not in self._added], dtype=int)
        if not len(broken):
            return
        # The worst, and a spread of the rest: the very worst tend to be neighbours that say the same thing.
        ranks = np.unique(np.geomspace(1, len(broken), _ROWS_A_ROUND).astype(int)) - 1
        rows = broken[np.argsort(-depth[broken], kind="stable")[ranks]]
        response = self._linear.responses[self._linear.which[step]]
        per_variable = (response.loading if kind == 2 else response.voltage)[rows][
            :, self._port_of
        ] * self._per_variable[step]
        size = np.abs(phasors[rows])
        slopes = (per_variable * (phasors[rows].conj() / np.maximum(size, 1e-9))[:, None]).real
        self._added.update((step, kind, k if kind != 2 else -len(self._added) - 1 - k) for k in rows.tolist())
        moves = np.abs(slopes).sum(axis=1) > (_TRIVIAL_PU if kind != 3 else -1)  # no order can help the source's bus
        slopes, rows, size = slopes[moves], rows[moves], size[moves]
        sign = 1.0 if kind in (1, 2) else -1.0
        other = (self._lowest[step], 1.0) if kind == 3 else (self._slack[step, kind], -1.0)
        terms = [(self._x[step], sign * slopes), (np.full(len(rows), other[0]), other[1])]
        self.at_most(list(terms), sign * (bound[rows] - size + slopes @ values))

    def dispatch(self, solution: Floats) -> Dispatch:
        """A group's kvar is shared out by what each of its units can give."""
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
