"""Plain loops around OpenDSS, with no code of tiepoint's: the yardsticks of benchmark.py.

python scripts/baselines.py bare FEEDER STEPS
python scripts/baselines.py exchange FEEDER STEPS SECONDS
"""

import json
import sys
import tempfile
import time
from collections import defaultdict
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


if __name__ == "__main__":
    task, path, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        loaded_circuit = load(path, count, folder)
        if task == "bare":
            print(json.dumps({"loss": losses(loaded_circuit, count)}))
        else:
            print(json.dumps(branch_exchange(loaded_circuit, count, float(sys.argv[4]))))
