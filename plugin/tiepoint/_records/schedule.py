"""What is ordered for each step, and where a study starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Set-points, shaped (step, unit). Positive kW and kvar go into the grid."""

    pv_kvar: Floats
    storage_kw: Floats
    storage_kvar: Floats
    pv_limit_kw: Floats | None = None
    """A cap on PV output; only the loss-against-cost study sets one."""
    generator_kw: Floats | None = None
    """NaN leaves a generator as the model has it; only the loss-against-cost study sets others."""
    ordered: Bools | None = None
    """Which of the PV units, and then of the batteries, are given their set-points; None means all.

    The others keep their own settings and controls in every step. Their columns hold finite numbers, so that
    arithmetic on a dispatch works, but these are never sent to a unit.
    """

    @property
    def kvar(self) -> Floats:
        """The kvar of the PV units, and then of the batteries."""
        return np.hstack([self.pv_kvar, self.storage_kvar])

    @property
    def has_orders(self) -> Bools:
        """Whether each PV unit, and then each battery, is given its set-points."""
        units = self.pv_kvar.shape[1] + self.storage_kw.shape[1]
        return np.ones(units, dtype=bool) if self.ordered is None else self.ordered

    def arrays(self) -> dict[str, Floats]:
        """Return the arrays of set-points by name, with the columns of the units that have no orders."""
        return {f.name: v for f in fields(self) if f.name != "ordered" and (v := getattr(self, f.name)) is not None}

    def orders(self) -> dict[str, Floats]:
        """Return the set-points by name as they are stored: NaN for a unit that has no orders."""
        pv, storage = np.split(self.has_orders, [self.pv_kvar.shape[1]])
        given = {"pv": pv, "storage": storage}
        return {k: np.where(given.get(k.partition("_")[0], True), v, np.nan) for k, v in self.arrays().items()}

    def blend(self, other: "Dispatch", share: Floats | float) -> "Dispatch":
        """Return this dispatch moved towards `other` by `share`, which is one number or one a step."""
        weight, target = np.reshape(share, (-1, 1)), other.arrays()
        mixed: dict[str, Any] = {k: (1 - weight) * v + weight * target[k] for k, v in self.arrays().items()}
        return replace(self, **mixed)


def units_with_orders(orders: Mapping[str, Floats]) -> Bools:
    """Return whether each PV unit, and then each battery, has a set-point in any step of these stored orders."""
    pairs = ("pv_kvar", "pv_limit_kw"), ("storage_kw", "storage_kvar")
    return np.concatenate([(np.isfinite(orders[one]) | np.isfinite(orders[other])).any(axis=0) for one, other in pairs])


@dataclass(frozen=True, eq=False)
class Positions:
    """Orders for taps and capacitors, in the columns of `Run`. A column of NaN leaves a device to its control."""

    tap_pu: Floats
    capacitor_on: Floats

    def arrays(self) -> dict[str, Floats]:
        return {"tap_pu": self.tap_pu, "capacitor_on": self.capacitor_on}


@dataclass(frozen=True, eq=False)
class Schedule:
    """Switch states, shaped (step, switch), and set-points. What has no orders follows the model's controls."""

    closed: Bools
    dispatch: Dispatch | None = None
    positions: Positions | None = None

    @property
    def key(self) -> bytes:
        """The same for schedules that give the same orders, to a millionth."""
        orders = (self.dispatch.orders() if self.dispatch else {}) | (self.positions.arrays() if self.positions else {})
        return b"".join([self.closed.tobytes(), *(array.round(6).tobytes() for array in orders.values())])

    def operations(self, start: Bools) -> int:
        return int((self.closed[0] != start).sum() + (self.closed[1:] != self.closed[:-1]).sum())


@dataclass(frozen=True)
class ControlState:
    """What one step hands to the next, apart from switch states."""

    taps_pu: tuple[float, ...]
    capacitor_steps: tuple[tuple[int, ...], ...]
    stored_kwh: tuple[float, ...]

    def with_energy_of(self, other: "ControlState") -> "ControlState":
        return replace(self, stored_kwh=other.stored_kwh)


@dataclass(frozen=True)
class Horizon:
    """The steps of one day, or a snapshot: one step that counts as an hour, so that its kWh equal its kW."""

    daily: bool = False
    step_h: float = 1.0
    day: int = 1
    only: tuple[int, ...] = ()
    """The steps of the day that it has, counted from midnight, if it does not have them all."""

    @property
    def steps(self) -> int:
        return len(self.only) or (round(24 / self.step_h) if self.daily else 1)

    def step_of_day(self, step: int) -> int:
        """Return the number that a step has in the whole day."""
        return self.only[step] if self.only else step

    def step_at(self, hour: float) -> int:
        """Return the number, in the whole day, of the step that holds a time of day."""
        return int(hour / self.step_h + 1e-9)

    @property
    def share_of_day(self) -> float:
        """The share of a day that the steps cover, and 1 for a snapshot."""
        return self.steps * self.step_h / 24 if self.only else 1.0

    def start_hour(self, step: int) -> float:
        """Return when a step starts, in hours from the start of day 1."""
        return 24 * (self.day - 1) + self.step_of_day(step) * self.step_h

    def end_hour(self, step: int) -> float:
        """Return when a step ends, which is the time at which OpenDSS reads its shapes."""
        return 24 * (self.day - 1) + (self.step_of_day(step) + 1) * self.step_h

    def during(self, steps: Sequence[int]) -> "Horizon":
        """Return the horizon that has only these of its steps."""
        return replace(self, only=tuple(self.step_of_day(step) for step in steps))

    def label(self, step: int) -> str:
        """Return a step in words. A negative one stands for the whole day."""
        if not self.daily:
            return "the snapshot"
        if step < 0:
            return f"day {self.day}"
        minutes = round(self.step_of_day(step) * self.step_h * 60)
        day = f"day {self.day}, " if self.day > 1 else ""
        return f"step {step} ({day}{minutes // 60:02d}:{minutes % 60:02d})"
