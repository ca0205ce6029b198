"""Finds voltage bases for buses that have none, or that have one which fits another voltage level."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU, Branch
from ..._topology.sets import components

_SAME_LEVEL = 0.75
_PHASES = 3


def voltage_bases(
    bus_index: dict[str, int],
    given_kv: Floats,
    node_bus: Ints,
    volts: Complexes,
    branches: Sequence[Branch],
    rated_kv: Iterable[tuple[str, float]],
    generator_buses: Iterable[str],
) -> tuple[Floats, dict[str, float]]:
    """Return every bus's line-to-neutral base in kV, and the bases that had to be replaced, by bus name.

    Buses joined by lines share a level: the nameplate voltage on them that is nearest their solved voltage.
    """
    joins = [b.buses for b in branches if b.conducts and b.kind not in ("transformer", "autotrans")]
    bus_v = np.zeros(len(bus_index))
    np.maximum.at(bus_v, node_bus, np.abs(volts))
    # A strap may lead to another level, from an autotransformer's winding that ends on spare nodes of the higher bus.
    strapped = {bus for b in branches if b.windings and max(map(max, b.node_numbers)) > _PHASES for bus in b.buses}
    joins = [
        ends
        for ends in joins
        if strapped.isdisjoint(ends)
        or not 0.1 < _ratio(bus_v[bus_index[ends[0]]], bus_v[bus_index[ends[-1]]]) < _SAME_LEVEL
    ]
    level_of = components(len(bus_index), [bus_index[b[0]] for b in joins], [bus_index[b[-1]] for b in joins])
    solved_kv = np.zeros(len(bus_index))
    np.maximum.at(solved_kv, level_of[node_bus], np.abs(volts) / 1e3)
    nameplates: dict[int, set[float]] = defaultdict(set)
    for bus, kv in rated_kv:
        if kv > 0:
            nameplates[level_of[bus_index[bus]]].update((kv, kv / math.sqrt(3)))
    nominal_kv = np.zeros(len(bus_index))
    for level, choices in nameplates.items():
        if solved_kv[level] > LIVE_PU * min(choices):
            nominal_kv[level] = min(choices, key=lambda kv: abs(math.log(kv / solved_kv[level])))
    nominal_kv, solved_kv = nominal_kv[level_of], solved_kv[level_of]
    fits = (given_kv > _SAME_LEVEL * nominal_kv) & (_SAME_LEVEL * given_kv < nominal_kv)
    fits |= (given_kv > _SAME_LEVEL * solved_kv) & (_SAME_LEVEL * given_kv < solved_kv)
    # A generator alone on a winding often floats. Its voltage to ground is then noise, and a smaller base would only
    # make the engine's convergence test chase it.
    sizes = np.bincount(level_of)
    alone = [bus_index[bus] for bus in generator_buses if sizes[level_of[bus_index[bus]]] == 1]
    fits[alone] |= given_kv[alone] > nominal_kv[alone]
    wrong = (nominal_kv > 0) & ~fits
    base_kv = np.where(wrong, nominal_kv, given_kv)
    base_kv[base_kv <= 0] = max(base_kv.max(), 1.0)  # dead buses
    names = list(bus_index)
    return base_kv, {names[k]: float(base_kv[k]) for k in np.flatnonzero(wrong).tolist()}


def _ratio(one: float, other: float) -> float:
    return min(one, other) / max(one, other, 1e-9)
