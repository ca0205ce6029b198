"""Which parts of a feeder are grounded, and which way each transformer may carry supply.

OpenDSS solves a back-fed transformer without complaint, so these rules of practice are kept by the topology.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from .._records.arrays import Bools, Ints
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
    if transformer.phases > 1 and not _is_grounded(feeder, transformer, energised):
        bus = links_of(feeder).bus_index[transformer.buses[energised]]
        return UNGROUNDED if grounded_buses(feeder)[bus] else None
    return None


def transformers_on_loops(feeder: Feeder, switched: Ints) -> list[Branch]:
    """Return the transformers that some switching could feed from either side, and those on the way to them.

    `switched` has the two buses of each switch as a row. The service transformers of a large feeder, each the only
    supply of its secondary, are left out.
    """
    links, count = links_of(feeder), len(feeder.buses)
    through = links.is_transformer[links.bus_owner]
    sources = [(links.source_buses[0], bus) for bus in links.source_buses]
    level = components(count, *np.vstack([np.array([links.bus_a, links.bus_b]).T[~through], switched, sources]).T)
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


_grounded = WeakKeyDictionary[Feeder, Bools]()


def grounded_buses(feeder: Feeder) -> Bools:
    """Return, for each bus, whether its system has a ground reference as the feeder stands.

    A source gives one, and so does a grounded winding whose other side is not grounded, as in a delta-wye transformer
    or a grounding bank. A wye-wye transformer and a single-phase regulator only pass it on.
    """
    if feeder not in _grounded:
        links = links_of(feeder)
        references, isolating = list(links.source_buses), np.zeros(len(feeder.branches), dtype=bool)
        for k in np.flatnonzero(links.is_transformer).tolist():
            unit = feeder.branches[k]
            grounded = [_is_grounded(feeder, unit, winding) for winding in range(len(unit.buses))]
            if unit.conducts and not (all(grounded) or (unit.phases == 1 and _is_regulating(unit))):
                isolating[k] = True
                references += [links.bus_index[bus] for bus in _grounding_sides(unit, grounded)]
        joins = ~isolating[links.bus_owner]
        system = components(len(feeder.buses), links.bus_a[joins], links.bus_b[joins])
        _grounded[feeder] = np.isin(system, system[references])
    return _grounded[feeder]


def _grounding_sides(unit: Branch, grounded: Sequence[bool]) -> list[str]:
    """Return the buses that a transformer grounds. The primary of an open-wye bank grounds nothing."""
    primary_kv = max(winding.kv for winding in unit.windings)
    sides = zip(unit.buses, unit.windings, grounded, strict=True)
    return [bus for bus, winding, on in sides if on and (unit.phases > 1 or winding.kv < primary_kv)]


def _is_regulating(unit: Branch) -> bool:
    """Return whether all the windings are rated for one voltage level."""
    kv = [winding.kv for winding in unit.windings]
    return max(kv) < _STEP_RATIO * min(kv)


def _is_grounded(feeder: Feeder, unit: Branch, winding: int) -> bool:
    """Return whether a winding is connected to ground, directly or by a neutral that another branch shares."""
    if unit.kind == "autotrans":
        return True
    nodes = unit.nodes[winding]
    if unit.windings[winding].delta and unit.phases > 1:
        return GROUND in nodes[: unit.phases]
    return GROUND in nodes or any(n >= 0 and not feeder.live[n] and n in links_of(feeder).wired_nodes for n in nodes)
