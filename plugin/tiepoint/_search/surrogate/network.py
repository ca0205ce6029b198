"""The engine's primitive admittances as sparse matrices over all the nodes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import Feeder, Switch
from ..._records.run import Admittances
from ..._records.service import ServicePoints

_LEAK = 1e-9
"""The conductance to ground at each node, as a share of the load. It keeps floating and dead sections solvable."""
_NEAR_EDGE = 0.1
"""A load within this share of an edge of its voltage band may be taken across it by a plan."""


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int], values: Floats | float = 1.0) -> sparse.csr_array:
    """Return the sparse matrix with these entries, leaving out those with a negative row or column, such as ground."""
    there = (rows >= 0) & (columns >= 0)
    entries = np.broadcast_to(values, there.shape)[there]
    return sparse.csr_array((entries, (rows[there], columns[there])), shape=shape)


def times(matrix: sparse.sparray, vectors: np.ndarray) -> np.ndarray:
    """Return the product of the matrix with each vector on the last axis."""
    flat = vectors.reshape(int(np.prod(vectors.shape[:-1])), vectors.shape[-1])
    return (matrix @ flat.T).T.reshape(*vectors.shape[:-1], matrix.shape[0])


def factorise(matrix: sparse.sparray) -> SuperLU:
    """Return the LU factors, with the ordering that suits a nearly radial, symmetric network."""
    options = {"SymmetricMode": True}
    return splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1, options=options
    )


class Network:
    """The whole feeder's admittances, element by element.

    A slot is one conductor at one terminal of one element. Currents are positive into the element.
    """

    def __init__(
        self, feeder: Feeder, switches: Sequence[Switch], admittances: Admittances, points: ServicePoints
    ) -> None:
        self.feeder, self.switches, self.admittances, self.points = feeder, switches, admittances, points
        sizes, self.slot_node = admittances.sizes, admittances.nodes
        row_sizes, row_starts = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
        pointers = np.concatenate([[0], np.cumsum(row_sizes)])
        columns = np.arange(pointers[-1]) - np.repeat(pointers[:-1] - row_starts, row_sizes)
        self.slot_siemens = sparse.csr_array((admittances.siemens, columns, pointers), shape=(len(row_sizes),) * 2)
        self.to_slots = incidence(np.arange(len(row_sizes)), self.slot_node, (len(row_sizes), len(feeder.nodes)))
        self.slot_amps = sparse.csr_array(self.slot_siemens @ self.to_slots)
        """The matrix from node voltages to the current in each slot."""
        self.slot_switch = self._numbered([[line.name for line in switch.lines] for switch in switches])
        self.slot_source = self._numbered([[source.name] for source in feeder.sources])
        shunts = [branch.name for branch in feeder.branches if not branch.series]
        self.in_series = (self._numbered([shunts]) < 0) & (self.slot_source < 0)
        self.slot_bank = np.where(self.in_series, -1, self._numbered([[name] for name in feeder.switched_capacitors]))
        self.in_regulator = self._numbered([[regulator.transformer for regulator in feeder.regulators]]) >= 0
        self.load_va = max(1e3 * sum(abs(load.kw) for load in feeder.loads), 1e3)
        self.leak_siemens = _LEAK * self.load_va / feeder.node_base_v**2

    def _numbered(self, groups: Sequence[Sequence[str]]) -> Ints:
        """Return, for each slot, which of these groups of elements it belongs to, or -1."""
        numbers = np.full(len(self.slot_node), -1)
        for number, names in enumerate(groups):
            for name in names:
                if name in self.admittances:
                    numbers[self.admittances.ends(name)] = number
        return numbers

    def conducting(self, closed: Bools) -> Bools:
        """Return which slots belong to series elements other than open switches."""
        return self.in_series & np.append(closed, True)[self.slot_switch]

    def siemens(self, slots: Bools) -> sparse.csr_array:
        """Return the nodal admittance matrix of the elements that own these slots."""
        chosen = np.flatnonzero(slots)
        return sparse.csr_array(self.to_slots[chosen].T @ self.slot_amps[chosen])

    @cached_property
    def to_ground(self) -> sparse.csr_array:
        """The admittances of the sources, the fixed shunts and the leaks."""
        return self.siemens(~self.in_series & (self.slot_bank < 0)) + sparse.diags_array(self.leak_siemens)

    @cached_property
    def at_source(self) -> Bools:
        return self.to_slots.T @ (self.slot_source >= 0) > 0

    @cached_property
    def across(self) -> sparse.csr_array:
        """The matrix from node voltages to the per-unit phasor at each service point."""
        (near, far), rows = self.points.nodes, np.arange(len(self.points.load))
        shape, per_volt = (len(rows), len(self.feeder.nodes)), 1 / self.points.nominal_v
        return incidence(rows, near, shape, per_volt) - incidence(rows, far, shape, per_volt)

    @cached_property
    def metered(self) -> tuple[Ints, Ints, Floats]:
        """The branches with a rating: their positions in `Feeder.rated`, slots by phase, and % of loading per amp."""
        branches = (self.feeder.branches[k] for k in self.feeder.rated.tolist())
        first = self.admittances.first_ends
        rows = [
            (k, first[b.name], b.phases, b.normal_amps)
            for k, b in enumerate(branches)
            if b.normal_amps > 0 and b.name in first
        ]
        table = np.array(rows, dtype=float).reshape(-1, 4)
        place, start, phases = table[:, :3].astype(np.intp).T
        pct_per_amp = 100 / table[:, 3]
        return place, start + np.minimum(np.arange(phases.max(initial=1))[:, None], phases - 1), pct_per_amp

    def exponents(self, service_pu: Floats) -> tuple[Floats, Floats]:
        """Return d ln(kW) / d ln(V) and d ln(kvar) / d ln(V) of the loads, by step and node.

        Outside its voltage band OpenDSS makes a load much like an impedance, for which both are 2.
        """
        (of_kw, of_kvar), (low, high) = self._load_laws[:2], self._band_ratios(service_pu)
        inside = (low <= 1) & (high >= 1)
        of_kw, of_kvar = np.where(inside, of_kw, 2.0), np.where(inside, of_kvar, 2.0)
        return times(self._load_shares, of_kw), times(self._load_shares, of_kvar)

    def band_edges(self, service_pu: Floats) -> Floats | None:
        """Return where the loads cross an edge of their voltage band, or None if none is near one.

        The result is shaped (2, 3, step, node). Its first axis is for the loads inside their band and those outside.
        The second has the change of exponent at a crossing, and that times the ratios to the present voltage at which
        they cross, going down and going up.
        """
        (low, high), change = self._band_ratios(service_pu), 2 - self._load_laws[0]
        if not (change * (np.minimum(np.abs(low - 1), np.abs(high - 1)) < _NEAR_EDGE)).any():
            return None
        inside, low, high = (low <= 1) & (high >= 1), np.clip(low, 0.0, 2.0), np.clip(high, 0.0, 2.0)
        leaving = [np.ones_like(low), low, high]
        entering = [np.ones_like(low), np.where(high < 1, high, 0.0), np.where(low > 1, low, 2.0)]
        return times(self._load_shares, np.array([leaving, entering]) * (change * np.array([inside, ~inside]))[:, None])

    @cached_property
    def _load_laws(self) -> Floats:
        """The columns of `Admittances.load_laws`, with an entry for each service point of a load."""
        return self.admittances.load_laws[self.points.load[self.points.load >= 0]].T

    def _band_ratios(self, service_pu: Floats) -> tuple[Floats, Floats]:
        """Return the edges of each load phase's voltage band, over its voltage in each step."""
        at = self.points.load >= 0
        volts = np.maximum(service_pu[:, at] * self.points.nominal_v[at], 1e-3)
        return self._load_laws[3] / volts, self._load_laws[4] / volts

    @cached_property
    def _load_shares(self) -> sparse.csr_array:
        """Each load phase's share of a node's load."""
        at = np.flatnonzero(self.points.load >= 0)
        kw = np.array([abs(load.kw) / load.phases + 1e-9 for load in self.feeder.loads])[self.points.load[at]]
        shape = (len(self.feeder.nodes), len(at))
        near, far = (incidence(nodes[at], np.arange(len(at)), shape, kw) for nodes in self.points.nodes)
        weights = near + far
        return sparse.csr_array(sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-12)) @ weights)

    def bank_amps(self, volts: Complexes, shares: Floats) -> Complexes:
        """Return what the switched capacitors draw, by step and node, with these shares of their steps on."""
        slots = np.flatnonzero(self.slot_bank >= 0)
        return times(self.to_slots[slots].T, times(self.slot_amps[slots], volts) * shares[:, self.slot_bank[slots]])
