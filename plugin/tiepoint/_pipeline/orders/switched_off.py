"""What is out of service in a plan although no switch of it opens: a lost source, or a unit on a dead bus."""

from typing import NamedTuple

from ..._records.schedule import Schedule
from ..setup.day import Day


class SwitchedOff(NamedTuple):
    """A source or unit that is off in the step that starts at `hour`, or a regulator control that is held still."""

    hour: float
    element: str


def switched_off(day: Day, schedule: Schedule) -> list[SwitchedOff]:
    """Return what the plan's replay had switched off, step by step."""
    setup, horizon = day.simulator.setup, day.problem.horizon
    always = {*day.study.feeder.unfed_der, *setup.off_in_plan}
    return [
        SwitchedOff(horizon.start_hour(step), element)
        for step, closed in enumerate(schedule.closed)
        for element in sorted(always.union(setup.trips(step, closed) if setup.trips else ()))
    ]
