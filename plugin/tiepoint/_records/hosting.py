"""What a study of hosting capacity adds to a feeder, and what it finds."""

import math
from typing import NamedTuple

VOLTAGE, LOADING, STEP, REVERSE = "voltage", "loading", "step", "reverse"
BINDING = (VOLTAGE, LOADING, STEP)
"""The criteria of which the least is the hosting capacity. Reverse flow is only reported."""
PLANT = "Generator.tiepoint_plant"


class Plant(NamedTuple):
    """A balanced plant at constant power. Its size is in kW."""

    bus: str
    nodes: tuple[int, ...]
    """The feeder's nodes of its three phases."""
    kv: float
    is_delta: bool
    sign: int
    """1 for generation, and -1 for load."""
    pf: float = 1.0
    """Its power factor: positive if it absorbs vars, and negative if it delivers them."""

    @property
    def kva_per_kw(self) -> complex:
        """The power that it gives the grid for each kW of its size."""
        return complex(self.sign, -math.copysign(math.tan(math.acos(abs(self.pf))), self.pf))


class Growth(NamedTuple):
    """All the loads growing together. Its size is in %."""

    sign: int = -1


Addition = Plant | Growth


class Connection(NamedTuple):
    """A plant that runs at `kw` in some steps of a day."""

    plant: Plant
    kw: float
    steps: frozenset[int]


class Capacity(NamedTuple):
    """The largest size below the first that breaks a criterion, with where and when that happens.

    `limit` is empty if nothing binds up to the largest size that is studied.
    """

    size: float
    limit: str
    element: str
    step: int
    spare: float = 0.0
    """The share by which the size could likely still grow, where it has been solved only near the limit."""
