"""`--objective reliability`: SAIDI in hours a year, with losses breaking ties."""

from functools import lru_cache

import numpy as np

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding
from . import total_loss
from .base import Basis, Objective, TopologyTerm, summed_loss_kw

_LOSS_WEIGHT = 1e-5
"""What all the losses weigh, as a share of SAIDI as the feeder stands."""
_REMEMBERED = 20_000
"""How many topologies keep their cost. The search asks for each several times."""


class Interruptions(TopologyTerm):
    """Prices one of the reliability indices. `stake` is its cost as is; 0 in an outage, which has no indices."""

    def __init__(self, basis: Basis, index: str, price: float) -> None:
        super().__init__(basis.horizon.steps)
        self._reliability, self._index, self._price = basis.reliability(), index, price
        self._cost = lru_cache(_REMEMBERED)(self._cost_of_packed)
        self._switch_count = len(basis.layout.switches)
        self.stake = 0.0 if basis.layout.outage else self.cost_of_holding(basis.layout.as_is)

    def cost_of_holding(self, closed: Bools) -> float:
        return self._cost(np.packbits(closed).tobytes())

    def _cost_of_packed(self, packed: bytes) -> float:
        closed = np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=self._switch_count).astype(bool)
        indices = self._reliability.indices(closed)
        # A topology that cuts customers off has no indices. The search refuses it for that, whatever its cost.
        return self.stake if indices is None else self._price * getattr(indices, self._index)


def build(basis: Basis) -> Objective:
    """Return SAIDI plus a trace of the losses.

    The scale is that trace, so that among topologies with the same SAIDI the plan is the default objective's.
    """
    saidi = Interruptions(basis, "saidi_h", 1.0)
    if not saidi.stake:
        basis.findings.append(
            Finding(
                Code.OBJECTIVE_LIMITED, f"{why_no_indices(basis)}, so --objective reliability seeks the least losses."
            )
        )
        return total_loss.build(basis)
    scale = _LOSS_WEIGHT * saidi.stake
    per_kw = scale / summed_loss_kw(basis.as_is)
    return Objective(
        scale=scale, per_kw=per_kw, per_storage_kw=per_kw, terms=(saidi,), prices_harm=True, compared_on="saidi_h"
    )


def why_no_indices(basis: Basis) -> str:
    return (
        "The switching of an outage does not stand for a year"
        if basis.layout.outage
        else "No failure interrupts a customer"
    )
