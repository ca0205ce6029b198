"""How the primary answers an addition, as a linear model for each of many buses or topologies."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.hosting import Addition, Plant
from .flow import Flow, Solution
from .measurements import Measurement
from .model import Surrogate
from .network import incidence, times

_PROBE_PU = 0.03
"""The model is fitted at the size that moves the plant's own voltage by about this much."""
_TOLERANCE_PU = 1e-4


class Linear(NamedTuple):
    """Some quantities, shaped (..., quantity), that are linear in an addition and in the controls' settings."""

    without: Complexes
    """By step and topology."""
    per_size: Complexes
    """By case, which is a bus or a topology. For a plant's phasors it is per unit of its current."""
    per_setting: Complexes
    """By topology and control."""


class Response(NamedTuple):
    """The linear model of some cases. There is one topology, or else one for each case."""

    voltage_pu: Linear
    current_pct: Linear
    """Shaped (..., phase x branch)."""
    signals: Linear
    settings: Floats
    """Where the controls stand without the addition, by step and topology."""
    at_plant_pu: Linear | None
    """The positive sequence of each case's plant bus, with `without` by step and case."""
    kva_per_kw: complex
    added_kw: Floats
    """What each case adds to the losses for the square of its size, and in a second row, for its size."""


class Responder:
    """Fits responses at some service points and metered branches, in some steps."""

    def __init__(self, surrogate: Surrogate, points: Ints, branches: Ints, steps: Sequence[int], sign: int) -> None:
        self._surrogate = surrogate
        self.controls = surrogate.reduced.controls
        self._reduction = reduction = surrogate.reduced.reduction
        network = reduction.network
        rated, slots, pct_per_amp = network.metered
        self.metered = np.flatnonzero(np.isin(branches, rated))
        """Those of the branches that have a rating."""
        own = np.searchsorted(rated, branches[self.metered])
        slots = slots[: 1 if reduction.balanced else None, own]
        self._readers = (
            Measurement(reduction, network.across[points], network.points.nodes[0, points]),
            Measurement.of_currents(
                reduction, surrogate.reduced.devices, slots.ravel(), np.tile(pct_per_amp[own], len(slots))
            ),
        )
        self._steps = np.array(steps)
        self.hours = surrogate.hours[self._steps]
        self.source_kw = surrogate.run.source_kw.sum(axis=1)[self._steps]
        self.by_likelihood: list[int] = np.argsort(sign * self.source_kw, kind="stable").tolist()
        self.likeliest = self.by_likelihood[0]
        """The position among the steps of the one in which the model is fitted."""
        self._fitted_step = int(self._steps[self.likeliest])

    def switched(self, closed: Bools, *, settle: bool) -> "Topologies":
        """Return these rows of switch states, solved without any addition."""
        surrogate = self._surrogate
        flow = Flow(self._reduction, surrogate.reduced.devices, closed)
        if settle:
            day = surrogate.settled(flow, None)
        else:
            day = flow.solve(surrogate.demand, surrogate.settings[:, None], tolerance_pu=_TOLERANCE_PU / 10)
        count = len(self.controls.columns)
        at_rest = day.at(np.full(count + 1, self._fitted_step))
        settings = at_rest.settings.copy()
        step_sizes = self.controls.steps if count else np.zeros(0)
        settings[np.arange(count), :, self.controls.columns] += step_sizes[:, None]
        demand = surrogate.demand.at(np.array([self._fitted_step]))
        many = replace(demand, amps=np.repeat(demand.amps, count + 1, axis=0))
        moved = flow.solve(many, settings, at_rest, tolerance_pu=_TOLERANCE_PU / 10, least_iterations=2)
        fitted = np.array([self._fitted_step])
        after = [*self._read(surrogate, moved, fitted, closed), moved.volts]
        per_setting = [((each[:-1] - each[-1]) / step_sizes[:, None, None]).swapaxes(0, 1) for each in after]
        without = self._read(surrogate, day.at(self._steps), self._steps, closed)
        return Topologies(flow, day, without, per_setting)

    def _read(self, surrogate: Surrogate, solution: Solution, steps: Ints, closed: Bools) -> list[Any]:
        """Return the voltages, the currents and the controls' signals, by case and topology."""
        drops = surrogate.drops[steps]
        found: list[Any] = [
            reader.read(solution, times(reader.matrix, drops), closed).astype(np.complex64) for reader in self._readers
        ]
        if not len(self.controls.columns):
            return [*found, found[0][..., :0].real]
        folded = times(self.controls.voltage.matrix, drops), times(self.controls.current.matrix, drops)
        return [*found, self.controls.measure(solution, folded, closed)]

    def response(self, topologies: "Topologies", additions: Sequence[Addition], most: float) -> Response:
        """Return the response of one topology to each of several plants, or of each topology to one addition.

        It is fitted at no larger a size than `most`.
        """
        surrogate, flow, fitted = self._surrogate, topologies.flow, np.array([self._fitted_step])
        before = topologies.day.at(fitted)
        plants = [addition for addition in additions if isinstance(addition, Plant)]
        demand = surrogate.demand.at(fitted)
        if plants:
            amps_per_kw, to_plant = self._at_plants(plants)
            first = flow.volts_from(np.repeat(amps_per_kw[:, None], len(flow.closed), axis=1))
            pu_per_kw = np.abs(np.einsum("ctu,cu->ct", first, to_plant)).min(axis=1)
            sizes = np.minimum(_PROBE_PU / np.maximum(pu_per_kw, 1e-12), most)
            demand = replace(demand, amps=demand.amps + sizes[:, None] * amps_per_kw)
            start = replace(before, volts=before.volts + sizes[:, None, None] * first)
        else:
            sizes, start, surrogate = np.array([most]), before, copy(surrogate)
            surrogate.grow(most / 100)
            demand = surrogate.demand.at(fitted)
        after = flow.solve(demand, before.settings, start, tolerance_pu=_TOLERANCE_PU, least_iterations=2)
        shape = after.converged.shape
        each_size = np.broadcast_to(sizes[:, None], shape).reshape(-1)
        drive, at_plant = each_size, None
        if plants:
            without_pu = np.einsum("stu,cu->sct", topologies.day.volts[self._steps], to_plant).reshape(
                len(self._steps), -1
            )
            with_pu = np.einsum("ctu,cu->ct", after.volts, to_plant).reshape(-1)
            drive = np.conj(plants[0].kva_per_kw * each_size / with_pu)
            per_setting = np.einsum("tku,cu->ctk", topologies.per_setting[3], to_plant).reshape(len(drive), -1)
            at_plant = Linear(without_pu, (with_pu - without_pu[self.likeliest]) / drive, per_setting)
        added_kw = np.zeros((2, len(drive)))
        if at_plant is not None:
            # The series losses of its own current grow with the square. All else is taken to grow with its size.
            at_rest = self._surrogate.demand.at(fitted)
            fall_kw = (flow.source_kw(at_rest, before) - flow.source_kw(at_rest, after)).sum(axis=-1).reshape(-1)
            squared = at_plant.per_size.real * np.abs(drive / each_size) ** 2
            added_kw = np.array([squared, 1 - fall_kw / each_size - squared * each_size])
        parts = []
        readings = self._read(surrogate, after, fitted, flow.closed)
        for k, divisor in enumerate((drive.astype(np.complex64), drive.astype(np.complex64), each_size)):
            change = (readings[k] - topologies.without[k][self.likeliest]).reshape(len(drive), -1)
            per_size = np.where(after.converged.reshape(-1, 1), change / divisor[:, None], np.nan)
            parts.append(Linear(topologies.without[k], per_size, topologies.per_setting[k]))
        settings = topologies.day.settings[self._steps][..., self.controls.columns]
        kva_per_kw = plants[0].kva_per_kw if plants else -1
        return Response(parts[0], parts[1], parts[2], settings, at_plant, kva_per_kw, added_kw)

    def _at_plants(self, plants: Sequence[Plant]) -> tuple[Complexes, Complexes]:
        """Return, by plant and unknown, the current for a kW, and the weights that give its positive sequence in pu."""
        reduction, nodes = self._reduction, np.array([plant.nodes for plant in plants])
        volts = self._surrogate.volts[self._fitted_step, nodes]
        is_delta = np.array([[plant.is_delta] for plant in plants])
        volts = volts - is_delta * volts.mean(axis=1, keepdims=True)
        rows, shape = np.repeat(np.arange(len(plants)), 3), (len(plants), reduction.pick.shape[1])
        amps = np.conj(1e3 * plants[0].kva_per_kw / 3 / volts)
        amps -= is_delta * amps.mean(axis=1, keepdims=True)  # none flows to ground
        # Its own phasors stand for the positive sequence, whatever the order of its phases.
        weights = np.conj(volts) / np.abs(volts) / 3 / reduction.network.feeder.node_base_v[nodes]
        weights -= is_delta * weights.mean(axis=1, keepdims=True)  # nor does it see the shift of the neutral
        injected, read = (incidence(rows, nodes.ravel(), shape, each.ravel()) for each in (amps, weights))
        return (injected @ reduction.pick.T).toarray(), (read @ reduction.lift).toarray()


class Topologies(NamedTuple):
    """Some topologies without any addition, with their voltages, currents and signals in a `Responder`'s steps."""

    flow: Flow
    day: Solution
    without: list[Complexes]
    per_setting: list[Complexes]
    """The change of those three, and of the unknowns, by topology and control."""
