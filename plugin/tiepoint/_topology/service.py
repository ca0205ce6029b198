"""Finds the points at which voltage is judged, across each load and along the primary, and their nominal voltages."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._records.feeder import GROUND, Feeder
from .._records.service import ServicePoints
from .links import conductor_links
from .primary import PRIMARY_V
from .sets import DisjointSets

_ROOT_3 = math.sqrt(3)
_MULTIPLES = np.array([0.5, 1 / _ROOT_3, _ROOT_3 / 2, 1.0, _ROOT_3, 2.0])
"""The voltages that can lie between two conductors, per unit of the winding's, as on a centre tap or a high leg."""
# A bus's voltage base is taken as nominal if |ln(base / nameplate)| is below a tolerance. _OFF_NOMINAL allows for an
# off-nominal winding. A centre tap gets the tighter _SAME, since it is often given a three-phase secondary's base.
_OFF_NOMINAL, _SAME = 0.12, 0.01
_SERIES_RATIO = 2.0
"""A winding whose ends are both at this many times its rating to ground is in series with the line."""


class _Supply(NamedTuple):
    """The winding or source that sets a conductor's voltage."""

    node: int
    """The conductor's own node there."""
    rated_v: float
    solved_v: float
    grounded: bool
    centre_tap: bool


def phase_pairs(nodes: Sequence[int], phases: int, delta: bool) -> list[tuple[int, int]]:
    """Return the two conductors of each phase of a device or winding, as OpenDSS connects them."""
    if not delta or phases == 1:
        return [(node, nodes[phases]) for node in nodes[:phases]]
    return [(nodes[k], nodes[k + 1 if phases == 2 else (k + 1) % phases]) for k in range(phases)]


def service_points(feeder: Feeder) -> ServicePoints:
    """Return the pairs of conductors across which voltage is judged.

    A pair's nominal voltage comes from the winding that feeds it, so a load with a wrong `kV` is judged rightly.
    """
    supplies, live = _supplies(feeder), [*feeder.live.tolist(), False]
    rows = [
        (device.name, *(pair if pair[0] >= 0 else pair[::-1]), k if k < len(feeder.loads) else -1)
        for k, device in enumerate((*feeder.loads, *feeder.inverters))
        for pair in phase_pairs(device.nodes, device.phases, device.delta)
        if pair[0] != pair[1]
    ]
    taken = {frozenset(row[1:3]) for row in rows}
    rows += [row for row in _primary(feeder, supplies, live) if frozenset(row[1:3]) not in taken]
    rows = [row for row in rows if live[row[1]] or live[row[2]]]
    nodes = np.array([row[1:3] for row in rows], dtype=np.intp).reshape(-1, 2).T
    load = np.array([row[3] for row in rows], dtype=np.intp)
    counts = [unit.customers for unit in feeder.loads]
    # Where a model counts no customers at all, weights of 0 would hide every violation from the search.
    weights = np.array([*(counts if any(counts) else [1] * len(counts)), 0])
    customers = weights[load] / np.bincount(load + 1)[load + 1]
    return ServicePoints(tuple(row[0] for row in rows), nodes, _nominal_v(feeder, supplies, *nodes), load, customers)


def _supplies(feeder: Feeder) -> list[_Supply | None]:
    """Return what sets the voltage of each node, with one more entry for ground.

    Where a conductor has several, a source counts first, then a secondary winding, then a primary one.
    """
    conductors, volts = DisjointSets(len(feeder.nodes)), [*feeder.node_volts.tolist(), 0j]
    windings: list[tuple[int, Sequence[int], int, float, bool, bool]] = [
        (0, (*source.nodes, GROUND), source.phases, kv, False, False)
        for source, kv in zip(feeder.sources, feeder.source_kv, strict=True)
    ]
    for branch in feeder.branches:
        if branch.kind not in ("transformer", "autotrans"):
            for a, b in conductor_links(branch):
                conductors.union(a, b)
        elif branch.enabled:
            for k, (ends, (kv, delta)) in enumerate(zip(branch.nodes, branch.windings, strict=True)):
                if branch.kind == "autotrans":  # its series winding ends on the common one, and is rated to ground
                    ends = (*ends[: branch.phases], GROUND)
                centre_tap = k > 0 and branch.phases == 1 and len(branch.nodes) > 2
                if is_boosting(volts, ends, kv):
                    conductors.union(*ends)
                elif not _spans_two_levels(volts, ends):
                    windings.append((1 if k else 2, ends, branch.phases, kv, delta, centre_tap))
    found: dict[int, _Supply] = {}
    for _, nodes, phases, kv, delta, centre_tap in sorted(windings, key=lambda winding: winding[0]):
        rated_v = 1e3 * kv / (1 if delta or phases == 1 else _ROOT_3)
        for a, b in phase_pairs(nodes, phases, delta):
            if (solved_v := abs(volts[a] - volts[b])) > 0.3 * rated_v > 0:
                neutral = not (delta and phases > 1) and min(abs(volts[a]), abs(volts[b])) < 0.1 * solved_v
                for node in {a, b} - {GROUND}:
                    found.setdefault(conductors.find(node), _Supply(node, rated_v, solved_v, neutral, centre_tap))
    return [*(found.get(conductors.find(node)) for node in range(len(feeder.nodes))), None]


