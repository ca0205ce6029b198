"""How much of a plan's saving depends on means that a utility may lack: orders to inverters, and remote switching."""

from dataclasses import replace

import numpy as np

from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._search.problem import Outcome
from ..setup.day import Day


def saving_needs(day: Day, schedule: Schedule, run: Run) -> dict[str, float]:
    """Return summary keys for the rise in total losses if the plan had to do without each of the two means.

    Nothing is solved for a means that the plan does not use.
    """
    horizon, evaluator = day.problem.horizon, day.evaluator
    if day.study.layout.outage:  # its operations restore supply, and save nothing
        return {}
    der_kwh = remote_kwh = 0.0
    plan_kwh = float(run.total_loss_kw.sum()) * horizon.step_h
    if (schedule.closed != schedule.closed[0]).any():
        held = _main_topology_all_day(schedule, day.baseline)
        remote_kwh = _least_loss_kwh(day, held, evaluator.best_of_one_topology) - plan_kwh
    if schedule.dispatch is not None:
        der_kwh = _least_loss_kwh(day, replace(schedule, dispatch=None), evaluator.best_without_dispatch) - plan_kwh
    if not horizon.daily:
        return {"saving_needing_der_kw": der_kwh}
    return {"saving_needing_der_kwh": der_kwh, "saving_needing_remote_kwh": remote_kwh}


def _least_loss_kwh(day: Day, reduced: Schedule, searched: Outcome | None) -> float:
    """Return the least total losses that OpenDSS gives without one of the means.

    The candidates are the plan with that means taken out (`reduced`), the best such schedule that the search has
    solved, and the feeder left as it is. `reduced` is solved only if neither of the others stands for it.
    """
    known = [day.unchanged, *filter(None, [searched])]
    runs = [outcome.run for outcome in known]
    if not any(_is_alike(outcome.schedule, reduced) for outcome in known):
        runs.append(day.simulator.run_beside(reduced))
    converged = [run for run in runs if run.converged.all()] or [day.baseline]
    return float(min(run.total_loss_kw.sum() for run in converged)) * day.problem.horizon.step_h


def _is_alike(one: Schedule, other: Schedule) -> bool:
    """Return whether two schedules have the same switching and the same kinds of orders."""
    kinds = {(schedule.dispatch is None, schedule.positions is None) for schedule in (one, other)}
    return len(kinds) == 1 and np.array_equal(one.closed, other.closed)


def _main_topology_all_day(schedule: Schedule, as_is: Run) -> Schedule:
    """Return the schedule with one topology all day: the one that covers most of the as-is losses."""
    topologies, topology_of_step = np.unique(schedule.closed, axis=0, return_inverse=True)
    main = topologies[np.bincount(topology_of_step.ravel(), as_is.loss_kw).argmax()]
    return replace(schedule, closed=np.tile(main, (len(schedule.closed), 1)))
