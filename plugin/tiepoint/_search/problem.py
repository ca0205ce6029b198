"""One optimisation problem: what may change, what is judged, and the best schedules so far."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.feeder import LIVE_PU, Feeder
from .._records.run import WHOLE_DAY, Admittances, Infeasibility, Run
from .._records.schedule import ControlState, Dispatch, Horizon, Positions, Schedule
from .._records.service import ServicePoints
from .._records.wording import listed
from .._topology.graph import Topology
from .._topology.layout import Layout
from .der import DerRange
from .limits import Limits
from .objective import Objective
from .operations import DAILY, ONCE, Operations
from .positions import Devices

_FINALISTS = 4
_SLOW_WORK = 50_000
_LOOPS_A_PART = 10
_LEAST_GAIN = 5e-6
"""Share of the objective that an operation must save to count as a gain at all."""
# In units of the objective's scale: for leaving the limits, for each pu outside them, and for a fault.
_BREACH_PENALTY, _EXCESS_PENALTY, _FAULT_PENALTY = 10.0, 1e3, 1e6


class Evaluator(Protocol):
    """What a search needs from the engine."""

    @property
    def points(self) -> ServicePoints: ...

    def run(self, schedule: Schedule, *, phasors: bool = False) -> Run: ...

    def fresh_run(self, schedule: Schedule) -> Run: ...

    def admittances(self) -> Admittances: ...


class OutOfTime(Exception):
    """Ends a search at its time limit; the best schedule so far stands."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule as OpenDSS judged it. `cost` is the objective plus the price of the operations."""

    schedule: Schedule
    run: Run
    faults: list[Infeasibility]
    step_cost: Floats
    step_excess: Floats
    operations: int
    cost: float

    @property
    def feasible(self) -> bool:
        return not self.faults and not self.step_excess.any()

    @cached_property
    def rank(self) -> tuple[bool, int, int, float]:
        """Lower is better: solved, then sound, then least outside the limits (to solver noise), then cheapest."""
        return not self.run.converged.all(), len(self.faults), math.ceil(self.step_excess.sum() * 1e5), self.cost

    def gains_on(self, other: "Outcome", least: float) -> bool:
        """Whether this is sounder than the other, nearer the limits, or cheaper by more than `least`."""
        return (*self.rank[:-1], self.cost + least) < other.rank


