"""Voltage and loading limits: hard where the user gives them, else do no harm."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._records.arrays import Floats
from .._records.feeder import LIVE_PU, Feeder
from .._records.options import DEFAULT_BOUNDS, Options
from .._records.run import Infeasibility, Run
from .._records.service import ServicePoints

Bounds = tuple[float, float, float]
_NO_BOUNDS = (0.0, 10.0, 1e9)
SLACK_PU, STRICT_SLACK_PU, SLACK_LOADING = 0.00625, 3e-4, 1.02
"""Do no harm allows what the as-is run would break with its voltages and currents this much worse."""
_ROUNDING = 1e-6
_WEIGHTS = np.array([1.0, 1.0, 0.1])
"""Puts an overload, per unit of the rating, on the scale of a voltage."""
_SUM_WEIGHT = 0.01


class Violations(NamedTuple):
    """Shaped (..., step, 3): per unit below the lower voltage bound, above the upper one, and above the amps."""

    worst: Floats
    """Negative where the bound is kept, by the room that is left."""
    summed: Floats


def bounds_of(options: Options) -> Bounds:
    given = (options.v_min, options.v_max, options.max_loading)
    low, high, amps = (default if own is None else own for own, default in zip(given, DEFAULT_BOUNDS, strict=True))
    return low, high, amps


def depths(bounds: Bounds, service_pu: Floats, loading_pct: Floats) -> tuple[Floats, Floats, Floats]:
    """How far each point and branch is outside each bound; negative inside. A dead point breaks none."""
    low, high, amps = bounds
    return np.where(service_pu > LIVE_PU, low - service_pu, -1.0), service_pu - high, (loading_pct - amps) / 100


def violations(
    bounds: Bounds, service_pu: Floats, loading_pct: Floats, counts: tuple[Floats, Floats] | None = None
) -> Violations:
    """The last axis holds the points or branches. In a sample, `counts` says how many each stands for."""
    worst, summed = np.empty((2, *service_pu.shape[:-1], 3))
    for kind, depth in enumerate(depths(bounds, service_pu, loading_pct)):
        worst[..., kind], outside = depth.max(axis=-1, initial=-1.0), np.maximum(depth, 0.0)
        summed[..., kind] = outside.sum(axis=-1) if counts is None else outside @ counts[kind // 2]
    return Violations(worst, summed)


@dataclass(frozen=True, eq=False)
class Limits:
    """`allowed` is all but zero for a hard limit. Unless `strict`, one step may use what another leaves of its sum."""

    bounds: Bounds
    hard: tuple[bool, ...]
    strict: bool
    reference: Run
    allowed: Violations
    per_rating: Floats | None = None
    """By rated branch, its normal amps over the amps that count as 100 %, where these differ."""
    emergency: bool = False
    """The bounds that are not hard are those of an outage."""

    @staticmethod
    def of(options: Options, reference: Run, *, soft: bool = False) -> "Limits | None":
        """`reference` is the as-is run. With `soft`, given limits only replace the bounds of do no harm."""
        if options.ignore_limits:
            return None
        given = (options.v_min, options.v_max, options.max_loading)
        bounds, hard, strict = (
            bounds_of(options),
            tuple(g is not None and not soft for g in given),
            options.strict_limits,
        )
        pu, pct, slack_pu = reference.service_pu, reference.loading_pct, STRICT_SLACK_PU if strict else SLACK_PU
        lower, higher = (violations(bounds, pu + shift, SLACK_LOADING * pct) for shift in (-slack_pu, slack_pu))
        worst, summed = np.maximum(np.maximum(lower, higher), 0.0)
        none = np.array(hard)
        if not strict:
            none |= violations(bounds, pu, pct).worst.max(axis=0) <= _ROUNDING
            worst = np.broadcast_to(worst.max(axis=0), worst.shape)
        allowed = Violations(worst * ~none + _ROUNDING, summed * ~none + _ROUNDING * pu.shape[1])
        return Limits(bounds, hard, strict, reference, allowed)

    @property
    def slack_pu(self) -> float:
        return STRICT_SLACK_PU if self.strict else SLACK_PU

    def violations(self, run: Run) -> Violations:
        return violations(self.bounds, run.service_pu, self.rerated(run).loading_pct)

    def rerated(self, run: Run) -> Run:
        """The run with its loadings as `bounds` means them."""
        return run if self.per_rating is None else replace(run, loading_pct=run.loading_pct * self.per_rating)

    def without_broken_by(self, run: Run) -> "Limits":
        """These limits, less each default bound that the run is outside."""
        broken = self.violations(run).worst.max(axis=0) > _ROUNDING
        low, high, amps = np.where(broken & ~np.array(self.hard), _NO_BOUNDS, self.bounds).tolist()
        return replace(self, bounds=(low, high, amps))

    def _excess_by_kind(self, found: Violations) -> Floats:
        over = np.maximum(found.summed - self.allowed.summed, 0.0)
        if not self.strict:  # the day's excess is shared among the steps that cause it
            in_all = np.maximum((found.summed - self.allowed.summed).sum(axis=-2, keepdims=True), 0.0)
            over *= in_all / np.maximum(over.sum(axis=-2, keepdims=True), 1e-12)
        return np.maximum(found.worst - self.allowed.worst, 0.0) + _SUM_WEIGHT * over

    def excess(self, found: Violations) -> Floats:
        """How far each step is outside the limits, roughly in pu; 0 inside."""
        return self._excess_by_kind(found) @ _WEIGHTS

    def step_by_step(self, found: Violations) -> tuple[Floats, Floats]:
        """Each step's excess whatever the others do, and its draw on the day's allowance, as a share of that."""
        if self.strict:
            return self.excess(found), np.zeros(found.worst.shape[:-1])
        draw = found.summed / np.maximum(self.allowed.summed.sum(axis=0), 1e-9) * (self.allowed.worst > 2 * _ROUNDING)
        return np.maximum(found.worst - self.allowed.worst, 0.0) @ _WEIGHTS, draw.sum(axis=-1)

    def breaches(self, feeder: Feeder, points: ServicePoints, run: Run, *, hard: bool) -> list[Infeasibility]:
        """Where and when the run breaks the hard limits, or else the do-no-harm ones."""
        found, judged_pct = [], self.rerated(run).loading_pct
        for step, kind in np.argwhere(self._excess_by_kind(self.violations(run)) > 0).tolist():
            if self.hard[kind] != hard:
                continue
            at = int(depths(self.bounds, run.service_pu[step], judged_pct[step])[kind].argmax())
            limit = self.bounds[kind]
            if kind == 2:
                limit = limit if self.per_rating is None else round(limit / self.per_rating[at], 1)
                name = feeder.branches[feeder.rated[at]].name
                what = f"{name} carries {run.loading_pct[step, at]:.1f} % of its normal amps"
            else:
                what = f"{points.names[at]} is at {run.service_pu[step, at]:.4f} pu"
            found.append(Infeasibility(step, f"{what} (limit {limit:.5g})"))
        return found
