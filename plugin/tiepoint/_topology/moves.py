"""Lists the moves between two topologies that interrupt no load and close at most one extra loop at a time.

This module knows only the switch graph. Whether a move keeps the voltages and ratings is for OpenDSS to say.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .graph import SwitchGraph, Topology
from .sets import DisjointSets, components

_DETOUR_STATES = 3000
"""The search for a detour gives up after this many topologies. A detour is seldom longer than three moves."""


class Move(NamedTuple):
    """A make-before-break branch exchange: close one switch, then open another on the loop that this makes.

    A move that opens a loop which is closed already has no `close`. One that leaves its loop closed has no `open`.
    """

    close: int | None
    open: int | None

    def midway(self, opened: Topology) -> Topology:
        """Return the open switches between the closing and the opening."""
        return opened if self.close is None else opened - {self.close}

    def after(self, opened: Topology) -> Topology:
        """Return the open switches once the move is complete."""
        return self.midway(opened) if self.open is None else self.midway(opened) | {self.open}

    def undone(self) -> "Move":
        """Return the move that takes this one back."""
        return Move(self.open, self.close)


class Moves:
    """Lists the moves that are possible on a switch graph.

    A topology here names every open switch, including those that the study holds open.
    """

    def __init__(self, graph: SwitchGraph, feeds: Callable[[Topology], bool] | None) -> None:
        """Keep the graph and `feeds`, the test that a topology supplies every phase (None if every tree does)."""
        self._graph, self._feeds = graph, feeds

    def between(self, start: Topology, goal: Topology) -> "Moves":
        """Return the moves on a graph of only the switches that differ in two topologies, which is far quicker to walk.

        Blocks are merged wherever a switch that is closed in both joins them. Such a graph has no detours.
        """
        graph, edges = self._graph, list[tuple[int, int] | None]([None] * self._graph.size)
        closed = np.array([graph.edges[s] for s in graph.edges.keys() - start - goal], dtype=np.intp).reshape(-1, 2)
        block = np.unique(components(graph.blocks, *closed.T), return_inverse=True)[1].tolist()
        for s in (start ^ goal).intersection(graph.edges):
            edges[s] = block[graph.edges[s][0]], block[graph.edges[s][1]]
        return Moves(SwitchGraph(edges), self._feeds)

    def is_radial(self, opened: Topology) -> bool:
        """Return whether the closed switches form a spanning tree."""
        return self._graph.is_radial(opened.intersection(self._graph.edges))

    def keeps_supply(self, opened: Topology) -> bool:
        """Return whether a topology that joins every block also supplies every phase."""
        return self._feeds is None or self._feeds(opened)

    def energising(self, opened: Topology, goal: Topology) -> list[int]:
        """Return the closings on the way to `goal` that make no loop, because they bring supply to a dead section."""
        edges, sets = self._graph.edges, self._joined(opened)
        return [s for s in sorted(opened - goal) if s in edges and sets.union(*edges[s])]

    def candidates(self, opened: Topology, goal: Topology) -> list[Move]:
        """Return the moves that touch only switches that have to change. Some may still cut off a phase.

        Loops that are closed already are opened before any other is closed.
        """
        if self.is_radial(opened):
            return self._exchanges(opened, opened - goal, goal - opened)
        if self.energising(opened, frozenset()):  # a dead section is still to be joined, by a switch outside the goal
            return []
        # Where nothing is left to close, the goal joins every block by itself, so each of its openings is on a loop.
        on_loops = self._graph.edges.keys() if opened <= goal else self._graph.on_closed_loops(opened)
        return [Move(None, s) for s in sorted(goal - opened) if s in on_loops]

    def towards(self, opened: Topology, goal: Topology) -> list[Move]:
        """Return the `candidates` that keep every phase supplied."""
        return [move for move in self.candidates(opened, goal) if self.keeps_supply(move.after(opened))]

    def detour(self, opened: Topology, goal: Topology) -> list[Move]:
        """Return the fewest moves that come nearer to `goal` by way of other switches, or none if there is no way.

        This is for the case that every direct move would cut off a phase or feed a regulator from behind.
        """
        ways = {opened: list[Move]()}
        queue = [opened] if self.is_radial(opened) else []
        for state in queue:
            for move in self._exchanges(state, state, frozenset(self._graph.edges)):
                if (after := move.after(state)) not in ways and self.keeps_supply(after):
                    ways[after] = [*ways[state], move]
                    if len(after ^ goal) < len(opened ^ goal):
                        return ways[after]
                    queue.append(after)
            if len(ways) >= _DETOUR_STATES:
                break
        return []

    def any_way(self, opened: Topology, goal: Topology) -> list[Move]:
        """Return moves that reach `goal`, or come as near as supply allows, with no regard to the power flow."""
        way = list[Move]()
        while not goal <= opened:
            before = len(way)
            for move in self._independent(opened, goal):
                if self.keeps_supply(move.after(opened)):
                    way.append(move)
                    opened = move.after(opened)
            if len(way) == before:
                moves = self.towards(opened, goal)[:1] or (self.detour(opened, goal) if opened - goal else [])
                if not moves:
                    break
                for move in moves:
                    way.append(move)
                    opened = move.after(opened)
        return way

    def _independent(self, opened: Topology, goal: Topology) -> Iterator[Move]:
        """Yield moves towards `goal` that do not affect each other, so that one walk of the graph finds them all."""
        edges = self._graph.edges
        if self.is_radial(opened):
            used = set[int]()
            for tie, loop in self._graph.fundamental_loops(opened.intersection(edges)).items():
                if tie not in goal and used.isdisjoint(loop) and (due := goal.intersection(loop)):
                    used.update(loop)
                    yield Move(tie, min(due))
        elif not self.energising(opened, frozenset()):
            sets = self._joined(opened | goal)
            yield from (Move(None, s) for s in sorted(goal - opened) if s in edges and not sets.union(*edges[s]))

    def _joined(self, opened: Topology) -> DisjointSets:
        """Return the sets of blocks that the closed switches join."""
        sets = DisjointSets(self._graph.blocks)
        for s in self._graph.edges.keys() - opened:
            sets.union(*self._graph.edges[s])
        return sets

    def _exchanges(self, opened: Topology, closable: Topology, openable: Topology) -> list[Move]:
        loops = self._graph.fundamental_loops(opened.intersection(self._graph.edges))
        return [Move(tie, s) for tie in loops if tie in closable for s in loops[tie] if s in openable]
