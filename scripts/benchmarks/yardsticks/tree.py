"""Branch exchange by formula, for networks too large to solve each candidate."""

import time
from collections import defaultdict
from typing import Any

from dss import DSS

from .engine import losses, set_open


def tree_exchange(circuit: Any, steps: int, seconds: float) -> dict[str, Any]:
    """Branch exchange by the formula of Civanlar et al. (1988), for balanced networks of lines alone.

    The load currents come from OpenDSS, anew for each pass over the ties.
    """
    element, deadline = circuit.ActiveCktElement, time.monotonic() + seconds
    sources = {element.BusNames[0].partition(".")[0] for _ in circuit.Vsources}
    ends, ohms, opened = {}, {}, []
    for line in circuit.Lines:
        ends[element.Name] = ["" if (bus := end.partition(".")[0]) in sources else bus for end in element.BusNames]
        ohms[element.Name] = line.R1 * line.Length
        opened += [element.Name] * (element.IsOpen(1, 0) or element.IsOpen(2, 0))
    DSS.Text.Command = "Set tolerance=1e-6"
    best = float("inf")
    while (found := losses(circuit, steps)) < best * (1 - 1e-9) and time.monotonic() < deadline:
        best, links, amps = found, defaultdict(list), defaultdict(complex)
        for _ in circuit.Loads:
            amps[element.BusNames[0].partition(".")[0]] += complex(*element.Currents[:2])
        for name in sorted(ends.keys() - set(opened)):
            for a, b in (ends[name], ends[name][::-1]):
                links[a].append((name, b))
        above, order = {"": ("", "")}, [""]
        for bus in order:
            for name, other in links[bus]:
                if other not in above:
                    above[other] = name, bus
                    order.append(other)
        for bus in reversed(order[1:]):
            amps[above[bus][1]] += amps[bus]
        for k, tie in enumerate(opened):
            opened[k] = _best_exchange(tie, ends[tie], above, amps, ohms)
            set_open(tie, False)
            set_open(opened[k], True)
    return {"loss": min(best, found), "finished": time.monotonic() < deadline}


def _best_exchange(
    tie: str, ends: list[str], above: dict[str, tuple[str, str]], amps: dict[str, complex], ohms: dict[str, float]
) -> str:
    """The line to open on the tie's loop. It updates each bus's feeding line and bus, and that line's current."""
    sides = [[bus] for bus in ends]
    for side in sides:
        while side[-1]:
            side.append(above[side[-1]][1])
    shared = set(sides[0]) & set(sides[1])
    sides = [[bus for bus in side if bus not in shared] for side in sides]
    loop_ohms = ohms[tie] + sum(ohms[above[bus][0]] for side in sides for bus in side)
    drops = [sum(ohms[above[bus][0]] * amps[bus] for bus in side) for side in sides]
    change, s, place = min(
        (loop_ohms * abs(amps[bus]) ** 2 + 2 * (amps[bus].conjugate() * (drops[1 - s] - drops[s])).real, s, place)
        for s, side in enumerate(sides)
        for place, bus in enumerate(side)
    )
    if change > -1e-9:
        return tie
    moved, feed = amps[sides[s][place]], (tie, ends[1 - s])
    for bus in sides[1 - s]:
        amps[bus] += moved
    for bus in sides[s][place + 1 :]:
        amps[bus] -= moved
    before = 0j
    for bus in sides[s][: place + 1]:  # this stretch is now fed from its other end
        above[bus], feed = feed, (above[bus][0], bus)
        amps[bus], before = moved - before, amps[bus]
    return feed[0]
