"""The statement of one optimisation problem: what may change, and how a solved schedule is judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.feeder import LIVE_PU, Feeder
from .._records.run import WHOLE_DAY, Infeasibility, Run
from .._records.schedule import ControlState, Dispatch, Horizon, Positions, Schedule
from .._records.service import ServicePoints
from .._records.wording import listed
from .._topology.graph import Topology
from .._topology.layout import Layout
from .der import DerRange
from .figures import Figures
from .limits import Limits
from .objectives import Objective
from .operations import DAILY, ONCE, Operations
from .positions import Devices

WORTHWHILE = 5e-3
"""The share of the objective's scale from which a saving that a limit holds back is worth telling."""
_SLOW_WORK = 50_000
"""The work of a solve, times the steps, at which a schedule takes OpenDSS about a second."""
_LEAST_GAIN = 5e-6
"""The share of the objective that an operation must save to count as a gain at all."""
_LOOPS_A_PART = 10
"""An exchange touches only its own part of a large network, so the least gain is a share of that part."""
_BREACH_PENALTY, _EXCESS_PENALTY, _INFEASIBILITY_PENALTY = 10.0, 1e3, 1e6
"""In the objective's unit of penalties: for leaving the limits, for each pu outside them, and for an infeasibility."""
CREW, RECURRING = "--crew-cost", "--switch-cost"
"""The names under which `Problem.charges` lists the operations that are made once, and those that recur."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule that OpenDSS has solved, as the problem judges it."""

    schedule: Schedule
    run: Run
    infeasibilities: list[Infeasibility]
    """What makes the schedule unusable whatever the limits, such as a load that is cut off."""
    step_cost: Floats
    step_excess: Floats
    """How far each step is outside the limits, roughly in pu; 0 inside them."""
    operations: int
    cost: float
    """The objective, plus the price of the schedule's operations and orders."""
    measured: Floats
    """What the objective has measured in each step."""

    @property
    def feasible(self) -> bool:
        return not self.infeasibilities and not self.step_excess.any()

    @cached_property
    def rank(self) -> tuple[bool, int, int, float]:
        """A key that sorts the best first: converged, then usable, then least outside the limits, then cheapest."""
        return (
            not self.run.converged.all(),
            len(self.infeasibilities),
            math.ceil(self.step_excess.sum() * 1e5),
            self.cost,
        )

    def gains_on(self, other: "Outcome", least: float) -> bool:
        """Return whether this is sounder than the other, nearer the limits, or cheaper by more than `least`."""
        return (*self.rank[:-1], self.cost + least) < other.rank


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """One day or snapshot to plan. It never changes: `dataclasses.replace` makes a variant of it.

    The state of a search, such as its best schedules so far, is in an `Evaluator`.
    """

    feeder: Feeder
    points: ServicePoints
    layout: Layout
    horizon: Horizon
    objective: Objective
    limits: Limits | None
    der: DerRange | None
    """What the inverters may be ordered to do. It is None where they are left to the model."""
    devices: Devices | None = None
    """The taps and capacitors that may be set. It is None where they are left to their controls."""
    start: ControlState
    """The taps, capacitor steps and stored energy with which the day begins."""
    unpriced: Operations
    """The rules for switch operations. `operations` adds their prices."""
    home: Topology
    """The valid topology nearest to the one in which the day begins."""
    must_live: Bools
    """The nodes that every plan must supply."""
    may_switch: bool = True
    fixed_topology: bool = False
    switch_cost: float | None = None
    price_return: bool = True
    noise: float = 1e-6
    """The relative error of a solve."""

    @cached_property
    def operations(self) -> Operations:
        """The rules for operations with their prices, which are never quite zero, so that the shorter plan wins."""
        scale, given = self.objective.scale, self.switch_cost
        parts = max(self.layout.graph.loops / _LOOPS_A_PART, 1.0)
        least = max(self.noise, _LEAST_GAIN) * scale / self.horizon.steps / parts
        # The rest of a day is priced as the whole is, and its first step is no cheaper a time than any other.
        recurring = DAILY * self.objective.stake / self.horizon.share_of_day
        usual = [recurring if self.horizon.only else ONCE * scale, recurring] if self.horizon.daily else [0.0, 0.0]
        # An operation that recurs is never the cheaper, or a plan would switch daily to spare the crew.
        once, daily = (max(price, self.objective.crew_price) if given is None else given for price in usual)
        return replace(
            self.unpriced,
            stake=self.objective.stake,
            first_price=max(once if self.unpriced.first_day else daily, least),
            later_price=max(daily, least),
            return_price=daily * self.price_return,
        )

    @property
    def hourly(self) -> bool:
        """Whether steps may have different topologies."""
        return self.horizon.steps > 1 and not self.fixed_topology

    def dispatch_like_as_is(self) -> Dispatch | None:
        """Return orders that repeat what the inverters do as the feeder stands, if they may be given orders."""
        return None if self.der is None else self.der.like_as_is()

    def schedule(
        self,
        topologies: Topology | Sequence[Topology],
        dispatch: Dispatch | None = None,
        positions: Positions | None = None,
    ) -> Schedule:
        """Return the schedule that holds one topology all day, or has a topology for each step."""
        closed = self.layout.graph.closed
        if isinstance(topologies, frozenset):
            return Schedule(np.tile(closed(topologies), (self.horizon.steps, 1)), dispatch, positions)
        return Schedule(np.array([closed(opened) for opened in topologies]), dispatch, positions)

    def topologies(self, schedule: Schedule) -> list[Topology]:
        """Return the open switches in each step of a schedule."""
        return [self.layout.graph.opened(closed) for closed in schedule.closed]

    def penalised(self, cost: Floats, excess: Floats) -> Floats:
        """Return the costs with a penalty that puts anything outside the limits behind everything inside them."""
        return cost + self.objective.penalty_unit * (_BREACH_PENALTY * (excess > 0) + _EXCESS_PENALTY * excess)

    def step_scores(self, outcome: Outcome) -> Floats:
        """Return each step's cost with its penalties, leaving out operations and their budget."""
        scores = self.penalised(outcome.step_cost, outcome.step_excess)
        unusable = [cause.step for cause in outcome.infeasibilities if cause.step != WHOLE_DAY]
        scores[unusable] += _INFEASIBILITY_PENALTY * self.objective.penalty_unit
        return scores

    def score(self, outcome: Outcome) -> float:
        """Return the cost with all penalties, for methods that need a single number."""
        overrun = any(cause.step == WHOLE_DAY for cause in outcome.infeasibilities)
        penalties = float((self.step_scores(outcome) - outcome.step_cost).sum())
        return outcome.cost + penalties + _INFEASIBILITY_PENALTY * self.objective.penalty_unit * overrun

    def action_cost(self, schedule: Schedule) -> float:
        """Return the price of what a schedule asks of the utility: switch operations, and orders for devices."""
        return self.operations.cost(schedule.closed) + self._move_cost(schedule) + self._order_cost(schedule)

    def _move_cost(self, schedule: Schedule) -> float:
        return self.devices.cost(schedule.positions, self.objective.scale) if self.devices else 0.0

    def _order_cost(self, schedule: Schedule) -> float:
        units = 0 if schedule.dispatch is None else int(schedule.dispatch.has_orders.sum())
        return self.objective.unit_order_price * units + self.objective.dispatch_price * (units > 0)

    def charges(self, schedule: Schedule, measured: Floats) -> dict[str, float]:
        """Return each part of a schedule's cost that is a price, by the option that sets it."""
        made_once = self.operations.cost(schedule.closed[:1])
        charges = {
            CREW: made_once - float(self.operations.surcharge(schedule.closed[0])),
            RECURRING: self.operations.cost(schedule.closed) - made_once,
            "--move-cost": self._move_cost(schedule),
            "--order-cost": self._order_cost(schedule),
        }
        terms = self.objective.by_term(measured)
        return charges | {term.option: float(term.total(own)) for term, own in terms if term.option}

    def judge(self, schedule: Schedule, run: Run) -> Outcome:
        """Return the cost of a schedule and all that is wrong with it, given the run that OpenDSS made of it."""
        infeasibilities = [
            Infeasibility(step, "the power flow or its controls did not settle")
            for step in np.flatnonzero(~run.converged).tolist()
        ]
        infeasibilities += self._topology_infeasibilities(schedule, run) + supply_lost(self.feeder, run, self.must_live)
        infeasibilities += self.runaways(schedule.closed, run.tap_pu, schedule.positions)
        infeasibilities += self.unpriced.infeasibilities(schedule.closed)
        if self.der is not None:
            infeasibilities += self.der.infeasibilities(run, schedule.dispatch)
        # The figures of a step that did not converge mean nothing.
        counted = (run.solved & run.converged)[:, None]
        measured = np.where(counted, self.objective.measure(Figures.of(run, schedule.closed)), 0.0)
        measured[~run.converged, 0] = self.objective.scale
        excess = self.limits.excess(self.limits.violations(run)) if self.limits else np.zeros(len(measured))
        excess = np.where(run.converged, np.nan_to_num(excess), 0.0)
        cost = float(self.objective.total(measured)) + self.action_cost(schedule)
        step_cost = self.objective.by_step(measured)
        operations = self.unpriced.count(schedule.closed)
        return Outcome(schedule, run, infeasibilities, step_cost, excess, operations, cost, measured)

    def runaways(self, closed: Bools, tap_pu: Floats, positions: Positions | None) -> list[Infeasibility]:
        """Return the steps in which a regulator that the plan feeds from behind sits at its last tap.

        Even a reversible regulator runs to its end stop if the reverse flow is below its threshold.
        """
        infeasibilities = []
        for k, regulator in enumerate(self.feeder.regulators):
            if positions is not None and np.isfinite(positions.tap_pu[0, k]):
                continue
            name, at_stop = regulator.transformer, np.abs(tap_pu[:, k, None] - regulator.tap_range_pu) < 1e-6
            reversed_in: dict[bytes, bool] = {}
            for step in np.flatnonzero(at_stop.any(axis=1)).tolist():
                if (key := closed[step].tobytes()) not in reversed_in:
                    reversed_in[key] = name not in self._reversed_as_is and self._is_reversed(name, closed[step])
                if reversed_in[key]:
                    infeasibilities.append(Infeasibility(step, f"{name} is fed from behind and runs to its last tap"))
        return infeasibilities

    def _is_reversed(self, regulator: str, closed: Bools) -> bool:
        return self.layout.phases.fed_from_behind(regulator, set(np.flatnonzero(~closed).tolist()))

    @cached_property
    def _reversed_as_is(self) -> set[str]:
        return {r.transformer for r in self.feeder.regulators if self._is_reversed(r.transformer, self.layout.as_is)}

    def _topology_infeasibilities(self, schedule: Schedule, run: Run) -> list[Infeasibility]:
        graph, infeasibilities = self.layout.graph, []
        for step, closed in enumerate(schedule.closed):
            if run.closed is not None and (run.closed[step] != closed).any():
                moved = [self.layout.switches[s].name for s in np.flatnonzero(run.closed[step] != closed)]
                infeasibilities.append(Infeasibility(step, f"{listed(moved)} did not stay as ordered"))
            if not self.may_switch or (step and (closed == schedule.closed[step - 1]).all()):
                continue
            opened = graph.opened(closed)
            if not graph.is_valid(opened):
                cut_off = "part of the feeder is cut off, or a regulator is fed from behind"
                meshed = len(opened) < graph.loops and self.layout.feeds(opened | graph.held_open)
                infeasibilities.append(Infeasibility(step, "a loop is closed" if meshed else cut_off))
        return infeasibilities


def is_slow(feeder: Feeder, horizon: Horizon) -> bool:
    """Return whether a schedule takes OpenDSS about a second or more, so that few can be tried."""
    return feeder.solve_work * horizon.steps > _SLOW_WORK


def supply_lost(feeder: Feeder, run: Run, must_live: Bools) -> list[Infeasibility]:
    """Return each step in which a node that must have supply has none, naming its loads."""
    dead = (run.voltage_pu <= LIVE_PU) & must_live & run.solved[:, None]
    return [
        Infeasibility(step, f"{listed(load.name for load in feeder.loads_on(dead[step]))} lost supply")
        for step in np.flatnonzero(dead.any(axis=1)).tolist()
    ]
