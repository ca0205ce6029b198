"""Finds which of the source's phases each load needs and each switch carries, as bit masks."""

from collections.abc import Sequence

import numpy as np

from ..._records.arrays import Ints
from ..._records.feeder import Feeder, Switch
from ..links import conductor_links, links_of
from ..primary import PRIMARY_V
from ..sets import components

PHASE_COUNT = 3
ALL_PHASES = 2**PHASE_COUNT - 1


def node_phases(feeder: Feeder, switches: Sequence[Switch]) -> Ints:
    """Return the bit mask of the phases that feed each node, with a final 0 for ground.

    They are traced along the conductors, since node numbers change at a service transformer, and in some models from
    one line to the next. A secondary conductor needs every phase of its transformer's primary winding.
    """
    links, size = links_of(feeder), len(feeder.nodes)
    open_lines = (line for switch in switches for line in switch.lines if not line.intact)
    ties = [pair for line in open_lines for pair in conductor_links(line, force_closed=True)]
    conductor = components(size, *np.hstack([[links.a, links.b], np.array(ties, dtype=np.intp).reshape(-1, 2).T]))
    phases = np.zeros(size, dtype=np.intp)
    for source in feeder.sources:
        own = conductor[feeder.phase_nodes(source)[:PHASE_COUNT]].tolist()
        for label in own:
            taken = np.bitwise_or.reduce(phases[own])
            phases[label] = phases[label] or next((1 << k for k in range(PHASE_COUNT) if not taken >> k & 1), 0)
    phases = np.append(phases[conductor], 0)

    is_secondary = feeder.node_base_v <= PRIMARY_V
    within = is_secondary[links.a] & is_secondary[links.b]
    run = components(size, links.a[within], links.b[within])
    needs, bits, secondary = np.zeros(size, dtype=np.intp), phases.tolist(), is_secondary.tolist()
    for k in np.unique(links.owner[is_secondary[links.a] != is_secondary[links.b]]).tolist():
        nodes = [n for winding in feeder.branches[k].nodes for n in winding if n >= 0]
        # A sum of distinct single bits is their union.
        needs[run[[n for n in nodes if secondary[n]]]] |= sum({bits[n] for n in nodes if not secondary[n]})
    phases[:-1] |= needs[run] * feeder.live
    return phases


def phases_of(phases: Ints, groups: Sequence[Sequence[int]]) -> Ints:
    """Return the union of the phases of each group of nodes. No group may be empty."""
    if not groups:
        return np.zeros(0, dtype=np.intp)
    sizes = np.array([len(group) for group in groups])
    nodes = np.maximum([n for group in groups for n in group], -1)
    return np.bitwise_or.reduceat(phases[nodes], np.cumsum(sizes) - sizes)
