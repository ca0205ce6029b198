"""Bolted fault currents by OpenDSS's fault study, at chosen buses alone. Runs in the engine's process."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..._records.arrays import Complexes

FAULT_MODE = "Set mode=faultstudy loadmodel=admittance controlmode=off"
_FAULT_OHMS = 1e-4
"""What OpenDSS's own fault report puts in a fault to ground or between two phases."""
_WEAK_GROUND_SHARE = 0.4
"""A ground fault below this share of a fault between phases suggests that the neutral is not solidly grounded."""
_LEAST_GROUND_AMPS = 25.0
"""A ground fault that draws less gives an alarm at most, as on a high-resistance or resonant-grounded system."""
_TO_GROUND = "phase to ground"

Faults = dict[str, float]
"""The lowest current of each kind of fault at one bus."""


def lowest_faults(dss: Any, phases: Mapping[str, Sequence[int]]) -> dict[str, tuple[float, str]]:
    """Return the amps and kind of the weakest fault at each bus, on these node numbers. `FAULT_MODE` must be set.

    A ground fault on an ungrounded system is no short circuit, and is left out; so is a bus that can have no other.
    The circuit is changed, and must be loaded afresh afterwards.
    """
    found = {name: _bolted_faults(*equivalent) for name, equivalent in _thevenin_equivalents(dss, phases)}
    weak = [name for name, amps in found.items() if amps[_TO_GROUND] < _WEAK_GROUND_SHARE * max(amps.values())]
    if weak:
        # In a fault study, loads from phase to ground are impedances that would pass for a grounded neutral.
        dss.Text.Command = "BatchEdit Load..* enabled=no"
        doubtful = {name: phases[name] for name in (*weak, *(name for name in found if len(phases[name]) == 1))}
        for name, (volts, ohms) in _thevenin_equivalents(dss, doubtful):
            is_capacitive = -ohms[0, 0].imag > abs(ohms[0, 0].real)
            if is_capacitive or np.abs(volts).max() < _LEAST_GROUND_AMPS * abs(ohms[0, 0]):
                del found[name][_TO_GROUND]
    return {name: min((amps, kind) for kind, amps in faults.items()) for name, faults in found.items() if faults}


def _thevenin_equivalents(
    dss: Any, phases: Mapping[str, Sequence[int]]
) -> Iterator[tuple[str, tuple[Complexes, Complexes]]]:
    """Yield each bus with its open-circuit voltages and its matrix of short-circuit impedances, for these node numbers.

    `Solve` would find the impedance at every bus, in a time that grows with the square of the feeder's size.
    """
    circuit, bus = dss.ActiveCircuit, dss.ActiveCircuit.ActiveBus
    circuit.Solution.SolveDirect()
    open_circuit = {}
    for name in phases:  # all are read first, since finding an impedance overwrites the voltages
        circuit.SetActiveBus(name)
        open_circuit[name] = np.array(bus.Voltages).view(complex)
    # The voltages come sorted by node number, the impedances in the order in which the nodes were first named.
    rows = defaultdict[str, list[int]](list)
    for name, _, number in (node.rpartition(".") for node in circuit.AllNodeNames):
        rows[name].append(int(number))
    for name, wanted in phases.items():
        if not (numbers := [number for number in wanted if number in rows[name]]):  # only a load had these nodes
            continue
        circuit.SetActiveBus(name)
        bus.ZscRefresh()
        ohms = np.array(bus.ZscMatrix).view(complex).reshape(bus.NumNodes, -1)
        at = [rows[name].index(number) for number in numbers]
        volts = open_circuit[name][[bus.Nodes.tolist().index(number) for number in numbers]]
        yield name, (volts, ohms[np.ix_(at, at)])


def _bolted_faults(volts: Complexes, ohms: Complexes) -> Faults:
    """Return the lowest current of each kind of fault that a bus with this Thevenin equivalent can have."""
    faults = {_TO_GROUND: float(np.abs(volts / (ohms.diagonal() + _FAULT_OHMS)).min())}
    if len(volts) > 1:
        faults["phase to phase"] = min(
            float(abs((volts[a] - volts[b]) / (ohms[a, a] + ohms[b, b] - ohms[a, b] - ohms[b, a] + _FAULT_OHMS)))
            for a, b in combinations(range(len(volts)), 2)
        )
    if len(volts) == 3:
        faults["three-phase"] = float(np.abs(np.linalg.solve(ohms, volts)).min())
    return faults
