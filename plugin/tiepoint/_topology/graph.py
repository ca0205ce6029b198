"""The switch graph, with the junctions and paths of Iqbal and Zafar (2023)."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools
from .sets import DisjointSets

Topology = frozenset[int]
"""The open switches of one configuration."""


class Path(NamedTuple):
    """A chain of switches between two junctions, of which at most one may be open."""

    ends: tuple[int, int]
    switches: tuple[int, ...]


class SwitchGraph:
    """Blocks joined by switches. A block is whatever stays connected when every switch is open.

    `edges[s]` holds the two blocks of switch `s`, or None for a switch that is held in its state; block 0 holds the
    sources, and every block must be reachable from it. `supplies` tells whether a spanning tree also feeds every phase.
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
        core = self._without_dangling()
        self.junctions = tuple(sorted(block for block, links in core.items() if len(links) > 2))
        self.paths = self._chains(core)
        self.path_of = {s: p for p, path in enumerate(self.paths) for s in path.switches}
        self.selection = tuple(sorted(self.path_of))
        """The RMA's selection set: every switch that is not in a dangling part."""

    def links(self, switches: Iterable[int]) -> dict[int, list[tuple[int, int]]]:
        """For each block, which of these switches it has, and the block beyond each."""
        links = defaultdict(list)
        for s in switches:
            a, b = self.edges[s]
            links[a].append((s, b))
            links[b].append((s, a))
        return links

    def _without_dangling(self) -> dict[int, list[tuple[int, int]]]:
        links = self.links(self.edges)
        leaves = [block for block, own in links.items() if len(own) == 1]
        while leaves:
            leaf = leaves.pop()
            for s, other in links.pop(leaf):
                links[other].remove((s, leaf))
                if len(links[other]) == 1:
                    leaves.append(other)
        return links

    def _chains(self, core: dict[int, list[tuple[int, int]]]) -> tuple[Path, ...]:
        stops = self.junctions or tuple(core)[:1]  # a lone ring has no junction: cut it anywhere
        is_stop, used, paths = set(stops), set(), []
        for start in stops:
            for s, block in core[start]:
                if s in used:
                    continue
                chain = [s]
                while block not in is_stop:
                    s, block = next(link for link in core[block] if link[0] != s)
                    chain.append(s)
                used.update(chain)
                paths.append(Path((start, block), tuple(chain)))
        return tuple(paths)

    def is_radial(self, opened: Topology) -> bool:
        """Whether the closed switches form a spanning tree of the blocks."""
        if len(opened) != self.loops or not opened <= self.path_of.keys():
            return False
        broken = {self.path_of[s] for s in opened}
        sets = DisjointSets(self.blocks)
        whole = (path for p, path in enumerate(self.paths) if p not in broken)
        return len(broken) == self.loops and all(sets.union(*path.ends) for path in whole)

    def is_valid(self, opened: Topology) -> bool:
        """Radial, with every load phase supplied and no one-way regulator fed from behind."""
        return self.is_radial(opened) and (self.supplies is None or self.supplies(opened))

    def fundamental_loops(self, opened: Topology) -> dict[int, list[int]]:
        """For each open switch of a radial configuration, the closed ones on the loop it would close, in order."""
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

    def on_closed_loops(self, opened: Topology) -> set[int]:
        """The closed switches that lie on a loop of closed switches. Opening `opened` must cut no block off."""
        sets = DisjointSets(self.blocks)
        chords = frozenset(s for s, edge in self.edges.items() if s not in opened and not sets.union(*edge))
        loops = self.fundamental_loops(chords | opened.intersection(self.edges))
        return {s for chord in chords for s in (chord, *loops[chord])}

    def exchanges(self, opened: Topology) -> list[Topology]:
        """The spanning trees one branch exchange away; they may still cut off a phase."""
        return [opened - {tie} | {s} for tie, loop in self.fundamental_loops(opened).items() for s in loop]

    @cached_property
    def radial_configurations(self) -> int:
        """The number of spanning trees, by Kirchhoff's theorem on the junctions. Rounded above about 1e12."""
        stops = {block: k for k, block in enumerate({end for path in self.paths for end in path.ends})}
        laplacian, log_count = np.zeros((len(stops), len(stops))), 0.0
        for path in self.paths:
            # A path of n switches is whole in one way and broken in n.
            log_count += math.log(len(path.switches))
            a, b = (stops[end] for end in path.ends)
            np.add.at(laplacian, ([a, b, a, b], [a, b, b, a]), np.array([1, 1, -1, -1]) / len(path.switches))
        log_count += np.linalg.slogdet(laplacian[1:, 1:])[1]
        surplus_digits = max(int(log_count / math.log(10)) - 12, 0)
        return round(math.exp(log_count - surplus_digits * math.log(10))) * 10**surplus_digits

    def closed(self, opened: Iterable[int]) -> Bools:
        """The state of every switch, held ones included."""
        states = np.ones(self.size, dtype=bool)
        states[[*opened, *self.held_open]] = False
        return states

    def opened(self, closed: Bools) -> Topology:
        return frozenset(np.flatnonzero(~closed).tolist()) - self.held_open
