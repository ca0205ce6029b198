"""Gives each branch a failure rate and a repair time, from the model or else from the options."""

from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.feeder import Feeder
from ..links import links_of
from ..primary import PRIMARY_V

_SUBTRANSMISSION_V = 50_000 / 3**0.5
"""Lines above this voltage base to neutral supply substations, and are no part of a distribution feeder."""


class Rates(NamedTuple):
    """The failure rates and repair times, as arrays with an entry for each of `Feeder.branches`."""

    per_year: Floats
    repair_h: Floats
    rate_assumed: Bools
    """The primary lines whose rate comes from the options."""
    repair_assumed: Bools
    """The branches that can fail, and whose repair time comes from the options."""


def failure_rates(feeder: Feeder, per_km_year: float, repair_h: float) -> Rates:
    """Return the rates of all branches, with these values for the primary lines whose model states none.

    In a master that has no line at a primary voltage, every line counts as primary.
    """
    stated, links, bus_v = feeder.failure_data, links_of(feeder), np.zeros(len(feeder.buses))
    bus_v[feeder.node_bus] = feeder.node_base_v
    branch_v = np.zeros(len(feeder.branches))
    branch_v[links.bus_owner] = bus_v[links.bus_a]
    for k in np.flatnonzero(branch_v == 0).tolist():  # open lines have no link, and a plan may close them
        ends = (links.bus_index.get(bus) for bus in feeder.branches[k].buses)
        branch_v[k] = max((bus_v[end] for end in ends if end is not None), default=0.0)
    has_length = stated.length_km > 0
    primary = has_length & (branch_v > PRIMARY_V) & (branch_v <= _SUBTRANSMISSION_V)
    master = (
        np.array([feeder.area.master_of(branch.name) for branch in feeder.branches]) if feeder.area else 0 * primary
    )
    has_primary = np.isin(master, master[primary]) | ((master < 0) & primary.any())
    rate_assumed = np.isnan(stated.per_year) & np.where(has_primary, primary, has_length)
    per_year = np.where(rate_assumed, per_km_year * stated.length_km, np.nan_to_num(stated.per_year))
    no_repair = np.isnan(stated.repair_h)
    return Rates(per_year, np.where(no_repair, repair_h, stated.repair_h), rate_assumed, no_repair & (per_year > 0))
