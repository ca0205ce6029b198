"""The engine's battery and inverter equations, so that orders stay within what a unit can deliver."""

from collections.abc import Sequence

import numpy as np

from .arrays import Bools, Floats
from .devices import Inverter, Storage

_NEGLIGIBLE_KW = 1e-3
_ENERGY = 2e-3
"""Share of a battery's capacity by which its accounts may be out."""


def energy_change_kwh(unit: Storage, order_kw: float, step_h: float) -> float:
    """Change of stored energy over a step. An idle unit takes its idling power from the grid."""
    if order_kw == 0:
        return 0.0
    drawn_kw = _dc_kw(unit, order_kw) + unit.idling_kw
    return -step_h * drawn_kw * (1 / unit.discharge_efficiency if order_kw > 0 else unit.charge_efficiency)


def storage_loss_kw(
    units: Sequence[Storage], terminal_kw: Floats, stored_kwh: Floats, start_kwh: Sequence[float], step_h: float
) -> Floats:
    """Return, by step, the power that all batteries take in and neither store nor give out. Arrays are (step, unit).

    In the step in which a battery fills or empties, the engine runs it at full power to the end, and discards the
    surplus or makes up the shortfall. That energy is neither a loss nor a gain, so such a step counts only what the
    battery loses in the part of it that it needs to fill or empty.
    """
    rise_kw = np.diff(stored_kwh, axis=0, prepend=np.reshape(start_kwh, (1, -1))) / step_h
    lost_kw = -terminal_kw - rise_kw
    for k, unit in enumerate(units):
        for step in np.flatnonzero(_at_an_end(unit, stored_kwh[:, k]) & (rise_kw[:, k] != 0)).tolist():
            order_kw = float(terminal_kw[step, k])
            full_rise_kw = energy_change_kwh(unit, order_kw, 1.0)
            share = np.clip(rise_kw[step, k] / full_rise_kw, 0.0, 1.0) if full_rise_kw else 1.0
            lost_kw[step, k] = share * steady_loss_kw(unit, order_kw)
    return np.maximum(lost_kw, 0.0).sum(axis=1)


def _at_an_end(unit: Storage, stored_kwh: Floats) -> Bools:
    """Return the steps that leave a battery full, or at its reserve."""
    margin_kwh = 1e-6 * unit.kwh
    return (stored_kwh > unit.kwh - margin_kwh) | (np.abs(stored_kwh - unit.reserve_kwh) < margin_kwh)


def steady_loss_kw(unit: Storage, terminal_kw: float) -> float:
    """Return what a battery loses at this terminal power, by its efficiencies and its idling power."""
    if -1.001 * idle_draw_kw(unit) - _NEGLIGIBLE_KW <= terminal_kw <= _NEGLIGIBLE_KW:
        return max(-terminal_kw, 0.0)
    return -terminal_kw - energy_change_kwh(unit, terminal_kw, 1.0)


def inverter_efficiency(unit: Storage, dc_kw: float) -> float:
    if unit.efficiency_curve is None:
        return 1.0
    x, y = unit.efficiency_curve
    if len(x) < 2:
        return y[0]
    load = abs(dc_kw) / unit.kva
    k = min(max(int(np.searchsorted(x, load)), 1), len(x) - 1)  # the engine extrapolates past the ends
    return max(y[k - 1] + (y[k] - y[k - 1]) * (load - x[k - 1]) / (x[k] - x[k - 1]), 0.05)


def idle_draw_kw(unit: Storage) -> float:
    """Return what an idle unit takes from the grid."""
    return unit.idle_draw_scale * unit.idling_kw / inverter_efficiency(unit, unit.idling_kw)


def _dc_kw(unit: Storage, ac_kw: float) -> float:
    dc_kw = ac_kw
    for _ in range(0 if unit.efficiency_curve is None else 30):
        efficiency = inverter_efficiency(unit, dc_kw)
        dc_kw = ac_kw / efficiency if ac_kw > 0 else ac_kw * efficiency
    return dc_kw


def _order_kw(unit: Storage, change_kwh: float, step_h: float) -> float:
    """Return the order that gives this change of stored energy, or 0 if the unit cannot move so little."""
    charging = change_kwh > 0
    dc_kw = -change_kwh / step_h * (1 / unit.charge_efficiency if charging else unit.discharge_efficiency)
    dc_kw -= unit.idling_kw
    efficiency = inverter_efficiency(unit, dc_kw)
    ac_kw = dc_kw / efficiency if charging else dc_kw * efficiency
    for knot in unit.efficiency_curve[0] if charging and unit.efficiency_curve else ():
        if -dc_kw <= knot * unit.kva <= -ac_kw:  # the engine miscounts if a point of the curve lies between the two
            ac_kw = -0.999 * knot * unit.kva
    too_small = abs(change_kwh) < _NEGLIGIBLE_KW * step_h or min(abs(ac_kw), abs(dc_kw)) < _smallest_kw(unit)
    return 0.0 if too_small or (ac_kw > 0) == charging else ac_kw


