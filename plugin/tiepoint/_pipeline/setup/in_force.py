"""The orders that were in force when something was measured, or that an earlier plan leaves standing."""

from dataclasses import replace

import numpy as np

from ..._inputs.schedule import CLOSED, ScheduleTable
from ..._records.arrays import Floats, Ints
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.schedule import Dispatch, Horizon, Positions, Schedule, units_with_orders
from ..._results.schema import ORDERS, POSITIONS, SETPOINTS, order_word
from .study import Study


def standing_orders(study: Study, horizon: Horizon) -> Schedule:
    """Return what the previous plan orders in the steps of a horizon. Once it is over, its last day stands for them."""
    previous = study.present.previous
    assert previous is not None
    table = previous.schedule
    hours = np.array([(horizon.step_of_day(step) + 0.5) * horizon.step_h for step in range(horizon.steps)])
    if table.step_h is None:
        return schedule_of(study, table, np.zeros(horizon.steps, dtype=np.intp))
    ran_h = min(previous.elapsed_h, table.steps * table.step_h - table.step_h / 2)
    midnight_h = 24 * (ran_h // 24)
    rows = np.floor((midnight_h + hours) / table.step_h).astype(np.intp)
    return schedule_of(study, table, np.clip(rows, 0, table.steps - 1))


def orders_when_measured(study: Study, horizon: Horizon) -> Schedule | None:
    """Return the orders under which the profile's measurements were taken, or None if that is the feeder as it is."""
    if study.in_force is not None:
        first = (horizon.day - study.options.day_numbers[0]) * horizon.steps
        return schedule_of(study, study.in_force, first + np.arange(horizon.steps))
    if study.present.previous and study.profile and study.profile.forecast_keys & study.profile.units.keys():
        # The forecast repeats what the batteries did in the past, for which the last plan stands.
        standing = standing_orders(study, horizon)
        if standing.dispatch is not None:
            return replace(standing, closed=np.tile(study.layout.as_is, (horizon.steps, 1)), positions=None)
    return None


def schedule_of(study: Study, table: ScheduleTable, rows: Ints) -> Schedule:
    """Return these rows of a stored plan as a schedule. Devices that the study lacks are left out."""
    feeder, layout = study.feeder, study.layout
    values = {(column.element, column.quantity): column.values[rows] for column in table.columns}
    closed = np.tile(layout.as_is, (len(rows), 1))
    for s, switch in enumerate(layout.switches):
        if (switch.name, CLOSED) in values:
            closed[:, s] = values[switch.name, CLOSED] == 1
    names = {group: [unit.name for unit in getattr(feeder, group)] for _, group in SETPOINTS.values()}
    names |= {"regulators": [r.transformer for r in feeder.regulators], "capacitor_steps": list(feeder.capacitor_steps)}
    orders: dict[str, Floats] = {}
    for quantity, (_, group) in ORDERS.items():
        orders[quantity] = np.full((len(rows), len(names[group])), np.nan)
        for k, name in enumerate(names[group]):
            orders[quantity][:, k] = values.get((name, order_word(quantity)), np.nan)

    dispatch, positions = None, None
    if (ordered := units_with_orders(orders)).any():
        pv_kvar, kw, kvar = (np.nan_to_num(orders[name]) for name in ("pv_kvar", "storage_kw", "storage_kvar"))
        dispatch = Dispatch(pv_kvar, kw, kvar, ordered=ordered)
    if any(np.isfinite(orders[name]).any() for name in POSITIONS):
        positions = Positions(orders["tap_pu"], orders["capacitor_on"])
    return Schedule(closed, dispatch, positions)


def energy_due_kwh(study: Study, horizon: Horizon, findings: list[Finding]) -> Floats | None:
    """Return the energy with which each battery began the day, if the horizon is only the rest of it.

    That is what it owes at midnight, and not what it holds now. The previous plan knows it, and else the model does.
    """
    feeder, present = study.feeder, study.present
    if not (horizon.daily and horizon.only and feeder.storage) or study.options.end_soc is not None:
        return None
    due_kwh = dict(
        zip((unit.name for unit in present.model.storage), present.model.loaded_state.stored_kwh, strict=True)
    )
    whose = "the model gives it"
    if present.previous and present.previous.is_running:
        due_kwh |= present.previous.end_kwh
        whose = f"{present.previous.name} leaves in it"
    text = f"Each battery ends the day with the energy that {whose}, as far as there is time to charge. See --end-soc."
    findings.append(Finding(Code.REST_OF_DAY, text))
    return np.array([due_kwh[unit.name] for unit in feeder.storage])


def earlier_battery_kw(study: Study, horizon: Horizon) -> dict[str, list[float]]:
    """Return what the previous plan ordered each battery to do in the steps of the day before this horizon."""
    if not (horizon.only and study.present.previous and study.present.previous.is_running):
        return {}
    dispatch = standing_orders(study, replace(horizon, only=tuple(range(horizon.only[0])))).dispatch
    units = enumerate(study.feeder.storage) if dispatch else ()
    return {unit.name: kw.tolist() for k, unit in units if dispatch and (kw := dispatch.storage_kw[:, k]).any()}
