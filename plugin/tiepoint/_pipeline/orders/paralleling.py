"""What it means to close a switch whose two sides are both live: whether it is a short circuit, or joins two sources.

Models give regulators and switches all sorts of impedances and ratings, so the loop current alone does not show that a
bypass is being closed off neutral. The checks here need only the state before the closing.
"""

import heapq
from collections.abc import Iterable
from functools import cached_property
from math import prod

import numpy as np

from ..._records.arrays import Complexes, Ints
from ..._records.feeder import Branch, Feeder, Switch
from ..._records.run import Admittances
from ..._topology.graph import Topology
from ..._topology.links import conductor_links, links_of
from ..._topology.service import is_boosting
from ..._topology.sets import components

_PHASE_SHIFT_DEG = 20.0
"""Transformers shift the phase in steps of 30 degrees, and load alone seldom shifts it by 10."""
_OTHER_LEVEL = 1.35
"""Two voltages in this ratio belong to different voltage levels: no regulator or load drop explains it."""
_BYPASS_OHMS = 0.2
"""A loop with less line than this, about 400 m overhead, does next to nothing to limit a circulating current."""
_OFF_NEUTRAL = 0.004
"""More than half a tap of 0.625 %, and more than the drop across a regulator in neutral."""
_UNLIKE_RATIOS = 0.06
"""Step-down transformers are paralleled a few taps apart and unequally loaded, but not with this much between them."""
_LIVE_PU = 0.5


class Paralleling:
    """Answers for the switches of one study. `volts` is always shaped (2, pole), for the nodes of `poles`."""

    def __init__(self, feeder: Feeder, switches: tuple[Switch, ...], admittances: Admittances) -> None:
        self._feeder, self._switches, self._admittances = feeder, switches, admittances
        self._poles: dict[int, Ints] = {}
        self._ohms: dict[str, float] = {}

    def poles(self, switch: int) -> Ints:
        """Return the nodes on the two sides of each phase of a switch, shaped (2, pole)."""
        if switch not in self._poles:
            lines, live_conductors = self._switches[switch].lines, self._feeder.live_conductors
            ends = [(line.nodes[0][k], line.nodes[1][k]) for line in lines for k in live_conductors(line)]
            self._poles[switch] = np.array(ends, dtype=np.intp).reshape(-1, 2).T
        return self._poles[switch]

    def across(self, switch: int, volts: Complexes) -> tuple[float, float]:
        """Return the largest differences across an open switch, of magnitude in per unit and of angle in degrees."""
        (near, far), nodes, feeder = volts, self.poles(switch), self._feeder
        if not nodes.size:
            return np.nan, np.nan
        base_v = feeder.node_base_v[next(n for n in nodes[:, 0] if feeder.live[n])]
        across_deg = np.abs(np.angle(near * far.conj(), deg=True)).max()
        return float(np.abs(np.abs(near) - np.abs(far)).max() / base_v), float(across_deg)

    def short_circuit(self, switch: int, opened: Topology, volts: Complexes, taps_pu: tuple[float, ...]) -> str:
        """Return why the switch must not be closed in this state, whatever the ratings; or "" if it may be."""
        live = (np.abs(volts) > _LIVE_PU * self._feeder.node_base_v[self.poles(switch)]).all(axis=0)
        if not live.any():
            return ""
        volts, nodes = volts[:, live], self.poles(switch)[:, live]
        # Voltages between phases are compared where there are any, since an ungrounded system's neutral floats.
        near, far = volts - np.roll(volts, 1, axis=1) if len(set(nodes[0])) == len(nodes[0]) > 1 else volts
        if (degrees := np.abs(np.angle(near * far.conj(), deg=True)).max()) > _PHASE_SHIFT_DEG:
            return f"the two sides are {degrees:.0f} degrees out of phase, so they must not be paralleled"
        higher, lower = np.maximum(np.abs(near), np.abs(far)), np.minimum(np.abs(near), np.abs(far))
        if (higher > _OTHER_LEVEL * lower).any():
            return "the two sides are at different voltage levels, so they must not be paralleled"
        if not self._has_transformers:
            return ""
        for (start, end), (near_v, far_v) in zip(nodes.T.tolist(), np.abs(volts).T.tolist(), strict=True):
            if (transformers := self._short_path(start, end, opened)) is None:
                break  # the other phases take the same way round, which is no shorter
            if transformers and (why := self._shorted(transformers, abs(near_v / far_v - 1), taps_pu)):
                return why
        return ""

    def _shorted(self, transformers: list[tuple[Branch, int]], mismatch: float, taps_pu: tuple[float, ...]) -> str:
        """Return what is wrong with a short loop through these transformers, each with the winding it is entered at."""
        names = " and ".join(sorted(branch.name for branch, _ in transformers))
        kvs = [[winding.kv for winding in branch.windings] for branch, _ in transformers if not self._boosts(branch)]
        if any(max(kv) > _OTHER_LEVEL * min(kv) for kv in kvs):
            unlike = mismatch > _UNLIKE_RATIOS
            return f"it would parallel {names}, whose voltages differ by {100 * mismatch:.1f} %" * unlike
        taps = {(r.transformer, r.winding): tap for r, tap in zip(self._feeder.regulators, taps_pu, strict=True)}
        ratio = prod(
            taps.get((branch.name, winding), 1.0) ** (-1 if winding == entered else 1)
            for branch, entered in transformers
            for winding in (1, 2)
        )
        off = abs(ratio - 1) if abs(ratio - 1) > _OFF_NEUTRAL else mismatch
        return f"it would bypass {names}, which is {100 * off:.1f} % off neutral" * (off > _OFF_NEUTRAL)

    def _boosts(self, transformer: Branch) -> bool:
        """Return whether a transformer is wired as a booster, so that its windings' ratio is not that of the line."""
        windings = zip(transformer.nodes, transformer.windings, strict=True)
        volts = {node: self._feeder.node_volts[node] * (node >= 0) for ends in transformer.nodes for node in ends}
        return any(is_boosting(volts, ends, winding.kv) for ends, winding in windings)

    def _short_path(self, start: int, end: int, opened: Topology) -> list[tuple[Branch, int]] | None:
        """Return the transformers between two nodes, or None if the lines between have `_BYPASS_OHMS` or more.

        This is Dijkstra's search over the closed conductors, in which a transformer has no length.
        """
        first, far_node, owner = self._conductors
        queue: list[tuple[float, int, tuple[tuple[int, int], ...]]] = [(0.0, start, ())]
        seen = set[int]()
        while queue:
            ohms, node, passed = heapq.heappop(queue)
            if node == end:
                return [(self._feeder.branches[k], winding) for k, winding in passed]
            if node in seen:
                continue
            seen.add(node)
            own = slice(first[node], first[node + 1])
            for other, k in zip(far_node[own].tolist(), owner[own].tolist(), strict=True):
                branch = self._feeder.branches[k]
                if other in seen or self._switch_of.get(branch.name) in opened:
                    continue
                if branch.kind in ("transformer", "autotrans"):
                    heapq.heappush(queue, (ohms, other, (*passed, (k, 1 if node in branch.nodes[0] else 2))))
                elif (further := ohms + self._series_ohms(branch.name)) < _BYPASS_OHMS:
                    heapq.heappush(queue, (further, other, passed))
        return None

    def _series_ohms(self, name: str) -> float:
        if name not in self._ohms:
            siemens = abs(self._admittances.matrix(name)[0, 0]) if name in self._admittances else 0.0
            self._ohms[name] = self._feeder.power_scale / siemens if siemens else np.inf
        return self._ohms[name]

    @cached_property
    def _has_transformers(self) -> bool:
        return any(branch.kind in ("transformer", "autotrans") for branch in self._feeder.fixed_plant)

    @cached_property
    def _switch_of(self) -> dict[str, int]:
        return {line.name: s for s, switch in enumerate(self._switches) for line in switch.lines}

    @cached_property
    def _conductors(self) -> tuple[Ints, Ints, Ints]:
        """With every switch closed: where each node's conductors start in the list, their far nodes and branches."""
        links = links_of(self._feeder)
        lines = [line for switch in self._switches for line in switch.lines if switch.rejoined or not line.intact]
        kept = ~links.among(line.name for line in lines)[links.owner]
        closed = [(links.position[b.name], *ends) for b in lines for ends in conductor_links(b, force_closed=True)]
        owner, a, b = np.hstack(
            [[links.owner[kept], links.a[kept], links.b[kept]], np.array(closed, dtype=np.intp).reshape(-1, 3).T]
        )
        near, far = np.append(a, b), np.append(b, a)
        order = np.argsort(near, kind="stable")
        return (
            np.searchsorted(near[order], np.arange(len(self._feeder.nodes) + 1)),
            far[order],
            np.tile(owner, 2)[order],
        )


