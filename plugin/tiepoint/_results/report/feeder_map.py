"""Prepares the data from which map.js draws the feeder at any step."""

import base64
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from ..._records.arrays import Floats
from ..._records.wording import counted, position_phrase
from ..provenance import stored_windows
from ..schema import SETPOINTS
from .excerpt import DayOfRun, Excerpt
from .figures import SETPOINT_UNITS, Json, Section, numbers
from .network import Network
from .placement import graph_of, place
from .timeline import on_day

_COUNTS_PER_PU, _COUNTS_PER_PCT = 10_000, 10
_DEAD, _NOT_JUDGED = 0, 1
"""The counts that stand for a bus without supply, and for a live one whose voltage no limit judges."""
_SHADES = 32
_LOADING_SHARES = (0.0, 0.5, 0.8, 1.0, 1.3)
_LOADING_RGB = ((150, 190, 215), (20, 150, 130), (244, 152, 40), (215, 48, 39), (90, 10, 25))
"""Colours by the share of the loading limit."""
_WORST = {
    "worst_customer": ("Worst customer", "worst_customer_pu"),
    "highest_customer": ("Highest customer", "highest_customer_pu"),
    "worst_branch": ("Worst branch", "max_loading_pct"),
    "worst_primary_bus": ("Worst primary bus", "primary_v_min_pu"),
    "worst_primary_branch": ("Worst primary branch", "primary_max_loading_pct"),
}
"""The summary keys that name the worst off, each with its title and the key of its figure."""
# Colours by place in the band between the voltage limits, so that red always means too low.
_BAND = (-0.6, 0.0, 0.15, 0.32, 0.5, 0.8, 1.0, 1.3)
_RGB = (
    (90, 10, 25),
    (215, 48, 39),
    (244, 152, 40),
    (150, 185, 60),
    (20, 150, 130),
    (40, 110, 200),
    (105, 70, 190),
    (190, 30, 160),
)


def feeder_map(excerpt: Excerpt, network: Network) -> tuple[Section, Json]:
    """Return the map's section of the report, and the data from which map.js draws it."""
    buses, places = excerpt.tables["buses"], network.places()
    count = len(buses["name"])
    xy, given = place(np.column_stack([buses["x"], buses["y"]]), graph_of(network.ends, count), network.sources[0])
    closed = excerpt.plan.series["closed"][excerpt.frames]
    states, state_of = np.unique(closed, axis=0, return_inverse=True)
    changed = (closed != excerpt.tables["switches"]["closed_as_is"]).any(axis=1)
    drawn_as_themselves = {*buses["name"], *network.names}
    data = {
        "buses": {"name": buses["name"].tolist(), "x": numbers(xy[:, 0], 5), "y": numbers(xy[:, 1], 5)},
        "branches": {"name": network.names.tolist(), "ends": network.ends.tolist()},
        "elements": {name: at for name, at in places.items() if name not in drawn_as_themselves},
        "devices": {table: _devices(excerpt, network, table) for table in ("sources", "pv", "storage", "generators")},
        "openAsIs": np.flatnonzero(~network.closed_as_is).tolist(),
        "cases": {
            "baseline": _case(excerpt, network, excerpt.baseline) | {"worst": _worst(excerpt, "baseline_", places)},
            "plan": _case(excerpt, network, excerpt.plan) | {"worst": _worst(excerpt, "", places)},
        },
        "times": [excerpt.clock(step) for step in excerpt.frames],
        "moved": [network.moved(state).tolist() for state in states],
        "movedOfFrame": state_of.ravel().tolist(),
        "operated": _operated(excerpt, network),
        "outages": [[name for name in names if name in places] for names in _out_of_service(excerpt)],
        "positions": [_positions(excerpt, step, places) for step in excerpt.frames],
        "firstFrame": excerpt.worst_frame
        if changed[excerpt.worst_frame] or not changed.any()
        else int(changed.argmax()),
        "countsPerPu": _COUNTS_PER_PU,
        "countsPerPct": _COUNTS_PER_PCT,
        "keptOpen": "Open as is" if "state" in excerpt.tables else "Normally open",
        "highestPu": excerpt.bounds.highest_pu,
        "scales": _scales(excerpt),
    }
    if "feeder" in buses:
        feeders, of_bus = np.unique(buses["feeder"], return_inverse=True)
        data["feeders"] = {"name": feeders.tolist(), "ofBus": of_bus.tolist()}
    return Section("map", "Feeder map" + on_day(excerpt), _lead(excerpt, xy, given)), data


def _lead(excerpt: Excerpt, xy: Floats, given: int) -> str:
    lead = "The voltage is that which the limits judge, across each load and along the primary. "
    if not excerpt.has_judged_voltages:
        lead = "This result has only the voltage to ground, which can differ from that which the limits judge. "
    elif excerpt.options.get("primary_only"):
        lead = "The voltage is across each load and along the primary, though this study judges only the primary. "
    if excerpt.days > 1:
        lead += "For another day, give report --day. "
    lead += "Click a name in the text to find it here. "
    if not given:
        lead += "The model has too few bus coordinates for a map, so the layout is computed and is not to scale."
    elif given < len(xy):
        lead += f"The model has no coordinates for {counted(len(xy) - given, 'bus')}, drawn with their neighbours"
        lost = int(np.isnan(xy[:, 0]).sum())
        lead += f", or left out ({lost:,}) where they have none." if lost else "."
    if len(excerpt.frames) < len(excerpt.steps):
        lead += f" The slider has {len(excerpt.frames)} of the day's {len(excerpt.steps):,} steps."
    return lead


