"""The objectives. A step's cost is linear in losses, source power, lowest voltage and violations."""

from dataclasses import dataclass, replace

import numpy as np

from .._records.arrays import Floats
from .._records.run import Run
from .limits import Bounds, depths

_TIE_BREAK = 1e-5
"""Weight of losses under the voltage objective, where many topologies share one lowest voltage."""
_LEAST_DROP_PU = 0.01
_DOUBLING_DEPTHS = (0.02, 0.02, 0.2)
"""A violation this deep, in pu of voltage or of rated amps, counts as two."""
OFF_PEAK = 0.01
"""Weight of the mean step under the peak objective, so that nothing is wasted away from the peak."""


@dataclass(frozen=True, eq=False)
class Severity:
    """Counts customers and branches outside the bounds, each the more the further outside it is."""

    bounds: Bounds
    customers: Floats
    """At each service point."""

    def __call__(self, service_pu: Floats, loading_pct: Floats, branches: Floats | None = None) -> Floats:
        """Sums over the last axis. `branches` says how many each one of a sample stands for."""
        low, high, amps = (
            np.where(depth > 1e-6, 1 + depth / doubling, 0.0)
            for depth, doubling in zip(depths(self.bounds, service_pu, loading_pct), _DOUBLING_DEPTHS, strict=True)
        )
        return (low + high) @ self.customers + (amps.sum(axis=-1) if branches is None else amps @ branches)


