"""The solved quantities on which objectives and limits are judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._records.arrays import Bools, Floats, Ints
from .._records.run import Run, lowest_live_pu

EVERY = slice(None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Figures:
    """A power flow's results, whether from OpenDSS or from the surrogate.

    Objectives and limits read only this record, so each is written once for both. The leading axes are (step,) for a
    run of OpenDSS and (step, candidate) for the surrogate, and they broadcast. Where a quantity is given for each
    source, unit, point or branch, that is the last axis. Sources and DER count positive into the grid.

    The surrogate reads only a sample of a large feeder: `points` and `branches` say which of the feeder's service
    points and rated branches are present, and the weights say how many each one stands for.
    """

    step: Ints
    closed: Bools
    """The switch states."""
    loss_kw: Floats
    storage_loss_kw: Floats
    source_kw: Floats
    generator_kw: Floats
    pv_kw: Floats
    storage_kw: Floats
    settings: Floats
    """Each regulator's tap in pu, then 1 for each capacitor step that is on."""
    service_pu: Floats
    loading_pct: Floats
    points: Ints | slice
    branches: Ints | slice
    point_weights: Floats
    branch_weights: Floats

    @staticmethod
    def of(run: Run, closed: Bools | None = None) -> "Figures":
        """Return the figures of a run. Its switch states, `closed`, are needed only by costs of the topology itself."""
        steps = len(run.solved)
        return Figures(
            step=np.arange(steps),
            closed=np.zeros((steps, 0), dtype=bool) if closed is None else closed,
            loss_kw=run.loss_kw,
            storage_loss_kw=run.storage_loss_kw,
            source_kw=run.source_kw,
            generator_kw=run.generator_kw,
            pv_kw=run.pv_kw,
            storage_kw=run.storage_kw,
            settings=np.hstack([run.tap_pu, run.capacitor_on]),
            service_pu=run.service_pu,
            loading_pct=run.loading_pct,
            points=EVERY,
            branches=EVERY,
            point_weights=np.ones(run.service_pu.shape[1]),
            branch_weights=np.ones(run.loading_pct.shape[1]),
        )

    @cached_property
    def v_min_pu(self) -> Floats:
        """The lowest voltage at any service point that has supply."""
        return lowest_live_pu(self.service_pu)
