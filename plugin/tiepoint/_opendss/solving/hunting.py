"""Finds the regulators and capacitors that hunt, moving to and fro without end. Runs in the engine's process."""

from typing import Any

from ..._records.controls import Regulator
from ..reading.elements import read_state

_ROUNDS = 6
"""Controls with different delays act in turn, so a cycle can take several rounds to show all who take part in it."""


def still_moving(circuit: Any, regulators: tuple[Regulator, ...], capacitors: tuple[str, ...]) -> set[str]:
    """Let the controls act for a few more rounds after a solve has given up, and return the devices that they move."""
    names = [*(regulator.transformer for regulator in regulators), *capacitors]
    states = [read_state(circuit, regulators, capacitors, ())]
    for _ in range(_ROUNDS if names else 0):
        circuit.Solution.SolveNoControl()
        circuit.Solution.Sample_DoControlActions()
        states.append(read_state(circuit, regulators, capacitors, ()))
    positions = [(*state.taps_pu, *state.capacitor_steps) for state in states]
    return {name for name, *own in zip(names, *positions, strict=True) if len(set(own)) > 1}
