"""The inverters as current sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.devices import Inverter
from ..._records.feeder import Feeder
from .network import incidence, times


@dataclass(frozen=True, eq=False)
class Ports:
    """Where DER power enters the model: one port a battery, and one a PV unit or a group of neighbouring ones."""

    amps_per_kva: sparse.csr_array
    """Shaped (node, port), at the voltages of the survey."""
    members: Floats
    """Shaped (unit, port), 1 where a unit belongs to a port."""

    @staticmethod
    def of(feeder: Feeder, most_pv_ports: int, orderable: Bools | None = None) -> "Ports":
        """Return the ports of the feeder's inverters. A PV unit that is not `orderable` belongs to none."""
        units, pv_count = feeder.inverters, len(feeder.pv)
        included = np.ones(len(units), dtype=bool)
        if orderable is not None:
            included[:pv_count] = orderable[:pv_count]
        count = int(included[:pv_count].sum())
        groups = min(count, most_pv_ports)
        in_order = _along_feeder(feeder) if groups < count else np.arange(pv_count)
        port_of = np.arange(len(units)) - pv_count + groups
        port_of[in_order[included[in_order]]] = np.arange(count) * groups // max(count, 1)
        members = (port_of[:, None] == np.arange(groups + len(feeder.storage))) * included[:, None].astype(float)
        kva = np.array([unit.kva for unit in units])
        port_kva = kva @ members
        entries = [
            (node, port_of[k], kva[k] / port_kva[port_of[k]] * amps)
            for k in np.flatnonzero(included).tolist()
            for node, amps in _unit_amps(units[k], feeder.node_volts)
        ]
        nodes, ports, amps = np.array(entries, dtype=complex).reshape(-1, 3).T
        shape = (len(feeder.nodes), members.shape[1])
        return Ports(incidence(nodes.real.astype(int), ports.real.astype(int), shape, amps), members)

    @cached_property
    def adjoint(self) -> sparse.csr_array:
        """The matrix from node voltages to the power that each port's currents deliver at them."""
        return sparse.csr_array(self.amps_per_kva.conj().T)

    def corrections(self, volts: Complexes) -> Complexes:
        """Return factors, shaped (step, port), that make a port deliver exactly 1 kW at each step's voltages."""
        watts = times(self.adjoint, volts)
        return np.conj(1e3 / np.where(np.abs(watts) > 100, watts, 1e3))


def _unit_amps(unit: Inverter, volts: Complexes) -> list[tuple[int, complex]]:
    """Return the currents with which a unit delivers 1 kW, in phase with the voltages across it."""
    at = np.array([volts[n] if n >= 0 else 0 for n in unit.nodes], dtype=complex)
    across = at[:-1] - at[-1] if len(at) > unit.phases else at - at.mean()
    size = np.vdot(across, across).real
    if size < 1.0:  # no supply
        return []
    amps = 1e3 * across / size
    return [(n, a) for n, a in zip(unit.nodes, [*amps, -amps.sum()], strict=False) if n >= 0]


def _along_feeder(feeder: Feeder) -> Ints:
    """Return the PV units in depth-first order, so that neighbours in the list are neighbours on the line."""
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
