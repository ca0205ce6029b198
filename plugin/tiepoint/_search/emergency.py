"""The emergency limits, by which a switching order, an outage and the opening of a mesh are all judged."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.feeder import Feeder


class VoltageRange(NamedTuple):
    """The lowest and the highest voltage, in pu."""

    lowest: float
    highest: float


EMERGENCY_PU = VoltageRange(0.90, 1.10)
_ENGINE_DEFAULT_AMPS = (400.0, 600.0)
"""The normal and emergency amps that OpenDSS gives a line whose model states none."""
_unrated = WeakKeyDictionary[Feeder, Bools]()


def emergency_ratio(feeder: Feeder, carried_pct: Floats) -> Floats:
    """Return the emergency rating of each of `Feeder.rated` over its normal amps.

    `carried_pct` is what each branch is known to carry. Where the model rates no line at all, as in the published test
    networks, the engine's default may be far too low. The lines are then taken to be built for the largest current that
    any of them carries.
    """
    unrated = _unrated_lines(feeder)
    scale = max(carried_pct[unrated].max(initial=0.0) / 100, 1.0)
    return np.where(unrated, scale, 1.0) * feeder.emergency_ratio


def _unrated_lines(feeder: Feeder) -> Bools:
    """Return which of `Feeder.rated` are lines, if the model rates no line. Otherwise none is marked."""
    if feeder not in _unrated:
        branches = [feeder.branches[k] for k in feeder.rated.tolist()]
        lines = [branch for branch in branches if branch.kind == "line"]
        rates_none = all((line.normal_amps, line.emergency_amps) == _ENGINE_DEFAULT_AMPS for line in lines)
        _unrated[feeder] = np.array([rates_none and branch.kind == "line" for branch in branches], dtype=bool)
    return _unrated[feeder]
