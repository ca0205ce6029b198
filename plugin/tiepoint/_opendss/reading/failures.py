"""Reads failure rates, repair times and line lengths. Runs in the engine's process.

The engine gives every branch a rate whether or not the model states one, and never hands a line code's rate on to its
lines. So the values are read together with the engine's record of which properties were set.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._records.arrays import Floats, Ints
from ..._records.feeder import Branch
from ..._records.reliability import FailureData
from ..staging.reading import length_units, text_in_order
from .columns import Batch

_PROPERTIES = ("faultrate", "pctperm", "repair")
_RATE, _PERMANENT_PCT, _REPAIR = range(3)
_DEFAULTS = {
    "line": (0.1, 20.0, 3.0),
    "linecode": (0.1, 20.0, 0.0),
    "transformer": (0.007, 0.0, 0.0),
    "autotrans": (0.007, 0.0, 0.0),
    "reactor": (0.0005, 100.0, 3.0),
    "capacitor": (0.0005, 100.0, 3.0),
}
"""The engine's own values of `_PROPERTIES` for each class."""
_UNITS = ("none", "mi", "kft", "km", "m", "ft", "in", "cm", "mm")
"""Length units, by the engine's number for each."""
_KM = np.array([np.nan, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6])
"""The kilometres in each of `_UNITS`."""
_SWITCH_LENGTH = 0.001
"""The length that `switch=yes` gives a line."""
_LONGEST_TYPICAL_KM = 20.0
"""If the median of a model's unitless lengths is above this, they cannot be kilometres."""


def read_failures(dss: Any, branches: Sequence[Branch], scripts: Sequence[Path]) -> FailureData:
    """Return the failure data of `branches`, which must be in the engine's own order. `scripts` loaded the circuit."""
    everything, by_kind = Batch.of_branches(dss), defaultdict(list)
    for k, branch in enumerate(branches):
        by_kind[branch.kind].append(k)
    stated, exposure = np.full((len(branches), 3), np.nan), np.ones(len(branches))
    for kind in by_kind.keys() & _DEFAULTS.keys():
        stated[by_kind[kind]] = _stated(everything.at(by_kind[kind]), kind)

    at, lines = np.array(by_kind["line"], dtype=np.intp), everything.at(by_kind["line"])
    length = np.array(lines.numbers("length"))
    is_bare_switch = np.array(lines.integers("switch"), dtype=bool) & (length <= _SWITCH_LENGTH)
    unit = np.array(lines.integers("units"), dtype=np.intp)
    lost = np.flatnonzero((unit == 0) & ~is_bare_switch)
    unit[lost] = _forgotten_units(lines.at(lost.tolist()), scripts)
    # The engine's defaults are meant for thousands of feet, and are absurd for a foot or for a switch.
    is_default = (stated[at] == _DEFAULTS["line"]).all(axis=1)
    stated[at[is_default & (is_bare_switch | (_KM[unit] < _KM[_UNITS.index("kft")]))]] = np.nan
    code_stated, code_unit = _of_line_codes(dss, lines, needs_units=bool((unit[lost] == 0).any()))
    unit = np.where(unit == 0, code_unit, unit)
    # A rate is per unit of length: the line's own unit for its own rate, and the line code's for the code's.
    in_code_units = np.isnan(stated[at, _RATE]) & (code_unit > 0)
    exposure[at] = length * np.where(in_code_units, _KM[unit] / _KM[code_unit], 1.0)
    stated[at] = np.where(np.isnan(stated[at]), code_stated, stated[at])

    length_km, unitless = np.zeros(len(branches)), np.zeros(len(branches), dtype=bool)
    guess = _likely_unit(unit[~is_bare_switch], length[~is_bare_switch])
    length_km[at] = np.where(is_bare_switch, 0.0, np.abs(length) * _KM[np.where(unit == 0, guess, unit)])
    unitless[at] = (unit == 0) & ~is_bare_switch
    # The engine's default share for a transformer is 0, which nobody who states a rate for one can mean.
    default_pct = np.full(len(branches), 100.0)
    default_pct[at] = _DEFAULTS["line"][_PERMANENT_PCT]
    rate, permanent_pct, repair_h = stated.T
    no_share = np.isnan(permanent_pct)
    per_year = np.maximum(rate * exposure * np.where(no_share, default_pct, permanent_pct) / 100, 0.0)
    per_year[permanent_pct == 0] = 0.0
    default_share = no_share & (per_year > 0) & (length_km > 0)
    repair_h = np.where(repair_h > 0, repair_h, np.nan)  # 0 is a default of the engine, and no repair time
    return FailureData(per_year, repair_h, length_km, unitless, _UNITS[guess], default_share)


def _stated(batch: Batch, kind: str) -> Floats:
    """Return a row of `_PROPERTIES` for each element, with NaN for each value that the model does not state.

    Exporters write the engine's defaults out for every element. So defaults state nothing if the rate comes with its
    share, and no element of the kind has another rate.
    """
    values = np.array([batch.numbers(name) for name in _PROPERTIES]).T
    is_stated = values != _DEFAULTS[kind]
    if kind == "linecode":  # exporters write a line's defaults here too
        is_stated[(values == _DEFAULTS["line"]).all(axis=1)] = False
    is_written = batch.order_set(_PROPERTIES) > 0
    rates_differ = (is_stated[:, _RATE] & (values[:, _RATE] > 0)).any()
    is_meant = is_stated.any(axis=1) | (is_written[:, _RATE] & (rates_differ | ~is_written[:, _PERMANENT_PCT]))
    is_stated |= is_written & is_meant[:, None]
    return np.where(is_stated, values, np.nan)


def _of_line_codes(dss: Any, lines: Batch, *, needs_units: bool) -> tuple[Floats, Ints]:
    """Return, for each line, what its line code states and the code's length unit."""
    codes = Batch.of_class(dss, "LineCode")
    stated, of_line = np.vstack([_stated(codes, "linecode"), np.full(3, np.nan)]), np.full(len(lines), -1)
    if needs_units or not np.isnan(stated).all():  # matching the names takes longer than all the rest
        number = {name: k for k, name in enumerate(codes.names())}
        of_line[:] = [number.get(name, -1) for name in lines.references("linecode")]
    return stated[of_line], np.array([*codes.integers("units"), 0], dtype=np.intp)[of_line]


def _forgotten_units(lines: Batch, scripts: Sequence[Path]) -> Ints:
    """Return the unit that each line was given before its impedances, as in `length=500 units=ft r1=...`; else 0.

    The engine then reports no unit, so it is read from the text.
    """
    units = np.zeros(len(lines), dtype=np.intp)
    given = np.flatnonzero((lines.order_set(["units", "like"]) > 0).any(axis=1))
    if given.size:
        written = length_units(text_in_order(scripts))
        numbers = {unit[:2]: number for number, unit in enumerate(_UNITS)} | {"me": _UNITS.index("m")}
        units[given] = [numbers.get(written.get(name, "")[:2], 0) for name in lines.at(given.tolist()).names()]
    return units


def _likely_unit(unit: Ints, length: Floats) -> int:
    """Return the unit to take for lengths that have none: that of most other lines, else kilometres or metres."""
    if (unit > 0).sum() > (unit == 0).sum():
        return int(np.bincount(unit[unit > 0]).argmax())
    too_long = (unit == 0).any() and np.median(length[unit == 0]) > _LONGEST_TYPICAL_KM
    return _UNITS.index("m" if too_long else "km")
