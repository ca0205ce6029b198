"""Defines the switch graph that a search works on, with the junctions and paths of Iqbal and Zafar (2023)."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools
from .chains import Adjacency, adjacency, chains_between, prune_spurs
from .sets import DisjointSets

Topology = frozenset[int]
"""The open switches of one configuration."""


class Path(NamedTuple):
    """A chain of switches between two junctions, of which at most one may be open."""

    ends: tuple[int, int]
    switches: tuple[int, ...]


class SwitchGraph:
    """Blocks joined by the switches that may move. A radial configuration is a spanning tree of this graph.

    A block is one section of the feeder, or several that held switches join. Block 0 holds all the sources, and every
    block must be reachable from it. `edges[s]` holds the two blocks of switch `s`, or None for a switch that is held in
    its state. `supplies` tests whether a spanning tree also feeds every phase; it is None where any of them does.
    """

    def __init__(
        self,
        edges: Sequence[tuple[int, int] | None],
        *,
        held_open: Iterable[int] = (),
        supplies: Callable[[Topology], bool] | None = None,
    ) -> None:
        self.size = len(edges)
        self.edges = {s: edge for s, edge in enumerate(edges) if edge is not None}
        self.blocks = 1 + max((max(edge) for edge in self.edges.values()), default=0)
        self.held_open = frozenset(held_open)
        self.supplies = supplies
        self.loops = len(self.edges) - self.blocks + 1
        core = self.links(self.edges)
        prune_spurs(core)
        self.junctions = tuple(sorted(block for block, links in core.items() if len(links) > 2))
        stops = self.junctions or tuple(core)[:1]  # a lone ring has no junction, so it is cut anywhere
        self.paths = tuple(Path((c.vertices[0], c.vertices[-1]), tuple(c.edges)) for c in chains_between(core, stops))
        self._stop_number = {block: k for k, block in enumerate(stops)}
        self._path_ends = [(self._stop_number[a], self._stop_number[b]) for (a, b), _ in self.paths]
        self.path_of = {s: p for p, path in enumerate(self.paths) for s in path.switches}
        self.selection = tuple(sorted(self.path_of))
        """The RMA's selection set: every switch that is not in a dangling part."""

    def links(self, switches: Iterable[int]) -> Adjacency:
        """Return, for each block, those of these switches that touch it and the block beyond each."""
        return adjacency((s, *self.edges[s]) for s in switches)

    def is_radial(self, opened: Topology) -> bool:
        """Return whether the closed switches form a spanning tree of the blocks."""
        if len(opened) != self.loops or not opened <= self.path_of.keys():
            return False
        broken = {self.path_of[s] for s in opened}
        sets = DisjointSets(len(self._stop_number))
        whole = (ends for p, ends in enumerate(self._path_ends) if p not in broken)
        return len(broken) == self.loops and all(starmap(sets.union, whole))

    def is_valid(self, opened: Topology) -> bool:
        """Return whether a configuration is radial, supplies every phase and back-feeds no transformer or regulator."""
        return self.is_radial(opened) and (self.supplies is None or self.supplies(opened))

    def fundamental_loops(self, opened: Topology) -> dict[int, list[int]]:
        """Return, for each open switch of a radial configuration, the closed switches around its loop, in order."""
        links = self.links(s for s in self.selection if s not in opened)
        above: dict[int, tuple[int, int]] = {}
        depth = {self.paths[0].ends[0]: 0} if self.paths else {}
        queue = list(depth)
        for block in queue:
            for s, other in links[block]:
                if other not in depth:
                    depth[other], above[other] = depth[block] + 1, (s, block)
                    queue.append(other)
        loops = {}
        for tie in sorted(opened):
            ends = list(self.edges[tie])
            sides: tuple[list[int], list[int]] = ([], [])
            while ends[0] != ends[1]:
                deeper = int(depth[ends[1]] > depth[ends[0]])
                s, ends[deeper] = above[ends[deeper]]
                sides[deeper].append(s)
            loops[tie] = sides[0] + sides[1][::-1]
        return loops

    def has_closed_loop(self, opened: Topology) -> bool:
        """Return whether the closed switches form any loop. Parts of the feeder may be cut off."""
        sets = DisjointSets(self.blocks)
        return not all(sets.union(*ends) for s, ends in self.edges.items() if s not in opened)

    def on_closed_loops(self, opened: Topology) -> set[int]:
        """Return the switches that lie on a closed loop while `opened` are open."""
        sets = DisjointSets(self.blocks)
        chords = frozenset(s for s, edge in self.edges.items() if s not in opened and not sets.union(*edge))
        # Closing a switch that joins a cut-off part makes no loop, and leaves a tree in which to trace the others.
        ties = {s for s, edge in self.edges.items() if s in opened and not sets.union(*edge)}
        loops = self.fundamental_loops(chords | ties)
        return {s for chord in chords for s in (chord, *loops[chord])}

    def exchanges(self, opened: Topology) -> list[Topology]:
        """Return the spanning trees that are one branch exchange away. They may still cut off a phase."""
        return [opened - {tie} | {s} for tie, loop in self.fundamental_loops(opened).items() for s in loop]

    @cached_property
    def radial_configurations(self) -> int:
        """The number of spanning trees, by Kirchhoff's theorem on the junctions. Rounded above about 1e12."""
        laplacian, log_count = np.zeros((len(self._stop_number),) * 2), 0.0
        for path, (a, b) in zip(self.paths, self._path_ends, strict=True):
            # A path of n switches is whole in one way and broken in n.
            log_count += math.log(len(path.switches))
            np.add.at(laplacian, ([a, b, a, b], [a, b, b, a]), np.array([1, 1, -1, -1]) / len(path.switches))
        log_count += np.linalg.slogdet(laplacian[1:, 1:])[1]
        surplus_digits = max(int(log_count / math.log(10)) - 12, 0)
        return round(math.exp(log_count - surplus_digits * math.log(10))) * 10**surplus_digits

    def closed(self, opened: Iterable[int]) -> Bools:
        """Return the state of every switch in a configuration, the held ones included. True is closed."""
        states = np.ones(self.size, dtype=bool)
        states[[*opened, *self.held_open]] = False
        return states

    def opened(self, closed: Bools) -> Topology:
        """Return the configuration that these switch states stand for, which leaves out the held switches."""
        return frozenset(np.flatnonzero(~closed).tolist()) - self.held_open
