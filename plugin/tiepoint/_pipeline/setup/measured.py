"""Turns a profile's measured power or current into multipliers, by solving the as-is day until it matches."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.codes import Code
from ..._records.errors import InputError
from ..._records.findings import Finding
from ..._records.options import Options
from ..._records.profile import quantity_of
from ..._records.run import Run
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from ..._topology.selection import SwitchRules
from .feeder_head import STATION_SERVICE_SHARE
from .masters import open_masters
from .meter_readings import HeadMagnitude, Measurement, heads_for_amps, measured_feeders, measurements
from .present import orders_within
from .study import Study
from .switchgear import Switchgear

TOLERANCE = 0.003
"""The share of a measurement by which OpenDSS may miss it without a finding."""
_FINE_TOLERANCE = 0.0003
"""A step that is matched this closely is left alone, so that the taps of the steps after it can settle."""
_MOST_ROUNDS = 10
_FINE_ROUNDS = 4
"""After this many rounds, `TOLERANCE` is near enough, because each round loads the feeder and solves its day."""
_LOAD_PEAK_SHARES = (0.01, 10.0)
"""The plausible peaks, as shares of the model's load. The range spans 1000, so kW taken for MW falls outside it."""
_MOST_GENERATION_SHARE = 2.0
"""The highest plausible output of PV or wind, as a share of its rating."""
_FLOWS_BACK, _MAY_FLOW_BACK = "flows back", "may flow back"
"""After a head's key, these name the columns that are 1 where power is taken to flow back, or could be."""


