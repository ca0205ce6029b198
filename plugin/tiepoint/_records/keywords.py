"""The types of each study's keywords. `python scripts/docs/reference.py` writes this file from the table of options."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, TypedDict

from .options import StrPath
from .profile import Frame, FrameText

MethodName = Literal[
    "auto", "exhaustive", "apso", "two-stage-firefly", "firefly", "pso", "ep", "mpso", "sampso", "crow"
]
ObjectiveName = Literal[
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
]
ReleaseName = Literal["current", "0.3.0", "0.2.0"]


class _Group1(TypedDict, total=False):
    method: MethodName | Callable[..., object]
    """Search method."""
    alternatives: bool
    """Also the best plan at each smaller number of operations."""


class _Group2(TypedDict, total=False):
    objective: ObjectiveName
    """What to optimise: loss, total-loss, energy, peak, violations, voltage, loss-voltage, loss-ivd, cost, loading,
    reliability."""
    interruption_cost: float
    """Price of a kWh that failures leave unsupplied, in the objective's unit."""
    taps: bool
    """Schedule the regulators' taps, in place of their controls."""
    capacitors: bool
    """Schedule the capacitors' steps, in place of their controls."""


class _Group3(TypedDict, total=False):
    defaults: ReleaseName
    """Whose defaults apply: current, 0.3.0 or 0.2.0."""
    switches: StrPath | Iterable[str | int]
    """Which lines may move."""
    lock: StrPath | Sequence[StrPath]
    """Devices that must not move or take orders; * is a wildcard."""
    ties: StrPath | Frame | FrameText | None
    """A table of ties that the models lack or leave closed."""
    separate_substations: bool
    """Give each master its own copy of a substation transformer that several hold."""
    add: StrPath | Sequence[StrPath]
    """A .dss file of extra elements."""
    state: StrPath | Frame | FrameText | None
    """The network as it is now: switch states, tags, battery charge and taps."""
    previous: StrPath | None
    """Start where this plan has got to, wherever --state is silent."""
    date: str | datetime.date | None
    """The day to plan. If the profile ends before it, the day is forecast."""
    load_mult: float
    """Scale the loads."""
    profile: StrPath | Frame | FrameText | None
    """Measured power or multipliers, and prices."""
    column: str | Sequence[str] | Mapping[str, str]
    """Which column of the profile is load, head, pv and so on."""
    time_zone: str | None
    """The feeder's zone, such as Europe/Rome, for a profile in UTC and for dated orders."""
    day: int | None
    """Day of yearly shapes or a long profile, from 1."""
    step: str
    """Step length, such as 15min."""


class _Group4(TypedDict, total=False):
    seed: int
    """On one computer, the same seed and input give the same schedule."""
    population: int | None
    """Population of a swarm method."""
    iterations: int | None
    """Iterations of a swarm method."""
    switch_cost: float | None
    """Price of every operation in the objective's unit. Default: more for one that recurs."""
    customer_hour_cost: float | None
    """Price of each customer-hour added outside the voltage band. Default: 0.02 kWh."""
    order_cost: float | None
    """Price of giving one inverter orders. Default: 0.005 kWh a day."""
    der_min_kva: float
    """PV units and batteries of fewer kVA take no orders."""


class _Group5(TypedDict, total=False):
    time_limit: float | None
    """Seconds after which a day's search stops."""
    no_der: bool
    """Leave PV and storage to the model's own controls."""


class _Group6(TypedDict, total=False):
    v_min: float | None
    """Hard lower voltage limit, pu."""
    v_max: float | None
    """Hard upper voltage limit, pu."""
    max_loading: float | None
    """Hard loading limit, % of normal amps."""
    strict_limits: bool
    """Do no harm in each step, with next to no slack."""
    primary_only: bool
    """Judge only buses and branches above 1 kV."""


class _Group7(TypedDict, total=False):
    ignore_limits: bool
    """No voltage or loading limits."""


class _Group8(TypedDict, total=False):
    keep_loops: bool
    """Loops that are closed as given stay closed."""


class _Group9(TypedDict, total=False):
    max_operations: int | None
    """Most switch operations; for several days, in each."""
    no_switching: bool
    """Leave the switches as they are."""


class _Group10(TypedDict, total=False):
    wear_cost: float | None
    """Price of each tap step or capacitor switching added. Default: 0.1 % of losses."""
    no_return: bool
    """Put no price on returning to the day's first state."""
    max_tap_moves: int | None
    """Tap steps a day for each regulator. Default: as under its control."""
    max_capacitor_moves: int | None
    """Switchings a day for each capacitor. Default: as under its control."""
    move_cost: float | None
    """Price of a tap step or capacitor switching, in the objective's unit."""
    fixed_topology: bool
    """One topology all day."""
    end_soc: float | None
    """Least % stored at the end of the day. Default: as at its start."""


class _Group11(TypedDict, total=False):
    fault_study: bool
    """The lowest fault current in each moved section, before and after."""


class _Group12(TypedDict, total=False):
    remote: StrPath | Sequence[StrPath]
    """Switches with remote control. They restore supply in minutes, and only they may move after step 0."""
    protective: StrPath | Sequence[StrPath]
    """Switches that clear faults, besides the model's own."""
    failure_rate: float
    """Failures a km and year of primary lines whose model gives none."""
    repair_hours: float
    """Time to repair, where the model gives none."""
    switching_hours: float
    """Time to isolate a failure and restore by hand."""


