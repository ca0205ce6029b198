"""Compares the joined circuit with each master alone, so that no fault in the joining can pass for a result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Complexes
from ..._records.codes import Code
from ..._records.devices import SHAPE_KINDS
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.wording import listed
from ..process.engine import Engine
from ..solving.commands import restore

_TOLERANCE = 1e-5
_SAME_PU = 2e-4
"""Two solutions of one circuit, each within `_TOLERANCE`, agree more closely than this."""
_ADVICE = "Run that master in OpenDSS, write it with Save Circuit, and give the saved one."


class Solution(NamedTuple):
    """The node names and complex voltages of a solved snapshot."""

    nodes: list[str]
    volts: Complexes


def solve_for_comparison(engine: Engine, feeder: Feeder) -> Solution | None:
    """Solve a surveyed circuit's snapshot with the taps that it was loaded with; None if that does not converge."""
    commands = [] if feeder.in_snapshot_mode else ["Set mode=snapshot"]
    commands += restore(feeder, None, feeder.loaded_state)
    commands.append(f"Set controlmode=off tolerance={_TOLERANCE:g}")
    if feeder.load_mult != float(engine.call("results", ["Get loadmult"])[0]):  # the survey lowered it to converge
        commands.append(f"Set loadmult={feeder.load_mult:.12g}")
    solved = engine.call("snapshot_volts", commands)
    return Solution(*solved) if solved else None


def check_elements(label: str, alone: Feeder, joined: dict[str, object], rename: Callable[[str], str]) -> None:
    """Raise FeederError unless the joined circuit has each element of a master, with its own state or shapes."""
    states = element_states(alone)
    if wrong := [name for name, state in states.items() if joined.get(rename(name)) != state]:
        raise FeederError(
            f"{label} cannot be joined faithfully: the area differs from it in {listed(wrong)}. {_ADVICE}"
        )


def element_states(feeder: Feeder) -> dict[str, object]:
    """Return whether each series branch conducts, and a hash of the values of each device's shapes."""
    shapes = {name: hash(shape.p.tobytes()) for name, shape in feeder.shapes.items()}
    devices = (*feeder.sources, *feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
    return {b.name: b.conducts or not b.series for b in feeder.branches} | {
        device.name: [shapes.get(getattr(device, kind)) for kind in SHAPE_KINDS] for device in devices
    }


def check_voltages(
    label: str, feeder: Feeder, alone: Solution, joined: dict[str, complex], rename: Callable[[str], str]
) -> list[Finding]:
    """Raise FeederError if a live node of a master has another voltage in the area than in the master alone.

    If DER controls can explain the difference, return a finding instead.
    """
    own = dict(zip(alone.nodes, alone.volts.tolist(), strict=True))
    live = np.flatnonzero(feeder.live)
    nodes = [feeder.nodes[n] for n in live.tolist()]
    names = (f"{rename(bus)}.{number}" for bus, _, number in (node.rpartition(".") for node in nodes))
    apart_v = np.array([own[node] - joined.get(name, 0j) for node, name in zip(nodes, names, strict=True)])
    apart_pu = np.abs(apart_v) / feeder.node_base_v[live]
    if apart_pu.max(initial=0.0) <= _SAME_PU:
        return []
    where = f"node {nodes[apart_pu.argmax()]} is {apart_pu.max():.4f} pu away from its voltage in that master alone"
    # A DER control stops anywhere within its own tolerance, and so does a generator that holds a voltage.
    if feeder.inverter_controls or feeder.shaped_controls or any(unit.var_gain for unit in feeder.generators):
        return [
            Finding(
                Code.AREA_DIFFERS,
                f"The controls of the DER of {label} settle a little differently in the area: {where}.",
            )
        ]
    raise FeederError(f"{label} cannot be joined faithfully: in the area, {where}. {_ADVICE}")
