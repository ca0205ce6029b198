"""Branch exchange with OpenDSS solving every candidate."""

import time
from collections import defaultdict
from typing import Any

from dss import DSS

from .engine import DEAD_PU, losses, set_open


def branch_exchange(circuit: Any, steps: int, seconds: float) -> dict[str, Any]:
    """Each tie in turn swaps with the best switch on its loop, until none gains. OpenDSS solves every candidate."""
    element, ends, ties, deadline = circuit.ActiveCktElement, {}, [], time.monotonic() + seconds
    circuit.Solution.SolveSnap()
    live = {
        name.partition(".")[0]
        for name, pu in zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True)
        if pu > DEAD_PU
    }
    sources = {element.BusNames[0].partition(".")[0] for _ in circuit.Vsources}
    loaded = {f"{element.BusNames[0].partition('.')[0]}.{n}" for _ in circuit.Loads for n in element.NodeOrder}
    circuit.Settings.IterateDisabled = True
    switches = {element.Name for line in circuit.Lines if line.IsSwitch} or {element.Name for _ in circuit.Lines}
    for _ in circuit.PDElements:
        buses = [bus.partition(".")[0] for bus in element.BusNames[:2]]
        if set(buses) <= live:
            ends[element.Name] = ["" if bus in sources else bus for bus in buses]
            if not element.Enabled or element.IsOpen(1, 0) or element.IsOpen(2, 0):
                ties.append(element.Name)
    circuit.Settings.IterateDisabled = False
    ties = [tie for tie in ties if tie.startswith("Line.")]
    for tie in ties:
        DSS.Text.Commands(f"Edit {tie} enabled=yes\nOpen {tie} 1")
    DSS.Text.Command = "Set tolerance=1e-6"
    best, solves, gained = losses(circuit, steps), steps, True
    watched = [k for k, name in enumerate(circuit.AllNodeNames) if name in loaded]
    supplied = (circuit.AllBusVmagPu[watched] > DEAD_PU).sum()
    while gained and time.monotonic() < deadline:
        gained = False
        for k, tie in enumerate(ties):
            set_open(tie, False)
            for switch in (name for name in route(ends, set(ties), *ends[tie]) if name in switches):
                set_open(switch, True)
                found, solves = losses(circuit, steps), solves + steps
                if found < best * (1 - 1e-6) and (circuit.AllBusVmagPu[watched] > DEAD_PU).sum() >= supplied:
                    best, tie, gained = found, switch, True
                set_open(switch, False)
            set_open(tie, True)
            ties[k] = tie
            if time.monotonic() > deadline:
                break
    return {"loss": best, "solves": solves, "finished": time.monotonic() < deadline}


def route(ends: dict[str, list[str]], opened: set[str], start: str, goal: str) -> list[str]:
    links = defaultdict(list)
    for name, (a, b) in ends.items():
        if name not in opened:
            links[a].append((name, b))
            links[b].append((name, a))
    came, queue = {start: ("", "")}, [start]
    for bus in queue:
        for name, other in links[bus]:
            if other not in came:
                came[other] = (name, bus)
                queue.append(other)
    names = []
    while goal != start and goal in came:
        name, goal = came[goal]
        names.append(name)
    return names
