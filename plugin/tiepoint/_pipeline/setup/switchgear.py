"""What studies of one model share if they may move the same switches: the layout, the meters and the fast model."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ..._opendss.model import Model
from ..._opendss.solving.session import EngineSession
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.options import Options
from ..._results.writer import FeederOf, feeder_image
from ..._search.surrogate.cache import SurrogateCache
from ..._topology.layout import Layout
from ..._topology.locator import Locator
from ..._topology.named_protection import with_named_protection
from ..._topology.selection import SwitchRules, select_switches
from .permissions import split_locks
from .present import Present
from .side_inputs import switch_choice

_LAYOUT_OPTIONS = ("keep_loops", "no_switching", "outage", "outage_hours", "shed", "planned", "cut_lines", "defaults")


class SwitchgearKey(NamedTuple):
    """All that a study's `Switchgear` depends on, besides the model."""

    rules: SwitchRules
    all_capacitors: bool
    """Whether the plan may switch the capacitors that no control does."""
    first_hour: float
    """The hour of the year that chooses among seasonal ratings, and 0 for a model that has none."""
    protective: frozenset[str]
    """The lines that clear faults, besides the model's own devices."""

    @staticmethod
    def of(
        feeder: Feeder, options: Options, present: Present, protective: frozenset[str], *, is_sweep: bool
    ) -> "SwitchgearKey":
        choice = switch_choice(feeder, options)
        rules = SwitchRules(
            choice=choice if isinstance(choice, str) else frozenset(choice),
            locks=tuple(split_locks(feeder, options.lock)[1]),
            options=Options(**{name: getattr(options, name) for name in _LAYOUT_OPTIONS}),
            is_sweep=is_sweep,
            held=present.held,
            tripped=present.tripped,
        )
        first_hour = 24 * (options.day_numbers[0] - 1) if feeder.seasons else 0
        return SwitchgearKey(rules, options.capacitors, first_hour, protective)


@dataclass(frozen=True, eq=False)
class Switchgear:
    """The switches of a study, with everything that is worked out from them and the network alone."""

    key: SwitchgearKey
    layout: Layout
    findings: tuple[Finding, ...]
    """What explains the layout."""
    session: EngineSession
    cache: SurrogateCache = field(default_factory=SurrogateCache)

    @staticmethod
    def of(model: Model, key: SwitchgearKey) -> "Switchgear":
        feeder = model.feeder.with_all_capacitors() if key.all_capacitors else model.feeder
        feeder = with_named_protection(feeder.in_season(key.first_hour), key.protective)
        layout, findings = select_switches(feeder, key.rules)
        return Switchgear(key, layout, tuple(findings), EngineSession(model, feeder, layout.switches))

    @cached_property
    def feeder_of(self) -> FeederOf | None:
        """The function that names the feeder of a bus or element, if the circuit holds several."""
        feeders = self.session.feeders
        return Locator(self.session.feeder, feeders, self.layout.as_is).feeder_of if len(feeders.heads) > 1 else None

    @cached_property
    def image(self) -> bytes:
        """The part of a result file that describes the feeder."""
        return feeder_image(self.session.feeder, self.session.points, self.layout, self.feeder_of)

    @cached_property
    def with_loops_kept(self) -> "Switchgear":
        """The same switches as `--keep-loops` would lay them out."""
        rules = self.key.rules._replace(options=replace(self.key.rules.options, keep_loops=True))
        layout, findings = select_switches(self.session.feeder, rules)
        return Switchgear(self.key._replace(rules=rules), layout, tuple(findings), self.session)
