"""Lists the nodes and buses that a feeder's branches join, as arrays that every graph of the feeder shares."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Branch, Feeder
from .sets import components


def conductor_links(branch: Branch, *, force_closed: bool = False) -> Iterator[tuple[int, int]]:
    """Yield the pairs of nodes that a branch joins, the first terminal's node first.

    Open conductors join nothing, unless `force_closed` asks for the branch as it would be once closed.
    """
    if not (branch.series and (branch.enabled or force_closed)):
        return
    broken = () if force_closed or branch.intact else {k for _, k in branch.open_conductors}
    terminals: Sequence[Sequence[int]] = branch.nodes
    if branch.kind in ("transformer", "autotrans"):
        # A winding may be written ground first, as a centre tap is; a three-phase winding's neutral carries no supply.
        width = max(branch.phases, 2)
        terminals = [[n for n in nodes[:width] if n >= 0] for nodes in terminals]
    for far in terminals[1:]:
        for k, (a, b) in enumerate(zip(terminals[0], far, strict=False)):
            if a >= 0 and b >= 0 and k not in broken:
                yield a, b


class Links:
    """The connections that are closed as the feeder stands.

    Closed conductor `k` belongs to the branch at position `owner[k]`, and joins the nodes `a[k]` and `b[k]`. The arrays
    `bus_owner`, `bus_a` and `bus_b` say the same for whole branches and their buses.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._branches = branches = feeder.branches
        self.bus_index = index = dict(zip(feeder.buses, range(len(feeder.buses)), strict=True))
        self.position = {branch.name: k for k, branch in enumerate(branches)}
        self.is_line = np.array([branch.kind == "line" for branch in branches], dtype=bool)
        self.is_transformer = np.array([branch.kind in ("transformer", "autotrans") for branch in branches], dtype=bool)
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
        self.source_buses = [index[source.bus] for source in feeder.sources]

    @cached_property
    def systems(self) -> Ints:
        """A label for each bus, which it shares with the buses that it is joined to with no transformer between."""
        wired = ~self.is_transformer[self.bus_owner]
        return components(len(self.bus_index), self.bus_a[wired], self.bus_b[wired])

    @cached_property
    def wired_nodes(self) -> set[int]:
        """The nodes that a line or a reactor touches. A winding's neutral that is not among them floats."""
        return {
            n for b in self._branches if b.kind in ("line", "reactor") and b.enabled for end in b.nodes for n in end
        }

    def among(self, names: Iterable[str]) -> Bools:
        """Return, for each branch of the feeder, whether it has one of these names."""
        chosen = np.zeros(len(self.is_line), dtype=bool)
        chosen[[self.position[name] for name in names]] = True
        return chosen

    def blocks(self) -> Ints:
        """Return a label for each bus that it shares with the buses joined to it. All the sources count as joined."""
        first = [self.source_buses[0]] * len(self.source_buses)
        return components(len(self.bus_index), np.append(self.bus_a, first), np.append(self.bus_b, self.source_buses))


def _rows(triples: list[tuple[int, int, int]]) -> Ints:
    return np.array(triples, dtype=np.intp).reshape(-1, 3).T


_known = WeakKeyDictionary[Feeder, Links]()


def links_of(feeder: Feeder) -> Links:
    """Return the feeder's links, which are built once and kept for as long as the feeder is."""
    if feeder not in _known:
        _known[feeder] = Links(feeder)
    return _known[feeder]
