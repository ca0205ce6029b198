"""Turns a profile's measured power or current into multipliers, by solving the as-is day until it matches."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..._opendss.model import open_model
from ..._opendss.solving.session import EngineSession
from ..._records.arrays import Bools, Floats
from ..._records.errors import InputError
from ..._records.run import Run
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from .meter_readings import Gauge, gauges, primary_kv
from .study import Study

TOLERANCE = 0.003
_AIM = 0.0003
"""A step this near is left alone, so that the taps of the steps after it can settle."""
_ROUNDS = 10
_PATIENT_ROUNDS = 4
"""After these, `TOLERANCE` is near enough: each round loads the feeder and solves its day."""
_PLAUSIBLE = (0.01, 10.0)
"""A peak's share of the model's own. The range spans 1000, so kW taken for MW, or the reverse, falls outside."""


class Matching:
    """The search for a day's multipliers. Solve with `columns`, and `update` with the run until it is done."""

    def __init__(self, study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> None:
        assert study.profile
        self._horizon, self._source = horizon, study.profile.source
        self._gauges = gauges(study, columns)
        self.columns = {key: values for key, values in columns.items() if key not in study.profile.units}
        for gauge in self._gauges:
            share = gauge.target / gauge.nominal
            # A solar plant or one customer may well stand idle all day, as a feeder does not.
            low = _PLAUSIBLE[0] if gauge.drives == "load" else 0.0
            if not low <= np.abs(share).max() <= (_PLAUSIBLE[1] if gauge.drives.startswith("load") else 2.0):
                raise InputError(
                    f"{self._source}: on day {horizon.day} {gauge.key} peaks at {np.abs(gauge.target).max():,.4g} "
                    f"{gauge.unit}, and the model has {gauge.nominal:,.4g} {gauge.unit}. Check the unit, and the "
                    "decimal mark."
                )
            self.columns[gauge.drives] = np.maximum(share, 0.0)
        self._earlier: dict[str, tuple[Floats, Floats]] = {}
        self._best: tuple[float, dict[str, Floats]] = (np.inf, {})
        self._rounds = 0

    def update(self, run: Run) -> bool:
        """Moves `columns` nearer, and says whether to solve again. If not, they are the best that were solved."""
        self._rounds += 1
        readings = {gauge.key: np.where(run.converged & run.solved, gauge.read(run), np.nan) for gauge in self._gauges}
        misses = {gauge.key: np.nan_to_num(_miss(readings[gauge.key], gauge.target)) for gauge in self._gauges}
        score = sum(float(np.maximum(miss - TOLERANCE, 0).sum() + 1e-3 * miss.sum()) for miss in misses.values())
        if score < self._best[0]:
            self._best = score, self.columns | {_solved(key): reading for key, reading in readings.items()}
        near = _AIM if self._rounds < _PATIENT_ROUNDS else TOLERANCE
        moved = {gauge.drives: self._nearer(gauge, run, misses[gauge.key] > near) for gauge in self._gauges}
        if self._rounds < _ROUNDS and any((values != self.columns[key]).any() for key, values in moved.items()):
            self.columns = self.columns | moved
            return True
        self.columns = self._best[1]
        self._refuse_if_far()
        return False

    def _nearer(self, gauge: Gauge, run: Run, off: Bools) -> Floats:
        """A secant step for each time step. The slope is kept near the nominal one, as a tap change makes a jump."""
        now, excess = self.columns[gauge.drives], gauge.excess(run) / gauge.nominal
        before, excess_before = self._earlier.get(gauge.key, (now, excess))
        self._earlier[gauge.key] = now, excess
        slope = np.divide(excess - excess_before, now - before, out=np.ones_like(now), where=now != before)
        moved = now - excess / np.clip(np.nan_to_num(slope, nan=1.0), 0.5, 2.0)
        if gauge.drives != "load":  # below its cut-in or at its kVA, a unit does not follow its multiplier
            off = off & (gauge.read(run) > 1e-6 * gauge.nominal) & (self._rounds < _PATIENT_ROUNDS) & ~(slope < 0.1)
        return np.where(off, np.clip(moved, 0.0, _PLAUSIBLE[1] if gauge.drives.startswith("load") else 2.0), now)

    def _refuse_if_far(self) -> None:
        for gauge in self._gauges:
            solved = self.columns[_solved(gauge.key)]
            if gauge.drives == "load" and (off := _miss(solved, gauge.target) > 10 * TOLERANCE).mean() > 0.5:
                step = int(off.argmax())
                raise InputError(
                    f"{self._source}: no scaling of the loads gives the measured {gauge.key} in most steps. In "
                    f"{self._horizon.label(step)} it is {gauge.target[step]:,.1f} {gauge.unit}, and OpenDSS comes no "
                    f"nearer than {solved[step]:,.1f}. Check the sign (power into the feeder is positive), the unit, "
                    "and the model's generation and fixed loads."
                )


@contextmanager
def as_measured(study: Study) -> Iterator[Study]:
    """The study without the load growth and the added elements, which came after the measurement."""
    options = replace(study.options, load_mult=1.0, add=())
    if not study.options.add:
        yield replace(study, options=options)
        return
    with open_model(list(study.model.files[:1])) as model:
        yield replace(study, options=options, model=model, session=EngineSession(model, ()))


def match_notices(study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> list[str]:
    """How each measured column was used, and the steps in which OpenDSS misses it."""
    assert study.profile
    targets, notices = study.profile.window(horizon.day, horizon.step_h), []
    for key, unit in study.profile.units.items():
        if _solved(key) not in columns:
            notices.append(f"Nothing in the feeder as it was measured follows the profile's {key}, which is not used.")
            continue
        solved, target = columns[_solved(key)], targets[key]
        if key in ("load", "head"):
            notices += _method_notices(study, key, unit)
        if (off := np.flatnonzero(_miss(solved, target) > TOLERANCE)).size:
            worst = off[np.abs(solved - target)[off].argmax()]
            notices.append(
                f"OpenDSS misses the measured {key} by more than {100 * TOLERANCE:g} % in {counted(off.size, 'step')}: "
                f"{listed(map(horizon.label, off.tolist()), 3)}. At worst it gives {solved[worst]:,.1f} {unit} for "
                f"{target[worst]:,.1f}.{'' if key in ('load', 'head') else ' See the cut-in and kVA in the model.'}"
            )
    return notices


def _method_notices(study: Study, key: str, unit: str) -> list[str]:
    feeder, options = study.feeder, study.options
    level = f" at {primary_kv(feeder):.4g} kV" if unit == "A" else ""
    if key == "load":
        how = "" if unit == "kW" else f" ({unit}{level} and the model's power factor)"
        notices = [
            f"The loads are scaled together to draw the profile's load{how}; losses come on top. "
            "If it was measured at the feeder head, name the column head."
        ]
    else:
        source = "its source" if len(feeder.sources) == 1 else f"its {len(feeder.sources)} sources together"
        notices = [
            f"The loads are scaled together until the feeder as it stands draws head ({unit}{level}) from {source}."
        ]
        if feeder.pv or feeder.generators:
            notices.append("The loads make up for the model's generation, so they are only as right as its shapes.")
    later = ["--load-mult"] * (options.load_mult != 1) + ["--add"] * bool(options.add)
    return notices + [f"The measured {key} is matched without {flag}, which comes on top." for flag in later]


def _solved(key: str) -> str:
    """The column that holds what OpenDSS gave for a measured one."""
    return f"{key} solved"


def _miss(solved: Floats, target: Floats) -> Floats:
    """As a share of the measurement; where that passes through zero, of a twentieth of its peak."""
    return np.abs(solved - target) / np.maximum(np.abs(target), max(np.abs(target).max() / 20, 1e-3))
