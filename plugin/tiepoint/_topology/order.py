"""The ways to get from one configuration to another without interrupting a load or holding two extra loops."""

from collections.abc import Callable
from typing import NamedTuple

from .graph import SwitchGraph, Topology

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

    def __init__(self, graph: SwitchGraph, feeds: Callable[[Topology], bool]) -> None:
        self._graph, self._feeds = graph, feeds

    def towards(self, opened: Topology, goal: Topology) -> list[Move]:
        """Moves that touch only switches that have to change. A mesh is opened before anything is closed."""
        to_open = sorted(goal - opened)
        moves = []
        if len(opened & self._graph.edges.keys()) < self._graph.loops:
            moves = [Move(None, s) for s in to_open if self._route(opened | {s}, s) is not None]
            moves = [move for move in moves if self._feeds(move.after(opened))]
        return moves or self._exchanges(opened, sorted(opened - goal), set(to_open))

    def detour(self, opened: Topology, goal: Topology) -> list[Move]:
        """Where phases or a regulator block every direct move: the shortest way nearer, using other switches too."""
        ways, queue = {opened: list[Move]()}, [opened]
        for state in queue:
            for move in self._exchanges(state, sorted(state), self._graph.edges.keys() - state):
                if (after := move.after(state)) not in ways and len(ways) < _DETOUR_STATES:
                    ways[after] = [*ways[state], move]
                    if len(after ^ goal) < len(opened ^ goal):
                        return ways[after]
                    queue.append(after)
            if len(ways) >= _DETOUR_STATES:
                break
        return []

    def _exchanges(self, opened: Topology, closable: list[int], openable: set[int]) -> list[Move]:
        links = self._graph.links(self._graph.path_of.keys() - opened)
        moves = [Move(tie, s) for tie in closable for s in self._walk(links, tie) or () if s in openable]
        return [move for move in moves if self._feeds(move.after(opened))]

    def _route(self, opened: Topology, switch: int) -> list[int] | None:
        return self._walk(self._graph.links(self._graph.path_of.keys() - opened), switch)

    def _walk(self, links: dict[int, list[tuple[int, int]]], switch: int) -> list[int] | None:
        """The closed switches that join the two ends of an open one."""
        if switch not in self._graph.path_of:
            return None
        start, goal = self._graph.edges[switch]
        came: dict[int, tuple[int, int]] = {start: (-1, start)}
        queue = [start]
        for block in queue:
            if block == goal:
                route = []
                while block != start:
                    s, block = came[block]
                    route.append(s)
                return route
            for s, other in links.get(block, ()):
                if other not in came:
                    came[other] = (s, block)
                    queue.append(other)
        return None
