"""How the whole network answers the inverters, to first order, around the surrogate's solution of a schedule."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.schedule import Schedule
from ..surrogate.model import Surrogate
from ..surrogate.network import factorise, times
from ..surrogate.ports import Ports

_ADJOINT_ROUNDS = 3
"""How often the loads' answer to voltage is carried back to the ports."""
_REMEMBERED = 100_000
"""Nodes times ports, summed over the topologies whose answers are kept."""


class Response(NamedTuple):
    """How one topology answers a kVA at each port: in pu at the service points, and in pu of each branch's amps."""

    voltage: Complexes
    loading: Complexes
    loss_kw: Complexes
    """Shaped (port, port): the losses that the ports' own currents cause."""


class _Answer(NamedTuple):
    """One topology's matrix of series admittances, its solver and its conductances, with its `Response`."""

    series: sparse.csr_array
    solve: Callable[..., Complexes]
    conductance_kw: sparse.csr_array
    response: Response


_KNOWN = WeakKeyDictionary[Ports, dict[bytes, _Answer]]()


class Sensitivities:
    """The first-order change of costs, voltages and currents with the power at each port.

    Taps and capacitors are taken to stay where they are. A port's input is `factor` x its complex kVA, conjugated.
    """

    def __init__(self, surrogate: Surrogate, schedule: Schedule, ports: Ports) -> None:
        surrogate = surrogate.under(schedule.dispatch)
        self._surrogate, self._ports = surrogate, ports
        network, reduction = surrogate.reduced.network, surrogate.reduced.reduction
        flow, self.which = surrogate.flow_of(schedule.closed)
        solution = surrogate.settled(flow, schedule.positions, self.which).along(self.which)
        growth = solution.growth[:, 0, reduction.follows]
        self._volts = times(reduction.lift, solution.volts[:, 0]) + surrogate.drops * growth
        self._amps = np.where(network.at_source, 0.0, (surrogate.amps + surrogate.added_amps) * growth)
        self.factor = ports.corrections(self._volts)
        self.voltage: Complexes = times(network.across, self._volts)
        (rated, slots, _), self._meters = network.metered, surrogate.reduced.meters
        self.loading = self._meters.read(
            solution, times(self._meters.matrix, surrogate.drops), schedule.closed[:, None]
        )[:, 0]
        self.branches: Ints = np.tile(rated, len(slots))
        """For each entry of `loading`, its branch's position in `Feeder.rated`."""
        self._series_amps = self._amps_into_series(solution.settings[:, 0])
        weights = surrogate.objective.source_weights(surrogate.run)
        self.energy_price: Floats = weights.mean(axis=1)
        self.per_kw: Floats = surrogate.objective.per_kw + np.maximum(
            self.energy_price, 1e-3 * np.abs(weights).mean() + 1e-12
        )
        """What a kW of losses costs in each step; never nothing, so that the programme stays convex."""
        self._surcharge = weights - self.energy_price[:, None]
        self.gradient: Complexes = np.zeros(self.factor.shape, dtype=complex)
        """By step and port: the cost changes by 2 Re(conj(this) x input), apart from the energy that the port gives."""
        self.responses = [
            self._respond(closed, np.flatnonzero(self.which == k)) for k, closed in enumerate(flow.closed)
        ]

    def _amps_into_series(self, settings: Floats) -> Complexes:
        """Return the currents that the network, at its fixed taps, must be fed with to carry the same flows."""
        network = self._surrogate.reduced.network
        amps = np.where(network.at_source, self._surrogate.amps, self._amps)
        if network.feeder.switched_capacitors:
            amps = amps - network.bank_amps(self._volts, settings[:, len(network.feeder.regulators) :])
        return amps

    def _respond(self, closed: Bools, steps: Ints) -> Response:
        """Return the response of one topology, and fill in `gradient` for its steps by the adjoint method."""
        network, (series, solve, conductance_kw, response) = self._surrogate.reduced.network, self._answer(closed)
        volts, amps, slope = self._volts[steps].T, self._amps[steps].T, self._surrogate.slope[steps].T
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
        for _ in range(
            0 if len(self._surrogate.reduced.controls.columns) else _ADJOINT_ROUNDS
        ):  # controls undo that answer
            adjoint = solve(direct + ((adjoint.conj() * slope).real - adjoint.conj() * amps) * per_volt, "H")
        self.gradient[steps] = (self._ports.adjoint @ adjoint).T
        return response

    def _answer(self, closed: Bools) -> _Answer:
        """Return what depends on the topology alone. A small feeder's is kept, since the search comes back to it."""
        network, known = self._surrogate.reduced.network, _KNOWN.setdefault(self._ports, {})
        if (key := closed.tobytes()) in known:
            return known[key]
        series = network.siemens(network.conducting(closed))
        solve, conductance_kw = factorise(series + network.to_ground).solve, sparse.csr_array(series.real / 1e3)
        per_port = solve(self._ports.amps_per_kva.toarray(order="F"))
        assert self._meters.switch is not None
        loading = (self._meters.matrix @ per_port) * np.append(closed, True)[self._meters.switch, None]
        response = Response(network.across @ per_port, loading, per_port.conj().T @ (conductance_kw @ per_port))
        answer = _Answer(series, solve, conductance_kw, response)
        if (len(known) + 1) * per_port.size < _REMEMBERED:
            known[key] = answer
        return answer
