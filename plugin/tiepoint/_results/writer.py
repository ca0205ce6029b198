"""Writes one day as an HDF5 image in memory. Datasets that can grow are resizable, so that days can be joined."""

import io
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, get_type_hints

import h5py
import numpy as np

from .._opendss.solving.commands import operate
from .._records.feeder import Feeder
from .._records.findings import NOTICE_ELEMENTS
from .._records.log import DayLog, Operation, Table
from .._records.run import STATES
from .._records.service import ServicePoints
from .._topology.layout import Layout
from .schema import CASES, LOAD_MARKER, ORDERS, SERIES

FeederOf = Callable[[str], str]
"""If the circuit holds several feeders, this returns the one that a bus or element is on as is; both for a tie."""
_CHUNK_VALUES = 60_000
_LOCATED = ("buses", "branches", "switches", "sources", "loads", "generators", "pv", "storage", "regulators")
_SUBJECTS = ("switch", "element", "device", "load", "to_switch")
"""The tables that list buses or elements by `name`, and the columns that name an element in the others."""
_SINGLE_PRECISION = ("voltage_pu", "service_pu", "loading_pct")
"""These series are the bulk of a file, and seven digits are more than the solution's accuracy."""


def feeder_image(feeder: Feeder, points: ServicePoints, layout: Layout, feeder_of: FeederOf | None) -> bytes:
    """Return the part of a result that is the same for every day and study with these switches, as an HDF5 image."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, table in _feeder_tables(feeder, points, layout).items():
            _write_table(file, f"feeder/{name}", _with_feeder(name, table, feeder_of), grows=False)
        _write(file, "orders", np.frombuffer(_orders(feeder, layout).encode(), dtype=np.uint8), grows=False)
        file.attrs["circuit"] = feeder.name
    return image.getvalue()


def day_file(of_feeder: bytes, day: DayLog, feeder_of: FeederOf | None, *, first_step: int) -> bytes:
    """Return one day as an HDF5 image that begins with the `feeder_image`.

    It lacks the format attributes, so it cannot pass for a finished result.
    """
    image = io.BytesIO(of_feeder)
    horizon = day.horizon
    with h5py.File(image, "r+") as file:
        hours = _write(file, "hour", np.array([horizon.start_hour(step) for step in range(horizon.steps)]))
        hours.attrs["units"] = "h from the start of day 1 to the start of the step"
        hours.make_scale("step")
        axes = _axes(file)
        for case, run in zip(CASES, (day.baseline, day.plan), strict=True):
            group = file.create_group(case)
            for name, (unit, axis) in SERIES.items():
                values = run.loading_pct.max(axis=1, initial=0.0) if name == "max_loading_pct" else getattr(run, name)
                if name not in STATES and not run.solved.all():
                    values = np.where(run.solved, values.T, np.nan).T
                _write_series(group, name, values, unit, {"step": hours} | ({axis: axes[axis]} if axis else {}))
        orders = day.schedule.dispatch.orders() if day.schedule.dispatch else {}
        orders |= day.schedule.positions.arrays() if day.schedule.positions else {}
        group = file.create_group("setpoints")
        for name, (unit, axis) in ORDERS.items():
            unset = np.full((horizon.steps, len(axes[axis])), np.nan)
            _write_series(group, name, orders.get(name, unset), unit, {"step": hours, axis: axes[axis]})
        for name, table in _day_tables(day, first_step).items():
            _write_table(file, f"tables/{name}", _with_feeder(name, table, feeder_of), grows=True)
        _write(file, "script", np.frombuffer(_script(day, first_step).encode(), dtype=np.uint8))
        file.attrs.update(step_h=horizon.step_h, daily=horizon.daily, kind=day.kind)
        file["summary"] = json.dumps(day.summary)
        file["carry"] = json.dumps(day.next_start and asdict(day.next_start))
    return image.getvalue()


def _write(group: h5py.Group, name: str, values: Any, *, grows: bool = True) -> h5py.Dataset:
    values = np.asarray(values)
    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    elif values.dtype.kind == "b":  # plain HDF5 has no boolean
        values = values.astype(np.uint8)
    if not grows and not values.size:
        return group.create_dataset(name, data=values)
    widths = tuple(max(width, 1) for width in values.shape[1:])
    rows = max(min(_CHUNK_VALUES // math.prod(widths), max(len(values), 96)), 1)
    return group.create_dataset(
        name,
        data=values,
        chunks=(rows if grows else min(rows, len(values)), *widths),
        maxshape=(None, *widths) if grows else None,
        compression="gzip",
        compression_opts=2,
        shuffle=values.dtype.kind != "O",
    )


def _axes(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return the names along each axis that a series has beside time, as dimension scales."""
    axes = {}
    for _, axis in (*SERIES.values(), *ORDERS.values()):
        if axis and axis not in axes:
            axes[axis] = file[f"feeder/{axis}/name"]
            axes[axis].make_scale(axis)
    return axes


