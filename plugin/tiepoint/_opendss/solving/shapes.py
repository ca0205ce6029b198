"""Which shape drives each element through the day, as commands for the engine."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._records import uncertainty
from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.devices import Device, Shape
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from .commands import quoted
from .own_shapes import OwnShapes, engine_shape

_TYPICAL = "the bundled typical day (synthetic)"
_NO_SUN = "no shape, so OpenDSS has them SHINE ALL NIGHT. Give --profile with a pv column"


def wind_generators(feeder: Feeder) -> list[Device]:
    """OpenDSS has no wind class, so go by name."""
    return [g for g in feeder.generators if "wind" in g.name.lower() or g.name.lower().startswith("generator.wt")]


class ShapePlan:
    """An element follows the profile, else a shape of its own, else, if the model has none, the typical day.

    Where the profile has a scenario's columns, loads, PV and wind stray from what they follow by its deviates.
    """

    def __init__(
        self,
        feeder: Feeder,
        horizon: Horizon,
        *,
        profile: Mapping[str, Floats],
        typical: Mapping[str, Floats],
        prefer_yearly: bool,
        load_mult: float,
    ) -> None:
        self._shapes, self._horizon = feeder.shapes, horizon
        self._profile, self._typical, self._is_area = profile, typical, feeder.area is not None
        parts = {label: (part, OwnShapes(part, prefer_yearly)) for label, part in feeder.masters().items()}
        self.mode = max(parts.values(), key=lambda pair: (pair[1].any_given, len(pair[0].loads)))[1].mode
        """The engine's mode for the day: daily, yearly or duty."""
        self._followers: list[Device] = []
        self._fits: dict[tuple[str, float], str] = {}
        self._made: dict[str, str] = {}
        self._points: dict[str, tuple[Floats, Floats | None, bool]] = {}
        self._strayed: dict[tuple[str, str, float], str] = {}
        self._sampled: set[str] = set()
        self.commands: list[str] = []
        self.findings: list[Finding] = []
        wind = wind_generators(feeder) or (feeder.generators if "wind" in profile else [])
        for label, (part, own) in parts.items():  # in an area, each master's elements follow what they would alone
            self._own, self._followers = own, []
            self._assign_all(part, f" of {label}" * self._is_area, wind, load_mult)
        if self._sampled:
            finest_s = min(feeder.shapes[name].interval_h for name in self._sampled) * 3600
            finest = f"{finest_s / 60:g} min" if finest_s >= 60 else f"{finest_s:g} s"
            self.findings.append(
                Finding(
                    Code.SHAPES_SAMPLED,
                    f"{counted(len(self._sampled), 'shape')} finer than the step (down to {finest}): OpenDSS uses the "
                    "point at the end of each step, not the mean. A shorter --step follows them more closely.",
                )
            )

    def _assign_all(self, part: Feeder, whose: str, wind: Sequence[Device], load_mult: float) -> None:
        self._assign(f"Loads{whose}", part.loads, dict.fromkeys(part.loads, "load"), fallback="load", scale=load_mult)
        self._assign(f"PV units{whose}", part.pv, dict.fromkeys(part.pv, "pv"), fallback="pv")
        self._assign(f"Generators{whose}", part.generators, dict.fromkeys(wind, "wind"))
        for group in (part.storage, part.sources, part.others, part.shaped_controls):
            self._assign("", group, {})
        temperatures = ((unit.name, self._own.temperature(unit, self.mode)) for unit in part.pv)
        self.commands += [f"Edit {quoted(name)} t{self.mode}={quoted(shape)}" for name, shape in temperatures if shape]
        self.findings += self._own.findings(self._followers, self._horizon)

    def _assign(
        self,
        title: str,
        devices: Sequence[Device],
        column: Mapping[Device, str],
        fallback: str = "",
        scale: float = 1.0,
    ) -> None:
        keys = (
            [next((k for k in (d.name.lower(), column.get(d)) if k in self._profile), None) for d in devices]
            if self._profile
            else [None] * len(devices)
        )
        use_typical = bool(fallback) and not any(keys) and not self._own.any_given
        origins, changed = defaultdict(list), {}
        for device, key in zip(devices, keys, strict=True):
            chosen = present = engine_shape(device, self.mode)
            if device.fixed:
                origin = "nothing (status=fixed)"
            elif key:
                origin, chosen = "the profile", self._on_day(self._profile[key])
            elif kind := self._own.kind(device):
                origin, chosen = f"the model's {kind} shapes", self._fitted(getattr(device, kind), scale)
            elif use_typical:
                constant = self._shapes.get(self._own.constant(device))
                level = constant.p[0] if constant and len(constant.p) and not constant.actual else 1.0
                origin, chosen = _TYPICAL, self._on_day(self._typical[fallback], level)
            else:
                origin = _NO_SUN if fallback == "pv" else "no shape, and stay constant"
                if constant_name := self._own.constant(device):  # which the load multiplier must still reach
                    chosen = self._fitted(constant_name, scale)
                elif present:  # a duty shape shorter than the day
                    chosen = self._new(np.ones(self._horizon.steps))
            if not (device.fixed or key):
                self._followers.append(device)
            if self._profile and not device.fixed and uncertainty.COLUMNS.get(column.get(device, "")) in self._profile:
                chosen = self._in_scenario(chosen, column[device], device.kw)
            if chosen != present:
                changed[device.name] = chosen
            origins[origin].append(device.name)
        targets = {(name.partition(".")[0], shape) for name, shape in changed.items()}
        if title and not self._is_area and len(changed) == len(devices) > 1 and len(targets) == 1:
            self.commands += [f"BatchEdit {kind}..* {self.mode}={quoted(shape)}" for kind, shape in targets]
        else:
            self.commands += [f"Edit {quoted(name)} {self.mode}={quoted(shape)}" for name, shape in changed.items()]
        for origin, names in origins.items() if title else ():
            which = "" if len(origins) == 1 else f" ({listed(names, 3)})"
            code = Code.LOAD_SHAPES if names[0].startswith("Load.") else Code.OTHER_SHAPES
            self.findings.append(Finding(code, f"{title}{which} follow {origin}."))

    def _on_day(self, values: Floats, level: float = 1.0) -> str:
        """Return the name of a new shape with these values, which is made once for all that follow it."""
        # The loads of a measured feeder each have a column, and all have the same values.
        if (key := (f"={values.tobytes().hex()}", level)) not in self._fits:
            self._fits[key] = self._new(level * values)
        return self._fits[key]

    def _fitted(self, name: str, scale: float) -> str:
        if (name, scale) not in self._fits:
            self._own.check(name)
            self._fits[name, scale] = self._fit(name, scale)
        return self._fits[name, scale]

    def _fit(self, name: str, scale: float) -> str:
        """Return the shape itself, or a copy on the step's grid where the engine would misread it."""
        shape, step_h = self._shapes[name], self._horizon.step_h
        if 0 < shape.interval_h < step_h * (1 - 1e-9) and len(shape.p) > 1:
            self._sampled.add(name)
        # The engine takes the nearest point of a coarse shape, which shifts it; LoadMult passes actual kW by.
        scale = scale if shape.actual else 1.0
        if (shape.interval_h <= step_h * (1 + 1e-9) or len(shape.p) < 2) and scale == 1:
            return name
        q = None if shape.q is None else scale * self._on_grid(shape, shape.q)
        return self._new(scale * self._on_grid(shape, shape.p), q, shape.actual)

    def _in_scenario(self, name: str, kind: str, rated_kw: float) -> str:
        """Return a copy of a shape, or of a constant 1 if there is none, as the scenario has it."""
        if name not in self._points:
            shape = self._shapes.get(name)
            self._points[name] = np.ones(self._horizon.steps), None, False
            if shape is not None and len(shape.p):
                q = None if shape.q is None else self._on_grid(shape, shape.q)
                self._points[name] = self._on_grid(shape, shape.p), q, shape.actual
        p, q, actual = self._points[name]
        rating = max(rated_kw if actual and kind != "load" else 1.0, float(p.max()), 1e-9)
        if (key := (name, kind, rating)) not in self._strayed:
            factor = uncertainty.factor(kind, p / rating, self._profile[uncertainty.COLUMNS[kind]])
            self._strayed[key] = self._new(factor * p, None if q is None else factor * q, actual)
        return self._strayed[key]

    def _on_grid(self, shape: Shape, values: Floats) -> Floats:
        horizon = self._horizon
        starts_h = np.array([horizon.start_hour(step) for step in range(horizon.steps)])
        if not shape.interval_h:
            ends_h = shape.hour_within(starts_h + horizon.step_h)
            hours, values = np.append(0.0, shape.hours), np.append(0.0, values)  # the engine starts from nothing
            if shape.stepped:
                return values[np.searchsorted(hours, ends_h + 1e-6) - 1]
            return np.interp(ends_h + 1e-9, hours, values)
        if shape.interval_h > horizon.step_h:
            points = np.floor(starts_h / shape.interval_h + 1e-6)
        else:
            points = np.round((starts_h + horizon.step_h) / shape.interval_h) - 1
        return values[points.astype(int) % len(values)]

    def _new(self, p: Floats, q: Floats | None = None, actual: bool = False) -> str:
        horizon = self._horizon
        whole_day = np.arange(replace(horizon, only=()).steps)

        def array(values: Floats) -> str:
            if horizon.only:  # the engine counts a shape's points from midnight
                values = np.interp(whole_day, horizon.only, values)
            return "[" + " ".join(f"{value:.10g}" for value in values) + "]"

        body = f"npts={len(whole_day)} sinterval={round(self._horizon.step_h * 3600)} mult={array(p)}"
        body += (f" qmult={array(q)}" if q is not None else "") + " useactual=yes" * actual
        if body not in self._made:
            self._made[body] = f"tiepoint_{len(self._made) + 1}"
            self._points[self._made[body]] = p, q, actual
            self.commands.append(f"New LoadShape.{self._made[body]} {body}")
        return self._made[body]
