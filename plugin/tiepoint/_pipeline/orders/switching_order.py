"""Turns each change of topology in a schedule into numbered operations, and says if no safe order exists.

OpenDSS solves the state after every operation. `sequencing` chooses the sequence, `states` solves it, and
`state_limits` and `paralleling` say what rules it out.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._records.log import Operation
from ..._records.options import Options
from ..._records.run import Infeasibility, Run
from ..._records.schedule import Schedule
from ..._search.problem import Problem
from ..._topology.graph import Topology
from ..._topology.moves import Move, Moves
from ..._topology.outage import Outage
from ..._topology.outage_order import out_of_outage
from ..._topology.sections import opened_in
from ..outages.rules import is_restoration
from ..setup.day import Day
from .outage_orders import stages_along, stages_into_outage
from .sequencing import DeadEnd, Sequencer, carry_out, energise
from .states import OrderContext, OrderStep, StateSolver, one_step
from .to_normal import normal_topology, rest_of_return

_TIME_SHARE, _LEAST_SECONDS = 0.5, 2.0
"""The search may use up `--time-limit`, so the order gets this share of it again, and never less than these seconds."""
_GERUNDS = {"close": "closing", "open": "opening"}


class Blockage(NamedTuple):
    """A change of topology for which every order that was tried has a breach. Topologies name every open switch."""

    step: int
    what: str
    switches: tuple[str, ...]
    """The switch whose operation has the breach."""
    start: Topology
    goal: Topology
    reached: Topology
    """The topology nearest `goal` that a safe order does reach from `start`. It may be `start` itself."""
    exchanges: tuple[Move, ...]
    """The exchanges that are left at `reached`, none of which can be made there."""
    ties: frozenset[int]
    """The switches among these that cannot be closed at all there, whichever switch is opened next."""


class Change(NamedTuple):
    """One step's change of topology, as it was solved. An outage's has only `stages`."""

    step: int
    solver: StateSolver
    energising: list[int]
    """The switches that are closed first, since they make no loop."""
    moves: list[Move]
    stages: list[OrderStep]


@dataclass(frozen=True, eq=False)
class SwitchingOrder:
    """The operations of a schedule. If there are `blockages` the schedule is ruled out, and their steps are flagged."""

    context: OrderContext
    changes: list[Change]
    blockages: list[Blockage]
    forced: list[Blockage]
    """The breaches of what an outage forces. They rule nothing out, since no other schedule would avoid them."""

    @property
    def operations(self) -> list[Operation]:
        return numbered(
            stage.operation._replace(step=change.step) for change in self.changes for stage in change.stages
        )

    @property
    def infeasibilities(self) -> list[Infeasibility]:
        return [Infeasibility(blockage.step, blockage.what) for blockage in self.blockages]


def order_deadline(options: Options) -> float:
    """Return when an order that is begun now must stop solving states, by `time.monotonic`."""
    if options.time_limit is None:
        return np.inf
    return time.monotonic() + max(_TIME_SHARE * options.time_limit, _LEAST_SECONDS)


def switching_order(day: Day, schedule: Schedule, run: Run, *, deadline: float | None = None) -> SwitchingOrder:
    """Find the order of a schedule, whose day OpenDSS has solved as `run`.

    Each change is solved at the load and set-points of the step that it opens, or at `--switch-hour` if it is made once
    to begin the study. States that are not solved by `deadline` are flagged as such, and rule nothing out.
    """
    problem, layout = day.problem, day.problem.layout
    context = OrderContext(problem, day.simulator, schedule, deadline or order_deadline(day.study.options))
    order, moves = SwitchingOrder(context, [], [], []), moves_of(problem)
    topologies = [opened_in(closed) for closed in (problem.unpriced.start, *schedule.closed)]
    outages = day.study.outages_by_step(day.case)
    for step, (start, goal) in enumerate(pairwise(topologies)):
        unfinished = [] if step else np.flatnonzero(problem.unpriced.unfinished & schedule.closed[0]).tolist()
        outage = outages[step] or layout.outage
        if _is_return(day, outages[step], start, goal) or (start == goal and not unfinished):
            continue
        solver = _solver(day, context, run, step, start, goal)
        if outage and not (
            problem.may_switch and start.issuperset(layout.outages) and not moves.energising(start, goal)
        ):
            change, dead_end = Change(step, solver, [], [], stages_into_outage(solver, outage, unfinished)), None
        else:
            change, dead_end = _sequenced(step, solver, moves, unfinished)
        order.changes.append(change)
        is_forced = outage and (
            is_restoration(day.study.options) or (schedule.closed == day.unchanged.schedule.closed).all()
        )
        if blockage := _blockage(change, dead_end):
            (order.forced if is_forced else order.blockages).append(blockage)
    return order


def _is_return(day: Day, lasting: Outage | None, start: Topology, goal: Topology) -> bool:
    """Return whether a change ends an outage, and leaves no other. `lasting` is that of the step which it opens."""
    whole = day.problem.layout.outage
    if whole is None or (lasting is not None and lasting.isolating <= goal):
        return False
    parts = [whole.of_only(spell.elements) for spell in day.case.outages]
    return any(part.isolating <= start and not part.isolating <= goal for part in parts)


def shorting_ties(day: Day) -> list[int]:
    """Return the open switches that it would be a short circuit to close as the day begins.

    A regulator's bypass is the usual one. This takes no power flow, so a search can leave them open from the outset.
    """
    problem, old, step = day.problem, day.unchanged, _first_change_step(day)
    opened = opened_in(old.schedule.closed[step])
    if old.run.volts is None or not problem.feeder.fixed_plant:
        return []
    paralleling = OrderContext(problem, day.simulator, old.schedule).paralleling
    volts, taps_pu = old.run.volts[step], tuple(old.run.tap_pu[step].tolist())
    ties = sorted(opened.intersection(problem.layout.graph.edges, opened_in(problem.unpriced.start)))
    return [s for s in ties if paralleling.short_circuit(s, opened, volts[paralleling.poles(s)], taps_pu)]


def _first_change_step(day: Day) -> int:
    """Return the step at whose load the change that begins the day is solved."""
    problem, hour = day.problem, day.study.options.switch_hour
    if hour is None or problem.layout.outage or not problem.unpriced.first_day:
        return 0
    return int(hour / problem.horizon.step_h + 1e-9)


def moves_of(problem: Problem) -> Moves:
    layout = problem.layout
    return Moves(layout.graph, layout.graph.supplies and layout.feeds)


def numbered(operations: Iterable[Operation]) -> list[Operation]:
    return [operation._replace(number=n) for n, operation in enumerate(operations, 1)]


def spare_switches(problem: Problem) -> list[int]:
    """Return the switches that an order may move although their state does not change.

    These are the partly open ones, and any that a detour round a missing phase could use.
    """
    graph = problem.layout.graph
    return [*np.flatnonzero(problem.unpriced.unfinished).tolist(), *(graph.selection if graph.supplies else ())]


def first_change_solver(day: Day, context: OrderContext, run: Run, step: int) -> StateSolver:
    """Return a solver for the change with which the day begins, at the load and set-points of any step."""
    problem, schedule, controls = day.problem, context.schedule, day.simulator.setup.start
    start, goal, unchanged = opened_in(problem.unpriced.start), opened_in(schedule.closed[0]), day.unchanged
    is_unchanged = opened_in(unchanged.schedule.closed[step]) == start
    # The crew finds the taps where the old topology has them at that hour.
    settled = (unchanged.run if is_unchanged else day.baseline).state_after(step, controls)
    controls = settled.with_energy_of(run.state_after(step - 1, controls) if step else controls)
    has_no_orders = schedule.dispatch is None and schedule.positions is None
    at_start = (
        one_step(unchanged.run, step) if is_unchanged and has_no_orders and unchanged.run.volts is not None else None
    )
    return StateSolver(
        context,
        step,
        start,
        goal,
        controls,
        at_start=at_start,
        at_goal=one_step(run, step),
        spare=spare_switches(problem),
        goal_is_transient=opened_in(schedule.closed[step]) != goal,
    )


def _solver(day: Day, context: OrderContext, run: Run, step: int, start: Topology, goal: Topology) -> StateSolver:
    if step == 0:
        return first_change_solver(day, context, run, _first_change_step(day))
    controls, spare = run.state_after(step - 1, day.simulator.setup.start), spare_switches(day.problem)
    return StateSolver(context, step, start, goal, controls, at_goal=one_step(run, step), spare=spare)


def _sequenced(step: int, solver: StateSolver, moves: Moves, unfinished: list[int]) -> tuple[Change, DeadEnd | None]:
    """Close the switches that make no loop, and then search for the sequence of the rest."""
    energising = [*unfinished, *moves.energising(solver.start.opened, solver.goal)]
    stages, state = energise(solver, energising)
    sequencer = Sequencer(solver, moves, state, solver.goal)
    way = sequencer.find()
    return Change(
        step, solver, energising, way, stages + carry_out(solver, state, way, solver.goal)
    ), sequencer.dead_end


def _blockage(change: Change, dead_end: DeadEnd | None) -> Blockage | None:
    """Describe the first breach of a change, if it has any."""
    solver, stages = change.solver, change.stages
    if (k := next((k for k, stage in enumerate(stages) if stage.breaches), None)) is None:
        return None
    operation, state, breaches = stages[k]
    what = f"no safe switching order was found (on {_GERUNDS[operation.action]} {operation.switch}, {breaches[0]})"
    if dead_end is None:  # the sequence was laid down by an outage or a detour
        before = stages[k - 1].state.opened if k else solver.start.opened
        dead_end = DeadEnd(solver.start.opened, (), before - state.opened)
    return Blockage(change.step, what, (operation.switch,), solver.start.opened, solver.goal, *dead_end)


def return_order(day: Day, schedule: Schedule, run: Run) -> tuple[list[Operation], list[Operation]]:
    """Solve the way back from the outages, in each step in which the schedule returns.

    If it does not return and the study ends with this day, the way back is solved in the last step. The second list has
    what is then left to do for the model's normal state.
    """
    problem, simulator, outage = day.problem, day.simulator, day.problem.layout.outage
    assert outage is not None
    outages = day.study.outages_by_step(day.case)
    states = [opened_in(closed) for closed in (problem.unpriced.start, *schedule.closed)]
    ways = [
        (k, start, goal) for k, (start, goal) in enumerate(pairwise(states)) if _is_return(day, outages[k], start, goal)
    ]
    last, reached = len(outages) - 1, states[-1]
    if day.case.is_last and outages[last] is not None:
        reached = normal_topology(day.study, outage.before | outage.trips.held)
        ways.append((last, states[-1], reached))
    operations = []
    for step, start, goal in ways:
        controls = run.state_after(step - 1, simulator.setup.start) if step else simulator.setup.start
        as_is = one_step(day.baseline, step) if goal == outage.before else None
        solver = StateSolver(OrderContext(problem, simulator, schedule), step, start, goal, controls, at_goal=as_is)
        operations += [stage.operation for stage in stages_along(solver, outage, out_of_outage(outage, start, goal))]
    return operations, rest_of_return(day.study, reached, last) if day.case.is_last else []
