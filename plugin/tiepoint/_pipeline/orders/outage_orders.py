"""Solves the orders into and out of an outage, whose sequence `_topology.outage_order` lays down."""

from collections.abc import Sequence

from ..._topology.outage import Outage
from ..._topology.outage_order import Action, into_outage
from ..outages.rules import load_nodes, sources_off
from .states import OrderStep, StateSolver

_HALF_FED = "a section lacks a phase, or has a regulator fed from behind"


def stages_into_outage(solver: StateSolver, outage: Outage, unfinished: Sequence[int]) -> list[OrderStep]:
    """Isolate and restore. Dark load is picked up as early as it can be, unless other load has to make room first.

    `unfinished` holds the partly open switches that are to be closed on every phase.
    """
    start, goal = solver.start.opened, solver.goal
    finishing, orders = [Action(s, True, "restore") for s in unfinished], []
    for actions in dict.fromkeys(tuple(into_outage(outage, start, goal, room_first=first)) for first in (False, True)):
        orders.append(stages_along(solver, outage, [*actions, *finishing]))
        if not any(stage.operation.flag for stage in orders[-1]):
            break
    return min(
        orders, key=lambda stages: (sum(bool(s.breaches) for s in stages), sum(bool(s.operation.flag) for s in stages))
    )


def stages_along(solver: StateSolver, outage: Outage, actions: Sequence[Action]) -> list[OrderStep]:
    """Solve a given sequence. Load that it leaves dark for a time is not flagged, and no move counts as a saving."""
    sections, state, stages = outage.sections, solver.start, []
    unsound = sections.half_fed(outage.before)
    for action in actions:
        before, opened = state.opened, action.after(state.opened)
        was_live = sections.live(before, sources_off(outage, before))[list(sections.ends[action.switch])].all()
        off = sources_off(outage, opened)
        solver.must_live = load_nodes(sections, sections.live(opened, off))
        if action.close and was_live and before != opened:
            stage = solver.parallel(state, action.switch)
        else:
            stage = solver.operate(state, action.switch, close=action.close)
        if sections.half_fed(opened, off) - unsound:
            flag = "; ".join(filter(None, [stage.operation.flag, _HALF_FED]))
            stage = stage._replace(operation=stage.operation._replace(flag=flag))
        stages.append(stage)
        state = stage.state
    return stages
