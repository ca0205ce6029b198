"""A given schedule, matched to a feeder and fitted to what its units can do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.schedule import CLOSED, Column, ScheduleTable, name_key
from .._pipeline.setup.permissions import orderable_units
from .._pipeline.setup.study import Study
from .._records.arrays import Bools, Floats
from .._records.battery import energy_change_kwh, kvar_range, power_limit_kw
from .._records.codes import Code
from .._records.errors import InputError, suggestion
from .._records.feeder import Feeder
from .._records.findings import Finding, naming
from .._records.run import Infeasibility, Run
from .._records.schedule import Dispatch, Positions, units_with_orders
from .._records.wording import counted, listed
from .._results.schema import ORDERS, SETPOINTS, order_word
from .._search.der import DerRange, orders_of
from .._search.positions import stepped_devices

_ROUNDING = 1e-3
"""Share of a rating by which an order may pass it, as a rounded figure does."""


@dataclass(frozen=True, eq=False)
class Orders:
    """Shaped (step, switch or unit) over all the table's days. A set-point is NaN where none is given."""

    closed: Bools
    set_points: dict[str, Floats]


def match_orders(table: ScheduleTable, study: Study) -> Orders:
    """Match a table's columns to the feeder's switches and devices, and return their orders.

    A switch with no column stays as it stands, or open if it is out of service.
    """
    feeder, layout = study.feeder, study.layout
    closed = np.tile(layout.as_is, (table.steps, 1))
    if layout.outage and study.options.outage_hours is None:
        closed[:, list(layout.outage.held_open)] = False
    names = {group: [unit.name for unit in getattr(feeder, group)] for _, group in SETPOINTS.values()}
    names |= {"regulators": [r.transformer for r in feeder.regulators], "capacitor_steps": list(feeder.capacitor_steps)}
    set_points = {name: np.full((table.steps, len(names[group])), np.nan) for name, (_, group) in ORDERS.items()}
    # Each heading that a column may have, with the array and the position that its values go to.
    slots: dict[str, tuple[str, int]] = {line.name: ("", k) for k, line in enumerate(feeder.lines)}
    slots |= {line.name: (CLOSED, s) for s, switch in enumerate(layout.switches) for line in switch.lines}
    for name, (_, group) in ORDERS.items():
        slots |= {f"{element} {order_word(name)}": (name, k) for k, element in enumerate(names[group])}
    spelled: dict[str, list[str]] = {}
    for heading in slots:
        spelled.setdefault(name_key(heading.partition(".")[2]), []).append(heading)
    spelled |= {name_key(heading): [heading] for heading in slots}

    problems, seen = list[str](), dict[tuple[str, int], Column]()
    for column in table.columns:
        headings = [column.heading] if column.heading in slots else spelled.get(name_key(column.heading), [])
        if len(headings) != 1:
            hint = suggestion(column.heading, headings or slots)
            how_many = "more than one" if headings else "no"
            problems.append(f"'{column.heading}' names {how_many} switch or set-point of the feeder.{hint}")
            continue
        name, k = slot = slots[headings[0]]
        if not np.array_equal(seen.setdefault(slot, column).values, column.values, equal_nan=True):
            problems.append(f"The columns '{seen[slot].heading}' and '{column.heading}' set one device, and differ.")
        elif name == CLOSED:
            closed[:, k] = column.values == 1
        elif name:
            set_points[name][:, k] = column.values
        elif (moved := (column.values == 1) != feeder.lines[k].conducts).any():
            problems.append(
                f"Step {moved.argmax()} moves {headings[0]}, which is not one of the switches that may move. "
                "See --switches, --lock, and --outage with --cut-lines."
            )
    if (locked := units_with_orders(set_points) & ~orderable_units(feeder, study.options)).any():
        units = listed(feeder.inverters[k].name for k in np.flatnonzero(locked))
        problems.append(f"It gives orders to units that --lock leaves to their own controls: {units}.")
    if problems:
        more = [f"... and {counted(len(problems) - 5, 'more column')}."] * (len(problems) > 5)
        raise InputError("\n".join([f"{table.source}: {problem}" for problem in problems[:5]] + more))
    return Orders(closed, set_points)


def full_dispatch(given: Mapping[str, Floats], feeder: Feeder, der: DerRange | None) -> Dispatch:
    """Return the given set-points with their gaps filled.

    A unit with no order in any step keeps its own controls. In its gaps, any other unit is ordered to do what those
    controls made it do as is.
    """
    if der is None:
        defaults = {name: np.zeros_like(given[name]) for name in ("pv_kvar", "storage_kw", "storage_kvar")}
    else:
        defaults = der.like_as_is().arrays()
    arrays = {name: np.where(np.isnan(given[name]), default, given[name]) for name, default in defaults.items()}
    if np.isfinite(limits_kw := given["pv_limit_kw"]).any():
        arrays["pv_limit_kw"] = np.where(np.isnan(limits_kw), [unit.kw for unit in feeder.pv], limits_kw)
    if np.isfinite(given["generator_kw"]).any():
        arrays["generator_kw"] = given["generator_kw"]
    return Dispatch(**arrays, ordered=units_with_orders(given))


