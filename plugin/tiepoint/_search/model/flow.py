"""The power flow of the reduced network, by fixed-point iteration, for a batch of topologies.

Arrays are shaped (column, topology, ...). A column is a step, or a step under some trial of taps and capacitors.
A row of `settings` holds each regulator's tap, then the share of each switched capacitor that is on.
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


class Movers:
    """The slots of the regulators and switched capacitors, which act on the factorised network as sources.

    With the matrix Y of a regulator at the tap t0, its matrix at tap t is S Y S, where S is t0 / t on the tapped
    winding. So Y sees the terminal voltages plus a gap (S - 1) V, and its currents come out times S.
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
        """By slot: S, and the share of its current that the factorised network does not carry itself."""
        own = settings[..., self._setting]
        scale = np.divide(self._loaded_tap, own, out=np.ones_like(own), where=self._loaded_tap > 0)
        return scale, np.where(self.is_bank, own, scale - 1)


@dataclass(frozen=True, eq=False)
class Loading:
    """What the folded feeder draws in each step, per unknown. With r the voltage over `volts`, the current injected is
    (`amps` + `slope` (|r| - 1)) / conj(r), and the currents within the folded sections grow alike, by `exponent`.
    """

    volts: Complexes
    amps: Complexes
    slope: Complexes
    exponent: Floats
    own_loss_w: Floats
    cross: Complexes
    """The losses have a term 2 Re(x^H cross)."""
    gaps: Complexes
    """Those of the regulators in the solution that `volts` is from."""

    def at(self, steps: Ints) -> "Loading":
        return replace(self, **{f.name: getattr(self, f.name)[steps] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class State:
    """A solution. `growth` is the factor on the currents within the folded sections."""

    volts: Complexes
    gaps: Complexes
    growth: Complexes
    settings: Floats
    settled: Bools
    """By column and topology."""

    def at(self, columns: Ints) -> "State":
        return State(*(getattr(self, f.name)[columns] for f in fields(self)))

    def along(self, which: Ints) -> "State":
        """With one topology in each column, as `which` says."""
        return State(*(getattr(self, f.name)[np.arange(len(which)), which][:, None] for f in fields(self)))


class Flow:
    """One factorisation for all the topologies, given as rows of switch states."""

    def __init__(self, reduction: Reduction, movers: Movers, closed: Bools) -> None:
        self.reduction, self._movers, self.closed = reduction, movers, closed
        siemens, self._conductance = reduction.matrices(closed)
        self._factors = factorise(siemens)
        self._live: Bools | None = None
        at = reduction.floating
        if len(at):
            _, bus, size = np.unique(reduction.bus[at], return_inverse=True, return_counts=True)
            member = incidence(np.arange(len(at)), bus, (len(at), len(size)))
            self._by_bus, self._bus_size = sparse.csr_array(member @ member.T), size[bus]

    def answer(self, amps: Complexes, trans: str = "N") -> Complexes:
        """The voltages that these currents cause."""
        return self._factors.solve(amps.reshape(len(amps), -1).T, trans).T.reshape(amps.shape)

    def unloaded(self, loading: Loading) -> Complexes:
        """By topology, the voltages with the sources alone."""
        from_sources = loading.amps[0] * self.reduction.at_source
        return self.answer(np.tile(from_sources, (1, len(self.closed), 1)))[0]

    def _find_live(self, loading: Loading) -> Bools:
        """By topology and unknown. A neutral counts as live wherever its bus is."""
        reduction = self.reduction
        has_voltage = np.abs(self.unloaded(loading)) > LIVE_PU * reduction.base_v
        if has_voltage.all():
            return has_voltage
        to_bus = incidence(reduction.bus, np.arange(reduction.size), (int(reduction.bus.max()) + 1, reduction.size))
        is_neutral = ~reduction.network.feeder.live[reduction.node]
        return has_voltage | (is_neutral & (times(to_bus, has_voltage.astype(float))[:, reduction.bus] > 0))

    def solve(
        self,
        loading: Loading,
        settings: Floats,
        start: State | None = None,
        *,
        tolerance_pu: float,
        least: int = 1,
    ) -> State:
        """After at least `least` iterations. Loads without supply draw nothing."""
        reduction, movers = self.reduction, self._movers
        shape = (len(loading.amps), len(self.closed))
        volts = np.broadcast_to(loading.volts[:, None], (*shape, reduction.size)) if start is None else start.volts
        gaps = np.broadcast_to(loading.gaps[:, None], (*shape, len(movers.slots))) if start is None else start.gaps
        settings = np.broadcast_to(settings, (*shape, settings.shape[-1]))
        scale, outside = movers.factors(settings)
        follows = (np.abs(loading.volts) > LIVE_PU * reduction.base_v) & ~reduction.at_source
        per_volt = np.divide(1, loading.volts, out=np.zeros_like(loading.volts), where=follows)[:, None]
        steady, slope = (loading.amps - loading.slope)[:, None], loading.slope[:, None]
        live = self._live = self._find_live(loading) if self._live is None else self._live
        with np.errstate(all="ignore"):
            for iteration in range(1, _MOST_ITERATIONS + 1):
                ratio = self._ratio(volts, per_volt, ~follows[:, None], loading)
                size = np.clip(np.abs(ratio), 0.5, 2.0)
                turn = ratio * (live / size**2)
                amps = (steady + slope * size) * turn
                if len(movers.slots):
                    inner = times(movers.volts, volts) + gaps
                    gaps = inner * (1 - 1 / scale)
                    amps -= times(movers.inject, gaps @ movers.siemens.T + outside * (inner @ movers.siemens.T))
                if live is not None:  # any current into a dark section would raise it to an absurd voltage
                    amps, gaps = amps * live, gaps * (times(abs(movers.volts), live.astype(float)) > 0)
                before, volts = volts, self.answer(amps)
                change_pu = (np.abs(volts - before) * (live / reduction.base_v)).max(axis=-1)
                if iteration >= least and not (change_pu > tolerance_pu).any():
                    break
        settled = change_pu < _DIVERGED_PU
        if not settled.all():  # so that nothing downstream meets an overflow
            volts = np.where(settled[..., None], volts, loading.volts[:, None])
            gaps = np.where(settled[..., None], gaps, loading.gaps[:, None])
        growth = np.nan_to_num((1 + loading.exponent[:, None] * (size - 1)) * turn)
        return State(volts, gaps, growth, settings, settled)

    def _ratio(self, volts: Complexes, per_volt: Complexes, still: Bools, loading: Loading) -> Complexes:
        """A floating bus has one ratio, of the voltages between its conductors."""
        ratio = volts * per_volt + still
        if len(at := self.reduction.floating):
            then = loading.volts[:, None, at]
            between = then - times(self._by_bus, then) / self._bus_size
            norm = times(self._by_bus, np.abs(between) ** 2)
            there = norm > (0.1 * self.reduction.base_v[at]) ** 2
            ratio[..., at] = np.where(there, times(self._by_bus, between.conj() * volts[..., at]) / norm, 1.0)
        return ratio

    def pull(self, volts: Complexes, gaps: Complexes | float = 0.0) -> Complexes:
        """Half the gradient of the losses in the kept network, in W, against the conjugate voltages."""
        pull = (self._conductance @ volts.reshape(len(volts), -1).T).T.reshape(volts.shape)
        if len(self._movers.slots):
            pull = pull + times(
                self._movers.inject, (times(self._movers.volts, volts) + gaps) @ self._movers.conductance
            )
        return pull

    def loss_kw(self, loading: Loading, state: State) -> tuple[Floats, Floats]:
        """All the losses, and the part of them that the folded sections' own currents cause."""
        volts, movers = state.volts, self._movers
        own_w = ((state.growth.real**2 + state.growth.imag**2) * loading.own_loss_w[:, None]).sum(axis=-1)
        pull = (self._conductance @ volts.reshape(len(volts), -1).T).T.reshape(volts.shape) + 2 * loading.cross[:, None]
        inner = times(movers.volts, volts) + state.gaps
        kept_w = (volts.conj() * pull).real.sum(axis=-1) + (inner.conj() * (inner @ movers.conductance)).real.sum(
            axis=-1
        )
        return (own_w + kept_w) / 1e3, own_w / 1e3

    def source_kw(self, loading: Loading, state: State) -> Floats:
        """By source, up to a constant."""
        at, siemens, owners = self._sources
        volts = state.volts[..., at]
        return times(owners, (volts * (loading.amps[:, None, at] - times(siemens, volts)).conj()).real) / 1e3

    @cached_property
    def _sources(self) -> tuple[Ints, sparse.csr_array, sparse.csr_array]:
        reduction, network = self.reduction, self.reduction.network
        at, owner = np.flatnonzero(reduction.at_source), np.full(len(network.feeder.nodes) + 1, -1)
        slots = np.flatnonzero(network.slot_source >= 0)
        owner[network.slot_node[slots]] = network.slot_source[slots]
        siemens = sparse.csr_array(reduction.pick @ network.siemens(network.slot_source >= 0) @ reduction.lift)
        owners = incidence(owner[reduction.node[at]], np.arange(len(at)), (len(network.feeder.sources), len(at)))
        return at, siemens[at][:, at], owners
