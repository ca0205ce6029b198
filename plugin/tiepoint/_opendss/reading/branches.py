"""Reads the lines, transformers, reactors and capacitors of a solved circuit. Runs in the engine's process."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from ..._records.feeder import ABSENT, GROUND, Branch, Winding
from .columns import Batch
from .elements import Elements, numbers

_SWITCH_OHMS = 0.02
"""A series reactor below this limits no current, and stands for a switch."""
_DEFAULT_REACTOR_KVAR = 100
_NONE_OPEN = frozenset[tuple[int, int]]()


class BranchReader:
    """Reads the branches of a solved circuit into `Branch` records.

    `node_index` numbers the nodes by name. `read` must already have the engine's own node numbers, in `node_of_ref`.
    """

    def __init__(self, dss: Any, read: Elements, node_index: Mapping[str, int]) -> None:
        self._dss, self._read, self._node_index = dss, read, node_index
        self._element = dss.ActiveCircuit.ActiveCktElement
        self._all = Batch.of_branches(dss)
        self._names: list[str] = dss.ActiveCircuit.PDElements.AllNames if len(self._all) else []
        self._by_class: dict[str, list[int]] = defaultdict(list)
        for k, name in enumerate(self._names):
            self._by_class[name[: name.index(".")]].append(k)

    def branches(self, controlled: Collection[str]) -> tuple[Branch, ...]:
        """Return all branches in the engine's order. Those named in `controlled` are flagged as switches."""
        batch, names = self._all, self._names
        phases, widths, terminals = (batch.counts(what) for what in ("Phases", "Conductors", "Terminals"))
        enabled, normal, emergency = (
            self._column("enabled", Batch.integers),
            *map(self._column, ("normamps", "emergamps")),
        )
        lines = self._by_class["Line"]
        flagged = {names[k] for k, on in zip(lines, batch.at(lines).integers("switch"), strict=True) if on}
        flagged.update(controlled)
        opened = {k: self._open_conductors(k, terminals[k], widths[k]) for k in batch.opened(terminals)}
        windings = dict(self._windings())
        nodes = tuple(self._read.nodes_of(batch.at([k for k, on in enumerate(enabled) if on])))
        node_numbers = tuple(map(self._read.number_of.__getitem__, nodes))
        buses = tuple(map(self._read.bus_of.__getitem__, nodes))
        found, at, shared = [], 0, dict[Any, Any]()  # equal tuples are shared, which makes the record quick to send
        for k, (name, width, count) in enumerate(zip(names, widths, terminals, strict=True)):
            if not enabled[k]:
                place = self._written_place(k, phases[k], width)
            elif count == 2:  # nearly all, so spelled out for speed
                mid, end = at + width, at + 2 * width
                place = (
                    (buses[at], buses[mid]),
                    (node_numbers[at:mid], node_numbers[mid:end]),
                    (nodes[at:mid], nodes[mid:end]),
                )
                at = end
            else:
                starts = range(at, at := at + count * width, width)
                place = (
                    tuple(max(buses[k : k + width]) for k in starts),
                    tuple(node_numbers[k : k + width] for k in starts),
                    tuple(nodes[k : k + width] for k in starts),
                )
            # A terminal that starts at ground has no node to tell its bus by.
            ends = place[0] if all(place[0]) else self._written_place(k, phases[k], width)[0]
            state = bool(enabled[k]), name in flagged, opened.get(k, _NONE_OPEN), emergency[k], windings.get(k, ())
            found.append(
                Branch(name, ends, shared.setdefault(place[1], place[1]), place[2], phases[k], normal[k], *state)
            )
        self._judge_reactors(found)
        return tuple(found)

    def seasonal_amps(self) -> dict[str, tuple[float, ...]]:
        """Return the seasonal ratings in amps of each line that has more than one season."""
        lines, found = self._by_class["Line"], {}
        for k, seasons in zip(lines, self._all.at(lines).integers("seasons"), strict=True):
            if seasons > 1:
                self._all.activate(k)
                found[self._names[k]] = tuple(numbers(self._read.text("ratings")))
        return found

    def _column(self, name: str, read: Any = Batch.numbers) -> list[Any]:
        values: list[Any] = [0] * len(self._names)
        for positions in self._by_class.values():
            for k, value in zip(positions, read(self._all.at(positions), name), strict=True):
                values[k] = value
        return values

    def _open_conductors(self, position: int, terminals: int, width: int) -> frozenset[tuple[int, int]]:
        self._all.activate(position)
        return frozenset((t, k) for t in range(terminals) for k in range(width) if self._element.IsOpen(t + 1, k + 1))

    def _written_place(self, position: int, phases: int, width: int) -> tuple[Any, Any, Any]:
        """Return a branch's buses, node numbers and nodes from its text, since a disabled branch has no nodes."""
        self._all.activate(position)
        specs = self._element.BusNames
        buses = tuple(spec.partition(".")[0] for spec in specs)
        written = tuple(_node_numbers(spec, phases, width) for spec in specs)
        nodes = tuple(
            tuple(self._node_index.get(f"{bus}.{k}", ABSENT) if k else GROUND for k in end)
            for bus, end in zip(buses, written, strict=True)
        )
        return buses, written, nodes

    def _windings(self) -> Iterator[tuple[int, tuple[Winding, ...]]]:
        """Yield the position and the windings of each transformer and capacitor."""
        for kind, ending in (("Transformer", "s"), ("AutoTrans", "s"), ("Capacitor", "")):
            batch = self._all.at(self._by_class[kind])
            found = map(_windings, batch.texts(f"kv{ending}"), batch.texts(f"conn{ending}"))
            yield from zip(self._by_class[kind], found, strict=True)

    def _judge_reactors(self, found: list[Branch]) -> None:
        """Clear the default ratings of series reactors in `found`, and flag those reactors that stand for switches.

        A low-impedance reactor counts as a switch only in a model that has an open or controlled series reactor.
        """
        series: Sequence[int] = [k for k in self._by_class["Reactor"] if found[k].series]
        draws_switches = any(found[k].flagged or not found[k].intact for k in series)
        for k in series:
            self._all.activate(k)
            reactor, kv = found[k], self._read.number("kv")
            implied_amps = _DEFAULT_REACTOR_KVAR / kv / (1 if reactor.phases == 1 else 3**0.5)
            if math.isclose(reactor.normal_amps, implied_amps, rel_tol=1e-3) or not math.isfinite(reactor.normal_amps):
                reactor = replace(reactor, normal_amps=0.0, emergency_amps=0.0)
            if draws_switches and math.hypot(*numbers(self._read.text("z"))) < _SWITCH_OHMS:
                reactor = replace(reactor, flagged=True)
            found[k] = reactor


@cache
def _windings(kvs: str, connections: str) -> tuple[Winding, ...]:
    kinds = connections.lower().strip("[] ").replace(",", " ").split()
    return tuple(Winding(kv, kind == "delta") for kv, kind in zip(numbers(kvs), kinds, strict=True))


def _node_numbers(spec: str, phases: int, conductors: int) -> tuple[int, ...]:
    given = [int(word) for word in spec.split(".")[1:] if word.isdigit()]
    default = [k + 1 if k < phases else 0 for k in range(conductors)]
    return tuple((given + default[len(given) :])[:conductors])
