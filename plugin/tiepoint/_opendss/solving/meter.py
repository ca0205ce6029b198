"""Reads one solved step into arrays. `Meter` runs in the engine's process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.controls import Regulator
from ..._records.feeder import Branch, Feeder, Switch
from ..._records.service import ServicePoints
from ..reading.elements import activate, read_state

_POWER_MISMATCH = 1e-4
"""In a sound solution the elements' powers add up to less than this share of their magnitudes."""
_SINGULAR = 2
"""What the engine's sparse solver returns for a singular matrix."""

_SURELY_CLOSED_AMPS = 0.01
"""A switch with this much current at both ends is closed. Asking the engine about each one takes far longer."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Wiring:
    """What a meter must know of a feeder. It is far quicker to send to an engine than the feeder itself.

    A slot is one conductor at one terminal of a branch, in the order of the engine's own list of currents.
    """

    nodes: tuple[str, ...]
    node_base_v: Floats
    points: ServicePoints
    devices: tuple[tuple[str, ...], ...]
    """The names of the loads, sources, generators, PV units and batteries."""
    regulators: tuple[Regulator, ...]
    capacitors: tuple[str, ...]
    slot_node: Ints
    """One past the last node for ground and for shunt elements."""
    phase_slots: Ints
    """Shaped (phase, rated branch): the first terminal's slots, the last repeated where a branch has fewer."""
    pct_per_amp: Floats
    switch_slots: Ints
    """Shaped (terminal, switch): the first conductor's slot at each end of each switch's first line."""
    power_scale: int
    """Injected currents are scaled by it, as admittances are, so that they give the powers that the engine reports."""

    branch_zone: Ints | None
    """If the circuit holds several feeders, the zone of each branch, or -1 where its losses do not count."""
    head_slots: Ints
    """Shaped (2, conductor): each phase conductor's slot at a feeder's head, and its place among all their phases."""
    head_count: int

    @staticmethod
    def of(
        feeder: Feeder,
        switches: Sequence[Switch],
        points: ServicePoints,
        branch_zone: Ints | None,
        heads: Sequence[Sequence[tuple[Branch, str]]],
    ) -> "Wiring":
        redrawn = {line.name: line for switch in switches if switch.rejoined for line in switch.lines}
        branches = [redrawn.get(branch.name, branch) for branch in feeder.branches]
        sizes = np.array([len(b.nodes) * len(b.nodes[0]) for b in branches], dtype=np.intp)
        slot_node = np.fromiter(chain.from_iterable(chain.from_iterable(b.nodes for b in branches)), np.intp)
        in_series = np.repeat(np.isin(np.arange(len(branches)), feeder.rated), sizes)
        phases = np.array([b.phases for b in branches], dtype=np.intp)[feeder.rated]
        amps = np.array([b.normal_amps for b in branches])[feeder.rated]
        groups = (feeder.loads, feeder.sources, feeder.generators, feeder.pv, feeder.storage)
        first = (np.cumsum(sizes) - sizes)[feeder.rated]
        place = {
            branches[k].name: (slot, slot + len(branches[k].nodes[0]))
            for k, slot in zip(feeder.rated, first, strict=True)
        }
        head_slots = [
            (place[branch.name][end] + conductor, 3 * k + number - 1)
            for k, head in enumerate(heads)
            for branch, end in ((each, int(each.buses[1] == near_bus)) for each, near_bus in head)
            for conductor, number in enumerate(branch.node_numbers[end][: branch.phases])
            if branch.name in place and 1 <= number <= 3
        ]
        return Wiring(
            nodes=feeder.nodes,
            node_base_v=feeder.node_base_v,
            points=replace(points, names=()),
            devices=tuple(tuple(device.name for device in group) for group in groups),
            regulators=feeder.regulators,
            capacitors=feeder.switched_capacitors,
            slot_node=np.where(in_series & (slot_node >= 0), slot_node, len(feeder.nodes)),
            phase_slots=first + np.minimum(np.arange(phases.max(initial=1))[:, None], phases - 1),
            pct_per_amp=np.divide(100, amps, out=np.zeros(len(amps)), where=amps > 0),
            switch_slots=np.array([place[switch.name] for switch in switches], dtype=np.intp).reshape(-1, 2).T,
            power_scale=feeder.power_scale,
            branch_zone=branch_zone,
            head_slots=np.array(head_slots, dtype=np.intp).reshape(-1, 2).T,
            head_count=len(heads),
        )


