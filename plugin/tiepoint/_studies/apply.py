"""One step of a plan, set in the caller's own engine."""

import json
import numbers
from types import SimpleNamespace
from typing import Any, cast

import h5py
import numpy as np

from .._opendss.open_circuit.caller import give_orders
from .._opendss.solving import commands
from .._opendss.solving.tripping import hold_tap
from .._records.errors import InputError
from .._records.feeder import Feeder
from .._records.options import OpenEngine, StrPath
from .._records.schedule import Dispatch, Positions, units_with_orders
from .._results.reader import Result, opened, ordered, table_columns
from .._results.schema import POSITIONS, SETPOINTS
from .export import as_result

_ALWAYS_ORDERED = ("pv_kvar", "storage_kw", "storage_kvar")


def apply_step(result: Result | StrPath, step: int, engine: OpenEngine, *, set_energy: bool = True) -> None:
    """Set the switch states and all other orders of one step of a plan in your own engine.

    It does not solve, and leaves the mode, clock and shapes alone. Controls that would undo the orders are disabled. A
    source or unit that an outage leaves dead in this step is disabled too, and enabled again by a step that has it on.

    Parameters
    ----------
    result
        A `Result`, or the path of a result file.
    step
        The step, from 0.
    engine
        An OpenDSSDirect.py or DSS-Python engine that has the feeder open.
    set_energy
        Whether to give each battery the kWh with which the plan starts the step, so that steps can come in any order.

    Raises
    ------
    InputError
        The result has no such step, or the engine's circuit lacks an element of the plan. Nothing is changed then.
    EngineError
        The engine refused a command.

    Examples
    --------
    >>> import opendssdirect as dss
    >>> master = tiepoint.examples()["ieee33"]
    >>> dss.Text.Command(f'Redirect "{master}"')
    >>> tiepoint.apply_step(tiepoint.optimize(master), 0, dss)
    >>> dss.Solution.Solve()
    >>> round(dss.Circuit.Losses()[0] / 1000)
    140
    """
    result = as_result(result)
    if not isinstance(step, numbers.Integral) or not 0 <= step < result.steps:
        raise InputError(f"The result has steps 0 to {result.steps - 1}, and no step {step!r}.")
    with opened(result) as file:
        stored = json.loads(file["orders"][()].tobytes())
        closed = file["plan/closed"][step].astype(bool)
        orders = [c for s in np.flatnonzero(closed) for c in stored["close"][s]]
        orders += [c for s in np.flatnonzero(~closed) for c in stored["open"][s]]
        units: list[str] = []
        inverters: list[str] = []
        if (dispatch := _dispatch(file, step)) is not None:
            feeder = _units(file, stored.get("power_scale", 1))
            inverters = commands.ordered_units(feeder, dispatch)
            units = [*inverters]
            if dispatch.generator_kw is not None:
                units += [g.name for g, kw in zip(feeder.generators, dispatch.generator_kw[0], strict=True) if kw == kw]
            if set_energy and file.attrs["daily"]:  # first, since an empty battery drops an order to discharge
                energy = file["plan/stored_kwh"][step - 1] if step and feeder.storage else stored["start_kwh"]
                for unit, kwh in zip(feeder.storage, energy, strict=True):
                    orders.append(f"Edit {commands.quoted(unit.name)} kwhstored={kwh:.12g}")
            orders += commands.set_points(feeder, dispatch, 0)
        if (positions := _positions(file, step)) is not None:
            devices = _devices(stored)
            units += commands.replaced_controls(devices, positions)
            orders += commands.disable(commands.replaced_controls(devices, positions))
            orders += [line for order in commands.device_orders(devices, positions, 0) for line in order]
        in_service = _in_service(file, step)
        for name, controls in stored.get("regulator_controls", {}).items():
            if name in in_service:
                orders += hold_tap(controls, held=not in_service.pop(name))
    give_orders(engine, orders, lines=stored["lines"], units=units, inverters=inverters, in_service=in_service)


def _in_service(file: h5py.File, step: int) -> dict[str, bool]:
    """Return, for each element that the plan has switched off in any step, whether it is on in this one."""
    if "switched_off" not in file["tables"]:
        return {}
    table = table_columns(file, "switched_off")
    off_now = set(table["element"][table["hour"] == file["hour"][step]])
    return {name: name not in off_now for name in table["element"]}


def _dispatch(file: h5py.File, step: int) -> Dispatch | None:
    """Return one step's set-points, or None if the whole plan leaves DER to the model.

    An order from another day cannot be taken back. So a unit that has orders only on other days is ordered to do what
    its own controls did in this step.
    """
    stored = {name: file[f"setpoints/{name}"][()] for name in SETPOINTS}
    rows = {name: values[step : step + 1] for name, values in stored.items()}
    given = {name: row for name, row in rows.items() if not np.isnan(row).all()}
    if not ((units := units_with_orders(stored)).any() or given):
        return None
    for name in _ALWAYS_ORDERED:
        given[name] = np.where(np.isnan(rows[name]), file[f"plan/{name}"][step : step + 1], rows[name])
    return Dispatch(**given, ordered=units)


def _positions(file: h5py.File, step: int) -> Positions | None:
    """Return a step's orders for taps and capacitors, or None if the result has none.

    A device that has orders only on another day is put where its control had it on this one.
    """
    if not POSITIONS.keys() & ordered(file):
        return None
    ever = {name: np.isfinite(file[f"setpoints/{name}"][()]).any(axis=0) for name in POSITIONS}
    return Positions(
        **{name: np.where(ever[name], file[f"plan/{name}"][step : step + 1], np.nan) for name in POSITIONS}
    )


def _devices(stored: dict[str, Any]) -> Feeder:
    """Return a stand-in for the feeder, with only what the commands for taps and capacitors read."""
    controls = stored.get("regulator_controls", {})  # release 0.2.0 stored one control for each winding
    parts = SimpleNamespace(
        regulators=[
            SimpleNamespace(transformer=t, winding=w, control=c, controls=controls.get(c, [c]))
            for t, w, c in stored["regulators"]
        ],
        switched_capacitors=[name for name, _ in stored["capacitors"]],
        loaded_state=SimpleNamespace(capacitor_steps=[steps for _, steps in stored["capacitors"]]),
        capacitor_controls=[SimpleNamespace(name=name, capacitor=bank) for name, bank in stored["capacitor_controls"]],
    )
    return cast(Feeder, parts)


def _units(file: h5py.File, power_scale: int) -> Feeder:
    """Return a stand-in for the feeder, with only what the commands for set-points read."""

    def group(table: str) -> list[Any]:
        columns = table_columns(file, table)
        return [SimpleNamespace(name=name, kw=kw) for name, kw in zip(columns["name"], columns["kw"], strict=True)]

    groups = {table: group(table) for table in ("pv", "storage", "generators")}
    return cast(Feeder, SimpleNamespace(**groups, power_scale=power_scale))
