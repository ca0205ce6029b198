"""Finds which parts of a feeder are grounded, and which way each transformer may carry supply.

OpenDSS solves a back-fed transformer without complaint, so these rules of practice are kept by the topology.
"""

from collections.abc import Collection, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from .._records.arrays import Ints
from .._records.feeder import GROUND, Branch, Feeder
from .links import links_of
from .sets import components

_STEP_RATIO = 1.25
"""Two windings further apart than this are on different voltage levels. A booster's stay within it."""

BACK_FEED = "back-feed {} from the secondary side"
UNGROUNDED = "back-feed a grounded system through the ungrounded winding of {}"
ONE_WAY_REGULATOR = "feed the one-way regulator {} from behind"
"""Why supply may not pass a transformer in some direction. Each follows "would", and takes the transformers' names."""


def is_transformer(branch: Branch) -> bool:
    return branch.kind in ("transformer", "autotrans")


def why_barred(feeder: Feeder, transformer: Branch, supplied: int, energised: int) -> str | None:
    """Return why one winding may not newly be energised from another, or None if it may. Windings count from 0."""
    levels = feeder.node_base_v[[max(transformer.nodes[winding]) for winding in (supplied, energised)]]
    if levels[1] > _STEP_RATIO * levels[0] and not _is_regulating(transformer):
        return BACK_FEED
    if transformer.phases > 1 and not _has_grounded_winding(feeder, transformer, energised):
        return UNGROUNDED if is_grounded(feeder, transformer.buses[energised]) else None
    return None


def transformers_on_loops(feeder: Feeder, switched: Sequence[tuple[str, ...]] = ()) -> list[Branch]:
    """Return the transformers that some switching could feed from either side, and those on the way to them.

    `switched` has the two buses of each open switch. The service transformers of a large feeder, each the only
    supply of its secondary, are left out.
    """
    links, count = links_of(feeder), len(feeder.buses)
    through = links.is_transformer[links.bus_owner]
    joined = [(links.source_buses[0], bus) for bus in links.source_buses]
    joined += [(links.bus_index[a], links.bus_index[b]) for a, b in switched]
    level = components(count, *links.systems[np.array(joined)].T)[links.systems]
    # The units of a bank join the same two buses, and are no loop.
    low, high = np.sort([links.bus_a[through], links.bus_b[through]], axis=0)
    banks, bank_of = np.unique(low * count + high, return_inverse=True)
    ends, kept = level[np.array(np.divmod(banks, count))], np.ones(len(banks), dtype=bool)
    while True:
        is_leaf = np.bincount(ends[:, kept].ravel(), minlength=count) == 1
        is_leaf[level[links.source_buses[0]]] = False
        if not (spurs := kept & is_leaf[ends].any(axis=0)).any():
            return [feeder.branches[k] for k in np.unique(links.bus_owner[through][kept[bank_of]]).tolist()]
        kept &= ~spurs


_grounded = WeakKeyDictionary[Feeder, dict[int, bool]]()


def is_grounded(feeder: Feeder, bus: str) -> bool:
    """Return whether the system that a bus belongs to has a ground reference as the feeder stands.

    A source gives one, and so does a grounded winding whose other side is not grounded, as in a delta-wye transformer
    or a grounding bank. A wye-wye transformer and a single-phase regulator only pass it on.
    """
    links = links_of(feeder)
    known, start = _grounded.setdefault(feeder, {}), int(links.systems[links.bus_index[bus]])
    if start not in known:
        known[start] = finds_ground(feeder, links.systems, start)
    return known[start]


def finds_ground(feeder: Feeder, system: Ints, start: int, ignoring: Collection[str] = ()) -> bool:
    """Return whether the system `start` has a ground reference, its own or one that transformers pass on to it.

    `system` labels each bus as `Links.systems` does. The transformers in `ignoring` count as absent.
    """
    links = links_of(feeder)
    through = links.is_transformer[links.bus_owner]
    owners, sides = links.bus_owner[through], system[np.array([links.bus_a[through], links.bus_b[through]])]
    sources, queue = set(system[links.source_buses].tolist()), [start]
    seen = set(queue)
    for here in queue:
        if here in sources:
            return True
        for k in owners[(sides == here).any(axis=0)].tolist():
            if (unit := feeder.branches[k]).name in ignoring:
                continue
            systems = [int(system[links.bus_index[own]]) for own in unit.buses]
            grounded = [_has_grounded_winding(feeder, unit, winding) for winding in range(len(systems))]
            if all(grounded) or (unit.phases == 1 and _is_regulating(unit)):
                if not sources.isdisjoint(systems):
                    return True
                queue += set(systems) - seen
                seen.update(systems)
            elif any(grounded[w] and _can_ground(unit, w) for w, own in enumerate(systems) if own == here):
                return True
    return False


def sole_grounding_banks(feeder: Feeder) -> list[str]:
    """Return the grounding banks whose systems have no other kind of ground, such as a grounded supply winding."""
    links, banks = links_of(feeder), {}
    for unit in (feeder.branches[k] for k in np.flatnonzero(links.is_transformer).tolist()):
        if unit.phases > 1 and unit.conducts and any(winding.delta for winding in unit.windings):
            highest_kv = max(winding.kv for winding in unit.windings)
            for k, winding in enumerate(unit.windings):
                if _STEP_RATIO * winding.kv > highest_kv and _has_grounded_winding(feeder, unit, k):
                    banks[unit.name] = int(links.systems[links.bus_index[unit.buses[k]]])
    alone = {system for system in set(banks.values()) if not finds_ground(feeder, links.systems, system, banks)}
    return [name for name, system in banks.items() if system in alone]


def _can_ground(unit: Branch, winding: int) -> bool:
    """Return whether a grounded winding holds its system's neutral. The primary of an open-wye bank does not."""
    return unit.phases > 1 or unit.windings[winding].kv < max(other.kv for other in unit.windings)


def _is_regulating(unit: Branch) -> bool:
    """Return whether all the windings are rated for one voltage level."""
    kv = [winding.kv for winding in unit.windings]
    return max(kv) < _STEP_RATIO * min(kv)


def _has_grounded_winding(feeder: Feeder, unit: Branch, winding: int) -> bool:
    """Return whether a winding is connected to ground, directly or by a neutral that another branch shares."""
    if unit.kind == "autotrans":
        return True
    nodes = unit.nodes[winding]
    if unit.windings[winding].delta and unit.phases > 1:
        return GROUND in nodes[: unit.phases]
    return GROUND in nodes or any(n >= 0 and not feeder.live[n] and n in links_of(feeder).wired_nodes for n in nodes)