def _smallest_kw(unit: Storage) -> float:
    return 1.001 * unit.cut_in_kw + _NEGLIGIBLE_KW


def power_limit_kw(unit: Storage) -> float:
    return min(unit.kw, unit.kva)


def fit_orders(unit: Storage, wanted_kw: Floats, *, start_kwh: float, end_kwh: float, step_h: float) -> Floats:
    """Clip orders to the power and energy range, and so that the last step ends with `end_kwh` or more.

    The engine itself would deliver a whole step's power from a nearly empty battery (Iqbal and Zafar, eqs. 10-13).
    """
    limit_kw = power_limit_kw(unit)
    most_kwh = max(energy_change_kwh(unit, -limit_kw, step_h), 0.0)
    floor_kwh = min(unit.reserve_kwh, start_kwh)
    orders, stored_kwh = np.zeros(len(wanted_kw)), start_kwh
    for step, kw in enumerate(np.clip(wanted_kw, -limit_kw, limit_kw).tolist()):
        change_kwh = energy_change_kwh(unit, kw, step_h) if not -idle_draw_kw(unit) <= kw <= 0 else 0.0
        # Below its reserve a unit refuses to discharge at all.
        lowest_kwh = max(floor_kwh, min(unit.reserve_kwh, stored_kwh), end_kwh - most_kwh * (len(orders) - 1 - step))
        change_kwh = min(max(change_kwh, lowest_kwh - stored_kwh), unit.kwh - stored_kwh, most_kwh)
        orders[step] = _order_kw(unit, change_kwh, step_h)
        stored_kwh += energy_change_kwh(unit, orders[step], step_h)
    return _repay(unit, orders, start_kwh, end_kwh - stored_kwh, step_h)


def _repay(unit: Storage, orders: Floats, start_kwh: float, owed_kwh: float, step_h: float) -> Floats:
    """Make up a shortfall too small to charge on its own (cut-in), by discharging less."""
    for step in np.flatnonzero(orders > 0)[::-1]:
        if owed_kwh <= _NEGLIGIBLE_KW * step_h:
            break
        before_kwh = energy_change_kwh(unit, orders[step], step_h)
        orders[step] = _order_kw(unit, min(before_kwh + owed_kwh, 0.0), step_h)
        owed_kwh -= energy_change_kwh(unit, orders[step], step_h) - before_kwh
    stored_kwh = start_kwh + np.cumsum([energy_change_kwh(unit, kw, step_h) for kw in orders])
    return orders if stored_kwh.max() <= unit.kwh + 1e-6 else np.zeros_like(orders)


def kvar_range(units: Sequence[Inverter], kw: Floats) -> tuple[Floats, Floats]:
    """Least and most kvar that leave `kw`, shaped (step, unit), uncurtailed (Iqbal and Zafar, eqs. 14-15)."""

    def column(name: str) -> Floats:
        return np.array([getattr(unit, name) for unit in units], dtype=float)

    power_kw = np.abs(kw)
    room = np.sqrt(np.maximum(column("kva") ** 2 - power_kw**2, 0.0))
    full_kw = column("full_vars_above_kw")
    share = np.where(power_kw < full_kw, power_kw / np.maximum(full_kw, 1e-9), 1.0)
    share[power_kw < column("no_vars_below_kw")] = 0.0
    share[(column("vars_need_power") > 0) & (power_kw < _NEGLIGIBLE_KW)] = 0.0
    return -np.minimum(room, share * column("kvar_max_absorbed")), np.minimum(room, share * column("kvar_max"))


def first_overrun(unit: Storage, orders_kw: Floats, stored_kwh: Floats, start_kwh: float, step_h: float) -> int | None:
    """Return the step by which a battery has run noticeably past full or empty, as the engine allows for a step.

    Only steps that reach an end of the range count. Elsewhere, power and energy differ when the unit is outside its
    voltage band, which is another matter.
    """
    rise_kwh = np.diff(stored_kwh, prepend=start_kwh)
    at_an_end = _at_an_end(unit, stored_kwh) | (stored_kwh < unit.reserve_kwh)
    wanted_kwh = np.array([energy_change_kwh(unit, kw, step_h) for kw in orders_kw.tolist()])
    wrong = np.abs(np.cumsum((wanted_kwh - rise_kwh) * (at_an_end & (rise_kwh != 0)))) > _ENERGY * unit.kwh
    return int(wrong.argmax()) if wrong.any() else None