def _write_series(group: h5py.Group, name: str, values: Any, unit: str, scales: dict[str, h5py.Dataset]) -> None:
    """Write a series. `scales` has the label and the scale of each of its dimensions, in their order."""
    dataset = _write(group, name, values.astype(np.float32) if name.endswith(_SINGLE_PRECISION) else values)
    dataset.attrs["units"] = unit
    for k, (label, scale) in enumerate(scales.items()):
        dimension = dataset.dims[k]
        dimension.label = label
        dimension.attach_scale(scale)


def _write_table(file: h5py.File, path: str, table: Table, *, grows: bool) -> None:
    group = file.require_group(path)  # once, since h5py is slow to follow a path
    for column, values in table.items():
        _write(group, column, values, grows=grows)
    group.attrs["columns"] = list(table)


def _with_feeder(name: str, table: Table, feeder_of: FeederOf | None) -> Table:
    """Return a table of buses or elements with the feeder of each as its last column, if there are several feeders."""
    subject = "name" if name in _LOCATED else next((key for key in _SUBJECTS if key in table), None)
    if feeder_of is None or subject is None or np.asarray(table[subject]).dtype.kind not in "UO":
        return table
    return table | {"feeder": _text(map(feeder_of, table[subject]))}


def _text(values: Any) -> Any:
    return np.array(list(values), dtype=object)


def _feeder_tables(feeder: Feeder, points: ServicePoints, layout: Layout) -> dict[str, Table]:
    graph, switches = layout.graph, layout.switches
    # A rejoined stub is drawn where it really goes.
    switch_of = {line.name: (s, line) for s, switch in enumerate(switches) for line in switch.lines}
    branches = [switch_of.get(feeder.branches[k].name, (-1, feeder.branches[k])) for k in feeder.rated]

    places = _other_places(feeder)

    def devices(group: tuple[Any, ...], *numbers: str) -> Table:
        table = {"name": _text(d.name for d in group), "bus": _text(d.bus for d in group)}
        return table | {name: np.array([getattr(d, name) for d in group], dtype=float) for name in numbers}

    return {
        "buses": {"name": _text(feeder.buses), "x": feeder.bus_xy[:, 0], "y": feeder.bus_xy[:, 1]},
        "nodes": {"name": _text(feeder.nodes), "bus": feeder.node_bus, "base_kv": feeder.node_base_v / 1e3},
        "service_points": {"name": _text(points.names), "bus": feeder.node_bus[points.nodes[0]]},
        "branches": {
            "name": _text(b.name for _, b in branches),
            "from_bus": _text(b.buses[0] for _, b in branches),
            "to_bus": _text(b.buses[1] for _, b in branches),
            "phases": np.array([b.phases for _, b in branches], dtype=int),
            "normal_amps": np.array([b.normal_amps for _, b in branches], dtype=float),
            "closed_as_is": np.array([b.conducts for _, b in branches], dtype=bool),
            "switch": np.array([s for s, _ in branches], dtype=int),
        },
        "switches": {
            "name": _text(s.name for s in switches),
            "from_bus": _text(s.lines[0].buses[0] for s in switches),
            "to_bus": _text(s.lines[0].buses[1] for s in switches),
            "closed_as_is": layout.start,
            "path": np.array([graph.path_of.get(s, -1) for s in range(len(switches))], dtype=int),
        },
        "junctions": {"name": _text(layout.block_buses[block] for block in graph.junctions)},
        "paths": {
            "from_bus": _text(layout.block_buses[path.ends[0]] for path in graph.paths),
            "to_bus": _text(layout.block_buses[path.ends[1]] for path in graph.paths),
        },
        "sources": devices(feeder.sources),
        "loads": devices(feeder.loads, "kw"),
        "generators": devices(feeder.generators, "kw"),
        "pv": devices(feeder.pv, "kw", "kva"),
        "storage": devices(feeder.storage, "kw", "kva", "kwh", "reserve_kwh"),
        "regulators": {"name": _text(r.transformer for r in feeder.regulators)},
        "capacitor_steps": {"name": _text(feeder.capacitor_steps)},
        "other_elements": {"name": _text(places), "at": _text(places.values())},
    }


