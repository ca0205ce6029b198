"""The ways to get from one configuration to another without interrupting a load or holding two extra loops."""

from collections.abc import Callable
from typing import NamedTuple

from .graph import SwitchGraph, Topology
from .sets import DisjointSets

_DETOUR_STATES = 3000


class Move(NamedTuple):
    """Close one switch, then open another. A mesh needs no closing."""

    close: int | None
    open: int

    def midway(self, opened: Topology) -> Topology:
        return opened - {self.close}

    def after(self, opened: Topology) -> Topology:
        return self.midway(opened) | {self.open}


class Moves:
    """Here a topology names every open switch, held ones too. `graph` has the lines of an outage still as edges."""

    def __init__(self, graph: SwitchGraph, feeds: Callable[[Topology], bool] | None) -> None:
        """`feeds` is None where any spanning tree feeds every phase."""
        self._graph, self._feeds = graph, feeds

    def energising(self, opened: Topology, goal: Topology) -> list[int]:
        """Closings that make no loop, because they only bring supply to a dead section."""
        sets = DisjointSets(self._graph.blocks)
        for s in self._graph.edges.keys() - opened:
            sets.union(*self._graph.edges[s])
        return [s for s in sorted(opened - goal) if s in self._graph.edges and sets.union(*self._graph.edges[s])]

    def towards(self, opened: Topology, goal: Topology) -> list[Move]:
        """Moves that touch only switches that have to change. A mesh is opened before anything is closed."""
        graph = self._graph
        if graph.is_radial(opened.intersection(graph.edges)):
            return self._exchanges(opened, opened - goal, goal - opened)
        if self.energising(opened, frozenset()):  # a dead section is still to be joined, by a switch outside the goal
            return []
        on_loops = graph.on_closed_loops(opened)
        return self._feeding(opened, [Move(None, s) for s in sorted(goal - opened) if s in on_loops])

    def detour(self, opened: Topology, goal: Topology) -> list[Move]:
        """Where phases or a regulator block every direct move: the shortest way nearer, using other switches too."""
        ways = {opened: list[Move]()}
        queue = [opened] if self._graph.is_radial(opened.intersection(self._graph.edges)) else []
        for state in queue:
            for move in self._exchanges(state, state, frozenset(self._graph.edges)):
                if (after := move.after(state)) not in ways:
                    ways[after] = [*ways[state], move]
                    if len(after ^ goal) < len(opened ^ goal):
                        return ways[after]
                    queue.append(after)
            if len(ways) >= _DETOUR_STATES:
                break
        return []

    def _exchanges(self, opened: Topology, closable: Topology, openable: Topology) -> list[Move]:
        loops = self._graph.fundamental_loops(opened.intersection(self._graph.edges))
        return self._feeding(opened, [Move(t, s) for t in loops if t in closable for s in loops[t] if s in openable])

    def _feeding(self, opened: Topology, moves: list[Move]) -> list[Move]:
        return [move for move in moves if self._feeds is None or self._feeds(move.after(opened))]
