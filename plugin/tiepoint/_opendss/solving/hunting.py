"""Finds the regulators that hunt, moving their taps to and fro without end. Runs in the engine's process."""

from typing import Any

from ..._records.controls import Regulator
from ..reading.elements import read_state

_ROUNDS = 4
"""Controls with different delays act in turn, so a cycle can take several rounds to show all who take part in it."""


def still_moving(circuit: Any, regulators: tuple[Regulator, ...]) -> set[str]:
    """Let the controls act for a few more rounds after a solve has given up, and return those that move their taps."""
    taps = [read_state(circuit, regulators, (), ()).taps_pu]
    for _ in range(_ROUNDS if regulators else 0):
        circuit.Solution.SolveNoControl()
        circuit.Solution.Sample_DoControlActions()
        taps.append(read_state(circuit, regulators, (), ()).taps_pu)
    return {regulator.control for regulator, *own in zip(regulators, *taps, strict=True) if len(set(own)) > 1}
