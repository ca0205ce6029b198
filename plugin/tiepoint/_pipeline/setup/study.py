"""One study of a loaded feeder: its options, its switches and its profile."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from ..._inputs.schedule import ScheduleTable
from ..._opendss.model import Model
from ..._opendss.solving.session import EngineSession
from ..._records.arrays import Bools
from ..._records.case import Case, OutageSpell, Start
from ..._records.dates import Calendar
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.options import Options, outage_windows, with_release_defaults
from ..._records.profile import Profile
from ..._records.schedule import Horizon
from ..._results.reader import Result
from ..._topology.layout import Layout
from ..._topology.named_protection import with_named_protection
from ..._topology.outage import Outage, named_elements
from ..._topology.reliability.indices import Reliability
from .area_names import in_area_names
from .feeder_warnings import feeder_findings, primary_findings
from .loaded import FeederSource, holding
from .permissions import manual_switches, named_lines, split_locks, with_lock_files_read
from .present import Present, present_state, with_tagged_outages
from .reliability import feeder_reliability
from .side_inputs import side_file_hashes, study_profile
from .switchgear import Switchgear, SwitchgearKey
from .timing import at_clock, calendar_of, on_day_of_year, timing_findings


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """What every case of one study shares. The model and the switchgear may outlive it, so it changes neither."""

    options: Options
    switchgear: Switchgear
    present: Present
    profile: Profile | None
    calendar: Calendar
    findings: list[Finding]
    manual: Bools
    """The switches that have no remote control."""
    locked_devices: frozenset[str]
    """Regulators and capacitors that stay under their own controls."""
    protective: frozenset[str]
    """The lines that clear faults, besides the model's own fuses, reclosers and relays."""
    in_force: ScheduleTable | None = None
    """The orders under which the profile was measured, if that was not the feeder as it stands."""

    @property
    def session(self) -> EngineSession:
        return self.switchgear.session

    @property
    def model(self) -> Model:
        return self.session.model

    @property
    def feeder(self) -> Feeder:
        return self.session.feeder

    @property
    def layout(self) -> Layout:
        return self.switchgear.layout

    @property
    def is_sweep(self) -> bool:
        """Whether the study takes each section out in turn, and so has no outage of its own."""
        return self.switchgear.key.rules.is_sweep

    @property
    def follows_shapes(self) -> bool:
        """Whether the options or the model say how the loads vary, for a study that can take a day or a snapshot."""
        options = self.options
        if options.profile or options.day or options.date or options.step != Options.step:
            return True
        return any(load.daily or load.yearly for load in self.feeder.loads)

    @cached_property
    def reliability(self) -> Reliability:
        """The evaluator of SAIFI, SAIDI and energy not supplied, with each load at its nominal kW."""
        return feeder_reliability(self.feeder, self.layout, self.session.feeders.heads, self.options)

    @cached_property
    def with_loops_kept(self) -> "Study":
        """The study as `--keep-loops` would have it."""
        options = replace(self.options, keep_loops=True)
        return replace(self, options=options, switchgear=self.switchgear.with_loops_kept)

    @property
    def sha256(self) -> dict[str, str]:
        return self.model.sha256 | side_file_hashes(self.options)

    def case(self, horizon: Horizon, start: Start | None = None, *, steps_before: int = 0) -> Case:
        """Return the case of one of the study's days. Without `start`, it begins with the feeder as it stands."""
        controls = self.feeder.loaded_state
        return Case(
            horizon=horizon,
            start=start or Start(controls, controls, tuple(self.layout.start.tolist())),
            outages=self._outages(),
            steps_before=steps_before,
            is_last=not horizon.daily or horizon.day == self.options.day_numbers[-1],
        )

    def _outages(self) -> tuple[OutageSpell, ...]:
        outage, windows = self.layout.outage, outage_windows(self.options)
        if outage is None:
            return ()
        if not windows:
            return (OutageSpell(outage.elements),)
        first_hour = 24 * (self.options.day_numbers[0] - 1)
        spells = []
        for pattern, (start_h, end_h) in zip(self.options.outage, windows, strict=True):
            elements = tuple(named_elements(self.feeder, [pattern]))
            # Before its hours the plan would close onto a fault that is there already.
            start_h = -math.inf if outage.trips.opened and outage.of_only(elements).has_struck else start_h
            spells.append(OutageSpell(elements, first_hour + start_h, first_hour + end_h))
        return tuple(spells)

    def outages_by_step(self, case: Case) -> list[Outage | None]:
        """Return the outage that lasts in each step of a case, or None for a step in which nothing is out."""
        outage = self.layout.outage
        return [outage.of_only(elements) if outage and elements else None for elements in case.elements_out]


@contextmanager
def open_study(feeder: FeederSource | Result, options: Options, *, is_sweep: bool = False) -> Iterator[Study]:
    """Yield a study of a feeder, which is loaded unless it is already. A result stands for its own feeder."""
    options = with_release_defaults(options)
    with holding(feeder) as holder:
        normal = holder.model(options).feeder
        options = in_area_names(normal, on_day_of_year(normal, at_clock(options, holder.origin.clock_h)))
        options = with_lock_files_read(normal, options)
        protective = named_lines(normal, options.protective, "--protective")
        present = present_state(with_named_protection(normal, protective), options)
        options = replace(with_tagged_outages(options, present), lock=(*options.lock, *present.tagged_plant))
        model = holder.in_state(present.orders)
        switchgear = holder.switchgear(
            model, SwitchgearKey.of(model.feeder, options, present, protective, is_sweep=is_sweep)
        )
        surveyed = switchgear.session.feeder
        profile = study_profile(surveyed, options, is_sweep=is_sweep)
        calendar = calendar_of(options, profile)
        findings = [*holder.origin.findings, *model.findings, *switchgear.findings]
        findings += [
            *feeder_findings(surveyed, normal),
            *primary_findings(surveyed, options),
            *timing_findings(options, calendar),
        ]
        if profile:
            findings += profile.findings
        yield Study(
            options=options,
            switchgear=switchgear,
            present=present,
            profile=profile,
            calendar=calendar,
            findings=findings,
            manual=manual_switches(surveyed, switchgear.layout, options.remote),
            locked_devices=split_locks(surveyed, options.lock)[0],
            protective=protective,
        )