class SourceIslands:
    """Tells which parts of the network are joined while the `moving` switches change from the state `opened`."""

    def __init__(self, feeder: Feeder, switches: tuple[Switch, ...], opened: Topology, moving: Iterable[int]) -> None:
        links, self._moving = links_of(feeder), sorted(moving)
        cut = links.among(line.name for s in opened.union(self._moving) for line in switches[s].lines)
        kept = ~cut[links.bus_owner]
        zones = components(len(feeder.buses), links.bus_a[kept], links.bus_b[kept])
        self.zone_of_bus = np.unique(zones, return_inverse=True)[1]
        """A zone is a set of buses that stay joined throughout."""
        zone_of = {
            bus: int(self.zone_of_bus[links.bus_index[bus]]) for s in self._moving for bus in switches[s].lines[0].buses
        }
        self.ends = {s: [zone_of[bus] for bus in switches[s].lines[0].buses] for s in self._moving}
        """The zones on the two sides of each moving switch."""
        self._ends = np.array(list(self.ends.values()), dtype=np.intp).reshape(-1, 2)
        self._source_names = [source.name for source in feeder.sources]
        self._source_zones = self.zone_of_bus[[links.bus_index[source.bus] for source in feeder.sources]]

    @property
    def sources_are_apart(self) -> bool:
        """Whether no two sources stay joined throughout."""
        return len(set(self._source_zones.tolist())) == len(self._source_zones)

    def island_of_zone(self, opened: Topology) -> Ints:
        """Return a label for each zone, which is the same for zones that closed switches join."""
        closed = np.array([s not in opened for s in self._moving], dtype=bool)
        return components(int(self.zone_of_bus.max()) + 1, *self._ends[closed].T)

    def sources_joined(self, switch: int, opened: Topology) -> tuple[str, ...]:
        """Return a source from each side of an open switch, if closing it would join two that are apart until then."""
        island = self.island_of_zone(opened)
        sides = [np.flatnonzero(island[self._source_zones] == side) for side in set(island[self.ends[switch]].tolist())]
        fed = sorted(int(side[0]) for side in sides if side.size)
        return tuple(self._source_names[k] for k in fed) if len(fed) == 2 else ()
