"""Where each feeder leaves its substation. A breaker stands there whether or not the model draws one."""

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.feeder import Feeder
from ..links import links_of
from ..sets import components
from .connections import Connections
from .rates import PRIMARY_KV, bus_kv

_LONGEST_BUSBAR_KM = 0.0015
"""Models draw busbars and jumpers as lines of a metre or less."""


def feeder_heads(feeder: Feeder, connections: Connections, load_buses: Ints) -> Bools:
    """Return whether each end of each connection is a feeder's head that the model gives no protective device.

    A substation starts at a source, or at a transformer that steps down from subtransmission. It takes in its
    transformers, regulators and busbars, and each closed switch that leads only to more switches. Every other switch,
    and every line, that leaves it is the head of a feeder.
    """
    links, ends, kv = links_of(feeder), connections.buses, bus_kv(feeder)
    is_span = feeder.failure_data.length_km[connections.branch] > _LONGEST_BUSBAR_KM
    is_guarded = connections.guarded.any(axis=0) & links.is_line[connections.branch]
    divides = is_span | connections.isolates | is_guarded
    block = components(len(kv), *ends[:, ~divides])
    in_field = np.zeros(len(kv), dtype=bool)
    in_field[block[load_buses]] = in_field[block[ends[:, is_span & ~connections.isolates]]] = True

    steps_down = (kv[ends] > PRIMARY_KV[1]).sum(axis=0) == 1
    in_station = np.zeros(len(kv), dtype=bool)
    in_station[block[[links.bus_index[source.bus] for source in feeder.sources]]] = True
    in_station[block[ends[:, steps_down & ~divides]]] = True
    couplers = block[ends[:, divides & connections.closed & ~is_span & ~is_guarded]]
    while (joins := in_station[couplers[::-1]] & ~in_station[couplers] & ~in_field[couplers]).any():
        in_station[couplers[joins]] = True

    inside = in_station[block[ends]]
    leaves = inside & (is_span | ~inside[::-1]) & ((kv[ends] <= PRIMARY_KV[1]) | ~steps_down.any())
    return leaves & ~connections.guarded & ~(is_guarded & ~is_span)
