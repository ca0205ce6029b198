"""Which shape drives each element through the day, as commands for the engine's daily mode."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from .._records import uncertainty
from .._records.arrays import Floats
from .._records.devices import Device, Shape
from .._records.feeder import Feeder
from .._records.schedule import Horizon
from .._records.wording import counted, listed
from .commands import quoted

_TYPICAL = "the bundled typical day (synthetic)"
_NO_SUN = (
    "no shape, or an empty one (npts must come before mult), so OpenDSS has them SHINE ALL NIGHT. "
    "Give --profile with a pv column"
)


def wind_generators(feeder: Feeder) -> list[Device]:
    """OpenDSS has no wind class, so go by name."""
    return [g for g in feeder.generators if "wind" in g.name.lower() or g.name.lower().startswith("generator.wt")]


class ShapePlan:
    """An element follows the profile, else its daily or yearly shape, else, if the model has none, the typical day.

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
        self._profile, self._typical, self._prefer_yearly = profile, typical, prefer_yearly
        self._model_has_shapes = any(map(self._own_shape, (*feeder.loads, *feeder.pv)))
        self._made: dict[str, str] = {}
        self._points: dict[str, tuple[Floats, Floats | None, bool]] = {}
        self._strayed: dict[tuple[str, str, float], str] = {}
        self._sampled: set[str] = set()
        self.commands: list[str] = []
        self.notices: list[str] = []
        wind = wind_generators(feeder) or (feeder.generators if "wind" in profile else [])
        self._assign("Loads", feeder.loads, dict.fromkeys(feeder.loads, "load"), fallback="load", scale=load_mult)
        self._assign("PV units", feeder.pv, dict.fromkeys(feeder.pv, "pv"), fallback="pv")
        self._assign("Generators", feeder.generators, dict.fromkeys(wind, "wind"))
        self._assign("", feeder.storage, {})
        self._assign("", feeder.sources, {})
        if self._sampled:
            finest_s = min(feeder.shapes[name].interval_h for name in self._sampled) * 3600
            finest = f"{finest_s / 60:g} min" if finest_s >= 60 else f"{finest_s:g} s"
            self.notices.append(
                f"{counted(len(self._sampled), 'shape')} finer than the step (down to {finest}): OpenDSS uses the "
                "point at the end of each step, not the mean. A shorter --step follows them more closely."
            )

    def _assign(
        self,
        title: str,
        devices: Sequence[Device],
        column: Mapping[Device, str],
        fallback: str = "",
        scale: float = 1.0,
    ) -> None:
        keys = {d: next((k for k in (d.name.lower(), column.get(d)) if k in self._profile), None) for d in devices}
        own = {d: self._own_shape(d) for d in devices}
        use_typical = bool(fallback) and not any(keys.values()) and not self._model_has_shapes
        origins, chosen = defaultdict(list), {}
        for device in devices:
            if device.fixed:
                origin = "nothing (status=fixed)"
            elif key := keys[device]:
                origin, chosen[device] = "the profile", self._new(self._profile[key])
            elif name := own[device]:
                origin = f"the model's {'daily' if name == device.daily else 'yearly'} shapes"
                chosen[device] = self._fitted(name, scale)
            elif use_typical:
                constant = self._shapes.get(device.daily)
                level = constant.p[0] if constant and len(constant.p) and not constant.actual else 1.0
                origin, chosen[device] = _TYPICAL, self._new(level * self._typical[fallback])
            else:
                origin = _NO_SUN if fallback == "pv" else "no shape, and stay constant"
                if device.daily:  # one point or none, which the load multiplier must still reach
                    chosen[device] = self._fitted(device.daily, scale)
            if not device.fixed and uncertainty.COLUMNS.get(column.get(device, "")) in self._profile:
                chosen[device] = self._in_scenario(chosen.get(device, ""), column[device], device.kw)
            origins[origin].append(device.name)
        changed = {device.name: shape for device, shape in chosen.items() if shape != device.daily}
        if len(changed) == len(devices) > 1 and len(set(changed.values())) == 1:
            self.commands.append(f"BatchEdit {devices[0].name.partition('.')[0]}..* daily={quoted(chosen[devices[0]])}")
        else:
            self.commands += [f"Edit {quoted(name)} daily={quoted(shape)}" for name, shape in changed.items()]
        for origin, names in origins.items() if title else ():
            which = "" if len(origins) == 1 else f" ({listed(names, 3)})"
            self.notices.append(f"{title}{which} follow {origin}.")

    def _own_shape(self, device: Device) -> str:
        """A one-point shape is a constant, not a day."""
        names = (device.yearly, device.daily) if self._prefer_yearly else (device.daily, device.yearly)
        return next((name for name in names if name and len(self._shapes[name].p) > 1), "")

    def _fitted(self, name: str, scale: float) -> str:
        """The shape itself, or a copy on the step's grid where the engine would misread it."""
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
        """A copy of a shape, or of a constant 1 if there is none, as the scenario has it."""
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
            ends_h = starts_h + horizon.step_h
            return np.interp(np.where(ends_h > shape.hours[-1], ends_h % shape.hours[-1], ends_h), shape.hours, values)
        if shape.interval_h > horizon.step_h:
            points = np.floor(starts_h / shape.interval_h + 1e-6)
        else:
            points = np.round((starts_h + horizon.step_h) / shape.interval_h) - 1
        return values[points.astype(int) % len(values)]

    def _new(self, p: Floats, q: Floats | None = None, actual: bool = False) -> str:
        def array(values: Floats) -> str:
            return "[" + " ".join(f"{value:.10g}" for value in values) + "]"

        body = f"npts={len(p)} sinterval={round(self._horizon.step_h * 3600)} mult={array(p)}"
        body += (f" qmult={array(q)}" if q is not None else "") + " useactual=yes" * actual
        if body not in self._made:
            self._made[body] = f"tiepoint_{len(self._made) + 1}"
            self._points[self._made[body]] = p, q, actual
            self.commands.append(f"New LoadShape.{self._made[body]} {body}")
        return self._made[body]
