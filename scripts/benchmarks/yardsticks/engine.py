"""Loads a feeder and solves its steps."""

from typing import Any

from dss import DSS, DSSException

DEAD_PU = 0.3


def load(feeder: str, steps: int, scratch: str) -> Any:
    DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = False
    DSS.DataPath = scratch
    DSS.Text.Command = f'Redirect "{feeder}"'
    DSS.Text.Commands("Set mode=daily\nSet number=1" if steps > 1 else "")
    DSS.Text.Command = "Set maxiterations=100 maxcontroliter=100"
    return DSS.ActiveCircuit


def losses(circuit: Any, steps: int) -> float:
    """kW for a snapshot, kWh for a day; infinite if a step does not solve."""
    total = 0.0
    circuit.Solution.dblHour = 0
    for _ in range(steps):
        try:
            circuit.Solution.Solve()
        except DSSException:
            DSS.Text.Command = "Set maxcontroliter=100"
            return float("inf")
        total += circuit.Losses[0] / 1e3 if circuit.Solution.Converged else float("inf")
    return total


def set_open(name: str, opened: bool) -> None:
    DSS.Text.Commands(f"Open {name} 1" if opened else f"Close {name} 1\nClose {name} 2")
