"""Bolted fault currents by OpenDSS's fault study, at chosen buses alone. Runs in the engine's process."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

FAULT_MODE = "Set mode=faultstudy loadmodel=admittance controlmode=off"
_FAULT_OHMS = 1e-4
"""What OpenDSS's own fault report puts in a fault to ground or between two phases."""


def lowest_faults(dss: Any, phases: Mapping[str, Sequence[int]]) -> dict[str, tuple[float, str]]:
    """For each bus, the amps and kind of its weakest fault among these node numbers. `FAULT_MODE` must be set.

    `Solve` would find the impedance at every bus, in a time that grows with the square of the feeder's size.
    """
    circuit, bus = dss.ActiveCircuit, dss.ActiveCircuit.ActiveBus
    circuit.Solution.SolveDirect()
    open_circuit = {}
    for name in phases:  # all are read first, since finding an impedance overwrites the voltages
        circuit.SetActiveBus(name)
        open_circuit[name] = np.array(bus.Voltages).view(complex)
    # The voltages come sorted by node number, the impedances in the order in which the nodes were first named.
    rows, found = defaultdict[str, list[int]](list), {}
    for name, _, number in (node.rpartition(".") for node in circuit.AllNodeNames):
        rows[name].append(int(number))
    for name, numbers in phases.items():
        circuit.SetActiveBus(name)
        bus.ZscRefresh()
        ohms = np.array(bus.ZscMatrix).view(complex).reshape(bus.NumNodes, -1)
        at = [rows[name].index(number) for number in numbers]
        volts = open_circuit[name][[bus.Nodes.tolist().index(number) for number in numbers]]
        found[name] = _weakest(volts, ohms[np.ix_(at, at)])
    return found


def _weakest(volts: np.ndarray, ohms: np.ndarray) -> tuple[float, str]:
    """From a bus's Thevenin equivalent: open-circuit voltages, and the matrix of short-circuit impedances."""
    faults = [(amps, "phase to ground") for amps in np.abs(volts / (ohms.diagonal() + _FAULT_OHMS))]
    for a, b in combinations(range(len(volts)), 2):
        loop_ohms = ohms[a, a] + ohms[b, b] - ohms[a, b] - ohms[b, a] + _FAULT_OHMS
        faults.append((abs((volts[a] - volts[b]) / loop_ohms), "phase to phase"))
    if len(volts) == 3:
        faults.append((np.abs(np.linalg.solve(ohms, volts)).min(), "three-phase"))
    amps, kind = min(faults)
    return float(amps), kind
