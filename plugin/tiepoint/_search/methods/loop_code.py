"""The fundamental-loop codification of Al Samman et al. (2020, section V)."""

from collections.abc import Collection, Sequence

import numpy as np

from ..._topology.graph import SwitchGraph, Topology

_ATTEMPTS = 4


class LoopCode:
    """A topology as one index into each fundamental loop of `home` (rules 1 and 2), using only switches `among` some.

    Write down for each switch the loops it is on, as bits. Switches leave a tree exactly if no subset of their bits
    cancels out, and this one test is the other three rules: a common branch taken twice (3), two switches of one path
    (4), and a prohibited group (5). The groups, whose number grows exponentially, need never be listed.
    """

    def __init__(self, graph: SwitchGraph, home: Topology, among: Collection[int] | None = None) -> None:
        self._supplies = graph.supplies
        self.loops = [[s for s in ring if among is None or s in among] for ring in _rings(graph, home)]
        self.sizes = np.array([len(loop) for loop in self.loops], dtype=int)
        self.home = [loop.index(tie) for loop, tie in zip(self.loops, sorted(home), strict=True)]
        self._bits: dict[int, int] = {}
        for k, loop in enumerate(self.loops):
            for s in loop:
                self._bits[s] = self._bits.get(s, 0) | 1 << k

    def switches(self, indices: Sequence[int]) -> list[int]:
        return [loop[index] for loop, index in zip(self.loops, indices, strict=True)]

    def random(self, rng: np.random.Generator) -> list[int]:
        return self.repair(rng.uniform(-0.5, self.sizes - 0.5).tolist(), rng)

    def repair(self, wanted: Sequence[float], rng: np.random.Generator) -> list[int]:
        """Return, for each loop, the allowed index nearest to the wanted one. A valid code comes back unchanged."""
        rounded = [min(max(round(x), 0), len(loop) - 1) for x, loop in zip(wanted, self.loops, strict=True)]
        if self._is_valid(self.switches(rounded)):
            return rounded
        for _ in range(_ATTEMPTS):  # early choices can use up a later loop; another order seldom does
            if (indices := self._choose(wanted, rng.permutation(len(self.loops)).tolist())) is not None:
                return indices
        return list(self.home)

    def _is_valid(self, opened: list[int]) -> bool:
        basis: list[int] = []
        for s in opened:
            basis.append(_remainder(self._bits[s], basis))
        return all(basis) and self._feeds(opened)

    def _feeds(self, opened: list[int]) -> bool:
        return self._supplies is None or self._supplies(frozenset(opened))

    def _choose(self, wanted: Sequence[float], order: list[int]) -> list[int] | None:
        indices, opened, basis = list(self.home), list[int](), list[int]()
        for k in order:
            for _, index in sorted((abs(index - wanted[k]), index) for index in range(len(self.loops[k]))):
                s = self.loops[k][index]
                if (rest := _remainder(self._bits[s], basis)) and self._feeds([*opened, s]):
                    break
            else:
                return None
            indices[k] = index
            opened.append(s)
            basis.append(rest)
        return indices


def _remainder(bits: int, basis: list[int]) -> int:
    """Gaussian elimination modulo 2: zero if some of `basis`, itself made of remainders, add up to `bits`."""
    for row in basis:
        bits = min(bits, bits ^ row)
    return bits


def _rings(graph: SwitchGraph, home: Topology) -> list[list[int]]:
    """Return each loop's switches in order from where its supply enters, so that near indices are near switches."""
    links = graph.links(s for s in graph.edges if s not in home)
    depth, queue = {0: 0}, [0]
    for block in queue:
        for _, other in links[block]:
            if other not in depth:
                depth[other] = depth[block] + 1
                queue.append(other)
    rings = []
    for tie, loop in graph.fundamental_loops(home).items():
        blocks = [graph.edges[tie][0]]
        for s in loop:
            blocks.append(sum(graph.edges[s]) - blocks[-1])
        top = int(np.argmin([depth[block] for block in blocks]))
        rings.append([*loop[top:], tie, *loop[:top]])
    return rings
