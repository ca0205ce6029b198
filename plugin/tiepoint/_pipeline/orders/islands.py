"""The parts of a network that each source feeds, which do not affect each other.

So OpenDSS can solve one operation in each of many parts at once, and the state after each single operation is made of
the parts' own solutions. That makes an order of hundreds of operations cost tens of solves.
"""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.feeder import Feeder, Switch
from ..._records.run import Run
from ..._records.service import ServicePoints
from ..._topology.graph import Topology
from ..._topology.links import links_of
from ..._topology.moves import Move
from ..._topology.sets import components


class Islands:
    def __init__(self, feeder: Feeder, switches: tuple[Switch, ...], points: ServicePoints) -> None:
        self._feeder, self._links = feeder, links_of(feeder)
        index = self._links.bus_index
        self._ends = np.array([[index[bus] for bus in switch.lines[0].buses] for switch in switches])
        self._fixed = ~self._links.among(line.name for switch in switches for line in switch.lines)[
            self._links.bus_owner
        ]
        self._branch_bus = np.array([index.get(feeder.branches[k].buses[0], 0) for k in feeder.rated], dtype=np.intp)
        self._point_bus = feeder.node_bus[points.nodes[0]]

    def labels(self, opened: Topology) -> Ints:
        """The island of each bus."""
        links, closed = self._links, np.delete(self._ends, list(opened), axis=0)
        a, b = np.hstack([[links.bus_a[self._fixed], links.bus_b[self._fixed]], closed.T])
        return components(len(self._feeder.buses), a, b)

    def apart(self, opened: Topology, moves: list[Move]) -> dict[Move, Bools]:
        """As many of the moves as touch no island twice, the first first, each with the buses of its islands."""
        labels, taken, chosen = self.labels(opened), set[int](), {}
        for move in moves:
            own = labels[self._ends[move.close]].tolist()
            if taken.isdisjoint(own):
                taken.update(own)
                chosen[move] = np.isin(labels, own)
        return chosen

    def patched(self, run: Run, other: Run, buses: Bools) -> Run:
        """One step's run, with the voltages, loadings and losses that the other has at these buses."""
        nodes = buses[self._feeder.node_bus]
        masks = dict.fromkeys(("voltage_pu", "volts", "injected_amps"), nodes)
        masks |= {"service_pu": buses[self._point_bus], "loading_pct": buses[self._branch_bus]}
        arrays = {name: np.where(mask, getattr(other, name), getattr(run, name)) for name, mask in masks.items()}
        loss_kw = run.loss_kw + _loss_kw(other, nodes) - _loss_kw(run, nodes)
        return replace(run, **arrays, loss_kw=loss_kw, converged=other.converged)


def _loss_kw(run: Run, nodes: Bools) -> float:
    """The power that enters the series elements at these nodes."""
    assert run.volts is not None and run.injected_amps is not None
    return float(np.vdot(run.injected_amps[0, nodes], run.volts[0, nodes]).real) / 1e3
