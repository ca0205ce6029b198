"""Coordinate descent on taps and capacitors, with OpenDSS solving every move."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from .engine import DEAD_PU

TYPICAL_DAY = Path(__file__).parents[3] / "profiles/typical-day.csv"


def coordinate_descent(circuit: Any, steps: int, seconds: float) -> dict[str, Any]:
    """Step by step, each tap and capacitor in turn moves while fewer customers are outside 0.95-1.05 pu.

    It starts where the controls settle, has no budget of moves, and gives each step an equal share of the time.
    """
    element, solution, pairs, customers = circuit.ActiveCktElement, circuit.Solution, [], []
    solution.SolveSnap()
    volts = np.append(circuit.AllBusVolts.view(complex), 0)
    place = {name.lower(): k for k, name in enumerate(circuit.AllNodeNames)}
    for k, unit in enumerate(circuit.Loads):
        bus, count = element.BusNames[0].partition(".")[0], element.NumPhases
        nodes = [place.get(f"{bus}.{n}", -1) for n in element.NodeOrder]
        back = [nodes[(n + 1) % len(nodes)] if unit.IsDelta else nodes[count] for n in range(count)]
        rated_v = 1e3 * unit.kV / (3**0.5 if count > 1 and not unit.IsDelta else 1)
        if count == 2 and abs(volts[nodes[0]] + volts[nodes[1]]) < 0.2 * abs(volts[nodes[0]]):
            rated_v = 120.0  # the halves of a centre tap
        pairs += [(k, a, b, rated_v) for a, b in zip(nodes, back, strict=False)]
        customers.append(unit.NumCust)
    owner, near, far, nominal_v = np.array(pairs).T
    owner, near, far = (column.astype(int) for column in (owner, near, far))

    def outside() -> tuple[float, float]:
        """Customers, and their summed depth to break ties."""
        volts = np.append(circuit.AllBusVolts.view(complex), 0)
        pu = np.abs(volts[near] - volts[far]) / nominal_v
        depth = np.maximum(np.abs(pu - 1) - 0.05, 0) * (pu > DEAD_PU)
        return float((np.bincount(owner, depth) > 1e-6) @ np.array(customers)), float(depth.sum())

    def turn(name: str, winding: int, by: int) -> bool:
        if not winding:
            circuit.Capacitors.Name = name
            return circuit.Capacitors.AddStep() if by > 0 else circuit.Capacitors.SubtractStep()
        unit = circuit.Transformers
        unit.Name, unit.Wdg = name, winding
        tap = unit.Tap + by * (unit.MaxTap - unit.MinTap) / unit.NumTaps
        if possible := unit.MinTap - 1e-9 <= tap <= unit.MaxTap + 1e-9:
            unit.Tap = tap
        return possible

    devices = [(control.Transformer, control.TapWinding) for control in circuit.RegControls]
    devices += [(unit.Name, 0) for unit in circuit.Capacitors]
    shaped = any(unit.daily for unit in circuit.Loads)
    day = np.loadtxt(TYPICAL_DAY, delimiter=",", skiprows=2, usecols=1)
    found, solution.dblHour = {"as_is": 0.0, "outside": 0.0, "finished": True}, 0
    for step in range(steps):
        solution.LoadMult = solution.LoadMult if shaped else day[step]
        solution.Solve()
        best, made, gained, deadline = outside(), [], True, time.monotonic() + seconds / steps
        found["as_is"] += best[0]
        while gained and best[0] and time.monotonic() < deadline:
            gained = False
            for move in ((*device, by) for device in devices for by in (1, -1)):
                while time.monotonic() < deadline and turn(*move):
                    made.append(move)
                    solution.SolveNoControl()
                    if not (solution.Converged and (now := outside()) < best):
                        turn(*move[:2], -made.pop()[2])
                        break
                    best, gained = now, True
        found["outside"] += best[0]
        found["finished"] &= time.monotonic() < deadline
        for name, winding, by in made:  # the next step's controls start where they had settled
            turn(name, winding, -by)
    return found
