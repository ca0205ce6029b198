"""Solves a schedule on a freshly loaded feeder, since controls can remember the candidates that came before it."""

from dataclasses import replace
from typing import NamedTuple

from ..._opendss.solving.simulator import Replay
from ..._records.codes import Code
from ..._records.errors import NoSoundSchedule
from ..._records.findings import Finding
from ..._records.schedule import Schedule
from ..._search.problem import WORTHWHILE, Outcome
from ..setup.day import Day

_RIVAL_MARGIN = 5e-4
"""A fresh load is slow, so a rival of a confirmed schedule must promise this share of the scale to be replayed."""
_DID_NOT_HOLD = Finding(
    Code.PLANS_DID_NOT_HOLD,
    "The best plans found did not hold on a freshly loaded feeder, most likely because a control remembers earlier "
    "states. The feeder is left as it is, but a lesser plan may exist. Try --lock on the ties round its regulators.",
)


class Confirmed(NamedTuple):
    """A schedule as it holds on a freshly loaded feeder, with the day by whose problem it is judged."""

    day: Day
    outcome: Outcome
    replay: Replay
    findings: tuple[Finding, ...] = ()
    """What must be said if this becomes the plan."""


def replayed(day: Day, schedule: Schedule) -> Confirmed:
    """Solve a schedule on a freshly loaded feeder, and judge it."""
    replay = day.simulator.replay(schedule)
    return Confirmed(day, day.problem.judge(schedule, replay.run), replay)


def best_confirmed(day: Day) -> Confirmed:
    """Return the finalist that is best once replayed. Where none is usable, the feeder is left as it stands."""
    problem = day.problem
    confirmed: dict[Outcome, Confirmed] = {}
    for finalist in dict.fromkeys([*day.evaluator.finalists, day.unchanged]):
        margin = (problem.noise if finalist is day.unchanged else _RIVAL_MARGIN) * problem.objective.scale
        if all(finalist.gains_on(rival.outcome, margin) for rival in confirmed.values()):
            confirmed[finalist] = replayed(day, finalist.schedule)
    best = min(confirmed.values(), key=lambda each: each.outcome.rank)
    if best.outcome.infeasibilities:
        unchanged = confirmed.get(day.unchanged) or replayed(day, day.unchanged.schedule)
        return _left_as_it_is(unchanged, best.outcome)

    promised = day.evaluator.best
    promised_more = promised.feasible and promised.cost < best.outcome.cost - WORTHWHILE * problem.objective.scale
    if promised_more and day.is_unchanged(best.outcome.schedule):
        return best._replace(findings=(_DID_NOT_HOLD,))
    return best


def _left_as_it_is(unchanged: Confirmed, best: Outcome) -> Confirmed:
    """Return the plan that changes nothing, in place of an unusable `best`. Raises NoSoundSchedule if there is none."""
    step, what = best.infeasibilities[0]
    failure = f"No sound schedule was found. In the best, {what} in {unchanged.day.problem.horizon.label(step)}."
    if unchanged.outcome.operations or not unchanged.outcome.run.converged.all():
        raise NoSoundSchedule(failure, what)
    finding = Finding(Code.NO_SOUND_SCHEDULE, f"{failure} The feeder is left as it is.")
    return unchanged._replace(outcome=replace(unchanged.outcome, infeasibilities=[]), findings=(finding,))
