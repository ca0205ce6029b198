"""Prepares the data from which map.js draws the feeder at any step."""

import base64

import numpy as np

from ..._records.arrays import Floats
from ..._records.wording import counted
from .excerpt import DayOfRun, Excerpt
from .figures import Json, Section, literal, numbers
from .network import Network
from .placement import graph_of, place
from .timeline import on_day

_COUNTS_PER_PU = 10_000
_SHADES = 32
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
    buses, (low, high, _) = excerpt.tables["buses"], excerpt.bounds
    count = len(buses["name"])
    xy, given = place(np.column_stack([buses["x"], buses["y"]]), graph_of(network.ends, count), network.sources[0])
    live_pu = np.concatenate([case.bus_pu[np.isfinite(case.bus_pu)] for case in (excerpt.baseline, excerpt.plan)])
    range_pu = live_pu.min(initial=1.0) - 1e-3, live_pu.max(initial=1.0) + 1e-3
    band = (np.linspace(*range_pu, _SHADES) - low) / max(high - low, 0.01)
    shades = np.column_stack([np.interp(band, _BAND, channel) for channel in np.transpose(_RGB)]).astype(int)
    closed = excerpt.plan.series["closed"][excerpt.frames]
    states, state_of = np.unique(closed, axis=0, return_inverse=True)
    changed = (closed != excerpt.tables["switches"]["closed_as_is"]).any(axis=1)
    data = {
        "buses": {"name": [literal(n) for n in buses["name"]], "x": numbers(xy[:, 0], 5), "y": numbers(xy[:, 1], 5)},
        "branches": {"name": [literal(n) for n in network.names], "ends": network.ends.tolist()},
        "devices": {table: _devices(excerpt, network, table) for table in ("sources", "pv", "storage", "generators")},
        "openAsIs": np.flatnonzero(~network.closed_as_is).tolist(),
        "cases": {"baseline": _case(excerpt, network, excerpt.baseline), "plan": _case(excerpt, network, excerpt.plan)},
        "times": [excerpt.clock(step) for step in excerpt.frames],
        "moved": [network.moved(state).tolist() for state in states],
        "movedOfFrame": state_of.ravel().tolist(),
        "firstFrame": excerpt.worst_frame
        if changed[excerpt.worst_frame] or not changed.any()
        else int(changed.argmax()),
        "countsPerPu": _COUNTS_PER_PU,
        "rangePu": numbers(range_pu),
        "shades": [f"rgb({r},{g},{b})" for r, g, b in shades],
    }
    if "feeder" in buses:
        feeders, of_bus = np.unique(buses["feeder"], return_inverse=True)
        data["feeders"] = {"name": [literal(name) for name in feeders], "ofBus": of_bus.tolist()}
    lead = "Colour is the lowest phase voltage at each bus. "
    if abs(np.fmin.reduce(excerpt.plan.bus_pu, axis=None) - np.nanmin(excerpt.plan.series["v_min_pu"])) > 0.005:
        lead += "That is to ground, on the model's voltage bases; limits are judged across each load, and differ here. "
    if not given:
        lead += "The model has too few bus coordinates for a map, so the layout is computed and is not to scale."
    elif given < count:
        lead += f"The model has no coordinates for {counted(count - given, 'bus')}, drawn with their neighbours"
        lost = int(np.isnan(xy[:, 0]).sum())
        lead += f", or left out ({lost:,}) where they have none." if lost else "."
    if len(excerpt.frames) < len(excerpt.steps):
        lead += f" The slider has {len(excerpt.frames)} of the day's {len(excerpt.steps):,} steps."
    return Section("map", "Feeder map" + on_day(excerpt), lead), data


def _devices(excerpt: Excerpt, network: Network, table: str) -> list[Json]:
    pairs = zip(excerpt.tables[table]["name"], network.buses(table).tolist(), strict=True)
    return [{"name": literal(name), "bus": bus} for name, bus in pairs if bus >= 0]


def _case(excerpt: Excerpt, network: Network, case: DayOfRun) -> Json:
    return {
        "voltages": _packed(case.bus_pu),
        "open": [np.flatnonzero(~network.closed(case, step)).tolist() for step in excerpt.frames],
        "lowestPu": numbers(case.series["v_min_pu"][excerpt.frames]),
        "lossKw": numbers(case.series["loss_kw"][excerpt.frames], 1),
    }


def _packed(bus_pu: Floats) -> str:
    """Return voltages as base64 of two bytes each, with 0 for no supply. That is a third of their size as text."""
    counts = np.clip(np.round(np.nan_to_num(bus_pu) * _COUNTS_PER_PU), 0, 2**16 - 1)
    return base64.b64encode(counts.astype("<u2").tobytes()).decode()
