"""The power flow of the reduced network, by fixed-point iteration, for a batch of topologies.

Arrays are shaped (case, topology, ...). A case is a step, or a step under some trial of taps and capacitors.
A row of `settings` holds each regulator's tap, and then the share of each switched capacitor that is on.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from .network import factorise, incidence, times
from .reduction import Reduction

_MOST_ITERATIONS = 14
_DIVERGED_PU = 1e-3
"""A solution whose last iteration still moved a voltage by this much has not converged."""


class DeviceInjections:
    """Represents regulators and switched capacitors as current sources, so that moving one needs no new factorisation.

    The factorised network holds each regulator at the tap t0, with the matrix Y. At the tap t its matrix is S Y S,
    where S is t0 / t on the tapped winding. So Y sees the terminal voltages V plus a compensation voltage (S - 1) V,
    and its currents come out times S. The network holds each capacitor fully on, and a current source cancels the
    steps that are off.
    """

    def __init__(self, reduction: Reduction) -> None:
        network, feeder = reduction.network, reduction.network.feeder
        self.slots = np.flatnonzero(network.in_regulator | (network.slot_bank >= 0))
        self.volts = sparse.csr_array(network.to_slots[self.slots] @ reduction.lift)
        self.inject = sparse.csr_array(reduction.pick @ network.to_slots[self.slots].T)
        self.siemens: Complexes = network.slot_siemens[self.slots][:, self.slots].toarray()
        self.is_bank = network.slot_bank[self.slots] >= 0
        self.conductance: Floats = self.siemens.real * ~self.is_bank
        self._setting = np.where(self.is_bank, len(feeder.regulators) + network.slot_bank[self.slots], 0)
        self._loaded_tap = np.zeros(len(self.slots))
        windings = {b.name: len(b.nodes) for b in feeder.branches if b.windings} if feeder.regulators else {}
        for k, regulator in enumerate(feeder.regulators):
            if regulator.transformer in network.admittances:
                ends = network.admittances.ends(regulator.transformer).reshape(windings[regulator.transformer], -1)
                tapped = np.searchsorted(self.slots, ends[regulator.winding - 1])
                self._setting[tapped], self._loaded_tap[tapped] = k, network.admittances.taps_pu[k]

    def factors(self, settings: Floats) -> tuple[Floats, Floats]:
        """Return, for each slot, S and the share of its current that the factorised network does not carry itself."""
        own = settings[..., self._setting]
        scale = np.divide(self._loaded_tap, own, out=np.ones_like(own), where=self._loaded_tap > 0)
        return scale, np.where(self.is_bank, own, scale) - 1


@dataclass(frozen=True, eq=False)
class Demand:
    """What the loads and DER inject at each unknown in each step, around the operating point.

    With r the ratio of a voltage to `volts`, the current injected is (`amps` + `slope` (|r| - 1)) / conj(r). The
    currents within the folded sections change alike, with the power following |r| to the `exponent`.
    """

    volts: Complexes
    amps: Complexes
    slope: Complexes
    exponent: Floats
    folded_loss_w: Floats
    """The losses that the folded sections' own currents cause."""
    cross: Complexes
    """The losses also have a term 2 Re(x^H cross), where x is the vector of unknowns."""
    compensation_v: Complexes
    """The regulators' compensation voltages at the operating point."""
    band_edges: Floats
    """Where loads change their law, shaped (step, group, 3, unknown): the change of exponent, and the |r| below and
    above which it applies. It has no groups where that is left out."""

    def at(self, steps: Ints) -> "Demand":
        """Return the demand of these steps, which may repeat."""
        return replace(self, **{f.name: getattr(self, f.name)[steps] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved power flow, for each case and topology."""

    volts: Complexes
    compensation_v: Complexes
    growth: Complexes
    """The factor by which the currents within the folded sections differ from those at the operating point."""
    settings: Floats
    converged: Bools

    def at(self, cases: Ints) -> "Solution":
        """Return the solution of these cases, which may repeat."""
        return Solution(*(getattr(self, f.name)[cases] for f in fields(self)))

    def along(self, which: Ints) -> "Solution":
        """Return the solution with a single topology in each case, the one that `which` names."""
        return Solution(*(getattr(self, f.name)[np.arange(len(which)), which][:, None] for f in fields(self)))


class Flow:
    """One factorisation that serves a batch of topologies, given as rows of switch states."""

    def __init__(self, reduction: Reduction, devices: DeviceInjections, closed: Bools) -> None:
        self.reduction, self._devices, self.closed = reduction, devices, closed
        siemens, self._conductance = reduction.matrices(closed)
        self._factors = factorise(siemens)
        self._live: Bools | None = None
        at = reduction.floating
        if len(at):
            _, bus, size = np.unique(reduction.bus[at], return_inverse=True, return_counts=True)
            member = incidence(np.arange(len(at)), bus, (len(at), len(size)))
            self._by_bus, self._bus_size = sparse.csr_array(member @ member.T), size[bus]

    def volts_from(self, amps: Complexes) -> Complexes:
        """Return the voltages that these injected currents cause."""
        return self._factors.solve(amps.reshape(len(amps), -1).T).T.reshape(amps.shape)

    def unloaded(self, demand: Demand) -> Complexes:
        """Return each topology's voltages with the sources alone."""
        from_sources = demand.amps[0] * self.reduction.at_source
        return self.volts_from(np.tile(from_sources, (1, len(self.closed), 1)))[0]

    def _find_live(self, demand: Demand) -> Bools:
        """Return, by topology and unknown, whether it has supply. A neutral counts as live wherever its bus is."""
        reduction = self.reduction
        has_voltage = np.abs(self.unloaded(demand)) > LIVE_PU * reduction.base_v
        if has_voltage.all():
            return has_voltage
        to_bus = incidence(reduction.bus, np.arange(reduction.size), (int(reduction.bus.max()) + 1, reduction.size))
        is_neutral = ~reduction.network.feeder.live[reduction.node]
        return has_voltage | (is_neutral & (times(to_bus, has_voltage.astype(float))[:, reduction.bus] > 0))

    def solve(
        self,
        demand: Demand,
        settings: Floats,
        start: Solution | None = None,
        *,
        tolerance_pu: float,
        least_iterations: int = 1,
    ) -> Solution:
        """Iterate from `start`, or else from the operating point. Loads without supply draw nothing."""
        reduction, devices = self.reduction, self._devices
        shape = (len(demand.amps), len(self.closed))
        volts = np.broadcast_to(demand.volts[:, None], (*shape, reduction.size)) if start is None else start.volts
        compensation_v = demand.compensation_v[:, None] if start is None else start.compensation_v
        compensation_v = np.broadcast_to(compensation_v, (*shape, len(devices.slots)))
        settings = np.broadcast_to(settings, (*shape, settings.shape[-1]))
        scale, outside = devices.factors(settings)
        follows = (np.abs(demand.volts) > LIVE_PU * reduction.base_v) & ~reduction.at_source
        per_volt = np.divide(1, demand.volts, out=np.zeros_like(demand.volts), where=follows)[:, None]
        steady, slope = (demand.amps - demand.slope)[:, None], demand.slope[:, None]
        live = self._live = self._find_live(demand) if self._live is None else self._live
        # Any current into a section without supply would raise it to an absurd voltage.
        live_slots = None if live.all() else times(abs(devices.volts), live.astype(float)) > 0
        per_base, band_edges = live / reduction.base_v, demand.band_edges.transpose(1, 2, 0, 3)[:, :, :, None]
        with np.errstate(all="ignore"):
            for iteration in range(1, _MOST_ITERATIONS + 1):
                ratio = self._ratio(volts, per_volt, ~follows[:, None], demand)
                size = np.clip(np.abs(ratio), 0.5, 2.0)
                ratio *= live / size**2  # now 1 / conj(r)
                crossing = sum(change * (size - np.clip(size, low, high)) for change, low, high in band_edges)
                amps = (steady + slope * size + (demand.amps[:, None] * crossing if len(band_edges) else 0)) * ratio
                if len(devices.slots):
                    inner = times(devices.volts, volts) + compensation_v
                    compensation_v = inner * (1 - 1 / scale)
                    extra = compensation_v @ devices.siemens.T + outside * (inner @ devices.siemens.T)
                    amps -= times(devices.inject, extra)
                if live_slots is not None:
                    amps, compensation_v = amps * live, compensation_v * live_slots
                before, volts = volts, self.volts_from(amps)
                change_pu = (np.abs(volts - before) * per_base).max(axis=-1)
                if iteration >= least_iterations and not (change_pu > tolerance_pu).any():
                    break
        converged = change_pu < _DIVERGED_PU
        if not converged.all():  # so that nothing downstream meets an overflow
            volts = np.where(converged[..., None], volts, demand.volts[:, None])
            compensation_v = np.where(converged[..., None], compensation_v, demand.compensation_v[:, None])
        growth = (1 + demand.exponent[:, None] * (size - 1) + crossing) * ratio
        return Solution(
            volts, compensation_v, growth if converged.all() else np.nan_to_num(growth), settings, converged
        )

    def _ratio(self, volts: Complexes, per_volt: Complexes, held: Bools, demand: Demand) -> Complexes:
        """Return r. An ungrounded bus has a single ratio, that of the voltages between its conductors."""
        ratio = volts * per_volt
        ratio += held
        if len(at := self.reduction.floating):
            then = demand.volts[:, None, at]
            between = then - times(self._by_bus, then) / self._bus_size
            norm = times(self._by_bus, np.abs(between) ** 2)
            there = norm > (0.1 * self.reduction.base_v[at]) ** 2
            ratio[..., at] = np.where(there, times(self._by_bus, between.conj() * volts[..., at]) / norm, 1.0)
        return ratio

    def _in_lines(self, volts: Complexes) -> Complexes:
        return (self._conductance @ volts.reshape(len(volts), -1).T).T.reshape(volts.shape)

    def loss_gradient(self, volts: Complexes, compensation_v: Complexes | float = 0.0) -> Complexes:
        """Return half the gradient of the losses in the kept network, in W, against the conjugate voltages."""
        gradient, devices = self._in_lines(volts), self._devices
        if len(devices.slots):
            inner = times(devices.volts, volts) + compensation_v
            gradient = gradient + times(devices.inject, inner @ devices.conductance)
        return gradient

    def loss_kw(self, demand: Demand, solution: Solution) -> tuple[Floats, Floats]:
        """Return all the losses, and the part of them that the folded sections' own currents cause."""
        volts, growth, devices = solution.volts, solution.growth, self._devices
        folded_w = ((growth.real**2 + growth.imag**2) * demand.folded_loss_w[:, None]).sum(axis=-1)
        lines_w = (volts.conj() * (self._in_lines(volts) + 2 * demand.cross[:, None])).real.sum(axis=-1)
        inner = times(devices.volts, volts) + solution.compensation_v
        regulators_w = (inner.conj() * (inner @ devices.conductance)).real.sum(axis=-1)
        return (folded_w + lines_w + regulators_w) / 1e3, folded_w / 1e3

    def source_kw(self, demand: Demand, solution: Solution) -> Floats:
        """Return the power from each source, up to a constant."""
        at, siemens, owners = self._sources
        volts = solution.volts[..., at]
        return times(owners, (volts * (demand.amps[:, None, at] - times(siemens, volts)).conj()).real) / 1e3

    @cached_property
    def _sources(self) -> tuple[Ints, sparse.csr_array, sparse.csr_array]:
        reduction, network = self.reduction, self.reduction.network
        at, owner = np.flatnonzero(reduction.at_source), np.full(len(network.feeder.nodes) + 1, -1)
        slots = np.flatnonzero(network.slot_source >= 0)
        owner[network.slot_node[slots]] = network.slot_source[slots]
        siemens = sparse.csr_array(reduction.pick @ network.siemens(network.slot_source >= 0) @ reduction.lift)
        owners = incidence(owner[reduction.node[at]], np.arange(len(at)), (len(network.feeder.sources), len(at)))
        return at, siemens[at][:, at], owners