@dataclass(frozen=True, eq=False)
class Prices:
    """Currency a kWh. `source` is shaped (step, source), and exports earn what imports cost."""

    source: Floats
    generator: Floats
    pv: float
    battery: float

    def hourly(self, run: Run) -> Floats:
        """Operating cost an hour in each step (Salkuti, 2021, eq. 11)."""
        return (
            (self.source * run.source_kw).sum(axis=1)
            + run.generator_kw @ self.generator
            + self.pv * run.pv_kw.sum(axis=1)
            + self.battery * np.maximum(run.storage_kw, 0.0).sum(axis=1)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective:
    """A step costs `per_kw` x losses + `per_pu` x (source voltage - lowest voltage) + priced energy + violations.

    `scale` is the size of the part that a plan can change; tolerances and the default switching cost are shares of it.
    """

    scale: float
    per_kw: float = 0.0
    per_storage_kw: float = 0.0
    """For what batteries lose."""
    per_source_kw: float = 0.0
    per_pu: float = 0.0
    source_pu: float = 1.0
    prices: Prices | None = None
    severity: Severity | None = None
    step_h: float = 1.0
    peak: bool = False
    """The day costs what its dearest step does, not their sum."""

    @property
    def follows_losses(self) -> bool:
        """Whether a topology with lower network losses is, as a rule, a better one."""
        return not (self.per_pu or self.per_source_kw or self.prices or self.severity)

    def source_weights(self, run: Run) -> Floats:
        """The cost of a kW from each source, shaped (step, source)."""
        priced = 0.0 if self.prices is None else self.step_h * self.prices.source
        return np.full(run.source_kw.shape, self.per_source_kw) + priced

    def by_step(self, run: Run) -> Floats:
        cost = self.per_kw * run.loss_kw + self.per_storage_kw * run.storage_loss_kw
        if self.per_source_kw:
            cost += self.per_source_kw * run.source_kw.sum(axis=1)
        if self.per_pu:
            cost += self.per_pu * (self.source_pu - run.v_min_pu)
        if self.severity:
            cost += self.step_h * self.severity(run.service_pu, run.loading_pct)
        return cost if self.prices is None else cost + self.step_h * self.prices.hourly(run)

    def total(self, step_cost: Floats) -> Floats:
        """The day's cost, over the last axis."""
        return step_cost.max(axis=-1) + OFF_PEAK * step_cost.mean(axis=-1) if self.peak else step_cost.sum(axis=-1)

    def additive(self, step_cost: Floats) -> Floats:
        """Costs, shaped (choice, step), whose sum over a day ranks days as `total` does: for a peak, a soft maximum."""
        if not self.peak:
            return step_cost
        softness = 0.1 * self.scale
        rise = (step_cost - step_cost.min(axis=0).max()) / softness
        soft = np.where(rise < 1, np.exp(np.minimum(rise, 1.0)), np.e * rise)
        return softness * soft + OFF_PEAK * step_cost / step_cost.shape[-1]


class Objectives:
    """Makes each objective for one study, scaled by its as-is run."""

    def __init__(self, as_is: Run, step_h: float, source_pu: float) -> None:
        self._as_is, self._step_h, self._source_pu = as_is, step_h, source_pu
        self._loss_kw = self._summed_loss_kw(as_is)

    @staticmethod
    def _summed_loss_kw(run: Run) -> float:
        return max(float(run.loss_kw.sum()), 1e-6)

    def _summed_drop_pu(self, run: Run) -> float:
        """Regulators can hold every node above the source, which would leave nothing to divide by."""
        return max(float((self._source_pu - run.v_min_pu)[run.solved].sum()), _LEAST_DROP_PU * len(run.loss_kw))

    def loss(self) -> Objective:
        """Energy lost, in kWh (Iqbal and Zafar, 2023, eq. 1)."""
        return Objective(scale=self._loss_kw * self._step_h, per_kw=self._step_h)

    def total_loss(self) -> Objective:
        """Energy lost in the network and in batteries, in kWh."""
        return replace(self.loss(), per_storage_kw=self._step_h)

    def energy(self) -> Objective:
        """Energy drawn from the sources, in kWh."""
        return Objective(scale=self._loss_kw * self._step_h, per_source_kw=self._step_h)

    def peak(self) -> Objective:
        """The highest power drawn from the sources, in kW."""
        return Objective(scale=max(float(self._as_is.loss_kw.max()), 1e-6), per_source_kw=1.0, peak=True)

    def violations(self, severity: Severity) -> Objective:
        """Customer-hours and branch-hours outside the bounds, weighted by depth. Losses break ties."""
        as_is = self._step_h * float(severity(self._as_is.service_pu, self._as_is.loading_pct).sum())
        losses = 1e-3 * max(as_is, self._step_h)
        per_kw = losses / self._loss_kw
        return Objective(
            scale=as_is + losses, per_kw=per_kw, per_storage_kw=per_kw, severity=severity, step_h=self._step_h
        )

    def voltage(self) -> Objective:
        """Drop to the lowest node, in pu-hours (their eq. 2, as a minimum)."""
        scale = self._summed_drop_pu(self._as_is) * self._step_h
        per_kw = _TIE_BREAK * scale / self._loss_kw
        return Objective(scale=scale, per_kw=per_kw, per_pu=self._step_h, source_pu=self._source_pu)

    def loss_voltage(self, least_loss: Run, best_voltage: Run) -> Objective:
        """Each of the two over its own optimum (their eq. 3)."""
        per_kw, per_pu = 1 / self._summed_loss_kw(least_loss), 1 / self._summed_drop_pu(best_voltage)
        return Objective(scale=2.0, per_kw=per_kw, per_pu=per_pu, source_pu=self._source_pu)

    def loss_ivd(self) -> Objective:
        """Losses over the as-is losses, plus the mean index of voltage deviation (Al Samman et al., 2020, eq. 1)."""
        per_pu = 1 / (self._source_pu * len(self._as_is.loss_kw))
        return Objective(scale=1.0, per_kw=1 / self._loss_kw, per_pu=per_pu, source_pu=self._source_pu)

    def cost(self, prices: Prices) -> Objective:
        """Operating cost. Losses are paid for at the sources."""
        scale = max(float(np.abs(prices.source).mean()), 1e-6) * self._loss_kw * self._step_h
        return Objective(scale=scale, prices=prices, step_h=self._step_h)