class _Group13(TypedDict, total=False):
    outage: str | Sequence[str]
    """A line, transformer, regulator or source that is out, with its section."""
    planned: bool
    """Move load before the outage starts, and keep the usual limits."""
    cut_lines: bool
    """Open the lines of the outage themselves, though they are no switches."""


class _Group14(TypedDict, total=False):
    outage_hours: str | Sequence[str] | None
    """When the outages before it are out, such as 8-16. Given once, it holds for all."""


class _Group15(TypedDict, total=False):
    shed: bool
    """Restore the most load that keeps the limits, in the fewest operations."""


class _Group16(TypedDict, total=False):
    priorities: StrPath | None
    """A weight for each load, for --shed."""


class _Group17(TypedDict, total=False):
    hour: str | float | datetime.time | None
    """The time of day to study. Default: for contingency the peak, if loads have shapes; else snapshot."""


class _Group18(TypedDict, total=False):
    plan: StrPath | None
    """Start from this result's switch states, and compare with as is."""


class _Group19(TypedDict, total=False):
    from_: str | float | datetime.time | None
    """Plan only the rest of the day, from this time."""


class _Group20(TypedDict, total=False):
    price: float | None
    """Grid price a kWh, where no profile gives one. Default for losses: 0.10."""
    crew_cost: float | None
    """Money for an operation that is made once. Default: 75."""
    payback_days: float | None
    """Days in which an operation must pay for its crew. Default: 365."""
    source_price: str | Sequence[str]
    """Price a kWh at one source."""
    pv_price: float
    """Price of a kWh from PV."""
    wind_price: float
    """Price of a kWh from wind generators."""
    battery_price: float
    """Price of a kWh discharged."""


class _Group21(TypedDict, total=False):
    lost_load_price: float | None
    """Money for a kWh not supplied. Default: 3, charged only on a rise."""


class _Group22(TypedDict, total=False):
    days: int
    """How many days in a row."""


class _Group23(TypedDict, total=False):
    seasonal: bool
    """One topology for all of --days."""
    scenarios: int | None
    """Choose one switching plan for this many weather and load scenarios."""


class _Group24(TypedDict, total=False):
    switch_hour: float | str | datetime.time | None
    """Time of day at which the operations that are made once are done."""


class _Group25(TypedDict, total=False):
    reclosers: int | None
    """How many switches to make reclosers."""
    remote_switches: int | None
    """How many switches to give remote control."""
    candidates: StrPath | Sequence[StrPath]
    """The switches to choose among."""
    by: str
    """The index to minimise."""


class _Group26(TypedDict, total=False):
    bus: str | int | Sequence[str | int]
    """Study only this bus, and plan to fit the most there."""
    kind: str
    """What is added."""
    hours: str | None
    """When the plant runs at full power. Default: 10-15 for generation, else all day."""
    pf: float
    """The plant's power factor: positive absorbs vars, negative delivers them."""
    min_pf: float | None
    """The lowest power factor that a plan may choose."""
    max_step: float
    """The most that a voltage may jump when the plant trips, pu."""
    max_kw: float
    """The largest plant that is studied."""
    growth_rate: float
    """Growth of the load, % a year."""


class _Group27(TypedDict, total=False):
    method: Literal["auto", "crow"]
    """Search method."""
    objective: Literal["total-loss", "loss", "cost"]
    """What to optimise: loss, total-loss, energy, peak, violations, voltage, loss-voltage, loss-ivd, cost, loading,
    reliability."""


class OptionsKeywords(
    _Group1,
    _Group2,
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group15,
    _Group16,
    _Group17,
    _Group18,
    _Group19,
    _Group20,
    _Group21,
    _Group22,
    _Group23,
    _Group24,
    _Group25,
    _Group26,
):
    """The keywords of `Options`."""


class OptimizeKeywords(
    _Group1,
    _Group2,
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group11,
    _Group12,
    _Group13,
    _Group15,
    _Group16,
    _Group17,
    _Group20,
    _Group21,
):
    """The keywords of `optimize`."""


class DailyKeywords(
    _Group1,
    _Group2,
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group15,
    _Group16,
    _Group19,
    _Group20,
    _Group21,
    _Group22,
    _Group23,
    _Group24,
):
    """The keywords of `daily`."""


class ParetoKeywords(
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group11,
    _Group12,
    _Group13,
    _Group17,
    _Group20,
    _Group21,
    _Group27,
):
    """The keywords of `pareto`."""


class CompareKeywords(
    _Group2,
    _Group3,
    _Group4,
    _Group5,
    _Group6,
    _Group7,
    _Group8,
    _Group9,
    _Group10,
    _Group12,
    _Group13,
    _Group19,
    _Group20,
    _Group21,
    _Group24,
):
    """The keywords of `compare`."""


class ContingencyKeywords(_Group3, _Group5, _Group6, _Group7, _Group8, _Group9, _Group12, _Group15, _Group16, _Group17):
    """The keywords of `contingency`."""


class SiteKeywords(_Group3, _Group12, _Group21, _Group25):
    """The keywords of `site`."""


class HostingKeywords(_Group3, _Group6, _Group8, _Group9, _Group11, _Group12, _Group24, _Group26):
    """The keywords of `hosting`."""


class ReplayKeywords(
    _Group3,
    _Group6,
    _Group7,
    _Group8,
    _Group11,
    _Group12,
    _Group13,
    _Group14,
    _Group15,
    _Group17,
    _Group19,
    _Group20,
    _Group21,
    _Group22,
    _Group24,
):
    """The keywords of `replay`."""


class InspectKeywords(_Group3, _Group8, _Group13, _Group15, _Group22):
    """The keywords of `inspect`."""
