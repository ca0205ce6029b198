"""Finds where regulators measure their voltage, and which of them regulate the same conductors."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .._records.controls import Regulator
from .._records.feeder import GROUND, Branch, Feeder
from .links import links_of
from .service import phase_pairs
from .sets import components


def pt_pairs(feeder: Feeder, regulator: Regulator, transformer: Branch) -> list[tuple[int, int]]:
    """Return the two nodes of a regulator's PT on each phase, as OpenDSS connects it.

    A PT at a remote bus has one phase. It lies between the first two nodes named if the regulated winding is a delta,
    and otherwise between the first and ground.
    """
    end = regulator.sensed_winding - 1
    delta = transformer.windings[end].delta
    if regulator.remote_bus:
        bus, *numbers = regulator.remote_bus.split(".")
        names = [f"{bus}.{number}" for number in (numbers or ["1"])[: 1 + delta]]
        first, second, *_ = *(feeder.nodes.index(name) if name in feeder.nodes else GROUND for name in names), GROUND
        if first != GROUND:
            return [(first, second)]
    nodes, phases = transformer.nodes[end], transformer.phases
    if transformer.kind == "autotrans":
        return [(node, GROUND) for node in nodes[:phases]]
    if delta and phases == 3 and _delta_runs_backwards(transformer, regulator.low_side_leads):
        return [(nodes[k], nodes[(k - 1) % 3]) for k in range(3)]
    return phase_pairs(nodes, phases, delta)


def _delta_runs_backwards(transformer: Branch, low_side_leads: bool) -> bool:
    """Return whether phase 1 of a delta lies between nodes 1 and 3, which is how OpenDSS shifts a bank's angle."""
    first, second = transformer.windings[:2]
    high_side = first if first.kv >= second.kv else second
    return first.delta != second.delta and high_side.delta != low_side_leads


def parallel_regulators(feeder: Feeder, opened: Iterable[str] = ()) -> list[list[int]]:
    """Return the groups of regulators whose regulated windings are joined, once the branches `opened` are open.

    The regulators of a group are given by their places in `feeder.regulators`. Unequal taps drive a current round
    them, and neither's control can tell its own tap from the voltage that they share.
    """
    if len(feeder.regulators) < 2:
        return []
    links = links_of(feeder)
    joins = np.array([not branch.windings for branch in feeder.branches]) & ~links.among(opened)
    zone = components(len(feeder.nodes), links.a[joins[links.owner]], links.b[joins[links.owner]])
    groups = defaultdict[frozenset[int], list[int]](list)
    for k, regulator in enumerate(feeder.regulators):
        transformer = feeder.branches[links.position[regulator.transformer]]
        nodes = transformer.nodes[regulator.sensed_winding - 1][: max(transformer.phases, 2)]
        if transformer.conducts:
            groups[frozenset(int(zone[node]) for node in nodes if node >= 0)].append(k)
    return [group for group in groups.values() if len(group) > 1]
