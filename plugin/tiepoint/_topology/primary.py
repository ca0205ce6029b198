"""Tells the primary network, above 1 kV, from the service transformers and all that lies beyond them."""

import numpy as np

from .._records.arrays import Bools
from .._records.feeder import Feeder
from .._records.service import ServicePoints

PRIMARY_KV = 1.0
"""The voltage between phases above which a bus is part of the primary network."""
PRIMARY_V = 1000 * PRIMARY_KV / 3**0.5
"""That threshold in volts to neutral, to compare with a node's voltage base."""


def primary_points(feeder: Feeder, points: ServicePoints) -> Bools:
    """Return whether each service point is on a primary bus."""
    return feeder.node_base_v[points.nodes[0]] > PRIMARY_V


def primary_branches(feeder: Feeder) -> Bools:
    """Return whether each of `Feeder.rated` has all its ends on primary buses."""
    secondary = {feeder.buses[bus] for bus in np.unique(feeder.node_bus[feeder.node_base_v <= PRIMARY_V]).tolist()}
    return np.array([secondary.isdisjoint(feeder.branches[k].buses) for k in feeder.rated.tolist()], dtype=bool)
