"""Compares the joined circuit with each master alone, so that no fault in the joining can pass for a result."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Complexes
from ..._records.devices import SHAPE_KINDS
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.wording import listed
from ..process.engine import Engine
from ..solving.commands import disable, restore

_TOLERANCE = 1e-5
_SAME_PU = 2e-4
"""Two solutions of one circuit, each within `_TOLERANCE`, agree more closely than this."""
_ADVICE = "Run that master in OpenDSS, write it with Save Circuit, and give the saved one."


class Solution(NamedTuple):
    """The node names and complex voltages of a solved snapshot."""

    nodes: list[str]
    volts: Complexes


def solve_for_comparison(engine: Engine, feeder: Feeder, without: Iterable[str] = ()) -> Solution | None:
    """Solve a surveyed circuit's snapshot with the taps that it was loaded with; None if that does not converge.

    The units `without` are disabled, and stay so.
    """
    commands = disable(without) + ([] if feeder.in_snapshot_mode else ["Set mode=snapshot"])
    commands += restore(feeder, None, feeder.loaded_state)
    commands.append(f"Set controlmode=off tolerance={_TOLERANCE:g}")
    if feeder.load_mult != float(engine.call("results", ["Get loadmult"])[0]):  # the survey lowered it to converge
        commands.append(f"Set loadmult={feeder.load_mult:.12g}")
    solved = engine.call("snapshot_volts", commands)
    return Solution(*solved) if solved else None


def controlled_units(feeder: Feeder) -> list[str]:
    """Return the units whose output OpenDSS settles by iteration, which stops anywhere within a tolerance."""
    units = [name for control in feeder.inverter_controls for name in control.units if feeder.controls_act]
    units += [unit.name for unit in feeder.storage if feeder.shaped_controls]
    return list(dict.fromkeys([*units, *(unit.name for unit in feeder.generators if unit.var_gain)]))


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


def difference(feeder: Feeder, alone: Solution, joined: Solution, rename: Callable[[str], str]) -> str:
    """Return a clause on the live node of a master whose voltage differs most in the area, or "" if none differs."""
    own = dict(zip(alone.nodes, alone.volts.tolist(), strict=True))
    in_area = dict(zip(joined.nodes, joined.volts.tolist(), strict=True))
    live = [n for n in np.flatnonzero(feeder.live).tolist() if feeder.nodes[n] in own]
    nodes = [feeder.nodes[n] for n in live]
    names = (f"{rename(bus)}.{number}" for bus, _, number in (node.rpartition(".") for node in nodes))
    apart_v = np.array([own[node] - in_area.get(name, 0j) for node, name in zip(nodes, names, strict=True)])
    apart_pu = np.abs(apart_v) / feeder.node_base_v[live]
    if apart_pu.max(initial=0.0) <= _SAME_PU:
        return ""
    return f"node {nodes[apart_pu.argmax()]} is {apart_pu.max():.4f} pu away from its voltage in that master alone"


def unfaithful(label: str, where: str) -> FeederError:
    return FeederError(f"{label} cannot be joined faithfully: in the area, {where}. {_ADVICE}")
