"""Which of its own shapes each element follows in a day, and the engine's mode that reads them."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..._records.codes import Code
from ..._records.devices import SHAPE_KINDS, Device, Inverter
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.findings import Finding, naming
from ..._records.schedule import Horizon

_NO_YEARLY_FALLBACK = ("Generator.", "IndMach012.")


def engine_shape(device: Device, mode: str) -> str:
    """Return the shape that the engine reads for a device in this mode."""
    if mode == "yearly" and device.name.startswith(_NO_YEARLY_FALLBACK):
        return device.yearly
    return getattr(device, mode) or device.daily


class OwnShapes:
    """A master that sets a mode for which it has shapes is taken at its word, unless `prefer_yearly` overrules it.

    Otherwise each element follows its daily shape, else its yearly one, else a duty shape that lasts a day. The mode is
    then that of most loads, because much else depends on it: temperatures, CVR curves, exempt loads, duty offsets.
    """

    def __init__(self, feeder: Feeder, prefer_yearly: bool) -> None:
        self._shapes = feeder.shapes
        groups = (feeder.loads, feeder.pv, feeder.generators, feeder.storage, feeder.sources, feeder.others)
        self._devices = [device for group in (*groups, feeder.shaped_controls) for device in group]
        self._order = ("yearly", "daily", "duty") if prefer_yearly else SHAPE_KINDS
        self._usable = {
            kind: {
                name for name, s in feeder.shapes.items() if len(s.p) > 1 and (kind != "duty" or s.span_h > 23 - 1e-6)
            }
            for kind in SHAPE_KINDS
        }
        stated = feeder.mode if not prefer_yearly or feeder.mode == "yearly" else ""
        self._as_stated = bool(stated) and any(getattr(d, stated) in self._usable[stated] for d in self._devices)
        self.mode = stated
        if not self._as_stated:
            counts = (Counter(filter(None, map(self.kind, group))) for group in (feeder.loads, self._devices))
            self.mode = next((count.most_common(1)[0][0] for count in counts if count), "daily")
        self.any_given = any(self.shape(d) or self._is_empty(d.daily or d.yearly) for d in (*feeder.loads, *feeder.pv))
        """Whether the model means its loads or PV to follow shapes of their own."""

    def kind(self, device: Device) -> str:
        """Return which of its shapes a device follows, or nothing. A one-point shape is a constant, not a day."""
        if self._as_stated:
            name = engine_shape(device, self.mode)
            return "" if name not in self._usable["daily"] else "daily" if name == device.daily else self.mode
        for kind in self._order:
            if (name := getattr(device, kind)) in self._usable[kind]:
                return "daily" if name == device.daily else kind
        return ""

    def shape(self, device: Device) -> str:
        return getattr(device, kind) if (kind := self.kind(device)) else ""

    def constant(self, device: Device) -> str:
        """Return the one-point or empty shape that a device with no shape of a day keeps, if any."""
        name = engine_shape(device, self.mode)
        return name if name and len(self._shapes[name].p) < 2 else ""

    def temperature(self, unit: Inverter, mode: str) -> str:
        """Return the temperature shape to give a PV unit, if `mode` would not read the one that goes with its sun."""
        own = dict(zip(SHAPE_KINDS, unit.temperatures, strict=True))
        wanted = own[self.kind(unit) or self.mode] or own["daily"] or own["yearly"]
        return "" if (self._as_stated and mode == self.mode) or wanted == (own[mode] or own["daily"]) else wanted

    def check(self, name: str) -> None:
        if name and self._shapes[name].broken:
            raise FeederError(
                f"LoadShape.{name} has a length but lacks its values or hours, which would crash OpenDSS. "
                "Give npts first, then mult, and with interval=0 also hour."
            )

    def findings(self, followers: list[Device], horizon: Horizon) -> Iterator[Finding]:
        """On the shapes of these devices, which no profile overrides."""
        followed = {name: self._shapes[name] for name in dict.fromkeys(map(self.shape, followers)) if name}
        unshaped = [d for d in followers if not self.kind(d)]
        if empty := sorted({name for d in unshaped for name in (d.daily, d.yearly, d.duty) if self._is_empty(name)}):
            yield naming(
                Code.EMPTY_SHAPES,
                "THESE SHAPES ARE EMPTY, because npts must come before the values, so OpenDSS holds whatever follows "
                "them at 100 % all day",
                (f"LoadShape.{name}" for name in empty),
            )
        end_h = horizon.end_hour(horizon.steps - 1)
        if short := {name: f"{s.span_h:g} h" for name, s in followed.items() if 24 != round(s.span_h, 4) < end_h}:
            yield naming(
                Code.SHAPES_REPEAT,
                "These shapes end before the day does, and OpenDSS starts them again. One that is no whole number of "
                "days long, as with hours 0 to 23, drifts against the clock from day to day",
                short,
            )
        ends_h = np.array([horizon.end_hour(step) for step in range(horizon.steps)])
        if ramped := [
            name for name, s in followed.items() if len(s.hours) and (s.hour_within(ends_h) < s.hours[0]).any()
        ]:
            yield naming(
                Code.SHAPES_RISE_FROM_ZERO,
                "In some steps these shapes are read before their first hour, where OpenDSS lets them rise FROM ZERO. "
                "Give each a point at hour 0 and one at its end",
                ramped,
            )
        if duty := [d.name for d in followers if d.duty and d.duty != self.shape(d)]:
            yield naming(
                Code.SHAPES_UNUSED,
                "The duty shapes of these go unused, being under a day long or second to others",
                duty,
            )
        if unread := [d.name for d in unshaped if {d.daily, d.yearly} & self._usable["daily"]]:
            yield naming(
                Code.SHAPES_UNUSED,
                f"The master sets {self.mode} mode, in which OpenDSS does not read the shapes of these, so they stay "
                "constant",
                unread,
            )
        if self.mode != "yearly" and (curved := [d.name for d in followers if d.cvr_curve]):
            yield naming(
                Code.SHAPES_UNUSED, "OpenDSS reads a CVRcurve only with yearly shapes, so these ignore theirs", curved
            )

    def _is_empty(self, name: str) -> bool:
        return bool(name) and not len(self._shapes[name].p)
