"""Lists the feeder's branches by bus number, for the map and the voltage profile."""

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.tables import rows_of
from ..._topology.supply import SupplyPaths
from .excerpt import DayOfRun, Excerpt


class Network:
    """The branches that can be drawn, with their buses as numbers. One from a bus to itself, say, is left out."""

    def __init__(self, excerpt: Excerpt) -> None:
        self._tables = tables = excerpt.tables
        self.bus_names = tables["buses"]["name"]
        self._number = {name: n for n, name in enumerate(self.bus_names)}
        branches = tables["branches"]
        ends = np.column_stack([self.buses("branches", "from_bus"), self.buses("branches", "to_bus")])
        kept = (ends >= 0).all(axis=1) & (ends[:, 0] != ends[:, 1])
        self.rows: Ints = np.flatnonzero(kept)
        """Their rows in the table of branches."""
        self.ends: Ints = ends[kept]
        self.names, self.switch = branches["name"][kept], branches["switch"][kept]
        self.closed_as_is: Bools = branches["closed_as_is"][kept]
        self.sources = np.maximum(self.buses("sources"), 0)

    def buses(self, table: str, column: str = "bus") -> Ints:
        """Return the number of each bus in a table's column, or -1 for one that the circuit lacks.

        The far end of a disabled line may be such a bus.
        """
        return np.array([self._number.get(name, -1) for name in self._tables[table][column]], dtype=np.intp)

    def places(self) -> dict[str, tuple[str, int]]:
        """Return where each bus and element is by its name, as "bus" or "branch" with the number of one."""
        places = {name: ("bus", number) for name, number in self._number.items()}
        places |= {name: ("branch", number) for number, name in enumerate(self.names)}
        for table in ("loads", "sources", "pv", "storage", "generators"):
            pairs = zip(self._tables[table]["name"], self.buses(table).tolist(), strict=True)
            places |= {name: ("bus", bus) for name, bus in pairs if bus >= 0}
        for row in rows_of(self._tables.get("other_elements")):  # a control comes after what it controls
            if row["at"] in places:
                places[row["name"]] = places[row["at"]]
        return places

    def closed(self, case: DayOfRun, step: int) -> Bools:
        closed, movable = self.closed_as_is.copy(), self.switch >= 0
        closed[movable] = case.series["closed"][step, self.switch[movable]]
        return closed

    def moved(self, closed: Bools) -> Ints:
        """Return the branches that have another supply path than as is, with these switches closed."""
        usable = self.closed_as_is | (self.switch >= 0)
        paths = SupplyPaths(len(self.bus_names), self.ends[usable].T, self.switch[usable], self.sources.tolist())
        section = paths.moved_sections(self._tables["switches"]["closed_as_is"], closed)
        shut = usable & np.append(closed, True)[self.switch]
        return np.flatnonzero((section[self.ends] >= 0).any(axis=1) & shut)