class Matching:
    """The search for the multipliers under which OpenDSS reproduces a day's measurements.

    Solve the day with `by_element` and pass the run to `update`, until that returns False.
    """

    def __init__(self, study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> None:
        assert study.profile
        self._horizon, self._source = horizon, study.profile.source
        self._measurements = measurements(study, columns)
        self._own_loads = {
            load.name.lower(): "load" + key.removeprefix("head")
            for key, own in measured_feeders(study).items()
            for load in own.loads
        }
        self.columns = {key: values for key, values in columns.items() if key not in study.profile.units}
        for measured in self._measurements:
            share = measured.target / measured.nominal
            # A solar plant or one customer may well stand idle all day, as a feeder does not.
            low = _LOAD_PEAK_SHARES[0] if quantity_of(measured.multiplier_key) == "load" else 0.0
            if not low <= np.abs(share).max() <= _highest_multiplier(measured):
                raise InputError(
                    f"{self._source}: on day {horizon.day} {measured.key} peaks at "
                    f"{np.abs(measured.target).max():,.4g} {measured.unit}, and the model has "
                    f"{measured.nominal:,.4g} {measured.unit}. Check the unit, and the decimal mark."
                )
            self.columns[measured.multiplier_key] = np.maximum(share, 0.0)
        self._last_round: dict[str, tuple[Floats, Floats]] = {}
        self._best: tuple[float, dict[str, Floats]] = (np.inf, {})
        self._rounds = 0

    @property
    def by_element(self) -> dict[str, Floats]:
        """The `columns`, with the multipliers of each measured feeder given to those of its loads that have none."""
        return {name: self.columns[key] for name, key in self._own_loads.items()} | self.columns

    def update(self, run: Run) -> bool:
        """Adjust `columns`, and return whether to solve again. If not, they are the best of those that were solved."""
        self._rounds += 1
        readings = {m.key: np.where(run.converged & run.solved, m.read(run), np.nan) for m in self._measurements}
        errors = {m.key: np.nan_to_num(_relative_error(readings[m.key], m.target)) for m in self._measurements}
        score = sum(float(np.maximum(error - TOLERANCE, 0).sum() + 1e-3 * error.sum()) for error in errors.values())
        if score < self._best[0]:
            self._best = score, self.columns | {_solved_key(key): reading for key, reading in readings.items()}
        near = _FINE_TOLERANCE if self._rounds < _FINE_ROUNDS else TOLERANCE
        moved = {m.multiplier_key: self._next_multipliers(m, run, errors[m.key] > near) for m in self._measurements}
        if self._rounds < _MOST_ROUNDS and any((values != self.columns[key]).any() for key, values in moved.items()):
            self.columns = self.columns | moved
            return True
        self.columns = self._best[1]
        for measured in self._measurements:
            if isinstance(measured, HeadMagnitude) and measured.flows_back is not None:
                self.columns[f"{measured.key} {_FLOWS_BACK}"] = measured.flows_back.astype(float)
                self.columns[f"{measured.key} {_MAY_FLOW_BACK}"] = measured.may_flow_back.astype(float)
        self._refuse_if_far()
        return False

    def _next_multipliers(self, measured: Measurement, run: Run, unmatched: Bools) -> Floats:
        """Take a secant step in each unmatched time step.

        The slope is kept near the nominal one, because a tap change makes the reading jump.
        """
        now = self.columns[measured.multiplier_key]
        excess = measured.excess(run, now) / measured.nominal
        before, excess_before = self._last_round.get(measured.key, (now, excess))
        self._last_round[measured.key] = now, excess
        slope = np.divide(excess - excess_before, now - before, out=np.ones_like(now), where=now != before)
        moved = now - excess / np.clip(np.nan_to_num(slope, nan=1.0), 0.5, 2.0)
        if (
            quantity_of(measured.multiplier_key) != "load"
        ):  # without supply, below its cut-in or at its kVA, a unit does not follow
            follows = (measured.read(run) > 1e-6 * measured.nominal) & ~(slope < 0.1)
            unmatched = unmatched & follows & (self._rounds < _FINE_ROUNDS or _is_load(measured.key))
        return np.where(unmatched, np.clip(moved, 0.0, _highest_multiplier(measured)), now)

    def _refuse_if_far(self) -> None:
        """Raise InputError if the feeder's load or head is far from matched in most steps."""
        for measured in (m for m in self._measurements if quantity_of(m.multiplier_key) == "load"):
            solved = self.columns[_solved_key(measured.key)]
            if (far := _relative_error(solved, measured.target) > 10 * TOLERANCE).mean() > 0.5:
                step = int(far.argmax())
                raise InputError(
                    f"{self._source}: no scaling of the loads gives the measured {measured.key} in most steps. In "
                    f"{self._horizon.label(step)} it is {measured.target[step]:,.1f} {measured.unit}, and OpenDSS "
                    f"comes no nearer than {solved[step]:,.1f}. Check the sign (power into the feeder is positive), "
                    "the unit, and the model's generation and fixed loads."
                )


@contextmanager
def as_measured(study: Study) -> Iterator[Study]:
    """Yield the study without its load growth and added elements, which came after the measurement."""
    if study.in_force is not None:  # the measurement came after the plan, and so after all that the plan assumed
        yield study
        return
    with without_additions(study) as bare:
        yield replace(bare, options=replace(bare.options, load_mult=1.0))


@contextmanager
def without_additions(study: Study) -> Iterator[Study]:
    """Yield the study without the files of `--add`. If it has any, no switch of what is yielded may move."""
    if not study.options.add:
        yield study
        return
    options = replace(study.options, add=())
    with open_masters(study.model.masters, study.model.ties, apart=options.separate_substations) as model:
        orders = orders_within(model.feeder, study.present)
        model = model.in_state(orders) if any(orders) else model
        no_switches = SwitchRules(choice=frozenset(), locks=(), options=Options())
        key = study.switchgear.key._replace(rules=no_switches, protective=frozenset())
        yield replace(study, options=options, switchgear=Switchgear.of(model, key))


def match_findings(study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> list[Finding]:
    """Return findings on how each measured column was used, and on the steps in which OpenDSS misses it."""
    assert study.profile
    targets, findings = study.profile.during(horizon), []
    feeders = measured_feeders(study)
    for key, unit in study.profile.units.items():
        if _solved_key(key) not in columns:
            findings.append(
                Finding(
                    Code.PROFILE_UNUSED,
                    f"Nothing in the feeder as it was measured follows the profile's {key}, which is not used.",
                )
            )
            continue
        solved, target = columns[_solved_key(key)], targets[key]
        if key in ("load", "head"):
            findings += _method_findings(study, key, unit)
        elif own := feeders.get(key):
            place = f"through {listed((branch.name for branch, _ in own.head.ends), 3)}"
            place = "from its source" if own.sources and unit != "A" else place
            findings.append(
                Finding(
                    Code.MEASUREMENT_MATCHED,
                    f"The loads of {own.name} are scaled together until that feeder as it stands draws {key} ({unit}) "
                    f"{place}.",
                )
            )
            findings += _unmeasured_findings(study, key)
        findings += _direction_findings(key, unit, horizon, columns)
        if (missed := np.flatnonzero(_relative_error(solved, target) > TOLERANCE)).size:
            worst = missed[np.abs(solved - target)[missed].argmax()]
            findings.append(
                Finding(
                    Code.MEASUREMENT_MISSED,
                    f"OpenDSS misses the measured {key} by more than {100 * TOLERANCE:g} % in "
                    f"{counted(missed.size, 'step')}: {listed(map(horizon.label, missed.tolist()), 3)}. At worst it "
                    f"gives {solved[worst]:,.1f} {unit} for {target[worst]:,.1f}."
                    + " See the cut-in and kVA in the model."
                    * (not _is_load(key)),
                )
            )
    return findings


def _method_findings(study: Study, key: str, unit: str) -> list[Finding]:
    """Return findings on how the loads are scaled to the measured `load` or `head`."""
    feeder = study.feeder
    head, *other_heads = heads_for_amps(study, key) if unit == "A" else [None]
    level = f" at {head.kv:.4g} kV" if head else ""
    if key == "load":
        how = "" if unit == "kW" else f" ({unit}{level} and the model's power factor)"
        findings = [
            Finding(
                Code.MEASUREMENT_MATCHED,
                f"The loads are scaled together to draw the profile's load{how}; losses come on top. "
                "If it was measured at the feeder head, name the column head.",
            )
        ]
    else:
        source = "its source" if len(feeder.sources) == 1 else f"its {len(feeder.sources)} sources together"
        place = f", in {listed((branch.name for branch, _ in head.ends), 3)}" if head else ""
        findings = [
            Finding(
                Code.MEASUREMENT_MATCHED,
                f"The loads are scaled together until the feeder as it stands draws head ({unit}{level}{place}) from "
                f"{source}.",
            )
        ]
        if feeder.pv or feeder.generators:
            findings.append(
                Finding(
                    Code.MEASUREMENT_MATCHED,
                    "The loads make up for the model's generation, so they are only as right as its shapes.",
                )
            )
        if head and head.load_share < 1 - STATION_SERVICE_SHARE:
            findings.append(
                Finding(
                    Code.MEASUREMENT_MATCHED,
                    f"{100 * (1 - head.load_share):.0f} % of the model's load is supplied ahead of the lines that "
                    "carry the measured amps. If the measurement includes that load, give head in kVA or kW.",
                )
            )
    if head and other_heads:
        levels = " or ".join(f"{other.kv:.4g}" for other in other_heads if other)
        findings.append(
            Finding(
                Code.MEASUREMENT_MATCHED,
                f"The amps are taken to be measured{level}, where their size best fits the model's load. The whole "
                f"load also flows at {levels} kV: if they were measured there, give {key} in kVA.",
            )
        )
    return findings + _unmeasured_findings(study, key)


def _unmeasured_findings(study: Study, key: str) -> list[Finding]:
    if study.in_force is not None:
        return [
            Finding(Code.MEASUREMENT_MATCHED, f"The measured {key} is matched under the orders that were in force.")
        ]
    later = ["--load-mult"] * (study.options.load_mult != 1) + ["--add"] * bool(study.options.add)
    return [
        Finding(Code.MEASUREMENT_MATCHED, f"The measured {key} is matched without {flag}, which comes on top.")
        for flag in later
    ]


def _direction_findings(key: str, unit: str, horizon: Horizon, columns: Mapping[str, Floats]) -> list[Finding]:
    """Return a finding if a head measured without a sign leaves the direction of flow in doubt."""
    if not (doubtful := int(np.count_nonzero(columns.get(f"{key} {_MAY_FLOW_BACK}", ())))):
        return []
    back = np.flatnonzero(columns[f"{key} {_FLOWS_BACK}"]).tolist()
    taken = "into the feeder in all of them"
    if back:
        taken = f"back to the source in {len(back)}, between {horizon.label(back[0])} and {horizon.label(back[-1])}"
    return [
        Finding(
            Code.FLOW_DIRECTION_ASSUMED,
            f"The measured {key} ({unit}) has no sign, and generation could reverse the flow in "
            f"{counted(doubtful, 'step')}. Power is taken to flow {taken}, because that gives the smoothest load. To "
            "be sure of the direction, give head in kW, or make it negative where power flows back.",
        )
    ]


def _is_load(key: str) -> bool:
    """Return whether a measured column scales loads, and not generation."""
    return quantity_of(key).partition(".")[0] in ("load", "head")


def _highest_multiplier(measured: Measurement) -> float:
    return _LOAD_PEAK_SHARES[1] if _is_load(measured.key) else _MOST_GENERATION_SHARE


def _solved_key(key: str) -> str:
    """Return the name of the column that holds what OpenDSS gave for a measured column."""
    return f"{key} solved"


def _relative_error(solved: Floats, target: Floats) -> Floats:
    """Return the error as a share of the measurement, or of a twentieth of its peak where it passes through zero."""
    return np.abs(solved - target) / np.maximum(np.abs(target), max(np.abs(target).max() / 20, 1e-3))
