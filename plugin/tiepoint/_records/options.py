"""Every setting of a study, described once for the command line, TOML files and Python."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypedDict, Unpack

from .dates import parse_day
from .errors import InputError, suggestion
from .hours import check_hour, parse_hour, parse_window
from .profile import Frame, FrameText

if TYPE_CHECKING:
    from .keywords import OptionsKeywords

OBJECTIVES = (
    "loss",
    "total-loss",
    "energy",
    "peak",
    "violations",
    "voltage",
    "loss-voltage",
    "loss-ivd",
    "cost",
    "loading",
    "reliability",
)
_UNPRICED = {"crew_cost": 0.0, "lost_load_price": 0.0, "separate_substations": True}
RELEASE_DEFAULTS: dict[str, dict[str, Any]] = {"current": {}, "0.3.0": _UNPRICED, "0.2.0": _UNPRICED}
"""The values that options take under `--defaults`, unless they are given. Release 0.2.0 also has `has_old_defaults`."""
SITING_MEASURES = {"saidi": "saidi_h", "saifi": "saifi", "ens": "ens_kwh"}
"""The summary key of each index that `--by` may name."""
HOSTING_KINDS = ("generation", "load", "growth")
SWITCH_CHOICES = ("auto", "flagged", "all")
MAX_DAYS = 3660
SHORTEST_STEP_S = 60
NOW = "now"
"""As `from_` or `hour`, the time that the clock of an open circuit shows."""

StrPath = str | os.PathLike[str]


class Bounds(NamedTuple):
    """The bounds of voltage, and of loading in % of normal amps."""

    lowest_pu: float
    highest_pu: float
    loading_pct: float


DEFAULT_BOUNDS = Bounds(0.95, 1.05, 100.0)


class OpenEngine(Protocol):
    """An OpenDSSDirect.py or DSS-Python engine in which the caller has a circuit open."""

    @property
    def Text(self) -> Any: ...


Role = Literal["feeder", "checks", "prices", "outage", "sweep", "search", "siting", "hosting"]
"""What an option is about, which decides the studies that take it (see `studies.STUDIES`): the feeder, its loads and
what may move; the limits and checks of a finished plan; prices; one outage; the N-1 sweep; how a plan is sought; new
devices; or hosting capacity."""


class _Rules(TypedDict, total=False):
    """What an entry of `Options` may say besides its default, type and help. The tuples of text name other options."""

    low: float
    high: float
    metavar: str
    many: bool
    """It may be repeated."""
    path: bool
    """It may name a file."""
    daily: bool
    """It is refused for a snapshot."""
    needs: tuple[str, ...]
    """It is refused without all of these."""
    excludes: tuple[str, ...]
    """It is refused with any of these."""
    does: str
    """What it does, to explain those two refusals: "describes an outage"."""
    methods: tuple[str, ...]
    """It is refused with any other search method."""
    idle_without: tuple[str, ...]
    """It gets a finding unless one of these is given."""
    idle_with: tuple[str, ...]
    """It gets a finding if one of these is given."""
    idle_methods: tuple[str, ...]
    """It gets a finding under these search methods."""
    objectives: tuple[str, ...]
    """It gets a finding under any other objective."""


def _option(default: Any, kind: type, text: str, *, role: Role = "search", **rules: Unpack[_Rules]) -> Any:
    """Return a field of `Options`. Its flag, TOML key, keyword, refusals and findings all follow from this entry."""
    return field(default=default, metadata={"kind": kind, "help": text, "role": role, **rules})


_NOT_SWARMS = ("auto", "exhaustive")
_NOT_IN_A_RESTORATION = ("method", "alternatives", "scenarios")


@dataclass(frozen=True, kw_only=True)
class Options:
    """A checked set of options, which any study takes as its second argument.

    Each is the command-line option of the same name, with underscores. One that may be repeated takes a list.

    Raises
    ------
    InputError
        A value has the wrong type or is out of range, or two limits contradict each other.

    Examples
    --------
    >>> options = tiepoint.Options(v_min=0.92, lock=["Line.b7"])
    >>> "Line.b7" in tiepoint.optimize("example:ieee33", options).summary["open_switches"]
    False
    """

    method: str | Callable[..., object] = _option("auto", str, "Search method.", metavar="NAME")
    objective: str = _option("total-loss", str, f"What to optimise: {', '.join(OBJECTIVES)}.", metavar="NAME")
    defaults: str = _option(
        "current", str, "Whose defaults apply: current, 0.3.0 or 0.2.0.", metavar="RELEASE", role="feeder"
    )
    seed: int = _option(0, int, "On one computer, the same seed and input give the same schedule.", low=0)
    population: int | None = _option(
        None, int, "Population of a swarm method.", low=2, high=100_000, idle_methods=_NOT_SWARMS
    )
    iterations: int | None = _option(None, int, "Iterations of a swarm method.", low=1, idle_methods=_NOT_SWARMS)
    time_limit: float | None = _option(None, float, "Seconds after which a day's search stops.", low=0)
    v_min: float | None = _option(None, float, "Hard lower voltage limit, pu.", low=0, high=2, role="checks")
    v_max: float | None = _option(None, float, "Hard upper voltage limit, pu.", low=0.3, high=2, role="checks")
    max_loading: float | None = _option(None, float, "Hard loading limit, % of normal amps.", low=0, role="checks")
    strict_limits: bool = _option(False, bool, "Do no harm in each step, with next to no slack.", role="checks")
    ignore_limits: bool = _option(False, bool, "No voltage or loading limits.", role="checks")
    primary_only: bool = _option(False, bool, "Judge only buses and branches above 1 kV.", role="checks")
    switches: StrPath | Collection[str] = _option(
        "auto", str, "Which lines may move.", metavar="auto|flagged|all|FILE", path=True, role="feeder"
    )
    lock: tuple[StrPath, ...] = _option(
        (),
        str,
        "Devices that must not move or take orders; * is a wildcard.",
        metavar="PATTERN|FILE",
        many=True,
        path=True,
        role="feeder",
    )
    ties: StrPath | Frame | FrameText | None = _option(
        None, str, "A table of ties that the models lack or leave closed.", metavar="FILE", path=True, role="feeder"
    )
    separate_substations: bool = _option(
        False, bool, "Give each master its own copy of a substation transformer that several hold.", role="feeder"
    )
    keep_loops: bool = _option(False, bool, "Loops that are closed as given stay closed.", role="feeder")
    max_operations: int | None = _option(
        None, int, "Most switch operations; for several days, in each.", low=0, idle_with=("no_switching",)
    )
    switch_cost: float | None = _option(
        None,
        float,
        "Price of every operation in the objective's unit. Default: more for one that recurs.",
        low=0,
        idle_with=("no_switching",),
    )
    customer_hour_cost: float | None = _option(
        None, float, "Price of each customer-hour added outside the voltage band. Default: 0.02 kWh.", low=0
    )
    wear_cost: float | None = _option(
        None, float, "Price of each tap step or capacitor switching added. Default: 0.1 % of losses.", low=0, daily=True
    )
    order_cost: float | None = _option(
        None, float, "Price of giving one inverter orders. Default: 0.005 kWh a day.", low=0, idle_with=("no_der",)
    )
    interruption_cost: float = _option(
        0.0, float, "Price of a kWh that failures leave unsupplied, in the objective's unit.", low=0
    )
    alternatives: bool = _option(False, bool, "Also the best plan at each smaller number of operations.")
    fault_study: bool = _option(
        False, bool, "The lowest fault current in each moved section, before and after.", role="checks"
    )
    remote: tuple[StrPath, ...] = _option(
        (),
        str,
        "Switches with remote control. They restore supply in minutes, and only they may move after step 0.",
        metavar="PATTERN|FILE",
        many=True,
        path=True,
        role="checks",
    )
    protective: tuple[StrPath, ...] = _option(
        (),
        str,
        "Switches that clear faults, besides the model's own.",
        metavar="PATTERN|FILE",
        many=True,
        path=True,
        role="checks",
    )
    failure_rate: float = _option(
        0.065, float, "Failures a km and year of primary lines whose model gives none.", low=0, high=100, role="checks"
    )
    repair_hours: float = _option(
        5.0, float, "Time to repair, where the model gives none.", low=0, high=8760, role="checks"
    )
    switching_hours: float = _option(
        1.0, float, "Time to isolate a failure and restore by hand.", low=0, high=8760, role="checks"
    )
    taps: bool = _option(False, bool, "Schedule the regulators' taps, in place of their controls.", methods=_NOT_SWARMS)
    capacitors: bool = _option(
        False, bool, "Schedule the capacitors' steps, in place of their controls.", methods=_NOT_SWARMS
    )
    outage: tuple[str, ...] = _option(
        (),
        str,
        "A line, transformer, regulator or source that is out, with its section.",
        metavar="ELEMENT",
        many=True,
        role="outage",
    )
    outage_hours: str | tuple[str, ...] | None = _option(
        None,
        str,
        "When the outages before it are out, such as 8-16. Given once, it holds for all.",
        metavar="START-END",
        daily=True,
        role="outage",
        does="plans one restoration",
        needs=("outage",),
        excludes=_NOT_IN_A_RESTORATION,
    )
    shed: bool = _option(
        False,
        bool,
        "Restore the most load that keeps the limits, in the fewest operations.",
        role="outage",
        does="plans one restoration",
        needs=("outage",),
        excludes=_NOT_IN_A_RESTORATION,
    )
    priorities: StrPath | None = _option(
        None,
        str,
        "A weight for each load, for --shed.",
        metavar="FILE",
        path=True,
        role="outage",
        does="says what to shed last in an outage",
        needs=("outage", "shed"),
    )
    planned: bool = _option(
        False,
        bool,
        "Move load before the outage starts, and keep the usual limits.",
        role="outage",
        does="describes an outage",
        needs=("outage",),
    )
    cut_lines: bool = _option(
        False,
        bool,
        "Open the lines of the outage themselves, though they are no switches.",
        role="outage",
        does="describes an outage",
        needs=("outage",),
    )
    hour: str | None = _option(
        None,
        str,
        "The time of day to study. Default: for contingency the peak, if loads have shapes; else snapshot.",
        metavar="HOUR|peak|snapshot",
        role="sweep",
    )
    plan: StrPath | None = _option(
        None,
        str,
        "Start from this result's switch states, and compare with as is.",
        metavar="RESULT.h5",
        path=True,
        role="sweep",
    )
    no_switching: bool = _option(False, bool, "Leave the switches as they are.")
    no_der: bool = _option(False, bool, "Leave PV and storage to the model's own controls.")
    der_min_kva: float = _option(0.0, float, "PV units and batteries of fewer kVA take no orders.", low=0)
    add: tuple[StrPath, ...] = _option(
        (), str, "A .dss file of extra elements.", metavar="FILE", many=True, path=True, role="feeder"
    )
    state: StrPath | Frame | FrameText | None = _option(
        None,
        str,
        "The network as it is now: switch states, tags, battery charge and taps.",
        metavar="FILE",
        path=True,
        role="feeder",
    )
    previous: StrPath | None = _option(
        None,
        str,
        "Start where this plan has got to, wherever --state is silent.",
        metavar="PLAN.h5",
        path=True,
        role="feeder",
    )
    date: str | None = _option(
        None,
        str,
        "The day to plan. If the profile ends before it, the day is forecast.",
        metavar="YYYY-MM-DD",
        role="feeder",
        does="names the day",
        excludes=("day",),
    )
    from_: str | None = _option(
        None,
        str,
        "Plan only the rest of the day, from this time.",
        metavar="HH:MM",
        daily=True,
        role="checks",
        does="plans the rest of one day",
        excludes=("days", "seasonal", "switch_hour"),
    )
    load_mult: float = _option(1.0, float, "Scale the loads.", low=0, high=100, role="feeder")
    price: float | None = _option(
        None, float, "Grid price a kWh, where no profile gives one. Default for losses: 0.10.", role="prices"
    )
    lost_load_price: float | None = _option(
        None, float, "Money for a kWh not supplied. Default: 3, charged only on a rise.", low=0, role="prices"
    )
    crew_cost: float | None = _option(
        None, float, "Money for an operation that is made once. Default: 75.", low=0, role="prices"
    )
    payback_days: float | None = _option(
        None, float, "Days in which an operation must pay for its crew. Default: 365.", low=1, role="prices"
    )
    source_price: tuple[str, ...] = _option(
        (), str, "Price a kWh at one source.", metavar="NAME=PRICE", many=True, role="prices"
    )
    pv_price: float = _option(0.0, float, "Price of a kWh from PV.", role="prices", objectives=("cost",))
    wind_price: float = _option(0.0, float, "Price of a kWh from wind generators.", role="prices", objectives=("cost",))
    battery_price: float = _option(0.0, float, "Price of a kWh discharged.", low=0, role="prices", objectives=("cost",))
    profile: StrPath | Frame | FrameText | None = _option(
        None, str, "Measured power or multipliers, and prices.", metavar="FILE", daily=True, path=True, role="feeder"
    )
    column: tuple[str, ...] = _option(
        (),
        str,
        "Which column of the profile is load, head, pv and so on.",
        metavar="NAME=HEADING",
        many=True,
        daily=True,
        role="feeder",
        does="describes a profile",
        needs=("profile",),
    )
    time_zone: str | None = _option(
        None,
        str,
        "The feeder's zone, such as Europe/Rome, for a profile in UTC and for dated orders.",
        metavar="ZONE",
        daily=True,
        role="feeder",
    )
    day: int | None = _option(
        None, int, "Day of yearly shapes or a long profile, from 1.", low=1, daily=True, role="feeder"
    )
    days: int = _option(1, int, "How many days in a row.", low=1, high=MAX_DAYS, daily=True, role="feeder")
    step: str = _option("1h", str, "Step length, such as 15min.", metavar="LENGTH", daily=True, role="feeder")
    no_return: bool = _option(
        False, bool, "Put no price on returning to the day's first state.", daily=True, idle_with=("no_switching",)
    )
    seasonal: bool = _option(
        False,
        bool,
        "One topology for all of --days.",
        daily=True,
        does="holds one topology for many days",
        excludes=("method", "scenarios", "outage", "alternatives", "no_switching"),
    )
    max_tap_moves: int | None = _option(
        None,
        int,
        "Tap steps a day for each regulator. Default: as under its control.",
        low=0,
        daily=True,
        idle_without=("taps",),
    )
    max_capacitor_moves: int | None = _option(
        None,
        int,
        "Switchings a day for each capacitor. Default: as under its control.",
        low=0,
        daily=True,
        idle_without=("capacitors",),
    )
    move_cost: float | None = _option(
        None,
        float,
        "Price of a tap step or capacitor switching, in the objective's unit.",
        low=0,
        daily=True,
        idle_without=("taps", "capacitors"),
    )
    fixed_topology: bool = _option(False, bool, "One topology all day.", daily=True, idle_with=("no_switching",))
    switch_hour: float | None = _option(
        None,
        float,
        "Time of day at which the operations that are made once are done.",
        metavar="HH:MM",
        low=0,
        high=23.99,
        daily=True,
        role="checks",
        idle_with=("no_switching",),
    )
    scenarios: int | None = _option(
        None,
        int,
        "Choose one switching plan for this many weather and load scenarios.",
        low=2,
        high=1000,
        daily=True,
        does="plans the switching of one day",
        excludes=("days", "alternatives", "taps", "capacitors"),
    )
    end_soc: float | None = _option(
        None,
        float,
        "Least % stored at the end of the day. Default: as at its start.",
        low=0,
        high=100,
        daily=True,
        idle_with=("no_der",),
    )
    reclosers: int | None = _option(
        None,
        int,
        "How many switches to make reclosers.",
        low=0,
        high=100,
        role="siting",
        does="sites one kind of device",
        excludes=("remote_switches",),
    )
    remote_switches: int | None = _option(
        None, int, "How many switches to give remote control.", low=0, high=100, role="siting"
    )
    candidates: tuple[StrPath, ...] = _option(
        (), str, "The switches to choose among.", metavar="PATTERN|FILE", many=True, path=True, role="siting"
    )
    by: str = _option("saidi", str, "The index to minimise.", metavar="saidi|saifi|ens", role="siting")
    bus: tuple[str, ...] = _option(
        (), str, "Study only this bus, and plan to fit the most there.", metavar="BUS", many=True, role="hosting"
    )
    kind: str = _option("generation", str, "What is added.", metavar="generation|load|growth", role="hosting")
    hours: str | None = _option(
        None,
        str,
        "When the plant runs at full power. Default: 10-15 for generation, else all day.",
        metavar="START-END|snapshot",
        role="hosting",
    )
    pf: float = _option(
        1.0,
        float,
        "The plant's power factor: positive absorbs vars, negative delivers them.",
        low=-1,
        high=1,
        role="hosting",
    )
    min_pf: float | None = _option(
        None, float, "The lowest power factor that a plan may choose.", low=0.5, high=1, role="hosting"
    )
    max_step: float = _option(
        0.03, float, "The most that a voltage may jump when the plant trips, pu.", low=1e-4, high=1, role="hosting"
    )
    max_kw: float = _option(20_000.0, float, "The largest plant that is studied.", low=1, high=1e6, role="hosting")
    growth_rate: float = _option(3.0, float, "Growth of the load, % a year.", low=0.01, high=100, role="hosting")

    if TYPE_CHECKING:  # a keyword takes more than its field stores, such as a list or one name for a tuple

        def __init__(self, **settings: Unpack["OptionsKeywords"]) -> None: ...

    def __post_init__(self) -> None:
        for f in fields(self):
            value = getattr(self, f.name)
            if f.name == "column" and isinstance(value, Mapping):
                value = [f"{name}={heading}" for name, heading in value.items()]
            if f.name == "switch_hour" and isinstance(value, str | datetime.time):
                value = _time_of_day(flag(f.name), _as_written(value))
            if f.name == "bus":  # buses may be named by number
                value = [_as_written(each) for each in (value if isinstance(value, list | tuple) else [value])]
            if f.name in ("hour", "from_", "date"):
                value = _as_written(value)
            if f.name in ("profile", "state", "ties") and isinstance(value, Frame | FrameText):
                name = "DataFrame" if f.name == "profile" else f"DataFrame of the {f.name}"
                object.__setattr__(self, f.name, value if isinstance(value, FrameText) else FrameText.of(value, name))
            elif f.name == "outage_hours" and isinstance(value, list | tuple):
                windows = tuple(_checked(f.name, item, f.metadata) for item in value)
                object.__setattr__(self, f.name, windows if len(windows) > 1 else next(iter(windows), None))
            elif f.name == "switches" and isinstance(value, Iterable) and not isinstance(value, str | bytes):
                object.__setattr__(self, f.name, _line_names(value))
            elif f.metadata.get("many"):
                items = tuple(value) if isinstance(value, list | tuple) else (value,)
                object.__setattr__(self, f.name, tuple(_checked(f.name, item, f.metadata) for item in items))
            elif not (value is None is f.default or (f.name == "method" and callable(value))):
                object.__setattr__(self, f.name, _checked(f.name, value, f.metadata))
        if self.objective not in OBJECTIVES:
            raise InputError(f"Unknown objective '{self.objective}'. Choose from {', '.join(OBJECTIVES)}.")
        if self.defaults not in RELEASE_DEFAULTS:
            raise InputError(f"Unknown --defaults '{self.defaults}'. Choose from {', '.join(RELEASE_DEFAULTS)}.")
        if self.kind not in HOSTING_KINDS:
            raise InputError(f"Unknown --kind '{self.kind}'. Choose from {', '.join(HOSTING_KINDS)}.")
        if abs(self.pf) < 0.1:
            raise InputError(f"--pf must be at least 0.1 either way, not {self.pf:g}.")
        hosting_hours(self)
        if self.by not in SITING_MEASURES:
            raise InputError(f"Unknown --by '{self.by}'. Choose from {', '.join(SITING_MEASURES)}.")
        if self.v_min is not None and self.v_max is not None and self.v_min >= self.v_max:
            raise InputError(f"--v-min {self.v_min:g} must be below --v-max {self.v_max:g}.")
        if self.ignore_limits and (self.v_min, self.v_max, self.max_loading) != (None, None, None):
            raise InputError("--ignore-limits contradicts --v-min, --v-max and --max-loading. Give one or the other.")
        if self.ignore_limits and (self.strict_limits or self.objective == "violations"):
            other = "--strict-limits" if self.strict_limits else "--objective violations"
            raise InputError(f"--ignore-limits contradicts {other}. Give one or the other.")
        step_hours(self.step)
        if isinstance(self.outage_hours, tuple) and len(self.outage_hours) != len(self.outage):
            raise InputError("Give --outage-hours once for all the outages, or once after each.")
        outage_windows(self)
        if self.hour not in (None, "peak", "snapshot", NOW):
            check_hour(str(self.hour))
        if self.from_ not in (None, NOW) and not 0 <= _hour_or(self.from_, -1.0) < 24:
            raise InputError(f"--from '{self.from_}' must be a time of day, such as 14 or 14:30.")
        if self.date is not None:
            object.__setattr__(self, "date", parse_day(self.date).isoformat())

    @property
    def day_numbers(self) -> range:
        """The days that a daily study covers, from 1."""
        return range(self.day or 1, (self.day or 1) + self.days)


def with_changes(options: Options | None, changes: Mapping[str, Any]) -> Options:
    """Return `options`, or the defaults, with some settings replaced by name."""
    known = [f.name for f in fields(Options)]
    changes = {"from_" if name == "from" else name: value for name, value in changes.items()}
    for name in changes:
        if name not in known:
            raise InputError(f"Unknown option '{name}'.{suggestion(name, known)}")
    return replace(options or Options(), **changes)


def with_release_defaults(options: Options) -> Options:
    """Return the options with the values of `--defaults` for those that are not given."""
    table = RELEASE_DEFAULTS[options.defaults]
    unset = {name: value for name, value in table.items() if getattr(options, name) == getattr(Options, name)}
    return replace(options, **unset)


def has_old_defaults(options: Options) -> bool:
    """Return whether the study keeps the defaults of release 0.2.0, wherever a later release changed one."""
    return options.defaults == "0.2.0"


def method_name(method: str | Callable[..., object]) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def flag(name: str) -> str:
    return "--" + name.removesuffix("_").replace("_", "-")


def outage_windows(options: Options) -> list[tuple[float, float]]:
    """Return the start and the end of each `--outage`, in hours from the start of the study. It may be empty."""
    hours = options.outage_hours
    if hours is None:
        return []
    return [*map(parse_window, hours if isinstance(hours, tuple) else [hours] * max(len(options.outage), 1))]


def hosting_hours(options: Options) -> tuple[float, float] | None:
    """Return the hours between which a plant runs, or None for a snapshot. The night is such as 22 to 6."""
    if options.hours == "snapshot":
        return None
    text = options.hours or ("10-15" if options.kind == "generation" else "0-24")
    start_h, end_h = (_hour_or(part, -1.0) for part in text.partition("-")[::2])
    if not (0 <= start_h < 24 and 0 <= end_h <= 24) or start_h == end_h:
        raise InputError(f"--hours '{text}' must be snapshot, or two hours of the day, such as 10-15 or 22-6.")
    return start_h, end_h


def start_hour(options: Options) -> float:
    """Return the time of day that `--from` or `--hour` gives, and otherwise 0."""
    return _hour_or(options.from_ or options.hour, 0.0)


def studies_a_moment(options: Options) -> bool:
    """Return whether `--hour` asks for a moment of a day, and not for the loads as the model gives them."""
    return options.hour not in (None, "snapshot")


def _time_of_day(option: str, text: str) -> float:
    if (hour := parse_hour(text)) is None:
        raise InputError(f"{option} '{text}' must be a time of day, such as 14 or 14:30.")
    return hour


def _hour_or(text: str | None, otherwise: float) -> float:
    hour = parse_hour(text or "")
    return otherwise if hour is None else hour


def _as_written(value: Any) -> Any:
    """Return a number, date or time of Python or TOML as it would be typed."""
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    if isinstance(value, datetime.time):
        return value.strftime("%H:%M")
    return str(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else value


def step_hours(text: str) -> float:
    """Return the hours in a step such as `15min`. A bare number is refused, since OpenDSS reads it as seconds."""
    found = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(s|sec|m|mins?|minutes?|h|hr|hours?)\s*", text.lower())
    if not found:
        raise InputError(f"--step '{text}' needs a number and a unit, such as 15min or 1h.")
    seconds = round(float(found[1]) * {"s": 1, "m": 60, "h": 3600}[found[2][0]])
    if seconds < SHORTEST_STEP_S or 86400 % seconds:
        raise InputError(f"--step '{text}' must be at least one minute and divide 24 hours evenly.")
    return seconds / 3600


def _line_names(names: Iterable[Any]) -> tuple[str, ...]:
    """Sorted, so that a set gives the same study every time. Lines may be named by number."""
    items = list(names)
    if not items or getattr(names, "ndim", 1) > 1 or not all(isinstance(n, str | numbers.Integral) for n in items):
        raise InputError("switches must be a flat list of one or more lines' names. To move none, use no_switching.")
    return tuple(sorted({str(name).strip() for name in items}))


def _checked(name: str, value: Any, rules: Mapping[str, Any]) -> Any:
    kind = rules["kind"]
    if rules.get("path") and isinstance(value, os.PathLike):
        value = os.fspath(value)
    accepted = {int: numbers.Integral, float: numbers.Real}.get(kind, kind)
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}[kind]
        raise InputError(f"{flag(name)} must be {wanted}, not {value!r}.")
    value = kind(value)
    if kind in (int, float):
        low, high = rules.get("low", -math.inf), rules.get("high", math.inf)
        if not math.isfinite(value):
            raise InputError(f"{flag(name)} must be a finite number, not {value}.")
        if not low <= value <= high:
            span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
            raise InputError(f"{flag(name)} must be {span}, not {value:g}.")
    return value