def _scales(excerpt: Excerpt) -> Json:
    """Return the range and the shades of each quantity by which the map can be coloured."""

    def scale(low: float, high: float, places: Floats, stops: Sequence[float], colours: Any, unit: str) -> Json:
        shades = np.column_stack([np.interp(places, stops, channel) for channel in np.transpose(colours)]).astype(int)
        return {"range": numbers([low, high]), "shades": [f"rgb({r},{g},{b})" for r, g, b in shades], "unit": unit}

    low, high, limit_pct = excerpt.bounds
    live_pu = np.concatenate([case.bus_pu[np.isfinite(case.bus_pu)] for case in (excerpt.baseline, excerpt.plan)])
    range_pu = live_pu.min(initial=1.0) - 1e-3, live_pu.max(initial=1.0) + 1e-3
    band = (np.linspace(*range_pu, _SHADES) - low) / max(high - low, 0.01)
    most_pct = max(limit_pct, 1.0) * _LOADING_SHARES[-1]
    shares = np.linspace(0, _LOADING_SHARES[-1], _SHADES)
    return {
        "voltage": scale(*range_pu, band, _BAND, _RGB, "pu"),
        "loading": scale(0.0, most_pct, shares, _LOADING_SHARES, _LOADING_RGB, "%"),
    }


def _devices(excerpt: Excerpt, network: Network, table: str) -> list[Json]:
    """Return each unit of a table with its bus, and with its set-points in each frame if it has any."""
    units = []
    series = {key: excerpt.setpoints[key][excerpt.frames] for key, (_, own) in SETPOINTS.items() if own == table}
    for k, (name, bus) in enumerate(zip(excerpt.tables[table]["name"], network.buses(table).tolist(), strict=True)):
        ordered = {key: values[:, k] for key, values in series.items() if np.isfinite(values[:, k]).any()}
        orders = {SETPOINT_UNITS[key]: numbers(values, 1) for key, values in ordered.items()}
        if bus >= 0:
            units.append({"name": name, "bus": bus, "orders": orders})
    return units


def _case(excerpt: Excerpt, network: Network, case: DayOfRun) -> Json:
    unjudged = np.where(case.is_live, _NOT_JUDGED, _DEAD)
    return {
        "voltages": _packed(np.where(np.isfinite(case.bus_pu), case.bus_pu * _COUNTS_PER_PU, unjudged)),
        "loadings": _packed(case.loading_pct[:, network.rows] * _COUNTS_PER_PCT),
        "open": [np.flatnonzero(~network.closed(case, step)).tolist() for step in excerpt.frames],
        "lowestPu": numbers(case.series["v_min_pu"][excerpt.frames]),
        "highestPct": numbers(case.series["max_loading_pct"][excerpt.frames], 1),
        "lossKw": numbers(case.series["loss_kw"][excerpt.frames], 1),
    }


def _packed(counts: Floats) -> str:
    """Return counts as base64 of two bytes each. That is a third of their size as text."""
    whole = np.clip(np.round(np.nan_to_num(counts)), 0, 2**16 - 1)
    return base64.b64encode(whole.astype("<u2").tobytes()).decode()


def _worst(excerpt: Excerpt, prefix: str, places: Mapping[str, object]) -> dict[str, str]:
    """Return the title of each element that the verdict names as the worst off, with its day if that is another."""
    summary, days, titles = excerpt.summary, excerpt.tables["days"], dict[str, str]()
    for key, (title, figure) in _WORST.items():
        name, value = summary.get(prefix + key, ""), summary.get(prefix + figure)
        if name not in places or places[name] in map(places.__getitem__, titles):
            continue
        if key == "highest_customer" and summary[prefix + figure] <= excerpt.bounds.highest_pu:
            continue
        on_days = days["day"][days[prefix + figure] == value].tolist() if prefix + figure in days else []
        titles[name] = title if excerpt.day in on_days or not on_days else f"{title}, on day {on_days[0]}"
    return titles


def _operated(excerpt: Excerpt, network: Network) -> list[list[int]]:
    """Return, for each frame, the branches whose switch the plan moves at its start."""
    states = np.vstack([excerpt.closed_before, excerpt.plan.series["closed"]])
    moves = states[1:] != states[:-1]
    return [np.flatnonzero(np.append(moves[step], False)[network.switch]).tolist() for step in excerpt.frames]


def _out_of_service(excerpt: Excerpt) -> list[list[str]]:
    """Return the elements that are out in each frame."""
    steps = (excerpt.frames + excerpt.steps.start).tolist()
    if "outages" in excerpt.tables:
        rows = excerpt.rows_of_day("outages")
        return [[row["element"] for row in rows if excerpt.step_at(row["hour"]) == step] for step in steps]
    # Up to release 0.3.0, all the outages of a study had the same hours.
    start_h, end_h = next(iter(stored_windows(excerpt.provenance)), (-np.inf, np.inf))
    is_out = [start_h < (step + 1) * excerpt.step_h - 1e-9 and end_h > step * excerpt.step_h + 1e-9 for step in steps]
    return [excerpt.summary.get("outage", []) if out else [] for out in is_out]


def _positions(excerpt: Excerpt, step: int, places: Container[str]) -> dict[str, str]:
    """Return the order that stands in a step for each regulator and capacitor that has one."""
    given = [row for row in excerpt.rows_of_day("device_orders") if row["device"] in places]
    standing = [row for row in given if excerpt.step_at(row["hour"]) <= excerpt.steps.start + step]
    return {row["device"]: position_phrase(row["device"], row["position"]) for row in standing}