class Meter:
    """Reads the figures of a step. It must be built after a solve, since enabling a tie renumbers the nodes."""

    def __init__(self, dss: Any, wiring: Wiring) -> None:
        self._circuit = circuit = dss.ActiveCircuit
        self._matrix, self._wiring = dss.YMatrix, wiring
        position = {name: n for n, name in enumerate(circuit.AllNodeNames)}
        found = np.array([position.get(name, -1) for name in wiring.nodes])
        self._nodes, self._present = np.maximum(found, 0), found >= 0
        position = {name: n for n, name in enumerate(circuit.AllElementNames)}
        self._devices = [np.array([position[name] for name in group], dtype=np.intp) for group in wiring.devices]
        if wiring.branch_zone is not None:
            self._branches = np.array([position[name] for name in circuit.PDElements.AllNames], dtype=np.intp)

    def step(self, settled: bool, phasors: bool) -> dict[str, Any]:
        circuit, wiring = self._circuit, self._wiring
        # An element's "losses" are its terminal power, so one call gives every device's.
        delivered = -np.asarray(circuit.AllElementLosses).view(complex)
        loads, sources, generators, pv, storage = (delivered[group] for group in self._devices)
        volts = np.asarray(circuit.AllBusVolts).view(complex)[self._nodes] * self._present
        amps = np.asarray(circuit.PDElements.AllCurrents).view(complex) if len(wiring.slot_node) else volts[:0]
        # A solve that has diverged can show any current anywhere.
        self._carries = (
            np.abs(amps[wiring.switch_slots]).min(axis=0) > _SURELY_CLOSED_AMPS
        ) & circuit.Solution.Converged
        loss_kw = np.nan if self._is_singular(delivered) else circuit.Losses[0] / 1e3
        state = read_state(circuit, wiring.regulators, wiring.capacitors, wiring.devices[-1])
        row = {
            "converged": settled and circuit.Solution.Converged and bool(np.isfinite(loss_kw + volts.sum())),
            "iterations": circuit.Solution.MostIterationsDone,
            "loss_kw": loss_kw,
            "load_kw": -loads.sum().real,
            "source_kw": sources.real,
            "source_kvar": sources.imag,
            "generator_kw": generators.real,
            "pv_kw": pv.real,
            "pv_kvar": pv.imag,
            "storage_kw": storage.real,
            "storage_kvar": storage.imag,
            "stored_kwh": state.stored_kwh,
            "voltage_pu": np.abs(volts) / wiring.node_base_v,
            "service_pu": np.abs(wiring.points.across_pu(volts)),
            "loading_pct": np.abs(amps[wiring.phase_slots]).max(axis=0) * wiring.pct_per_amp,
            "head_amps": self._head_amps(amps),
            "tap_pu": state.taps_pu,
            "regulator_flow": self._regulator_flows(),
            "capacitor_on": np.array([on for bank in state.capacitor_steps for on in bank], dtype=bool),
        }
        if wiring.branch_zone is not None:
            row["zone_loss_kw"] = np.bincount(wiring.branch_zone + 1, -delivered[self._branches].real)[1:]
        if phasors:
            real, imaginary = (np.bincount(wiring.slot_node, part, len(volts) + 1) for part in (amps.real, amps.imag))
            row |= {"volts": volts, "injected_amps": wiring.power_scale * (real + 1j * imaginary)[:-1]}
            row["each_load_kw"] = -loads.real
        return row

    def brief(self, settled: bool, points: Ints, branches: Ints) -> tuple[Any, ...]:
        """Return the fields of a trial's `Reading` at some points and branches, and then the regulators' flows."""
        circuit, wiring = self._circuit, self._wiring
        volts = np.append(np.asarray(circuit.AllBusVolts).view(complex)[self._nodes] * self._present, 0)
        near, far = wiring.points.nodes[:, points]
        service_pu = np.abs(volts[near] - volts[far]) / wiring.points.nominal_v[points]
        amps = np.asarray(circuit.PDElements.AllCurrents).view(complex) if len(branches) else volts[:0]
        loading_pct = np.abs(amps[wiring.phase_slots[:, branches]]).max(axis=0) * wiring.pct_per_amp[branches]
        converged = settled and circuit.Solution.Converged and bool(np.isfinite(service_pu.sum()))
        state = read_state(circuit, wiring.regulators, wiring.capacitors, wiring.devices[-1])
        return converged, service_pu, loading_pct, -float(circuit.TotalPower[0]), state, self._regulator_flows()

    def _head_amps(self, amps: Complexes) -> Floats:
        slots, places = self._wiring.head_slots
        by_phase = np.zeros(3 * self._wiring.head_count, dtype=complex)
        np.add.at(by_phase, places, amps[slots])
        return np.abs(by_phase).reshape(-1, 3)

    def _is_singular(self, delivered_kva: Complexes) -> bool:
        """Return whether the last solve had a singular matrix, as when a node has lost its only path to ground.

        The engine then keeps the voltages that it had, and reports convergence. Asking costs a solve of the matrix, so
        it is only done where the powers do not add up.
        """
        if abs(delivered_kva.sum()) <= _POWER_MISMATCH * np.abs(delivered_kva).sum():
            return False
        return bool(self._matrix.SolveSystem(np.zeros(2 * (self._circuit.NumNodes + 1))) == _SINGULAR)

    def load_kw(self) -> Floats:
        return np.asarray(self._circuit.AllElementLosses).view(complex)[self._devices[0]].real

    def _regulator_flows(self) -> Floats:
        """Return, for each regulator, -1 if enough power flows back to turn it round, and 1 if enough flows forwards.

        It is 0 where less flows, and for a regulator that takes no notice.
        """
        flows = np.zeros(len(self._wiring.regulators))
        for k, regulator in enumerate(self._wiring.regulators):
            if regulator.reverse is not None:
                element = activate(self._circuit, regulator.transformer)
                into_kw = np.asarray(element.Powers)[::2].reshape(element.NumTerminals, -1).sum(axis=1)
                forward_kw = -into_kw[regulator.sensed_winding - 1]
                if abs(forward_kw) > regulator.reverse_kw:
                    flows[k] = np.sign(forward_kw)
        return flows

    def closed(self, switches: Sequence[Sequence[str]]) -> list[bool]:
        """Return for each switch whether any phase of any of its lines conducts, in the step that was read last."""
        pairs = zip(self._carries.tolist(), switches, strict=True)
        return [carries or any(self._conducts(line) for line in lines) for carries, lines in pairs]

    def _conducts(self, line: str) -> bool:
        element = activate(self._circuit, line)
        if not (element.IsOpen(1, 0) or element.IsOpen(2, 0)):
            return element.Enabled
        return any(not (element.IsOpen(1, k) or element.IsOpen(2, k)) for k in range(1, element.NumPhases + 1))

    def amps(self, lines: Sequence[str]) -> float:
        """Return the largest phase current in these lines."""
        return max(float(activate(self._circuit, line).CurrentsMagAng[::2].max()) for line in lines)
