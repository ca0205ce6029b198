"""Voltage and loading limits: hard where the user gives them, else do no harm."""

from dataclasses import dataclass, replace

import numpy as np

from .._records.arrays import Floats, Ints
from .._records.feeder import LIVE_PU, Feeder
from .._records.options import DEFAULT_BOUNDS, Options
from .._records.run import Fault, Run

_NO_BOUNDS = (0.0, 10.0, 1e9)
SLACK_PU, SLACK_LOADING = 3e-4, 1.02
"""Do no harm allows what the as-is run would break with its voltages and currents this much worse."""
_ROUNDING = 1e-6
_WEIGHTS = np.array([1.0, 1.0, 0.1])
_SUM_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Limits:
    """`allowed_worst` and `allowed_sum` are shaped (step, 3), and are all but zero for a hard limit."""

    bounds: tuple[float, float, float]
    hard: tuple[bool, ...]
    reference: Run
    allowed_worst: Floats
    allowed_sum: Floats

    @staticmethod
    def of(options: Options, reference: Run) -> "Limits | None":
        """`reference` is the as-is run."""
        if options.ignore_limits:
            return None
        given = (options.v_min, options.v_max, options.max_loading)
        low, high, amps = (d if g is None else g for g, d in zip(given, DEFAULT_BOUNDS, strict=True))
        hard = tuple(g is not None for g in given)
        return Limits((low, high, amps), hard, reference, np.empty(0), np.empty(0)).on(slice(None), slice(None))

    def on(self, nodes: Ints | slice, branches: Ints | slice) -> "Limits":
        """The same limits for a sample of the nodes and branches."""
        pu, pct = self.reference.voltage_pu[:, nodes], SLACK_LOADING * self.reference.loading_pct[:, branches]
        lower, higher = self._violations(pu - SLACK_PU, pct), self._violations(pu + SLACK_PU, pct)
        worst, summed = np.where(self.hard, 0.0, np.maximum(lower, higher))
        return replace(self, allowed_worst=worst + _ROUNDING, allowed_sum=summed + _ROUNDING * pu.shape[1])

    def without_broken_by(self, run: Run) -> "Limits":
        """These limits, less each default bound that the run is outside."""
        broken = self._violations(run.voltage_pu, run.loading_pct)[0].max(axis=0) > _ROUNDING
        low, high, amps = np.where(broken & ~np.array(self.hard), _NO_BOUNDS, self.bounds).tolist()
        return replace(self, bounds=(low, high, amps))

    def at(self, steps: Ints) -> "Limits":
        return replace(self, allowed_worst=self.allowed_worst[steps], allowed_sum=self.allowed_sum[steps])

    def _depths(self, voltage_pu: Floats, loading_pct: Floats) -> tuple[Floats, Floats, Floats]:
        low, high, amps = self.bounds
        under = np.maximum(low - voltage_pu, 0.0) * (voltage_pu > LIVE_PU)
        return under, np.maximum(voltage_pu - high, 0.0), np.maximum(loading_pct - amps, 0.0) / 100

    def _violations(self, voltage_pu: Floats, loading_pct: Floats) -> tuple[Floats, Floats]:
        worst, summed = np.empty((2, *voltage_pu.shape[:-1], 3))
        for kind, depth in enumerate(self._depths(voltage_pu, loading_pct)):
            worst[..., kind], summed[..., kind] = depth.max(axis=-1, initial=0.0), depth.sum(axis=-1)
        return worst, summed

    def _excess_by_kind(self, voltage_pu: Floats, loading_pct: Floats) -> Floats:
        worst, summed = self._violations(voltage_pu, loading_pct)
        return np.maximum(worst - self.allowed_worst, 0.0) + _SUM_WEIGHT * np.maximum(summed - self.allowed_sum, 0.0)

    def excess(self, voltage_pu: Floats, loading_pct: Floats) -> Floats:
        """How far each step is outside the limits, roughly in pu; 0 inside. Arrays end in (step, node or branch)."""
        return self._excess_by_kind(voltage_pu, loading_pct) @ _WEIGHTS

    def breaches(self, feeder: Feeder, run: Run, *, hard: bool) -> list[Fault]:
        """Where and when the run breaks the hard limits, or else the do-no-harm ones."""
        depths = self._depths(run.voltage_pu, run.loading_pct)
        found = []
        for step, kind in np.argwhere(self._excess_by_kind(run.voltage_pu, run.loading_pct) > 0).tolist():
            if self.hard[kind] != hard:
                continue
            at = int(depths[kind][step].argmax())
            if kind == 2:
                name = feeder.branches[feeder.rated[at]].name
                what = f"{name} carries {run.loading_pct[step, at]:.1f} % of its normal amps"
            else:
                what = f"node {feeder.nodes[at]} is at {run.voltage_pu[step, at]:.4f} pu"
            found.append(Fault(step, f"{what} (limit {self.bounds[kind]:g})"))
        return found
