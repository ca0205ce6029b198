"""`--objective loading`: the day's highest loading among the branches whose load switching can change, in %.

The next highest loadings decide between plans that share the highest, and losses between those that share them all.
"""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Floats, Ints
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._topology.transferable import transferable_groups
from ..figures import Figures
from .base import Basis, Objective, Term, summed_loss_kw

_SECOND_WEIGHT, _DECAY, _RANKS = 1e-3, 0.85, 40
"""The weight of the second highest loading, the factor from each to the next, and how many count at all."""
_LOSS_WEIGHT = 2e-5
"""What all the losses weigh, as a share of the highest loading."""
_DAY_SCALE, _SNAPSHOT_SCALE = 0.2, 0.02
"""The objective's scale, as a share of the highest loading. In a day it prices operations so that none is made for
losses alone. A snapshot's operations are all but free, as they are under every objective."""
_STEEPNESS = 8
"""In choosing a topology for each hour, a step costs its highest loading to this power, so that the peak leads."""


class HighestLoadings(Term):
    """Ranks the day's peak loading of each stretch of line between switches, and weighs the highest far above all."""

    is_additive = False

    def __init__(self, basis: Basis, group: Ints) -> None:
        """Set up the term. `group` numbers each rated branch's stretch, or is -1 where switching cannot change it."""
        self._group, self.width = group, int(group.max(initial=0)) + 1
        self._weights = np.append(1.0, _SECOND_WEIGHT * _DECAY ** np.arange(_RANKS))[: self.width]
        self.relieves = [replace(basis.band.loading, bound=100.0, applies=group >= 0)]
        self.as_is_pct = max(float(self.measure(Figures.of(basis.as_is)).max()), 1e-6)

    def measure(self, figures: Figures) -> Floats:
        """Return the highest loading in each stretch."""
        group, highest = self._group[figures.branches], np.zeros((*figures.loading_pct.shape[:-1], self.width))
        order = np.argsort(group, kind="stable")[(group < 0).sum() :]
        present, firsts = np.unique(group[order], return_index=True)
        if len(present):
            highest[..., present] = np.maximum.reduceat(figures.loading_pct[..., order], firsts, axis=-1)
        return highest

    def _ranked(self, loading_pct: Floats) -> Floats:
        return np.sort(loading_pct, axis=-1)[..., ::-1][..., : len(self._weights)] @ self._weights

    def total(self, measured: Floats) -> Floats:
        return self._ranked(measured.max(axis=-2))

    def by_step(self, measured: Floats) -> Floats:
        if measured.shape[-2] == 1:
            return self._ranked(measured)
        share = np.minimum(self._ranked(measured) / self.as_is_pct, 2.0)
        return self.as_is_pct * share**_STEEPNESS / _STEEPNESS

    def summary(self, figures: Figures) -> dict[str, float]:
        return {"transferable_loading_pct": float(self.measure(figures).max())}


def build(basis: Basis) -> Objective:
    group, judged = transferable_groups(basis.feeder, basis.layout), basis.band.loading.applies
    loadings = HighestLoadings(basis, group if judged is None else np.where(judged, group, -1))
    if (group < 0).all():
        basis.findings.append(
            Finding(Code.OBJECTIVE_LIMITED, "No switching can change the load of any branch, so only losses count.")
        )
    per_kw = _LOSS_WEIGHT * loadings.as_is_pct / summed_loss_kw(basis.as_is)
    share = _DAY_SCALE if basis.horizon.daily else _SNAPSHOT_SCALE
    scale = (share if (group >= 0).any() else _LOSS_WEIGHT) * loadings.as_is_pct
    return Objective(
        scale=scale, per_kw=per_kw, per_storage_kw=per_kw, terms=(loadings,), compared_on="transferable_loading_pct"
    )
