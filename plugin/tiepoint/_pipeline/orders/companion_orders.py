"""Solves the orders that go with a plan's own: the way back to normal, and the same order at the day's peak load.

They inform the planner and rule nothing out. An outage has its own way back, in `switching_order.return_order`.
"""

from collections.abc import Sequence

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.log import DayLog, Operation
from ..._records.run import Run
from ..._records.tables import table_of
from ..._topology.graph import Topology
from ..._topology.sections import opened_in
from ..setup.day import Day
from .islands import Waves
from .order_findings import flag_findings
from .sequencing import Sequencer, carry_out, energise
from .states import OrderStep, StateSolver, one_step
from .switching_order import SwitchingOrder, first_change_solver, moves_of, numbered, spare_switches
from .to_normal import normal_topology, rest_of_return


def with_companion_orders(day: Day, log: DayLog, order: SwitchingOrder) -> DayLog:
    """Return the log with the tables `return_order`, `undo_order` and `peak_order`, and the findings they call for."""
    horizon = day.problem.horizon
    run = log.plan
    last_step = horizon.steps - 1
    closed = order.context.schedule.closed
    normal = normal_topology(day.study, opened_in(day.problem.layout.as_is))
    first, last = opened_in(closed[0]), opened_in(closed[-1])
    if not day.case.is_last:  # the next day goes on from here
        back, undo = [], _way_back(day, order, run, last_step, normal)
    elif (closed == closed[0]).all():
        back, undo = _way_back(day, order, run, 0, normal), []
    else:
        back = _way_back(day, order, run, last_step, first) if last != first else []
        undo = _way_back(day, order, run, 0, normal)
    at_peak = _at_peak(day, order, run)

    # A way back passes the order's own states, so it gets a finding only if it is worse than the order.
    forwards = _severity([stage for change in order.changes for stage in change.stages])
    findings: list[Finding] = []
    for subject, stages in (("The return order", back), ("The order that undoes the plan", undo)):
        if _severity(stages) > forwards:
            findings += flag_findings(subject, [stage.operation for stage in stages])
    if not order.blockages and (broken := next((stage for stage in at_peak if stage.breaches), None)):
        operation = broken.operation
        findings.append(
            Finding(
                Code.ORDER_FAILS_AT_PEAK,
                f"The switching order does not hold at the peak, in {horizon.label(operation.step)}, so keep to its "
                f"hour: after the order to {operation.action} {operation.switch}, {broken.breaches[0]}.",
                (operation.switch,),
            )
        )
    orders = {
        name: [stage.operation for stage in stages]
        for name, stages in (("return_order", back), ("undo_order", undo), ("peak_order", at_peak))
    }
    is_undone_by_return = day.case.is_last and (closed == closed[0]).all()
    orders["return_order" if is_undone_by_return else "undo_order"] += rest_of_return(day.study, normal, 0)
    tables = {name: table_of(Operation, _rows(own, day.case.steps_before)) for name, own in orders.items()}
    return log.adding(tables=tables, findings=findings)


def _severity(stages: Sequence[OrderStep]) -> tuple[bool, bool]:
    return any(stage.breaches for stage in stages), any(stage.operation.flag for stage in stages)


def _rows(operations: Sequence[Operation], first_step: int) -> list[Operation]:
    return numbered(operation._replace(step=first_step + operation.step) for operation in operations)


def _way_back(day: Day, order: SwitchingOrder, run: Run, step: int, goal: Topology) -> list[OrderStep]:
    """Solve the way from the schedule's topology in `step` to `goal`."""
    start = opened_in(order.context.schedule.closed[step])
    if start == goal:
        return []
    changes = [change for change in order.changes if change.step <= step]
    retraced = [move.undone() for change in reversed(changes) for move in reversed(change.moves)]
    if step == 0 and changes and changes[0].solver.start.opened == goal:
        # This takes one change back at the load that it was solved at, so most of its states are known.
        solver, state = changes[0].solver, changes[0].stages[-1].state
        stages = carry_out(solver, state, retraced, goal)
        if order.blockages or not any(stage.breaches for stage in stages):
            return stages
    else:
        controls, spare = run.state_after(step, day.simulator.setup.start), spare_switches(day.problem)
        as_is = one_step(day.baseline, step) if goal == opened_in(day.problem.layout.as_is) else None
        at_start = one_step(run, step) if run.volts is not None else None
        solver = StateSolver(order.context, step, start, goal, controls, at_start=at_start, at_goal=as_is, spare=spare)
        state = solver.start
    way = Sequencer(solver, moves_of(day.problem), state, goal, preferred=retraced).find()
    return carry_out(solver, state, way, goal)


def _at_peak(day: Day, order: SwitchingOrder, run: Run) -> list[OrderStep]:
    """Solve the operations that are made once, in their order, at the step with the most load as is."""
    problem = day.problem
    if not (problem.horizon.daily and problem.unpriced.first_day and order.changes and order.changes[0].step == 0):
        return []
    change, peak = order.changes[0], int(day.baseline.load_kw.argmax())
    if change.solver.step == peak:
        return change.stages
    solver = first_change_solver(day, order.context, run, peak)
    stages, state = energise(solver, change.energising)
    if state is solver.start and Waves.pay(solver):
        Waves(solver).follow(change.moves)
    return stages + carry_out(solver, state, change.moves, solver.goal)
