"""Vars and storage for given topologies: one convex programme over the day, on the fast model."""

from collections.abc import Sequence

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.battery import inverter_efficiency, power_limit_kw
from ..._records.schedule import Dispatch
from ..._topology.graph import Topology
from .conic import Programme
from .estimate import Estimate

_ROUNDS = 6
_ROWS_A_ROUND = 12
_MARGIN_PU = 5e-5
"""Kept from a hard limit, for the error of the linear model."""
_TRIVIAL_PU = 2e-5
_BREACH_PRICE = 300.0
_RESTRAINT = 1e-5
"""A slight cost on every set-point, so that one that makes no difference is zero."""


def best_dispatch(estimate: Estimate, topologies: Sequence[Topology]) -> Dispatch | None:
    """None if the solver fails. Limits are soft, and their rows are added only where a solution breaks them."""
    programme = _DispatchProgramme(estimate, topologies)
    solution = None
    for _ in range(_ROUNDS):
        estimate.problem.check_time()
        found = programme.solve()
        if found is None:
            break
        solution = found
        if not programme.add_limit_rows(solution) + programme.forbid_both_directions(solution):
            break
    return None if solution is None else programme.dispatch(solution)


class _DispatchProgramme(Programme):
    """A step's variables are each port's kvar, then each battery's terminal kW, per unit of kVA."""

    def __init__(self, estimate: Estimate, topologies: Sequence[Topology]) -> None:
        super().__init__()
        problem, members = estimate.problem, estimate.response.ports.members
        assert problem.der is not None and estimate.dispatch is not None
        self._estimate, self._der, self._topologies = estimate, problem.der, topologies
        der, steps = self._der, len(topologies)
        self._ports, self._batteries = members.shape[1], len(problem.feeder.storage)
        self._port_of = np.r_[: self._ports, self._ports - self._batteries : self._ports]
        self._kva = (der.kva @ members)[self._port_of]
        now = estimate.dispatch
        self._now = np.hstack([now.kvar @ members, der.terminal_kw(now.storage_kw)])
        self._now /= self._kva
        directions = np.r_[np.full(self._ports, -1j), np.ones(self._batteries)] * self._kva
        self._per_variable: Complexes = estimate.port_factor[self._port_of].T * directions
        self._reduced = {opened: estimate.reduced([opened]).one() for opened in dict.fromkeys(topologies)}
        self._unit = problem.objective.scale / steps
        self._x = self.variables(steps, len(self._kva))
        self._slack, self._lowest = self.variables(steps, 3), self.variables(steps)
        self.between(self._slack, 0.0, 10.0)
        self.between(self._lowest, 0.0, 2.0)
        self.linear[self._slack] = _BREACH_PRICE
        self.linear[self._lowest] = -problem.objective.per_pu / self._unit
        self._add_losses()
        self._add_ratings()
        self._flows: tuple[Ints, Ints] | None = None
        if der.held_kw is None and self._batteries:
            self._add_energy()
        self._added: set[tuple[int, int, int]] = set()
        self.add_limit_rows(None)

    def _add_losses(self) -> None:
        estimate = self._estimate
        for step, opened in enumerate(self._topologies):
            reduced, per = self._reduced[opened], self._per_variable[step]
            weight = 2 * estimate.per_kw[step] / self._unit
            square = weight * (per.conj()[:, None] * reduced.loss_kw[np.ix_(self._port_of, self._port_of)] * per).real
            square = (square + square.T) / 2
            slope = weight * (per.conj() * reduced.linear[self._port_of, step]).real - square @ self._now[step]
            slope[self._ports :] -= estimate.energy_price[step] * self._kva[self._ports :] / self._unit
            self.linear[self._x[step]] = slope
            self.add_square(self._x[step], square + np.diag(_RESTRAINT * self._kva / self._kva.sum()))

    def _add_ratings(self) -> None:
        der, members, ports = self._der, self._estimate.response.ports.members, self._ports
        kvar, kw, kva = self._x[:, :ports], self._x[:, ports:], self._kva[ports:]
        assert self._estimate.dispatch is not None
        # Vars that need power flowing are planned on the power flowing now.
        gated = [u.vars_need_power or u.no_vars_below_kw or u.full_vars_above_kw for u in der.feeder.storage]
        self._kvar_range = der.kvar_range(np.where(gated, self._estimate.dispatch.storage_kw, der.neutral.storage_kw))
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
        assert self._estimate.dispatch is not None
        inverter = np.array(
            [
                [inverter_efficiency(unit, power_kw or unit.kva / 2) for unit, power_kw in zip(units, row, strict=True)]
                for row in self._estimate.dispatch.storage_kw.tolist()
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
        prices = self._estimate.problem.objective.prices
        self.linear[out] = _RESTRAINT + (prices.battery * step_h * kva / self._unit if prices else 0.0)

    def forbid_both_directions(self, solution: Floats) -> int:
        """A full battery can seem to absorb power by charging and discharging at once. Keep the larger direction."""
        if self._flows is None:
            return 0
        out, into = self._flows
        both = np.minimum(solution[out], solution[into]) > 1e-4
        # Once a unit does it, it would do it in the next step instead.
        lesser = np.where(solution[out] > solution[into], into, out)[:, both.any(axis=0)]
        self.at_most([(lesser, 1.0)], np.full(lesser.shape, 1e-7))
        return int(both.sum())

    def add_limit_rows(self, solution: Floats | None) -> int:
        """Add the worst-broken limits of each step, linearised at `solution` (at the present dispatch if None)."""
        estimate, problem = self._estimate, self._estimate.problem
        if problem.limits is None and not problem.objective.per_pu:
            return 0
        response, before = estimate.response, len(self._added)
        values = self._now if solution is None else solution[self._x]
        inputs = np.zeros((response.inputs, len(values)), dtype=complex)
        for step, opened in enumerate(self._topologies):
            reduced = self._reduced[opened]
            moves = reduced.per_port[:, self._port_of] @ (self._per_variable[step] * (values[step] - self._now[step]))
            inputs[reduced.inputs, step] = reduced.at_rest[:, step] + moves
        change, base_v = response.volts @ inputs, problem.feeder.node_base_v
        pu = estimate.base_pu + change[: len(base_v)] / base_v[:, None]
        share = (estimate.base_pct + response.loading_pct @ change) / 100
        for step in range(len(values)):
            live, size = estimate.live[:, step], np.abs(pu[:, step])
            if problem.objective.per_pu:
                lowest = 2.0 if solution is None else solution[self._lowest[step]]
                self._add_rows(step, 3, pu[:, step], np.where(live, lowest - size, 0.0), values[step], 0 * size)
            if problem.limits is not None:
                low, high, amps = self._bounds(step)
                self._add_rows(step, 0, pu[:, step], np.where(live, low - size, 0.0), values[step], low)
                self._add_rows(step, 1, pu[:, step], size - high, values[step], high)
                self._add_rows(step, 2, share[:, step], np.abs(share[:, step]) - amps, values[step], amps)
        return len(self._added) - before

    def _bounds(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Do no harm holds for certain if no node or phase gets worse than in a run that keeps to it."""
        limits, anchor = self._estimate.problem.limits, self._estimate.anchor
        assert limits is not None
        run = limits.reference if anchor.step_excess[step] else anchor.run
        pu, metered = run.voltage_pu[step], self._estimate.response.network.metered_branch
        (low, high, amps), share = limits.bounds, run.loading_pct[step, metered] / 100
        return (
            np.full_like(pu, low + _MARGIN_PU) if limits.hard[0] else np.minimum(pu, low),
            np.full_like(pu, high - _MARGIN_PU) if limits.hard[1] else np.maximum(pu, high),
            np.full_like(share, amps / 100 - 10 * _MARGIN_PU) if limits.hard[2] else np.maximum(share, amps / 100),
        )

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
        response, reduced = self._estimate.response, self._reduced[self._topologies[step]]
        if kind == 2:
            per_input = response.loading_pct[rows] @ response.volts / 100
        else:
            per_input = response.volts[rows] / self._estimate.problem.feeder.node_base_v[rows, None]
        per_variable = (per_input[:, reduced.inputs] @ reduced.per_port)[:, self._port_of] * self._per_variable[step]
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
        der, members = self._der, self._estimate.response.ports.members
        values = solution[self._x] * self._kva
        (low, high), kw = self._kvar_range, values[:, self._ports :]
        rest = np.clip(0.0, low, high)
        wanted = (values[:, : self._ports] - rest @ members) @ members.T
        room = np.where(wanted < 0, low, high) - rest
        group_room = room @ members @ members.T
        kvar = rest + wanted * np.divide(room, group_room, out=np.zeros_like(room), where=group_room != 0)
        idle = np.abs(kw + der.idling_kw) < 1e-4 * self._kva[self._ports :]
        return der.fit(kvar.round(4), np.where(idle, 0.0, kw))
