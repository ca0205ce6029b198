"""The objectives. Each is a sum over steps, linear in losses, lowest voltage and priced power."""

from dataclasses import dataclass

import numpy as np

from .._records.arrays import Floats
from .._records.run import Run

_TIE_BREAK = 1e-5
"""Weight of losses under the voltage objective, where many topologies share one lowest voltage."""
_LEAST_DROP_PU = 0.01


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
    """A step's cost is `per_kw` x losses + `per_pu` x (source voltage - lowest voltage) + priced energy.

    `scale` is the size of the part that a plan can change; tolerances and the default switching cost are shares of it.
    """

    scale: float
    per_kw: float = 0.0
    per_pu: float = 0.0
    source_pu: float = 1.0
    prices: Prices | None = None
    step_h: float = 1.0

    def by_step(self, run: Run) -> Floats:
        cost = self.per_kw * run.loss_kw
        if self.per_pu:
            cost = cost + self.per_pu * (self.source_pu - run.v_min_pu)
        return cost if self.prices is None else cost + self.step_h * self.prices.hourly(run)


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
        return max(float((self._source_pu - run.v_min_pu).sum()), _LEAST_DROP_PU * len(run.loss_kw))

    def loss(self) -> Objective:
        """Energy lost, in kWh (Iqbal and Zafar, 2023, eq. 1)."""
        return Objective(scale=self._loss_kw * self._step_h, per_kw=self._step_h)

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
