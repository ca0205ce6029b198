"""Which nodes and buses a feeder's branches join, as arrays that every layout of the feeder shares."""

from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Branch, Feeder
from .sets import components


def conductor_links(branch: Branch, *, force_closed: bool = False) -> Iterator[tuple[int, int]]:
    """Pairs of nodes that the branch joins, the first terminal's node first."""
    if not (branch.series and (branch.enabled or force_closed)):
        return
    broken = () if force_closed or branch.intact else {k for _, k in branch.open_conductors}
    terminals = branch.nodes
    if branch.kind in ("transformer", "autotrans"):
        # A winding may be written ground first, as a centre tap is; a three-phase winding's neutral carries no supply.
        terminals = tuple(tuple(n for n in nodes[: max(branch.phases, 2)] if n >= 0) for nodes in terminals)
    for far in terminals[1:]:
        for k, (a, b) in enumerate(zip(terminals[0], far, strict=False)):
            if a >= 0 and b >= 0 and k not in broken:
                yield a, b


class Links:
    """The closed conductors (`owner`, `a`, `b`: a branch's position and two nodes), and the same for buses."""

    def __init__(self, feeder: Feeder) -> None:
        branches = feeder.branches
        self.bus_index = index = dict(zip(feeder.buses, range(len(feeder.buses)), strict=True))
        self.position = {branch.name: k for k, branch in enumerate(branches)}
        self.is_line = np.array([branch.kind == "line" for branch in branches], dtype=bool)
        whole = [k for k, branch in enumerate(branches) if branch.intact and branch.kind == "line"]
        rest = [(k, branch) for k, branch in enumerate(branches) if not (branch.intact and branch.kind == "line")]
        owners = np.repeat(np.array(whole, dtype=np.intp), [len(branches[k].nodes[0]) for k in whole])
        plain = np.array([owners, *([n for k in whole for n in branches[k].nodes[end]] for end in (0, 1))], np.intp)
        more = _rows([(k, a, b) for k, branch in rest for a, b in conductor_links(branch)])
        self.owner, self.a, self.b = np.hstack([plain[:, plain.min(axis=0) >= 0], more])
        plain = np.array([whole, *([index[branches[k].buses[end]] for k in whole] for end in (0, 1))], np.intp)
        more = _rows(
            [(k, index[b.buses[0]], index[far]) for k, b in rest if b.series and b.conducts for far in b.buses[1:]]
        )
        self.bus_owner, self.bus_a, self.bus_b = np.hstack([plain, more])
        self._sources = [index[source.bus] for source in feeder.sources]

    def among(self, names: Iterable[str]) -> Bools:
        """By branch, whether it is one of these."""
        chosen = np.zeros(len(self.is_line), dtype=bool)
        chosen[[self.position[name] for name in names]] = True
        return chosen

    def blocks(self, cut: Iterable[str] = (), joined: Iterable[tuple[str, ...]] = ()) -> Ints:
        """A label for each bus, with the sources as one, once the branches `cut` are out and the buses `joined`."""
        kept = ~self.among(cut)[self.bus_owner]
        pairs = [(self.bus_index[ends[0]], self.bus_index[ends[1]]) for ends in joined]
        pairs += [(self._sources[0], source) for source in self._sources]
        a, b = np.hstack([[self.bus_a[kept], self.bus_b[kept]], np.array(pairs, dtype=np.intp).reshape(-1, 2).T])
        return components(len(self.bus_index), a, b)


def _rows(triples: list[tuple[int, int, int]]) -> Ints:
    return np.array(triples, dtype=np.intp).reshape(-1, 3).T


_known = WeakKeyDictionary[Feeder, Links]()


def links_of(feeder: Feeder) -> Links:
    if feeder not in _known:
        _known[feeder] = Links(feeder)
    return _known[feeder]
