"""What one plan is asked for: the state at the start, the steps with their times, and any outages."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Bools
from .schedule import ControlState, Horizon


@dataclass(frozen=True)
class Start:
    """The state in which a case begins. That of a later day is what the day before left."""

    baseline: ControlState
    """The taps, capacitors and stored energy of the as-is run."""
    plan: ControlState
    """The same for the plan, which goes its own way from the first day on."""
    closed: tuple[bool, ...]
    """The state of each switch."""
    first_closed: tuple[bool, ...] = ()
    """The switch states with which the day before began."""
    operations: int = 0
    """The operations that have been made so far, since a restoration's budget spans the days."""
    loops_kept: bool = False
    """Whether an earlier day needed the loops that are closed as given. They then stay closed."""


class OutageSpell(NamedTuple):
    """The time for which some elements are out of service, in hours from the start of day 1."""

    elements: tuple[str, ...]
    start_h: float = -math.inf
    end_h: float = math.inf

    def steps_out(self, horizon: Horizon) -> Bools:
        """Return, for each step, whether the outage lasts through any part of it."""
        hours = np.array([horizon.start_hour(step) for step in range(horizon.steps)])
        return (hours + horizon.step_h > self.start_h + 1e-9) & (hours < self.end_h - 1e-9)


@dataclass(frozen=True)
class Case:
    """A snapshot, a day or part of a day to plan. A study of several days has a case for each."""

    horizon: Horizon
    start: Start
    outages: tuple[OutageSpell, ...] = ()
    steps_before: int = 0
    """How many steps the study's earlier days have."""
    is_last: bool = True
    """Whether the study ends with this case."""

    @property
    def is_first(self) -> bool:
        """Whether the study begins with this case, so that its first operations are made only once."""
        return self.steps_before == 0

    @property
    def elements_out(self) -> list[frozenset[str]]:
        """The elements that are out through any part of each step."""
        marks = [(spell.elements, spell.steps_out(self.horizon)) for spell in self.outages]
        return [frozenset(name for names, out in marks if out[k] for name in names) for k in range(self.horizon.steps)]

    @property
    def steps_out(self) -> Bools:
        """Whether any outage lasts through any part of each step."""
        out = np.zeros(self.horizon.steps, dtype=bool)
        for spell in self.outages:
            out |= spell.steps_out(self.horizon)
        return out
