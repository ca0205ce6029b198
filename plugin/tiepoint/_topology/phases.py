"""Traces supply phase by phase.

A tree of sections is not enough on an unbalanced feeder. A single-phase tie cannot feed a three-phase section, and
some transformers and regulators may carry supply in one direction only.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._records.arrays import Ints
from .._records.feeder import Branch, Feeder, Switch
from .._records.wording import listed
from .chains import Adjacency, adjacency
from .links import conductor_links, links_of
from .phase_check import PhaseCheck
from .sets import components
from .windings import ONE_WAY_REGULATOR, is_transformer, transformers_on_loops, why_barred

_MANY_CONDUCTORS = 1000
"""A graph with more conductors than this in its switches is searched more quickly as arrays than step by step."""


class Passage(NamedTuple):
    """One direction through one phase of a transformer, from the zone `start` to the zone `end`."""

    number: int
    """The transformer's number as a switch. It is negative unless the transformer is one."""
    start: int
    end: int
    transformer: str
    barred: str | None
    """Why supply may not pass this way, as one of the phrases in `windings`. None if it may."""


class PhaseGraph:
    """Finds the nodes that the sources reach while some switches are open.

    Its vertices are zones. A zone is a set of nodes that conductors join with no switch, regulator or back-feedable
    transformer between them, so that all of them have supply or none has.
    """

    def __init__(self, feeder: Feeder, switches: Sequence[Switch]) -> None:
        links = links_of(feeder)
        lines = [(s, line) for s, switch in enumerate(switches) for line in switch.lines]
        switched = [line.buses for _, line in lines if not line.conducts]
        self._fused = {s for s, line in lines if is_transformer(line)}
        names = [*(r.transformer for r in feeder.regulators), *(line.name for s, line in lines if s in self._fused)]
        named = (feeder.branches[links.position[name]] for name in names)
        directed = {unit.name: unit for unit in (*named, *transformers_on_loops(feeder, switched))}
        # Transformers are numbered too, so that a search can open one like a switch.
        self._numbers = {name: -k for k, name in enumerate(directed, 1)} | {line.name: s for s, line in lines}
        fixed = ~links.among(self._numbers)[links.owner]
        self._zone = components(len(feeder.nodes), links.a[fixed], links.b[fixed])
        self.zone_of: list[int] = self._zone.tolist()
        """The zone of each node."""
        self._roots = {self.zone_of[n] for source in feeder.sources for n in source.nodes if n >= 0}
        self._poles = self._poles_of(feeder, [(s, line) for s, line in lines if line.name not in directed])
        """A row for each conductor of each switch: the switch and its two zones."""
        self._sensed = {
            r.transformer: self.zone_of[pair[r.sensed_winding > 1]]
            for r in feeder.regulators
            for pair in list(conductor_links(directed[r.transformer]))[:1]
        }
        self._allow([passage for unit in directed.values() for passage in self._passages_of(feeder, unit)])
        # A transformer that is fed backwards as the feeder stands, such as a step-up unit, may stay fed that way.
        as_is = {s for s, switch in enumerate(switches) if not switch.closed}
        while self._barred and (stopped := self._stopped_at(live := self.reached(as_is))):
            usual = {p.transformer for p in stopped}
            self._allow(
                [p._replace(barred=None) if p.transformer in usual and p.start in live else p for p in self._passages]
            )

    def _poles_of(self, feeder: Feeder, lines: Sequence[tuple[int, Branch]]) -> Ints:
        links = links_of(feeder)
        switch_of = np.full(len(feeder.branches), -1)
        intact = [(links.position[line.name], s) for s, line in lines if line.intact]
        switch_of[[position for position, _ in intact]] = [s for _, s in intact]
        closed = np.array([switch_of[links.owner], links.a, links.b]).T[switch_of[links.owner] >= 0]
        rest = [(s, *pair) for s, line in lines if not line.intact for pair in conductor_links(line, force_closed=True)]
        poles = np.vstack([closed, np.array(rest, dtype=np.intp).reshape(-1, 3)])
        poles[:, 1:] = self._zone[poles[:, 1:]]
        return poles

    def _passages_of(self, feeder: Feeder, unit: Branch) -> Iterator[Passage]:
        """Yield a passage for each direction through each phase of a transformer.

        Supply may not enter a non-reversible regulator at the side that it controls, since its taps would run away.
        """
        controls = [r for r in feeder.regulators if r.transformer == unit.name and not r.reversible]
        winding_of = {node: k for k, nodes in reversed(list(enumerate(unit.nodes))) for node in nodes}
        for pair in conductor_links(unit):
            for start, end in (pair, pair[::-1]):
                supplied, energised = winding_of[start], winding_of[end]
                behind = any((r.sensed_winding > 1) == (supplied > 0) for r in controls)
                barred = ONE_WAY_REGULATOR if behind else why_barred(feeder, unit, supplied, energised)
                yield Passage(self._numbers[unit.name], self.zone_of[start], self.zone_of[end], unit.name, barred)

    def _allow(self, passages: list[Passage]) -> None:
        self._passages, self._barred = passages, [passage for passage in passages if passage.barred]
        self._through: Adjacency = defaultdict(list)
        for passage in passages:
            if not passage.barred:
                self._through[passage.start].append((passage.number, passage.end))

    @cached_property
    def _across(self) -> Adjacency:
        return adjacency(self._poles.tolist())

    def reached(self, opened: Collection[int]) -> set[int]:
        """Return the zones that have supply while these switches are open."""
        if len(self._poles) <= _MANY_CONDUCTORS:
            return _walk(self._roots, (self._across, self._through), opened)
        group = components(len(self._zone), *self._poles[~np.isin(self._poles[:, 0], list(opened)), 1:].T)
        through: Adjacency = defaultdict(list)
        for start, own in self._through.items():
            through[int(group[start])] += [(number, int(group[end])) for number, end in own]
        fed = np.zeros(len(group), dtype=bool)
        fed[list(_walk(set(group[list(self._roots)].tolist()), (through,), opened))] = True
        return set(np.flatnonzero(fed[group]).tolist())

    def supply_check(self, needed: Collection[int], movable: Collection[int], held_open: Collection[int]) -> PhaseCheck:
        """Return a quick test of whether the needed zones have supply, given the open switches among `movable`.

        The other switches are closed, unless they are `held_open`.
        """
        poles = self._poles[~np.isin(self._poles[:, 0], list(held_open))]
        moves, roots = np.isin(poles[:, 0], list(movable)), sorted(self._roots)
        group = components(len(self._zone), *np.vstack([poles[~moves, 1:], [(roots[0], root) for root in roots]]).T)
        conductors = np.column_stack([poles[moves, 0], group[poles[moves, 1:]]]).tolist()
        passable = (p for p in self._passages if not p.barred and p.number not in held_open)
        one_way = [(p.number, int(group[p.start]), int(group[p.end])) for p in passable]
        return PhaseCheck(conductors, one_way, int(group[roots[0]]), set(group[list(needed)].tolist()))

    def spread(self, zones: set[int], through: Iterable[Switch], *, backwards: bool = False) -> set[int]:
        """Return the zones that these ones feed through the given switches, while all other switches are open.

        With `backwards`, every transformer and regulator carries supply both ways.
        """
        lines = [line for switch in through for line in switch.lines]
        closed = {self._numbers[line.name] for line in lines}
        plain = (line for line in lines if not is_transformer(line))
        pairs = (pair for line in plain for pair in conductor_links(line, force_closed=True))
        links = adjacency((-1, self.zone_of[a], self.zone_of[b]) for a, b in pairs)
        for passage in self._barred if backwards else ():
            links[passage.start].append((passage.number, passage.end))
        return _walk(zones, (links, self._through), self._fused - closed)

    @property
    def one_way(self) -> set[str]:
        """The regulators and transformers that supply may pass in one direction only."""
        return {passage.transformer for passage in self._barred}

    @property
    def has_one_way(self) -> bool:
        """Whether any transformer or regulator that switching could reverse may carry supply one way only."""
        return bool(self._barred)

    def _stopped_at(self, live: Collection[int]) -> list[Passage]:
        return [passage for passage in self._barred if passage.start in live and passage.end not in live]

    def back_feeds(self, live: Collection[int], opened: Collection[int] = ()) -> str:
        """Return a phrase that names the transformers which these live zones would feed the wrong way, or else "".

        The phrase follows "would", as in "back-feed Transformer.t1 from the secondary side".
        """
        names: dict[str, dict[str, None]] = defaultdict(dict)
        for passage in self._stopped_at(live):
            if passage.barred and passage.number not in opened:
                names[passage.barred][passage.transformer] = None
        return " and ".join(phrase.format(listed(own, 3)) for phrase, own in names.items())

    def fed_from_behind(self, transformer: str, opened: Collection[int]) -> bool:
        """Return whether the side that a regulator senses has supply that does not come through the regulator."""
        return transformer in self._sensed and self._sensed[transformer] in self.reached(
            {*opened, self._numbers[transformer]}
        )


def _walk(roots: set[int], graphs: Sequence[Adjacency], opened: Collection[int]) -> set[int]:
    """Return the vertices that the roots reach along the edges of any of the graphs, except the opened edges."""
    seen, queue = set(roots), list(roots)
    for zone in queue:
        for links in graphs:
            for edge, other in links.get(zone, ()):
                if other not in seen and edge not in opened:
                    seen.add(other)
                    queue.append(other)
    return seen


def nodes_to_supply(feeder: Feeder) -> set[int]:
    """Return the live nodes that must stay live: those of loads, other devices and fixed plant.

    A transformer's nodes are included, since a winding between two phases needs both of them.
    """
    devices = (*feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
    nodes = {n for device in devices for n in device.nodes}
    nodes.update(n for b in feeder.fixed_plant for end in b.nodes for n in end)
    return nodes.intersection(np.flatnonzero(feeder.live).tolist())
