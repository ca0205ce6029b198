"""Chooses vars and battery power for given topologies."""

from dataclasses import replace

import numpy as np

from ..._records.schedule import Dispatch, Schedule
from ..evaluator import Evaluator
from ..surrogate.model import Surrogate
from ..surrogate.ports import Ports
from .candidates import Candidate, candidate_of, excess_of
from .dispatch_programme import DispatchProgramme

_ROUNDS = 6
"""How often the programme is solved again with the limits that its last solution broke."""
_LINEARISATIONS = 3
"""How often a snapshot is linearised again at its new set-points. A day takes too long for that."""
_RETREATS = (1.0, 0.5, 0.2, 0.0)
"""The share of the way from the old set-points to the new that a step keeps, each time it breaks a limit."""
_LEAST_GAIN = 1e-4


def better_dispatch(evaluator: Evaluator, surrogate: Surrogate, ports: Ports, schedule: Schedule) -> list[Candidate]:
    """Return the schedule with the best set-points, and the same without the orders that are not worth their price.

    The controls' answer to new set-points can break a limit. Then the programme is solved again from there, and if
    that does not mend it, the steps concerned back off towards the old set-points.
    """
    problem, old, der = evaluator.problem, schedule.dispatch, evaluator.problem.der
    assert old is not None and der is not None
    trial, prediction = schedule, surrogate.of(schedule)
    candidates, allowed = [candidate_of(problem, schedule, prediction)], excess_of(problem, prediction)[0]
    for _ in range(_LINEARISATIONS if problem.horizon.steps == 1 else 1):
        programme = DispatchProgramme(problem, surrogate, ports, trial, prediction)
        if (new := _solved(programme, evaluator)) is None:
            break
        trial = replace(schedule, dispatch=new)
        candidates.append(candidate_of(problem, trial, prediction := surrogate.of(trial)))
        if not candidates[-1].excess:
            break
    turns, least = np.zeros(problem.horizon.steps, dtype=int), _LEAST_GAIN * problem.objective.scale
    for _ in _RETREATS[1:] if trial.dispatch is not None and trial is not schedule else ():
        worse = excess_of(problem, prediction)[0] > allowed
        if not worse.any() and candidates[-1].score < candidates[0].score + least:
            break
        turns = np.minimum(turns + (worse if worse.any() else 1), len(_RETREATS) - 1)
        mixed = old.blend(trial.dispatch or old, np.array(_RETREATS)[turns])
        retreat = replace(schedule, dispatch=der.fit(mixed.kvar, mixed.storage_kw))
        candidates.append(candidate_of(problem, retreat, prediction := surrogate.of(retreat)))
    best = min(candidates, key=lambda candidate: candidate.score)
    if not (price := problem.objective.unit_order_price) or problem.objective.peak:
        return [best]
    orders = best.schedule.dispatch or old
    if ((kept := programme.worth_ordering(orders, price)) >= orders.has_orders).all():
        return [best]
    fewer = der.restricted_to(kept).fit(orders.kvar, orders.storage_kw) if kept.any() else None
    pruned = replace(schedule, dispatch=fewer)
    # Without orders the units go back to what they do as the feeder stands, which `like_as_is` repeats.
    prediction = surrogate.of(pruned if fewer else replace(schedule, dispatch=der.like_as_is()))
    return [best, candidate_of(problem, pruned, prediction)]


def _solved(programme: DispatchProgramme, evaluator: Evaluator) -> Dispatch | None:
    """Return the programme's dispatch, or None if the solver fails. A limit is added only once a solution breaks it."""
    solution = None
    for _ in range(_ROUNDS):
        evaluator.check_time()
        if (found := programme.solve()) is None:
            break
        solution = found
        if not programme.add_limit_rows(solution) + programme.forbid_both_directions(solution):
            break
    return None if solution is None else programme.dispatch(solution)
