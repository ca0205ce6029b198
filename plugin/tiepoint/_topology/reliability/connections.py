"""Lists the bus-to-bus connections of a feeder, with the switches and protective devices on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.feeder import Feeder, Switch
from ..feeders import Head
from ..isolators import ProtectiveSwitch
from ..links import links_of


class Connections(NamedTuple):
    """The bus-to-bus connections, as arrays with a column for each connection.

    Each branch that conducts or that the study may close is one connection, or two if it has three windings.
    """

    branch: Ints
    """The position of each connection's branch in `Feeder.branches`."""
    buses: Ints
    """The two buses of each connection, with a row for each end."""
    switch: Ints
    """The study's switch that it belongs to, or -1."""
    closed: Bools
    """Whether it conducts as is."""
    isolates: Bools
    """Whether a crew can open it. A closed switch of the model can be opened even if the plan may not move it."""
    guarded: Bools
    """Whether a protective device stands at each end, a row for each."""
    added_breakers: int
    """How many feeders have a breaker at their head that the model does not draw."""


def connections_of(feeder: Feeder, switches: Sequence[Switch], heads: Sequence[Head]) -> Connections:
    """Return the connections, with a breaker at each of the `heads`."""
    links = links_of(feeder)
    index, position = links.bus_index, links.position
    poles = [
        (position[line.name], index.get(line.buses[0], -1), index.get(line.buses[1], -1), s)
        for s, switch in enumerate(switches)
        if not isinstance(switch, ProtectiveSwitch)  # it is closed in normal operation, and counts as protection below
        for line in switch.lines
    ]
    movable = np.array(poles, dtype=np.intp).reshape(-1, 4).T
    is_fixed = ~np.isin(links.bus_owner, movable[0])
    fixed = np.array([links.bus_owner, links.bus_a, links.bus_b, np.full(len(is_fixed), -1)])[:, is_fixed]
    table = np.hstack([fixed, movable[:, movable.min(axis=0) >= 0]])
    branch, buses, switch = table[0], table[1:3], table[3]

    devices = [device for device in feeder.protectors if device.switched in position]
    opened = [(position[device.switched], device.switched_terminal - 1) for device in devices]
    places = [k * len(index) + index.get(bus, -1) for k, t in opened for bus in feeder.branches[k].buses[t : t + 1]]
    place_of_end = branch * len(index) + buses
    guarded = np.isin(place_of_end, places)
    flagged = np.array([b.flagged for b in feeder.branches], dtype=bool)[branch]
    closed = np.array([*(s.closed for s in switches), True], dtype=bool)[switch]

    drawn = set(branch[guarded[0] | guarded[1]].tolist())
    added_breakers = sum(any(position[b.name] not in drawn for b in head.branches) for head in heads)
    starts = [(b.name, bus) for head in heads for b, bus in zip(head.branches, head.near_buses, strict=False)]
    guarded |= np.isin(place_of_end, [position[name] * len(index) + index[bus] for name, bus in starts])
    # once closed, a tie at a substation bus starts a new feeder
    guarded |= ~closed & np.isin(buses, [index[bus] for _, bus in starts])
    return Connections(branch, buses, switch, closed, (switch >= 0) | flagged, guarded, added_breakers)
