"""What is ordered for each step, and where a study starts from."""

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

    @property
    def kvar(self) -> Floats:
        """Of the PV units, then the batteries."""
        return np.hstack([self.pv_kvar, self.storage_kvar])

    def arrays(self) -> dict[str, Floats]:
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}

    def blend(self, other: "Dispatch", share: Floats | float) -> "Dispatch":
        """This dispatch moved towards `other` by `share`, one number or one a step."""
        weight, target = np.reshape(share, (-1, 1)), other.arrays()
        mixed: dict[str, Any] = {k: (1 - weight) * v + weight * target[k] for k, v in self.arrays().items()}
        return replace(self, **mixed)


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
        orders = (part.arrays().values() for part in (self.dispatch, self.positions) if part is not None)
        return b"".join([self.closed.tobytes(), *(array.round(6).tobytes() for arrays in orders for array in arrays)])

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

    @property
    def steps(self) -> int:
        return round(24 / self.step_h) if self.daily else 1

    def start_hour(self, step: int) -> float:
        """Hours from the start of day 1."""
        return 24 * (self.day - 1) + step * self.step_h

    def label(self, step: int) -> str:
        if not self.daily:
            return "the snapshot"
        if step < 0:
            return f"day {self.day}"
        minutes = round(step * self.step_h * 60)
        day = f"day {self.day}, " if self.day > 1 else ""
        return f"step {step} ({day}{minutes // 60:02d}:{minutes % 60:02d})"
