"""Reads one solved step into arrays. Runs in the engine's process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._records.arrays import Complexes
from .._records.feeder import Feeder
from .._records.run import Admittances, Primitive
from .elements import read_state


class Meter:
    """Built after a solve, since enabling a tie renumbers the engine's nodes."""

    def __init__(self, dss: Any, feeder: Feeder) -> None:
        self._circuit = circuit = dss.ActiveCircuit
        self._feeder = feeder
        position = {name: n for n, name in enumerate(circuit.AllNodeNames)}
        self._nodes = np.array([position.get(name, 0) for name in feeder.nodes])
        self._present = np.array([name in position for name in feeder.nodes])
        self._per_unit = self._present / feeder.node_base_v
        position = {name: n for n, name in enumerate(circuit.AllElementNames)}
        self._loads, self._sources, self._generators, self._pv, self._storage = (
            np.array([position[device.name] for device in group], dtype=np.intp)
            for group in (feeder.loads, feeder.sources, feeder.generators, feeder.pv, feeder.storage)
        )
        self._has_state = bool(feeder.regulators or feeder.switched_capacitors or feeder.storage)
        self._conductor_nodes = np.array(
            [n if b.series and n >= 0 else len(feeder.nodes) for b in feeder.branches for end in b.nodes for n in end],
            dtype=np.intp,
        )

    def step(self, settled: bool) -> dict[str, Any]:
        circuit, feeder = self._circuit, self._feeder
        # An element's "losses" are its terminal power, so one call gives every device's.
        delivered = -np.asarray(circuit.AllElementLosses).view(complex)
        voltage_pu = circuit.AllBusVmag[self._nodes] * self._per_unit
        loss_kw = circuit.Losses[0] / 1e3
        state = feeder.loaded_state
        if self._has_state:
            state = read_state(
                circuit, feeder.regulators, feeder.switched_capacitors, (unit.name for unit in feeder.storage)
            )
        sources, pv, storage = delivered[self._sources], delivered[self._pv], delivered[self._storage]
        return {
            "converged": settled and circuit.Solution.Converged and bool(np.isfinite(loss_kw + voltage_pu.sum())),
            "iterations": circuit.Solution.MostIterationsDone,
            "loss_kw": loss_kw,
            "load_kw": -delivered[self._loads].sum().real,
            "source_kw": sources.real,
            "source_kvar": sources.imag,
            "generator_kw": delivered[self._generators].real,
            "pv_kw": pv.real,
            "pv_kvar": pv.imag,
            "storage_kw": storage.real,
            "storage_kvar": storage.imag,
            "stored_kwh": state.stored_kwh,
            "voltage_pu": voltage_pu,
            "loading_pct": circuit.PDElements.AllPctNorm()[feeder.rated],
            "tap_pu": state.taps_pu,
            "capacitor_on": np.array([on for bank in state.capacitor_steps for on in bank], dtype=bool),
        }

    def phasors(self) -> dict[str, Complexes]:
        volts = np.asarray(self._circuit.AllBusVolts).view(complex)[self._nodes] * self._present
        amps = np.zeros(len(volts) + 1, dtype=complex)  # the spare slot takes ground and the shunts
        np.add.at(amps, self._conductor_nodes, np.asarray(self._circuit.PDElements.AllCurrents).view(complex))
        return {"volts": volts, "injected_amps": amps[:-1]}

    def closed(self, switches: Sequence[Sequence[str]]) -> list[bool]:
        """For each device, whether any phase of any of its lines conducts."""
        return [any(self._conducts(line) for line in lines) for lines in switches]

    def _conducts(self, line: str) -> bool:
        element = self._activate(line)
        if not (element.IsOpen(1, 0) or element.IsOpen(2, 0)):
            return element.Enabled
        return any(not (element.IsOpen(1, k) or element.IsOpen(2, k)) for k in range(1, element.NumPhases + 1))

    def amps(self, lines: Sequence[str]) -> float:
        """The largest phase current in these lines."""
        return max(float(self._activate(line).CurrentsMagAng[::2].max()) for line in lines)

    def admittances(self, nodes_of: dict[str, Sequence[int]]) -> Admittances:
        """`nodes_of` names the series elements to read, since a rejoined stub's nodes are not the surveyed ones."""

        def primitive(name: str, nodes: Sequence[int]) -> Primitive:
            siemens = np.asarray(self._activate(name).Yprim).view(complex)
            size = round(len(siemens) ** 0.5)
            return Primitive(np.array(nodes, dtype=np.intp), siemens.reshape(size, size).T[: len(nodes), : len(nodes)])

        return Admittances(
            {name: primitive(name, nodes) for name, nodes in nodes_of.items()},
            tuple(primitive(source.name, source.nodes) for source in self._feeder.sources),
        )

    def _activate(self, name: str) -> Any:
        if self._circuit.SetActiveElement(name) < 0:  # the engine would leave the previous element active
            raise KeyError(name)
        return self._circuit.ActiveCktElement
