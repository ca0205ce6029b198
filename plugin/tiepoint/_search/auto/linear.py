"""How the whole network answers the inverters, to first order, around the fast model's solution of a schedule."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.schedule import Schedule
from ..model.forecast import Surrogate
from ..model.gauges import Gauge
from ..model.network import factorise, times
from ..model.ports import Ports

_ADJOINT_ROUNDS = 3


class Response(NamedTuple):
    """Of one topology, per kVA at each port: phasors in pu at the service points, and per unit of rated amps."""

    voltage: Complexes
    loading: Complexes
    loss_kw: Complexes
    """Shaped (port, port): the losses that the ports' own currents cause."""


class Linear:
    """Taps and capacitors are taken to stay where they are. Ports deliver `factor` x the complex kVA, conjugated."""

    def __init__(self, model: Surrogate, schedule: Schedule, ports: Ports) -> None:
        model = model.under(schedule.dispatch)
        self._model, self._ports = model, ports
        network, reduction = model.parts.network, model.parts.reduction
        flow, self.which = model.flow_of(schedule.closed)
        state = model.settled(flow, schedule.positions, self.which).along(self.which)
        growth = state.growth[:, 0, reduction.follows]
        self._volts = times(reduction.lift, state.volts[:, 0]) + model.drops * growth
        self._amps = np.where(network.at_source, 0.0, (model.amps + model.added_amps) * growth)
        self.factor = ports.corrections(self._volts)
        self.voltage: Complexes = times(network.across, self._volts)
        _, slots, pct_per_amp = network.metered
        self._meters = Gauge.of_slots(
            reduction, model.parts.movers, slots.ravel(), np.tile(pct_per_amp / 100, len(slots))
        )
        self.loading = self._meters.read(state, times(self._meters.matrix, model.drops), schedule.closed[:, None])[:, 0]
        self._series_amps = self._amps_into_series(state.settings[:, 0])
        weights = model.objective.source_weights(model.run)
        self.energy_price: Floats = weights.mean(axis=1)
        self.per_kw: Floats = model.objective.per_kw + np.maximum(
            self.energy_price, 1e-3 * np.abs(weights).mean() + 1e-12
        )
        """What a kW of losses costs in each step; never nothing, so that the programme stays convex."""
        self._surcharge = weights - self.energy_price[:, None]
        self.pull: Complexes = np.zeros(self.factor.shape, dtype=complex)
        """By step and port: the cost changes by 2 Re(conj(this) x input), apart from the energy that the port gives."""
        self.responses = [
            self._respond(closed, np.flatnonzero(self.which == k)) for k, closed in enumerate(flow.closed)
        ]

    def _amps_into_series(self, settings: Floats) -> Complexes:
        """What the fixed-tap network must be fed with to carry the same currents."""
        network, amps = (
            self._model.parts.network,
            np.where(self._model.parts.network.at_source, self._model.amps, self._amps),
        )
        if network.feeder.switched_capacitors:
            amps = amps - network.bank_amps(self._volts, settings[:, len(network.feeder.regulators) :])
        return amps

    def _respond(self, closed: Bools, steps: Ints) -> Response:
        network = self._model.parts.network
        series = network.siemens(network.conducting(closed))
        solve, conductance_kw = factorise(series + network.to_ground).solve, sparse.csr_array(series.real / 1e3)
        per_port = solve(self._ports.amps_per_kva.toarray(order="F"))
        volts, amps, slope = self._volts[steps].T, self._amps[steps].T, self._model.slope[steps].T
        direct = self.per_kw[steps] * (conductance_kw @ solve(self._series_amps[steps].T))
        for k, source in enumerate(network.feeder.sources if self._surcharge.any() else ()):
            at = network.feeder.phase_nodes(source)
            direct += series[at].conj().T @ (volts[at] * self._surcharge[steps, k] / 2e3)
        # Loads answer the voltage too, which the adjoint network carries back to the ports.
        per_volt = np.divide(
            1, volts.conj(), out=np.zeros_like(volts), where=np.abs(volts) > 0.3 * network.feeder.node_base_v[:, None]
        )
        direct -= self.energy_price[steps] * (volts * slope.conj()).real * per_volt / 2e3
        adjoint = solve(direct, "H")
        for _ in range(0 if len(self._model.parts.controls.columns) else _ADJOINT_ROUNDS):  # controls undo that answer
            adjoint = solve(direct + ((adjoint.conj() * slope).real - adjoint.conj() * amps) * per_volt, "H")
        self.pull[steps] = (self._ports.amps_per_kva.conj().T @ adjoint).T
        assert self._meters.switch is not None
        loading = (self._meters.matrix @ per_port) * np.append(closed, True)[self._meters.switch, None]
        return Response(network.across @ per_port, loading, per_port.conj().T @ (conductance_kw @ per_port))