def _other_places(feeder: Feeder) -> dict[str, str]:
    """Return the bus or the element at which each shunt, control and protective device is."""
    places = {branch.name: branch.buses[0] for branch in feeder.branches if not branch.series}
    places |= {device.name: device.bus for device in feeder.others}
    places |= {device.name: device.element for device in feeder.protectors if device.name != device.element}
    places |= {control: each.transformer for each in feeder.regulators for control in (each.control, *each.controls)}
    places |= {control.name: control.capacitor for control in feeder.capacitor_controls}
    places |= {control.name: control.units[0] for control in feeder.inverter_controls if control.units}
    return places


def _day_tables(day: DayLog, first_step: int) -> dict[str, Table]:
    order = {
        name: np.array([getattr(operation, name) for operation in day.order], dtype=object if kind is str else kind)
        for name, kind in get_type_hints(Operation).items()
    }
    order["step"] += first_step
    evaluations, costs = np.array(day.convergence, dtype=float).reshape(-1, 2).T
    figures = {name: [value] for name, value in day.summary.items() if isinstance(value, int | float)}
    return {
        "switching_order": order,
        "convergence": {
            "day": np.full(len(costs), day.horizon.day),
            "evaluations": evaluations.astype(int),
            "objective": costs,
        },
        "days": {"day": [day.horizon.day], **figures},
        NOTICE_ELEMENTS: {
            "notice": _text(finding.text for finding in day.findings for _ in finding.unlisted),
            "element": _text(name for finding in day.findings for name in finding.unlisted),
        },
        **day.tables,
    }


def _orders(feeder: Feeder, layout: Layout) -> str:
    """Return, as JSON, what `apply_step` needs beside the series to set any one step in an engine.

    The stored script cannot serve, since each of its steps lists only changes.
    """
    lines = {
        line.name: [".".join([bus, *map(str, k)]) for bus, k in zip(line.buses, line.node_numbers, strict=True)]
        if switch.rejoined
        else []
        for switch in layout.switches
        for line in switch.lines
    }
    return json.dumps(
        {
            "lines": lines,
            "power_scale": feeder.power_scale,
            "open": [operate(switch, False) for switch in layout.switches],
            "close": [operate(switch, True) for switch in layout.switches],
            "start_kwh": feeder.loaded_state.stored_kwh,
            "regulators": [(r.transformer, r.winding, r.control) for r in feeder.regulators],
            "regulator_controls": {r.control: r.controls for r in feeder.regulators},
            "capacitors": list(zip(feeder.switched_capacitors, feeder.loaded_state.capacitor_steps, strict=True)),
            "capacitor_controls": [(control.name, control.capacitor) for control in feeder.capacitor_controls],
        }
    )


def _script(day: DayLog, first_step: int) -> str:
    """Return the OpenDSS commands of one day. A later day reloads the feeder in its first step, as its replay did."""
    setup, lines = [LOAD_MARKER, *day.preamble], []
    for k, commands in enumerate(day.step_commands):
        lines += [f"! step {first_step + k}", *(setup if first_step and not k else ()), *commands, "Solve"]
    return "\n".join(lines if first_step else setup + lines) + "\n"
