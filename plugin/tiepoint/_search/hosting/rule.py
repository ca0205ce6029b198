"""The limits that an addition must keep on the primary, element by element, against the feeder without it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._records.run import Run
from ..limits import SLACK_LOADING, SLACK_PU, Band

CLIMB = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
"""The shares of the largest size at which a search looks for the first breach, before it bisects."""
PRECISION = 0.005
SLIGHT_PU = 5e-4
"""A smaller breach is not sought between the sizes that are tried. A regulator whose band ends on the limit has one
before every tap step, with or without a plant."""
_LEAST_ROOM_PU, _LEAST_ROOM_PCT = 1e-3, 1.0


class Room(NamedTuple):
    """A limit for each element, and the reciprocal of the room that there is up to it, negative for a lower limit."""

    limit: Floats
    per_room: Floats

    def used(self, values: Floats) -> Floats:
        """Return the share of its room that each element uses. It is above 1 exactly where the limit is broken."""
        return 1 + (values - self.limit) * self.per_room


@dataclass(frozen=True, eq=False)
class Rule:
    """What is judged, and by which bounds. `points` and `branches` are positions among a run's own."""

    points: Ints
    branches: Ints
    band: Band
    max_step_pu: float
    as_is: Run

    def voltage_rooms(self, without_pu: Floats) -> tuple[Room, Room]:
        """Return the rooms below and above these voltages, which the points have without the addition.

        Switching may have used some of the slack already, so no limit goes beyond the worst as is and its slack.
        """
        low, high, _ = self.band
        as_is_pu = self.as_is.service_pu[self.as_is.solved][:, self.points]
        least_pu = min(low.bound, as_is_pu[as_is_pu > LIVE_PU].min() - SLACK_PU)
        most_pu = max(high.bound, as_is_pu.max() + SLACK_PU)
        lowest = np.clip(without_pu - SLACK_PU, low.bound if low.hard else least_pu, low.bound)
        highest = np.clip(without_pu + SLACK_PU, high.bound, high.bound if high.hard else most_pu)
        is_live = without_pu > LIVE_PU
        return (
            Room(np.where(is_live, lowest, -1.0), -1 / np.maximum(without_pu - lowest, _LEAST_ROOM_PU)),
            Room(highest, 1 / np.maximum(highest - without_pu, _LEAST_ROOM_PU)),
        )

    def loading_room(self, without_pct: Floats, among: Ints | slice = slice(None)) -> Room:
        """Return the room above these loadings, which the branches, or those `among` them, have without it."""
        loading = self.band.loading
        most_pct = np.maximum(
            SLACK_LOADING * self.as_is.loading_pct[:, self.branches[among]].max(axis=0), loading.bound
        )
        highest = np.clip(SLACK_LOADING * without_pct, loading.bound, loading.bound if loading.hard else most_pct)
        return Room(highest, 1 / np.maximum(highest - without_pct, _LEAST_ROOM_PCT))
