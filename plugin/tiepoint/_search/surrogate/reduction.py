"""Kron reduction: the network as seen from the buses of switches, regulators, capacitors and junctions."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import GROUND
from .network import Network, factorise, incidence, times

_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3)) / np.sqrt(3)
_FLOATING_LEAK = 1e-5
"""A conductance that holds an ungrounded bus near its voltage to ground at the operating point, as a share of the
feeder's load. More would distort the loads on that bus."""


class Reduction:
    """The network equations in the voltages x of the kept buses alone. The rest of the feeder is folded away.

    Node voltages are V = u + `lift` x, where u is the drop that the injected currents J cause within the folded
    sections while x is 0. The unknowns then follow from (`fixed` + the closed switches) x = `gather` J.

    On a `balanced` feeder each kept bus has one unknown, its positive sequence; otherwise one a node.
    """

    def __init__(
        self,
        network: Network,
        movable: Sequence[int],
        closed: Bools,
        *,
        also: Collection[int] = (),
        balanced: bool = False,
    ) -> None:
        """Switches outside `movable` keep their state in `closed`. The buses of the nodes in `also` are kept too."""
        self.network, self.movable, self.balanced = network, np.array(movable, dtype=np.intp), balanced
        feeder, moves = network.feeder, np.isin(network.slot_switch, self.movable)
        still = network.conducting(closed) & ~moves
        series = network.siemens(still & ~network.in_regulator)
        self.series_conductance = sparse.csr_array(series.real)
        devices = network.siemens((still & network.in_regulator) | (network.slot_bank >= 0))
        whole = sparse.csr_array(series + devices + network.to_ground)
        whole.eliminate_zeros()
        needed = network.to_slots.T @ (moves | network.in_regulator | (network.slot_bank >= 0)) > 0
        needed[[node for node in also if node >= 0]] = True
        kept = _kept_buses(whole, feeder.node_bus, needed | network.at_source)[feeder.node_bus]
        nodes, self._folded = np.flatnonzero(kept), np.flatnonzero(~kept)
        self._inside = factorise(whole[self._folded][:, self._folded]) if len(self._folded) else None
        lift = self._lift(whole, nodes)
        basis = sparse.eye_array(len(nodes), format="csr")
        if balanced:
            basis = sparse.csr_array(sparse.kron(sparse.eye_array(len(nodes) // 3), _POSITIVE_SEQUENCE[:, None]))
        self.lift, self.gather = sparse.csr_array(lift @ basis), sparse.csr_array(basis.conj().T @ lift.T)
        self.pick = sparse.csr_array(basis.conj().T @ incidence(np.arange(len(nodes)), nodes, lift.shape[::-1]))
        """The matrix from node voltages to x."""
        self.node: Ints = nodes[::3] if balanced else nodes
        """A node of each unknown."""
        self.size, self.bus = len(self.node), feeder.node_bus[self.node]
        self.base_v: Floats = feeder.node_base_v[self.node] * (3**0.5 if balanced else 1.0)
        self.at_source = network.at_source[self.node]
        weights = sparse.csr_array(abs(self.lift) @ sparse.diags_array(self.base_v))
        self.shares = sparse.csr_array((sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-30)) @ weights).T)
        """How far each node follows each unknown; a node's shares sum to 1."""
        self.follows: Ints = _largest_in_each_row(weights)
        """For each node, the unknown that it follows most."""
        self.floating = self._floating()
        self.leak_siemens = (
            np.isin(np.arange(self.size), self.floating) * _FLOATING_LEAK * network.load_va / self.base_v**2
        )
        self.fixed = sparse.csr_array(self.pick @ whole @ self.lift + sparse.diags_array(self.leak_siemens))
        self.lift_adjoint = sparse.csr_array(self.lift.conj().T)
        self.conductance = sparse.csr_array(self.lift_adjoint @ self.series_conductance @ self.lift)
        """Losses in W are x^H (this + the real part of the closed switches) x, outside regulators and u."""
        self._lay_out_entries(moves)

    @cached_property
    def trunk_siemens(self) -> sparse.csr_array:
        """How strongly the current in each metered branch depends on each unknown, in % of its rating per pu."""
        _, slots, pct_per_amp = self.network.metered
        per_volt = abs(self.network.slot_amps[slots[0]] @ self.lift)
        return sparse.csr_array(sparse.diags_array(pct_per_amp) @ per_volt @ sparse.diags_array(self.base_v))

    @cached_property
    def trunk(self) -> Ints:
        """The metered branches that lie between two kept buses, and so can be given other load by switching."""
        return np.flatnonzero(self.trunk_siemens.sum(axis=1) > 100)

    def _lift(self, whole: sparse.csr_array, nodes: Ints) -> sparse.csr_array:
        """Return the matrix from the kept nodes' voltages to those of all nodes.

        Each folded section touches few kept nodes, so one solve serves the k-th neighbour of every section at once.
        """
        own = incidence(nodes, np.arange(len(nodes)), (whole.shape[0], len(nodes)))
        if self._inside is None:
            return own
        rows = whole[self._folded]
        count, section = connected_components(abs(rows[:, self._folded]), directed=False)
        border = sparse.coo_array(rows[:, nodes])
        pairs, entry = np.unique(section[border.row].astype(np.int64) * len(nodes) + border.col, return_inverse=True)
        owner, column = np.divmod(pairs, len(nodes))
        turn = np.arange(len(pairs)) - np.searchsorted(owner, owner)
        neighbours = np.full((count, turn.max(initial=0) + 1), -1)
        neighbours[owner, turn] = column
        drive = np.zeros((len(section), neighbours.shape[1]), dtype=complex, order="F")
        drive[border.row, turn[entry]] = -border.data
        answers = self._inside.solve(drive)
        columns = np.where(np.abs(answers) > 1e-12, neighbours[section], -1).ravel()
        return own + incidence(np.repeat(self._folded, drive.shape[1]), columns, own.shape, answers.ravel())

    def _floating(self) -> Ints:
        """Return the unknowns of buses whose voltage to ground is no guide to what their loads see."""
        feeder, points = self.network.feeder, self.network.points
        primary = np.array([name.startswith("node") for name in points.names], dtype=bool)
        odd = ~feeder.live | (feeder.node_base_v < 500)
        odd[points.nodes[0, primary & (points.nodes[1] != GROUND)]] = True
        several = np.bincount(self.bus, feeder.live[self.node], len(feeder.buses))[self.bus] > 1
        return np.flatnonzero(np.isin(self.bus, feeder.node_bus[odd]) & several & ~self.at_source)

    def _lay_out_entries(self, moves: Bools) -> None:
        """Find one sparsity pattern that fits every topology, so that a batch of matrices is one product."""
        network, slots = self.network, np.flatnonzero(moves)
        owners = incidence(
            slots, np.searchsorted(self.movable, network.slot_switch[slots]), (len(moves), len(self.movable))
        )
        left = sparse.coo_array(network.to_slots[slots] @ self.pick.T)
        right = sparse.csr_array(network.slot_amps[slots] @ self.lift)[left.row]
        entries = sparse.coo_array(sparse.diags_array(left.data) @ right)
        owner = owners[slots].indices[left.row[entries.row]]
        fixed, conductance = sparse.coo_array(self.fixed), sparse.coo_array(self.conductance)
        keys = [m.col.astype(np.int64) * self.size + m.row for m in (fixed, conductance)]
        keys.append(entries.col.astype(np.int64) * self.size + left.col[entries.row])
        pattern = np.unique(np.concatenate(keys))
        self.columns, self.rows = np.divmod(pattern, self.size)
        places = [np.searchsorted(pattern, key) for key in keys]
        self._entries = np.zeros((2, len(pattern)), dtype=complex)
        self._entries[0, places[0]], self._entries[1, places[1]] = fixed.data, conductance.data
        self.switch_entries = incidence(places[2], owner, (len(pattern), len(self.movable)), entries.data)

    def matrices(self, closed: Bools) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Return the admittance and the conductance matrix, with a diagonal block for each row of switch states."""
        count, switched = len(closed), times(self.switch_entries, closed[:, self.movable].astype(float))
        rows = (self.rows + self.size * np.arange(count)[:, None]).astype(np.int32).ravel()
        pointers = np.concatenate([[0], np.cumsum(np.tile(np.bincount(self.columns, minlength=self.size), count))])

        def blocks(values: Complexes) -> sparse.csc_array:
            matrix = sparse.csc_array(
                (values.ravel(), rows.copy(), pointers.astype(np.int32)), shape=(count * self.size,) * 2
            )
            matrix.eliminate_zeros()
            return matrix

        return blocks(self._entries[0] + switched), blocks(self._entries[1] + switched.real)

    def drops(self, amps: Complexes) -> Complexes:
        """Return u, by step and node, for these currents injected at every node."""
        volts = np.zeros_like(amps)
        if self._inside is not None:
            volts[:, self._folded] = self._inside.solve(amps[:, self._folded].T).T
        return volts


def is_balanced(network: Network, volts: Complexes) -> bool:
    """Return whether every bus has three phases in positive sequence, and no control could change that."""
    feeder = network.feeder
    three_each = np.array_equal(feeder.node_bus, np.repeat(np.arange(len(feeder.buses)), 3))
    if feeder.regulators or not three_each or any(unit.phases != 3 for unit in feeder.inverters):
        return False
    by_bus = volts.reshape(len(volts), -1, 3) / feeder.node_base_v[::3, None]
    lines_whole = all(len(line.nodes[0]) == 3 for switch in network.switches for line in switch.lines)
    return lines_whole and bool(np.abs(by_bus - by_bus[..., :1] * _POSITIVE_SEQUENCE * 3**0.5).max() < 1e-6)


def _kept_buses(whole: sparse.csr_array, node_bus: Ints, needed: Bools) -> Bools:
    """Return the buses of the needed nodes, and those at which the ways between them branch."""
    to_bus = incidence(np.arange(len(node_bus)), node_bus, (len(node_bus), int(node_bus.max()) + 1))
    links = sparse.csr_array(to_bus.T @ abs(whole) @ to_bus)
    links.setdiag(0)
    links.eliminate_zeros()
    kept = to_bus.T @ needed > 0
    degree, is_kept, pointers, others = (
        np.diff(links.indptr).tolist(),
        kept.tolist(),
        links.indptr.tolist(),
        links.indices.tolist(),
    )
    leaves = np.flatnonzero((np.diff(links.indptr) == 1) & ~kept).tolist()
    for leaf in leaves:
        degree[leaf] = 0
        for other in others[pointers[leaf] : pointers[leaf + 1]]:
            degree[other] -= 1
            if degree[other] == 1 and not is_kept[other]:
                leaves.append(other)
    return kept | (np.array(degree) > 2)


def _largest_in_each_row(matrix: sparse.csr_array) -> Ints:
    entries, columns = sparse.coo_array(matrix), np.zeros(matrix.shape[0], dtype=np.intp)
    order = np.argsort(entries.data, kind="stable")
    columns[entries.row[order]] = entries.col[order]
    return columns
