"""How much of a plan's saving depends on means that a utility may lack: orders to inverters, and remote switching."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._records.run import Run
from ..._records.schedule import Schedule
from ..setup.day import Day


def saving_needs(
    day: Day, schedule: Schedule, run: Run, *, without_orders: Run | None = None, one_topology: Run | None = None
) -> dict[str, float]:
    """Return summary keys for the rise in total losses if the plan had to do without each of the two means.

    `without_orders` and `one_topology` are the runs of the best such plans, if the search has solved any. Otherwise
    OpenDSS solves this plan without its set-points, or with its main topology held all day. Nothing is solved for a
    means that the plan does not use. Neither figure passes the whole saving, since the feeder can be left as it is.
    """
    horizon, simulator = day.problem.horizon, day.simulator
    if day.study.layout.outage:  # its operations restore supply, and save nothing
        return {}

    def added_kwh(known: Run | None, reduced: Schedule, solve: Callable[[Schedule], Run]) -> float:
        runs = [day.unchanged.run] if day.is_unchanged(reduced) else [day.unchanged.run, known or solve(reduced)]
        least_kw = min((other.total_loss_kw.sum() for other in runs if other.converged.all()), default=None)
        lost_kw = day.baseline.total_loss_kw.sum() if least_kw is None else least_kw
        return float((lost_kw - run.total_loss_kw.sum()) * horizon.step_h)

    der_kwh = remote_kwh = 0.0
    if (schedule.closed != schedule.closed[0]).any():
        remote_kwh = added_kwh(one_topology, _main_topology_all_day(schedule, day.baseline), simulator.run)
    if schedule.dispatch is not None:
        der_kwh = added_kwh(without_orders, replace(schedule, dispatch=None), simulator.run)
    if not horizon.daily:
        return {"saving_needing_der_kw": der_kwh}
    return {"saving_needing_der_kwh": der_kwh, "saving_needing_remote_kwh": remote_kwh}


def _main_topology_all_day(schedule: Schedule, as_is: Run) -> Schedule:
    """Return the schedule with one topology all day: the one that covers most of the as-is losses."""
    topologies, topology_of_step = np.unique(schedule.closed, axis=0, return_inverse=True)
    main = topologies[np.bincount(topology_of_step.ravel(), as_is.loss_kw).argmax()]
    return replace(schedule, closed=np.tile(main, (len(schedule.closed), 1)))
