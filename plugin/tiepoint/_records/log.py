"""One finished day (or snapshot), as it goes into the result file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from .case import Start
from .findings import Finding
from .run import Run
from .schedule import Horizon, Schedule

Table = dict[str, Any]
"""Columns of equal length, by name."""
Kind = Literal["plan", "sweep", "sites", "hosting", "request"]
"""A result holds one plan, a sweep of outages, the sites for new devices, the hosting capacity of many buses, or a plan
for one request to connect. The series of a sweep, a siting or a map are those of the feeder as it stands."""
NOT_SOLVED = "not solved within the time limit"
"""The flag of an operation that has no readings for that reason."""
AWAITS_RELEASE = "on to the normal state, once any tag is lifted and any dead section released; not solved"
"""The flag of an operation on the way back to normal that the state does not allow yet."""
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


@dataclass(frozen=True, eq=False, kw_only=True)
class DayLog:
    """All that a result holds of one case. Steps count from 0 within the day."""

    kind: Kind = "plan"
    horizon: Horizon
    baseline: Run
    plan: Run
    schedule: Schedule
    preamble: list[str]
    step_commands: list[list[str]]
    summary: dict[str, Any]
    findings: list[Finding]
    order: list[Operation] = field(default_factory=list)
    convergence: list[tuple[int, float]] = field(default_factory=list)
    next_start: Start | None = None
    """The state in which the next day would begin. A sweep has none."""
    tables: dict[str, Table] = field(default_factory=dict)
    """What a particular study adds, such as a Pareto front."""

    def adding(
        self,
        figures: Mapping[str, Any] | None = None,
        tables: Mapping[str, Table] | None = None,
        findings: Iterable[Finding] = (),
    ) -> "DayLog":
        """Return the log with more summary keys, tables and findings."""
        return replace(
            self,
            summary={**self.summary, **(figures or {})},
            tables={**self.tables, **(tables or {})},
            findings=[*self.findings, *findings],
        )
