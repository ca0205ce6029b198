"""One finished day (or snapshot), as it goes into the result file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .run import Run
from .schedule import ControlState, Horizon, Schedule

Table = dict[str, Any]
"""Columns of equal length, by name."""
NOT_SOLVED = "not solved within the time limit"
"""The flag of an operation that has no readings for that reason."""
SOURCE_ANGLE_WARNING = "Models seldom know the angle between substations, so measure across the switch first."


class Operation(NamedTuple):
    """One numbered step of a switching order, with the state that OpenDSS solved after it.

    A closing has the voltage and angle across the switch just before, and the current through it just after. An opening
    has the saving of its close-and-open pair. What does not apply is NaN.
    """

    step: int
    number: int
    action: str
    switch: str
    across_pu: float
    across_deg: float
    loop_amps: float
    v_min_pu: float
    v_max_pu: float
    max_loading_pct: float
    loss_kw: float
    saving_kw: float
    flag: str
    joins_sources: str = ""
    """The two sources that a closing parallels, if it does."""


@dataclass(frozen=True)
class Carry:
    """What one day hands to the next."""

    baseline: ControlState
    plan: ControlState
    closed: tuple[bool, ...]
    first_closed: tuple[bool, ...] = ()
    """The switch states with which the day began."""
    operations: int = 0
    """The operations that a restoration has made so far, since its budget spans the days."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DayLog:
    """Steps count from 0 within the day."""

    horizon: Horizon
    baseline: Run
    plan: Run
    schedule: Schedule
    preamble: list[str]
    step_commands: list[list[str]]
    order: list[Operation]
    convergence: list[tuple[int, float]]
    summary: dict[str, Any]
    carry: Carry
    tables: dict[str, Table] = field(default_factory=dict)
    """What a particular study adds, such as a Pareto front."""
    feeder_of: Callable[[str], str] | None = None
    """If the circuit holds several feeders, this returns the one that a bus or element is on as is; both for a tie."""
