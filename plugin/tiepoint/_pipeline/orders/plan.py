"""A schedule that has passed the planner."""

from typing import NamedTuple

from ..._opendss.solving.simulator import Replay
from ..._records.findings import Finding
from ..._search.problem import Outcome
from ..setup.day import Day
from .switching_order import SwitchingOrder


class Plan(NamedTuple):
    """A schedule that holds on a freshly loaded feeder, with its switching order. Only the planner makes one."""

    day: Day
    outcome: Outcome
    replay: Replay
    order: SwitchingOrder
    findings: tuple[Finding, ...]
    """What the planner has to say about it."""
