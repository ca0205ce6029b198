"""The engine's primitive admittances as sparse matrices, and the inverters as current sources."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.devices import Inverter
from ..._records.feeder import Feeder
from ..._records.run import Admittances, Primitive
from ..._topology.layout import Layout


def _block_diagonal(primitives: list[Primitive]) -> sparse.csr_array:
    sizes = np.array([len(p.nodes) for p in primitives], dtype=int)
    row_sizes, row_starts = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    pointers = np.concatenate([[0], np.cumsum(row_sizes)])
    columns = np.arange(pointers[-1]) - np.repeat(pointers[:-1] - row_starts, row_sizes)
    values = np.concatenate([p.siemens.ravel() for p in primitives])
    return sparse.csr_array((values, columns, pointers), shape=(len(row_sizes),) * 2)


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


class Network:
    """A slot is one conductor at one terminal of one series element."""

    def __init__(self, feeder: Feeder, layout: Layout, admittances: Admittances) -> None:
        self.feeder = feeder
        names = [b.name for b in feeder.branches if b.series and b.name in admittances]
        primitives = [admittances.primitive(name) for name in names]
        sources = [admittances.primitive(s.name) for s in feeder.sources]
        self.slot_siemens = _block_diagonal(primitives)
        self.slot_node = np.concatenate([p.nodes for p in primitives])
        starts = np.cumsum([0, *(len(p.nodes) for p in primitives)])
        first_slot = dict(zip(names, starts.tolist(), strict=False))
        self.slot_switch = np.full(len(self.slot_node), -1)
        self.poles: list[list[int]] = []
        """For each switch, the slots of its live conductors at the first terminal."""
        for s, switch in enumerate(layout.switches):
            self.poles.append([])
            for line in switch.lines:
                start = first_slot[line.name]
                self.slot_switch[start : start + 2 * len(line.nodes[0])] = s
                self.poles[s] += [start + k for k in feeder.live_conductors(line)]
        rated = [(k, feeder.branches[b]) for k, b in enumerate(feeder.rated)]
        metered = [
            (first_slot[branch.name] + phase, k, 100 / branch.normal_amps)
            for k, branch in rated
            if branch.name in first_slot and branch.normal_amps > 0
            for phase in range(branch.phases)
        ]
        table = np.array(metered).reshape(-1, 3)
        self.metered_slots, self.metered_branch = table[:, 0].astype(int), table[:, 1].astype(int)
        self.metered_pct_per_amp = table[:, 2]
        nodes = np.concatenate([p.nodes for p in sources])
        at_sources = incidence(np.flatnonzero(nodes >= 0), nodes[nodes >= 0], (len(nodes), len(feeder.nodes)))
        self.source_siemens = at_sources.T @ _block_diagonal(sources) @ at_sources

    def slots_in_use(self, closed: Bools) -> Ints:
        return np.flatnonzero((self.slot_node >= 0) & np.append(closed, True)[self.slot_switch])


@dataclass(frozen=True, eq=False)
class Ports:
    """Where DER power enters the model: one port a battery, and one a PV unit or a group of neighbouring ones."""

    amps_per_kva: sparse.csc_array
    """Shaped (node, port), at the reference voltages."""
    members: Floats
    """Shaped (unit, port), 1 where a unit belongs to a port."""

    @staticmethod
    def of(feeder: Feeder, volts: Complexes, most_pv_ports: int) -> "Ports":
        units, pv_count = feeder.inverters, len(feeder.pv)
        groups = min(pv_count, most_pv_ports)
        port_of = np.arange(len(units)) - pv_count + groups
        port_of[_along_feeder(feeder)] = np.arange(pv_count) * groups // max(pv_count, 1)
        members = np.eye(groups + len(feeder.storage))[port_of]
        kva = np.array([unit.kva for unit in units])
        shares = kva / (kva @ members)[port_of]
        amps = sparse.lil_array((len(volts), members.shape[1]), dtype=complex)
        for unit, port, share in zip(units, port_of, shares, strict=True):
            for node, value in _unit_amps(unit, volts):
                amps[node, port] += share * value
        return Ports(sparse.csc_array(amps), members)

    @staticmethod
    def none(feeder: Feeder) -> "Ports":
        return Ports(sparse.csc_array((len(feeder.nodes), 0), dtype=complex), np.zeros((0, 0)))

    def corrections(self, volts: Complexes) -> Complexes:
        """Factors, shaped (port, step), that make a port deliver exactly 1 kW at each step's voltages."""
        watts = self.amps_per_kva.conj().T @ volts.T
        return np.conj(1e3 / np.where(np.abs(watts) > 100, watts, 1e3))


def _unit_amps(unit: Inverter, volts: Complexes) -> list[tuple[int, complex]]:
    """The currents with which a unit delivers 1 kW, in phase with the voltages across it."""
    at = np.array([volts[n] if n >= 0 else 0 for n in unit.nodes], dtype=complex)
    across = at[:-1] - at[-1] if len(at) > unit.phases else at - at.mean()
    size = np.vdot(across, across).real
    if size < 1.0:  # no supply
        return []
    amps = 1e3 * across / size
    return [(n, a) for n, a in zip(unit.nodes, [*amps, -amps.sum()], strict=False) if n >= 0]


def _along_feeder(feeder: Feeder) -> Ints:
    """The PV units in depth-first order from the source, so that neighbours in the list are neighbours on the line."""
    links: dict[str, list[str]] = {}
    for branch in feeder.branches if feeder.pv else ():
        for bus in branch.buses[1:] if branch.conducts else ():
            links.setdefault(branch.buses[0], []).append(bus)
            links.setdefault(bus, []).append(branch.buses[0])
    order: dict[str, int] = {}
    stack = [source.bus for source in feeder.sources]
    while stack:
        if (bus := stack.pop()) not in order:
            order[bus] = len(order)
            stack += links.get(bus, [])
    return np.argsort([order.get(unit.bus, -1) for unit in feeder.pv], kind="stable").astype(np.intp)