@dataclass(eq=False, kw_only=True)
class Problem:
    """Every method evaluates through this, so all of them obey the same rules and are counted alike."""

    feeder: Feeder
    layout: Layout
    horizon: Horizon
    evaluator: Evaluator
    objective: Objective
    limits: Limits | None
    der: DerRange | None
    """None where PV and storage are left to the model."""
    devices: Devices | None = None
    """None where taps and capacitors are left to their controls."""
    start: ControlState
    unpriced: Operations
    home: Topology
    """The valid configuration nearest the one that the day starts in."""
    must_live: Bools
    may_switch: bool = True
    fixed_topology: bool = False
    switch_cost: float | None = None
    price_return: bool = True
    noise: float = 1e-6
    """Relative error of a solve."""
    deadline: float = np.inf
    on_evaluation: Callable[[int], object] = lambda count: None
    """Gets the evaluations so far. One that held the problem would keep every day's runs in memory."""
    finalists: list[Outcome] = field(default_factory=list)
    evaluations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """Evaluations so far and the best cost, at each improvement."""
    proven: bool = False
    cheapest_dispatch: Outcome | None = None
    """Of those with set-points, sound or not: it tells why a plan has none."""
    _behind: dict[tuple[str, bytes], bool] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    """What a method may keep from one day of a study to the next."""

    @property
    def best(self) -> Outcome:
        return self.finalists[0]

    @property
    def operations(self) -> Operations:
        """Priced for the present objective: never quite free, so that of two equal plans the shorter wins."""
        scale, given = self.objective.scale, self.switch_cost
        # One exchange touches only its own part of a network with many loops.
        parts = max(self.layout.graph.loops / _LOOPS_A_PART, 1.0)
        least = max(self.noise, _LEAST_GAIN) * scale / self.horizon.steps / parts
        once, daily = (share * scale * self.horizon.daily if given is None else given for share in (ONCE, DAILY))
        return replace(
            self.unpriced,
            first_price=max(once if self.unpriced.first_day else daily, least),
            later_price=max(daily, least),
            return_price=daily * self.price_return,
        )

    @property
    def misses_hard_limits(self) -> bool:
        return self.limits is not None and any(self.limits.hard) and not self.best.feasible

    @property
    def hourly(self) -> bool:
        """Whether steps may have different topologies."""
        return self.horizon.steps > 1 and not self.fixed_topology

    def dispatch_like_as_is(self) -> Dispatch | None:
        return None if self.der is None else self.der.like_as_is()

    def schedule(
        self,
        topologies: Topology | Sequence[Topology],
        dispatch: Dispatch | None = None,
        positions: Positions | None = None,
    ) -> Schedule:
        """From one topology for every step, or one a step."""
        closed = self.layout.graph.closed
        if isinstance(topologies, frozenset):
            return Schedule(np.tile(closed(topologies), (self.horizon.steps, 1)), dispatch, positions)
        return Schedule(np.array([closed(opened) for opened in topologies]), dispatch, positions)

    def topologies(self, schedule: Schedule) -> list[Topology]:
        return [self.layout.graph.opened(closed) for closed in schedule.closed]

    def check_time(self) -> None:
        if time.monotonic() > self.deadline and self.finalists:
            raise OutOfTime

    def evaluate(self, schedule: Schedule, *, phasors: bool = False, fresh: bool = False) -> Outcome:
        """Solve a schedule in OpenDSS, and keep it if it is among the best. A `fresh` run needs no confirming."""
        self.check_time()
        run = self.evaluator.fresh_run(schedule) if fresh else self.evaluator.run(schedule, phasors=phasors)
        outcome = self.judge(schedule, run)
        self.evaluations += 1
        self.keep(outcome)
        self.on_evaluation(self.evaluations)
        return outcome

    def keep(self, outcome: Outcome) -> None:
        if outcome.schedule.dispatch is not None and outcome.cost < getattr(self.cheapest_dispatch, "cost", np.inf):
            self.cheapest_dispatch = outcome
        if not self.finalists or outcome.rank < self.best.rank:
            self.history.append((self.evaluations, outcome.cost))
        if len(self.finalists) < _FINALISTS or outcome.rank < self.finalists[-1].rank:
            self.finalists = sorted([*self.finalists, outcome], key=lambda o: o.rank)[:_FINALISTS]

    def restart(self, objective: Objective) -> None:
        """Search again under another objective; the best schedules so far stay as candidates."""
        earlier, self.objective, self.finalists, self.history, self.proven = self.finalists, objective, [], [], False
        for outcome in earlier:
            self.keep(self.judge(outcome.schedule, outcome.run))

    def penalised(self, step_cost: Floats, step_excess: Floats) -> Floats:
        """Step costs with a penalty that puts any step outside the limits behind any inside."""
        return step_cost + self.objective.scale * (_BREACH_PENALTY * (step_excess > 0) + _EXCESS_PENALTY * step_excess)

    def step_scores(self, outcome: Outcome) -> Floats:
        """Penalised costs, leaving out operations and their budget."""
        scores = self.penalised(outcome.step_cost, outcome.step_excess)
        scores[[fault.step for fault in outcome.faults if fault.step != WHOLE_DAY]] += (
            _FAULT_PENALTY * self.objective.scale
        )
        return scores

    def score(self, outcome: Outcome) -> float:
        """One number, for methods that need one."""
        overrun = _FAULT_PENALTY * self.objective.scale * any(fault.step == WHOLE_DAY for fault in outcome.faults)
        return outcome.cost + float((self.step_scores(outcome) - outcome.step_cost).sum()) + overrun

    def wear(self, schedule: Schedule) -> float:
        """The price of a schedule's switch operations, tap steps and capacitor switchings."""
        moves = self.devices.cost(schedule.positions, self.objective.scale) if self.devices else 0.0
        return self.operations.cost(schedule.closed) + moves

    def judge(self, schedule: Schedule, run: Run) -> Outcome:
        faults = [
            Infeasibility(step, "the power flow or its controls did not settle")
            for step in np.flatnonzero(~run.converged).tolist()
        ]
        faults += self._topology_faults(schedule, run) + supply_faults(self.feeder, run, self.must_live)
        faults += self.runaways(schedule.closed, run.tap_pu, schedule.positions)
        faults += self.unpriced.faults(schedule.closed)
        if self.der is not None:
            faults += self.der.faults(run, schedule.dispatch)
        step_cost = np.where(run.solved, self.objective.by_step(run), 0.0)
        excess = self.limits.excess(self.limits.violations(run)) if self.limits else np.zeros_like(step_cost)
        # The figures of a step that did not converge mean nothing.
        step_cost = np.where(run.converged, step_cost, self.objective.scale)
        excess = np.where(run.converged, np.nan_to_num(excess), 0.0)
        cost = float(self.objective.total(step_cost)) + self.wear(schedule)
        return Outcome(schedule, run, faults, step_cost, excess, self.unpriced.count(schedule.closed), cost)

    def runaways(self, closed: Bools, tap_pu: Floats, positions: Positions | None) -> list[Infeasibility]:
        """Even a reversible regulator runs to its end stop if the reverse flow is below its threshold."""
        faults = []
        for k, regulator in enumerate(self.feeder.regulators):
            if positions is not None and np.isfinite(positions.tap_pu[0, k]):
                continue
            name, at_stop = regulator.transformer, np.abs(tap_pu[:, k, None] - regulator.tap_range_pu) < 1e-6
            for step in np.flatnonzero(at_stop.any(axis=1)).tolist():
                if self._fed_from_behind(name, closed[step]) and not self._fed_from_behind(name, self.layout.as_is):
                    faults.append(Infeasibility(step, f"{name} is fed from behind and runs to its last tap"))
        return faults

    def _fed_from_behind(self, regulator: str, closed: Bools) -> bool:
        known, key = self._behind, (regulator, closed.tobytes())
        if key not in known:
            known[key] = self.layout.phases.fed_from_behind(regulator, set(np.flatnonzero(~closed).tolist()))
        return known[key]

    def _topology_faults(self, schedule: Schedule, run: Run) -> list[Infeasibility]:
        graph, faults = self.layout.graph, []
        for step, closed in enumerate(schedule.closed):
            if run.closed is not None and (run.closed[step] != closed).any():
                moved = [self.layout.switches[s].name for s in np.flatnonzero(run.closed[step] != closed)]
                faults.append(Infeasibility(step, f"{listed(moved)} did not stay as ordered"))
            if not self.may_switch or (step and (closed == schedule.closed[step - 1]).all()):
                continue
            opened = graph.opened(closed)
            if not graph.is_valid(opened):
                cut_off = "part of the feeder is cut off, or a regulator is fed from behind"
                meshed = len(opened) < graph.loops and self.layout.feeds(opened | graph.held_open)
                faults.append(Infeasibility(step, "a loop is closed" if meshed else cut_off))
        return faults


def is_slow(feeder: Feeder, horizon: Horizon) -> bool:
    """Whether a schedule takes OpenDSS about a second or more, so that few can be tried."""
    return feeder.solve_work * horizon.steps > _SLOW_WORK


def supply_faults(feeder: Feeder, run: Run, must_live: Bools) -> list[Infeasibility]:
    dead = (run.voltage_pu <= LIVE_PU) & must_live & run.solved[:, None]
    faults = []
    for step in np.flatnonzero(dead.any(axis=1)).tolist():
        faults.append(Infeasibility(step, f"{listed(load.name for load in feeder.loads_on(dead[step]))} lost supply"))
    return faults
