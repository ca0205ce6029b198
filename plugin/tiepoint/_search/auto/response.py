"""How a feeder with fixed load currents and taps answers switching and DER power: one sparse factorisation.

Every switch of a region is closed and given a series voltage. Opening one means choosing the voltage that stops its
current. The inputs are these voltages, then the DER ports; currents and voltages are linear in them, losses quadratic.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._records.arrays import Bools, Complexes, Ints
from ..._topology.graph import Topology
from .network import Network, Ports, incidence

_LEAK_VA = 1.0
"""A leak to ground at each node, which keeps floating and dead sections solvable."""


class Response:
    """Each switch has `width` inputs; those beyond its own conductors are idle padding."""

    def __init__(self, network: Network, ports: Ports, region: Sequence[int], closed: Bools) -> None:
        """Switches outside `region` keep their state in `closed`."""
        feeder, self.network, self.ports = network.feeder, network, ports
        self.region = tuple(region)
        self.position = {s: k for k, s in enumerate(region)}
        self.pole_count = np.array([len(network.poles[s]) for s in region], dtype=int)
        self.width = width = int(self.pole_count.max(initial=1))
        nodes, self.gaps = len(feeder.nodes), width * len(region)
        real_gaps = np.flatnonzero(np.arange(width) < self.pole_count[:, None])
        poles = np.array([slot for s in region for slot in network.poles[s]], dtype=int)
        self.gap_base_v = np.ones(self.gaps)
        self.gap_base_v[real_gaps] = feeder.node_base_v[network.slot_node[poles]]

        closed = closed.copy()
        closed[list(region)] = True
        slots = network.slots_in_use(closed)
        to_slots = incidence(
            np.concatenate([slots, poles]),
            np.concatenate([network.slot_node[slots], nodes + real_gaps]),
            (len(network.slot_node), nodes + self.gaps),
        )
        slot_amps = network.slot_siemens @ to_slots
        siemens = sparse.csr_array(to_slots.T @ slot_amps)
        self._shunts = network.source_siemens + sparse.diags_array(_LEAK_VA / feeder.node_base_v**2)
        self.solve = splu(sparse.csc_array(siemens[:nodes, :nodes] + self._shunts), permc_spec="MMD_AT_PLUS_A").solve
        drive = sparse.hstack([-siemens[:nodes, nodes:], ports.amps_per_kva]).toarray(order="F")
        self.inputs = drive.shape[1]
        self.volts: Complexes = np.vstack([self.solve(drive) if self.inputs else drive, np.eye(self.gaps, self.inputs)])
        """Node voltages, then the series voltages, for a unit of each input."""
        self.series_siemens = siemens
        self.gap_amps: Complexes = siemens[nodes:] @ self.volts
        padding = np.setdiff1d(np.arange(self.gaps), real_gaps)
        self.gap_amps[padding, padding] = 1.0
        self.gap_amps[real_gaps, real_gaps] += 1e-12
        self.conductance_kw = sparse.csr_array(siemens.real / 1e3)
        self.loss_kw: Complexes = self.volts.conj().T @ (self.conductance_kw @ self.volts)
        self.loading_pct = sparse.diags_array(network.metered_pct_per_amp) @ slot_amps[network.metered_slots]
        """From voltages to the current of each metered phase, in % of its normal amps."""

    def gaps_of(self, topologies: Sequence[Topology]) -> Ints:
        """The inputs of each topology's open switches in the region; all must have as many of them."""
        opened = np.array([sorted(self.position[s] for s in t if s in self.position) for t in topologies], dtype=int)
        return (opened[:, :, None] * self.width + np.arange(self.width)).reshape(len(topologies), -1)

    def closed_volts(self, volts: Complexes, injected_amps: Complexes) -> Complexes:
        """Voltages, shaped (node and gap, step), under a solved state's currents with the whole region closed."""
        solved = self.solve(injected_amps.T + self._shunts @ volts.T)
        return np.vstack([solved, np.zeros((self.gaps, len(volts)))])
