"""The buses at which a plant can be connected, and how far each is from its source."""

import heapq
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..._records.errors import InputError, suggestion
from ..._records.feeder import GROUND, LIVE_PU, Feeder
from ..._records.hosting import Plant
from ..._records.run import Run
from ..._records.service import ServicePoints
from ..._records.wording import listed
from ..._topology.primary import PRIMARY_V

_SUBTRANSMISSION_V = 50_000 / 3**0.5


class Places:
    """The three-phase primary buses that have supply, in the order of a walk along the feeder."""

    def __init__(self, feeder: Feeder, points: ServicePoints, as_is: Run, sign: int, pf: float) -> None:
        self._feeder = feeder
        is_live = np.asarray((as_is.voltage_pu[as_is.solved] > LIVE_PU).all(axis=0))
        self._phases: dict[str, dict[str, int]] = defaultdict(dict)
        for node in np.flatnonzero(is_live).tolist():
            bus, _, number = feeder.nodes[node].rpartition(".")
            self._phases[bus][number] = node
        between_phases = [k for k, name in enumerate(points.names) if name.startswith("nodes ")]
        to_neutral = points.nodes[0, (points.nodes[1] == GROUND) | ~is_live[points.nodes[1]]]
        ungrounded = set(points.nodes[0, between_phases].tolist()) | (
            set(points.nodes[0].tolist()) - set(to_neutral.tolist())
        )
        self.distance_km, order = self._walk([source.bus for source in feeder.sources], closed_only=True)
        self.plants: dict[str, Plant] = {}
        for bus in order:
            nodes = tuple(self._phases[bus][k] for k in "123" if k in self._phases[bus])
            if len(nodes) == 3 and PRIMARY_V < (base_v := feeder.node_base_v[nodes[0]]) <= _SUBTRANSMISSION_V:
                self.plants[bus] = Plant(bus, nodes, float(base_v) * 3**0.5 / 1e3, nodes[0] in ungrounded, sign, pf)

    def _walk(self, starts: Iterable[str], *, closed_only: bool) -> tuple[dict[str, float], list[str]]:
        """Return the km of line from the nearest start to each bus, and the buses with each branch's together."""
        around = defaultdict(list)
        for branch, km in zip(self._feeder.branches, self._feeder.failure_data.length_km.tolist(), strict=True):
            for other in branch.buses[1:] if branch.series and (branch.conducts or not closed_only) else ():
                around[branch.buses[0]].append((other, km))
                around[other].append((branch.buses[0], km))
        distance_km: dict[str, float] = {}
        beyond = defaultdict(list)
        queue = [(0.0, 0, bus, "") for bus in starts]
        while queue:
            km, hops, bus, parent = heapq.heappop(queue)
            if bus not in distance_km:
                distance_km[bus] = km
                beyond[parent].append(bus)
                for other, length_km in around[bus]:
                    heapq.heappush(queue, (km + length_km, hops + 1, other, bus))
        order, waiting = [], beyond[""]
        while waiting:
            order.append(waiting.pop())
            waiting += beyond[order[-1]]
        return distance_km, order

    def named(self, written: str) -> Plant:
        """Return the plant at a bus that the user names. Raises InputError, with the nearest bus that suits."""
        feeder = self._feeder
        name = written.strip().lower()
        name = (feeder.area.with_prefixes(name) if feeder.area else name).partition(".")[0]
        known = {*feeder.buses, *(bus for branch in feeder.branches for bus in branch.buses)}
        if name not in known and feeder.area:
            if alike := sorted(bus for bus in known if bus.endswith(f":{name}")):
                raise InputError(f"--bus {written}: several masters have that bus. Write {listed(alike)}.")
            name = name.partition(":")[2] if name.partition(":")[2] in known else name
        if name in self.plants:
            return self.plants[name]
        if name not in known:
            raise InputError(f"--bus {written}: the feeder has no such bus.{suggestion(name, self.plants)}")
        nodes = list(self._phases[name].values())
        why = "has fewer than three phases"
        if not nodes:
            why = "has no supply"
        elif not PRIMARY_V < feeder.node_base_v[nodes[0]] <= _SUBTRANSMISSION_V:
            why = "is on a secondary" if feeder.node_base_v[nodes[0]] <= PRIMARY_V else "is above 50 kV"
        reached_km = self._walk([name], closed_only=bool(nodes))[0]
        nearest = next((bus for bus in reached_km if bus in self.plants), None)
        hint = (
            f" The nearest three-phase primary bus is {nearest}, {reached_km[nearest]:.2f} km away." if nearest else ""
        )
        raise InputError(f"--bus {written} {why}.{hint}")