def is_boosting(volts: Sequence[complex] | Mapping[int, complex], ends: Sequence[int], kv: float) -> bool:
    """Return whether a winding lies in the line, as a booster's does, so that it adds to a voltage and sets none."""
    return len(ends) == 2 and min(abs(volts[node]) for node in ends) > _SERIES_RATIO * 1e3 * kv


def _spans_two_levels(volts: list[complex], ends: Sequence[int]) -> bool:
    """Return whether a winding lies between two voltages of one phase, as an autotransformer's series winding does."""
    if len(ends) != 2:
        return False
    lower, higher = sorted((volts[node] for node in ends), key=abs)
    return abs(lower) > 0.15 * abs(higher) > 0 and abs(cmath.phase(lower / higher)) < math.radians(20)


def _primary(feeder: Feeder, supplies: list[_Supply | None], live: list[bool]) -> Iterator[tuple[str, int, int, int]]:
    """Yield the primary's points: phase to neutral on a grounded system, and phase to phase on an ungrounded one."""
    by_bus = defaultdict(list)
    for node in np.flatnonzero(feeder.node_base_v > PRIMARY_V).tolist():
        by_bus[feeder.node_bus[node]].append(node)
    for nodes in by_bus.values():
        phases = [node for node in nodes if live[node]]
        if all((supply := supplies[node]) is None or supply.grounded for node in phases):
            neutral = next((n for n in nodes if not live[n] and feeder.nodes[n].endswith(".4")), GROUND)
            yield from ((f"node {feeder.nodes[node]}", node, neutral, -1) for node in phases)
        else:
            for a, b in zip(phases, phases[1:] + phases[:1] * (len(phases) > 2), strict=False):
                yield f"nodes {feeder.nodes[a]}-{feeder.nodes[b].rpartition('.')[2]}", a, b, -1


def _nominal_v(feeder: Feeder, supplies: list[_Supply | None], near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Return each pair's nominal voltage: the rating of its winding, times the share of it that the pair spans."""
    volts, base_v = np.append(feeder.node_volts, 0), feeder.node_base_v[near]
    table = np.array([supply or (-2, np.nan, np.nan, 0, 0) for supply in supplies], dtype=float)
    start = np.where(table[:, 0] < 0, np.arange(len(table)), table[:, 0]).astype(int)
    across_v = np.maximum(np.abs(volts[start[near]] - volts[start[far]]), 1e-9)
    _, rated_v, solved_v, _, centre_tap = table[np.where(np.isnan(table[near, 1]), far, near)].T

    def nearest(choices: np.ndarray, to: np.ndarray) -> np.ndarray:
        return choices[np.abs(np.log(choices / np.nan_to_num(to, nan=1.0)[:, None])).argmin(axis=1)]

    plate_v = np.where(np.isnan(rated_v), across_v, rated_v * nearest(_MULTIPLES, across_v / solved_v))
    by_base_v = base_v * nearest(np.array([1.0, _ROOT_3]), plate_v / base_v)
    fits = np.abs(np.log(by_base_v / plate_v)) < np.where(centre_tap, _SAME, _OFF_NOMINAL)
    return np.where(fits | np.isnan(rated_v), by_base_v, plate_v)
