"""Names the feeder that each bus and element is on."""

import numpy as np

from .._records.arrays import Bools
from .._records.feeder import Feeder
from .feeders import Feeders


class Locator:
    """Names the feeder that a bus or element is on as is. In an area, its master stands in where it is on none."""

    def __init__(self, feeder: Feeder, feeders: Feeders, as_is: Bools) -> None:
        self._area = area = feeder.area
        names = np.array([*(head.name for head in feeders.heads), ""], dtype=object)[feeders.of_buses(as_is)]
        if area:
            names = np.where(names == "", np.array([*area.labels, ""], dtype=object)[area.bus_master], names)
        self._of_bus = dict(zip(feeder.buses, names.tolist(), strict=True))
        devices = (*feeder.sources, *feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
        self._buses = {device.name: (device.bus,) for device in devices} | {b.name: b.buses for b in feeder.branches}

    def feeder_of(self, name: str) -> str:
        """Return the feeder's name; for a tie between two, as `north / south`."""
        found = dict.fromkeys(filter(None, map(self._of_bus.get, self._buses.get(name, (name,)))))
        if not found and self._area and (master := self._area.master_of(name)) >= 0:
            return self._area.labels[master]
        return " / ".join(found)