def given_positions(
    feeder: Feeder, tap_pu: Floats, capacitor_on: Floats
) -> tuple[Positions | None, list[Infeasibility]]:
    """Return the given orders for taps and capacitors, and what is wrong with them.

    A device needs an order in every step or in none, and each order must be one of its positions.
    """
    settings, infeasibilities = np.hstack([tap_pu, capacitor_on]), []
    for device in stepped_devices(feeder):
        columns = list(device.columns)
        if np.isnan(own := settings[:, columns]).all():
            continue
        nearest = device.settings_at[device.position(np.nan_to_num(settings))]
        if (gaps := np.isnan(own).any(axis=1)).any():
            infeasibilities.append(
                Infeasibility(int(gaps.argmax()), f"gives {device.name} no order, though other steps do")
            )
        elif (off := np.abs(own - nearest).max(axis=1) > _ROUNDING).any():
            infeasibilities.append(
                Infeasibility(int(off.argmax()), f"orders {device.name} to a position that it does not have")
            )
        settings[:, columns] = nearest
    return None if np.isnan(settings).all() else Positions(*np.hsplit(settings, [tap_pu.shape[1]])), infeasibilities


def overruns(dispatch: Dispatch, der: DerRange, as_is: Run) -> list[Infeasibility]:
    """Find the first order that each unit cannot carry out, which the engine would cut short or make energy for."""
    feeder, infeasibilities = der.feeder, []
    for k in np.flatnonzero(dispatch.has_orders[der.pv_count :]).tolist():
        unit = feeder.storage[k]
        limit_kw, stored_kwh = power_limit_kw(unit), float(der.start_kwh[k])
        floor_kwh, slack_kwh = min(unit.reserve_kwh, stored_kwh), _ROUNDING * unit.kwh
        own_kw = orders_of(feeder, as_is)[:, k]  # outside its voltage band a unit passes its rating by itself
        for step, kw in enumerate(dispatch.storage_kw[:, k].tolist()):
            order = f"orders {unit.name} to {'discharge' if kw > 0 else 'charge'} at {abs(kw):g} kW"
            if der.horizon.daily:
                stored_kwh += energy_change_kwh(unit, kw, der.horizon.step_h)
                empty, full = stored_kwh < floor_kwh - slack_kwh, stored_kwh > unit.kwh + slack_kwh
                left = f"which would leave {stored_kwh:.1f} kWh"
            else:
                empty, full = kw > 0 and stored_kwh <= unit.reserve_kwh, kw < 0 and stored_kwh >= unit.kwh
                left = f"though it holds {stored_kwh:.1f} kWh"
            if abs(kw) > (1 + _ROUNDING) * max(limit_kw, abs(own_kw[step])):
                infeasibilities.append(Infeasibility(step, f"{order}, past its rating of {limit_kw:g} kW"))
            elif empty or full:
                end = f"reserve is {unit.reserve_kwh:g}" if empty else f"capacity is {unit.kwh:g}"
                infeasibilities.append(Infeasibility(step, f"{order}, {left}; its {end} kWh"))
            else:
                continue
            break
    for units, powers_kw in ((feeder.pv, dispatch.pv_limit_kw), (feeder.generators, dispatch.generator_kw)):
        for step, k in np.argwhere(powers_kw < 0)[:1].tolist() if powers_kw is not None else ():
            infeasibilities.append(Infeasibility(step, f"gives {units[k].name} a negative output"))
    return infeasibilities


def fit_vars(dispatch: Dispatch, der: DerRange, as_is: Run) -> tuple[Dispatch, list[Finding]]:
    """Clip vars to the room that each inverter's kW leaves: by default the engine gives up kW to deliver them."""
    pv_kw = der.pv_kw if dispatch.pv_limit_kw is None else np.minimum(der.pv_kw, dispatch.pv_limit_kw)
    room = kvar_range(der.feeder.inverters, np.hstack([pv_kw, dispatch.storage_kw]))
    # Outside its voltage band a unit's terminal power says little about its room, and a plan repeats its as-is vars.
    as_it_was = np.isclose(dispatch.kvar, np.hstack([as_is.pv_kvar, as_is.storage_kvar]))
    kvar = np.where(as_it_was | ~dispatch.has_orders, dispatch.kvar, np.clip(dispatch.kvar, *room))
    cut = np.abs(kvar - dispatch.kvar)
    findings = []
    if (clipped := cut > _ROUNDING * der.kva).any():
        step, k = np.unravel_index(cut.argmax(), cut.shape)
        names = [unit.name for unit, steps in zip(der.feeder.inverters, clipped.T, strict=True) if steps.any()]
        most = (
            f"The most is from {dispatch.kvar[step, k]:.1f} to {kvar[step, k]:.1f} kvar, at "
            f"{der.feeder.inverters[k].name} in {der.horizon.label(int(step))}."
        )
        lead = "Vars that do not fit beside an inverter's kW are clipped, so that no kW is curtailed"
        findings.append(naming(Code.VARS_CLIPPED, lead, names, most))
    return replace(dispatch, pv_kvar=kvar[:, : der.pv_count], storage_kvar=kvar[:, der.pv_count :]), findings
