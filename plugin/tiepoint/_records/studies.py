"""Which options each study takes, and the check of a set of options before any feeder is loaded.

Each field of `Options` has a role and says what it needs and excludes. The table `STUDIES` says which roles each study
takes. Together they decide the refusals, the findings of options that have no effect, each command's flags, and the
types of each function's keywords.
"""

from collections.abc import Collection, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

from .codes import Code
from .errors import InputError
from .findings import Finding
from .options import Options, Role, flag, method_name, outage_windows, start_hour, studies_a_moment
from .wording import listed


class StudyRules(NamedTuple):
    """The options of one study. One that it neither takes nor refuses is accepted with a finding."""

    title: str
    """What the study does, as the start of a message."""
    roles: tuple[Role, ...]
    days: bool
    """Whether it can cover a day, and so takes the options of a day among those roles."""
    also: tuple[str, ...] = ()
    """Options of other roles that it takes."""
    refuses: tuple[str, ...] = ()
    ignores: tuple[str, ...] = ()
    """Options of its own roles that have no effect on it."""
    waives: tuple[str, ...] = ()
    """Options whose usual needs and exclusions do not apply in it."""
    choices: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Options of which it takes only some values."""

    @property
    def sweeps(self) -> bool:
        """Whether it takes each section out in turn."""
        return "sweep" in self.roles


_PLANNING: tuple[Role, ...] = ("feeder", "checks", "prices", "outage", "search")
RELIABILITY_DATA = ("protective", "remote", "failure_rate", "repair_hours", "switching_hours")
"""The options that describe how a feeder fails and is restored."""
_RESTORATION = ("shed", "outage_hours")
_OF_A_MOMENT = ("profile", "column", "time_zone", "day", "step")
"""The options of a day that a snapshot takes too, with `--hour`."""

STUDIES = {
    "optimize": StudyRules("optimize plans one operating point", _PLANNING, days=False, also=("hour",)),
    "daily": StudyRules("daily plans each step of a day", _PLANNING, days=True),
    "pareto": StudyRules(
        "pareto weighs losses against cost",
        _PLANNING,
        days=False,
        also=("hour",),
        refuses=("alternatives", "taps", "capacitors", "interruption_cost", *_RESTORATION, "priorities"),
        waives=("population", "iterations"),
        choices=(("method", ("auto", "crow")), ("objective", ("total-loss", "loss", "cost"))),
    ),
    "compare": StudyRules(
        "A comparison runs each of --methods on one snapshot or one day",
        _PLANNING,
        days=True,
        refuses=("days", "scenarios", "alternatives", "seasonal", "fault_study", *_RESTORATION, "priorities"),
        ignores=("method",),
    ),
    "contingency": StudyRules(
        "contingency takes each section out in turn at one moment, and restores the most load in the fewest operations",
        ("feeder", "checks", "sweep"),
        days=True,
        also=("shed", "priorities", "max_operations", "no_switching", "no_der", "time_limit"),
        refuses=(
            *("outage", "outage_hours", "planned", "cut_lines"),
            *("days", "from_", "scenarios", "seasonal", "alternatives"),
        ),
        ignores=("fault_study", "switch_hour"),
        waives=("shed", "priorities"),
    ),
    "site": StudyRules(
        "site chooses new devices for the feeder as it stands",
        ("feeder", "siting"),
        days=True,
        also=(*RELIABILITY_DATA, "lost_load_price"),
        refuses=("days", "outage", "from_"),
        ignores=("keep_loops",),
    ),
    "hosting": StudyRules(
        "hosting finds what fits on one day",
        ("feeder", "checks", "hosting"),
        days=True,
        also=("max_operations", "no_switching"),
        refuses=("days", "outage", "from_", "ignore_limits"),
    ),
    "replay": StudyRules(
        "A replay makes no search",
        ("feeder", "checks", "prices", "outage"),
        days=True,
        also=("hour",),
        ignores=("priorities",),
    ),
    "inspect": StudyRules(
        "inspect only reads the feeder",
        ("feeder",),
        days=True,
        also=("outage", "cut_lines", "planned", "shed"),
        waives=("cut_lines", "planned", "shed"),
    ),
}
"""`--seasonal`, `--scenarios` and `--outage` are options of these studies, and their entries in `Options` say what they
exclude. A batch runs `daily`, `contingency`, `site` or `hosting`."""

_FIELDS: dict[str, Any] = {field.name: field for field in fields(Options)}


def taken_by(study: str, role: Role | None = None) -> list[str]:
    """Return the names of the options that have an effect on a study, or those of them that have one role."""
    rules = STUDIES[study]
    return [
        name
        for name, field in _FIELDS.items()
        if (field.metadata["role"] in rules.roles or name in rules.also)
        and name not in (*rules.refuses, *rules.ignores)
        and (rules.days or not field.metadata.get("daily") or name in _OF_A_MOMENT)
        and role in (None, field.metadata["role"])
    ]


def with_role(*roles: Role) -> list[str]:
    """Return the names of the options that have one of these roles."""
    return [name for name, field in _FIELDS.items() if field.metadata["role"] in roles]


def given_options(options: Options) -> dict[str, Any]:
    """Return the options that differ from their defaults."""
    return {name: value for name, field in _FIELDS.items() if (value := getattr(options, name)) != field.default}


def check_options(study: str, options: Options, *, daily: bool, methods: Collection[str] = ()) -> list[Finding]:
    """Raise InputError for options that a study cannot honour, and return findings of those that have no effect.

    `daily` is false for a snapshot. `methods` names the search methods of a study that runs several.
    """
    rules, given, taken = STUDIES[study], given_options(options), taken_by(study)
    if refusal := next(_refusals(rules, options, given, taken, daily), None):
        raise InputError(refusal)
    if study == "replay":  # its options come mostly from the search that made the schedule
        return []
    idle = _idle_options(rules, options, given, taken, methods or [method_name(options.method)])
    return [Finding(Code.IDLE_OPTION, sentence) for sentence in idle]


def _refusals(
    rules: StudyRules, options: Options, given: dict[str, Any], taken: Collection[str], daily: bool
) -> Iterator[str]:
    if refused := [name for name in given if name in rules.refuses]:
        yield f"{rules.title}, so it takes no {_flags(refused)}."
    for name, values in rules.choices:
        if getattr(options, name) not in values:
            yield f"{rules.title}, and takes only {flag(name)} {_either(values)}."
    for name in given:
        entry = _FIELDS[name].metadata
        if entry.get("daily") and not daily and not (name in _OF_A_MOMENT and studies_a_moment(options)):
            hint = " Give --hour for one moment of it." * (name in _OF_A_MOMENT and "hour" in taken)
            yield f"{flag(name)} applies to a day, not to a snapshot.{hint}"
        if name == "hour" and not rules.sweeps and (daily or name not in taken) and "checks" in rules.roles:
            yield "--hour names one moment, for optimize, pareto or contingency. For the rest of a day, give --from."
        if name == "plan" and "search" in rules.roles:
            yield "--plan applies to contingency alone. To start where a plan has got to, give --previous."
        if name == "time_zone" and not given.keys() & {"profile", "date"}:
            yield "--time-zone describes a profile or dated orders. Give --profile or --date."
        if name not in taken or name in rules.waives:
            continue
        if lacking := [other for other in entry.get("needs", ()) if other not in given]:
            yield f"{flag(name)} {entry['does']}. Give {flag(lacking[0])}."
        if excluded := [other for other in entry.get("excludes", ()) if other in given and other in taken]:
            yield f"{flag(name)} {entry['does']}, so it takes no {_flags(excluded)}."
        if "method" in taken and "methods" in entry and options.method not in entry["methods"]:
            yield f"{flag(name)} needs --method {_either(entry['methods'])}, not {method_name(options.method)}."
    for start_h, end_h in outage_windows(options) if "outage_hours" in taken else ():
        hours = f"--outage-hours {start_h:g}-{end_h:g}"
        if end_h > 24 * options.days:
            yield f"{hours} ends after the study's {24 * options.days} hours. See --days."
        if end_h <= start_hour(options):
            yield f"{hours} is over by --from {options.from_}. Leave that outage out."


def _idle_options(
    rules: StudyRules, options: Options, given: dict[str, Any], taken: Collection[str], methods: Collection[str]
) -> Iterator[str]:
    """Yield a sentence on each option that was given and has no effect."""
    if unused := [name for name in given if name not in taken]:
        yield f"{rules.title}, so {listed(map(flag, unused), 12)} {'has' if len(unused) == 1 else 'have'} no effect."
    for name in given:
        if name not in taken or name in rules.waives:
            continue
        entry, idle = _FIELDS[name].metadata, f"{flag(name)} has no effect"
        if (wanted := entry.get("idle_without")) and not given.keys() & set(wanted):
            yield f"{idle} without {_flags(wanted)}."
        elif overriding := [other for other in entry.get("idle_with", ()) if other in given]:
            yield f"{idle} with {flag(overriding[0])}."
        elif options.objective not in entry.get("objectives", [options.objective]):
            yield f"{idle} without --objective {_either(entry['objectives'])}."
        elif all(method in entry.get("idle_methods", ()) for method in methods):
            yield f"{idle} on --method {_either(methods)}."
        elif others := [method for method in methods if method not in entry.get("methods", methods)]:
            yield f"{idle} on --method {_either(others)}."


def _flags(names: Collection[str]) -> str:
    return _either([flag(name) for name in names])


def _either(words: Collection[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} or {last}" if first else last
