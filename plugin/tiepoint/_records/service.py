"""The places at which voltage is judged."""

from dataclasses import dataclass

import numpy as np

from .arrays import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class ServicePoints:
    """Pairs of conductors: each phase of each load and inverter, then the rest of the primary network."""

    names: tuple[str, ...]
    """Such as `Load.house` or `node 52.1`."""
    nodes: Ints
    """Shaped (2, point). `GROUND` is -1, so it picks a 0 V appended to the node voltages."""
    nominal_v: Floats
    load: Ints
    """The position in `Feeder.loads`, or -1."""
    customers: Floats
    """The customers of each load, shared among its points. A model that counts none at all gets one for each load."""

    def across_pu(self, volts: Complexes) -> Complexes:
        """Convert node voltages on the last axis to phasors per unit of each point's nominal voltage."""
        grounded: np.ndarray = np.concatenate([volts, np.zeros((*volts.shape[:-1], 1))], axis=-1)
        return (grounded[..., self.nodes[0]] - grounded[..., self.nodes[1]]) / self.nominal_v
