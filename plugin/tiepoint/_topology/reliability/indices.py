"""Computes the reliability indices of a topology, by the analytical method of Billinton and Allan.

One permanent failure occurs at a time. It takes supply from some loads for each of up to three stages:

1. Until remote switching is done: the loads that the protective devices around the failure cut off.
2. Until a crew has switched: those of them that the remote switches cannot feed again.
3. Until the repair: those that no switching can feed again. Ties are taken to have the capacity.

An interruption that is over within five minutes is momentary (IEEE Std 1366), and counts in no index.

In each stage the failure takes out one vertex of a graph, and the loads that wait are those which that vertex
dominates. The graph of the last stage has every switch closed, so it is the same for all topologies.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.feeder import Switch
from ..._records.reliability import MOMENTARY_H, REMOTE_SWITCHING_H, Indices
from ..sets import components
from .dominators import Dominators
from .rates import Rates
from .zones import GRID, Zones


def _sums(labels: Ints, values: Floats, size: int = 0) -> Floats:
    """Return the sum of the values that have each label."""
    return np.asarray(np.bincount(labels, values, size), dtype=float)


class _Stage(NamedTuple):
    """The graph that tells which zones are without supply in one stage of each failure.

    It holds for the loads of one `group`, or for all loads if `group` is None.
    """

    vertex: Ints
    """The vertex of each zone."""
    tree: Dominators
    group: int | None = None

    def suffered(self, by_zone: Floats) -> Floats:
        """Return, for the loads of each zone, the sum of a figure over the zones whose failure leaves them waiting."""
        return self.tree.sum_above(_sums(self.vertex, by_zone))[self.vertex]

    def waiting(self, by_zone: Floats) -> Floats:
        """Return, for a failure in each zone, the sum of a figure over the zones that it leaves waiting."""
        return self.tree.sum_below(_sums(self.vertex, by_zone))[self.vertex]

    def leaves_waiting(self, failed: int, zones: Ints) -> Bools:
        """Return whether a failure in one zone leaves each of these zones waiting."""
        return self.tree.dominates(self.vertex[failed], self.vertex[zones])


class Unrestored(NamedTuple):
    """The result of one restoration: if any of `branches` fails, `loads` stay without supply. Both hold positions."""

    branches: Ints
    loads: Ints


class WithLimits(NamedTuple):
    """The indices when restorations must keep the limits, with arrays that have an entry for each restoration."""

    indices: Indices
    unlimited: Indices
    """The indices if every tie could carry any load."""
    per_year: Floats
    """How often each restoration is needed."""
    saidi_h: Floats
    unlimited_saidi_h: Floats


class Reliability:
    """Evaluates topologies of one feeder, each in a time that is linear in the number of zones.

    `remote` says for each of the `switches` whether it has remote control. `customers` and `load_kw` have an entry
    for each load. A topology is given as the state of each switch, True for closed. It may leave out the last switches,
    which are then open.
    """

    def __init__(
        self,
        zones: Zones,
        rates: Rates,
        switching_h: float,
        remote: Bools,
        customers: Floats,
        load_kw: Floats,
        switches: Sequence[Switch] = (),
    ) -> None:
        self.zones, self.rates = zones, rates
        self.switches = switches
        self._switching_h = switching_h
        self._remote = remote
        self._switch_count = len(remote)
        self.is_remote = np.append(remote, False)[zones.switch]
        self._has_remote = bool(self.is_remote.any())
        remote_h = min(REMOTE_SWITCHING_H, switching_h) if self._has_remote else switching_h
        per_year = np.where(zones.of_branch == GRID, 0.0, rates.per_year)
        # A repair that is quicker than switching ends the interruption.
        ends_h = np.minimum(rates.repair_h, [[remote_h], [switching_h], [np.inf]])
        # A load's whole interruption is counted in the first stage that it waits through beyond the five minutes.
        stage_ends_h = np.vstack([0 * per_year, np.where(ends_h > MOMENTARY_H, ends_h, 0.0)])
        becomes_sustained = np.diff((stage_ends_h > 0).astype(float), axis=0)
        self._per_year = _sums(zones.of_branch, per_year, zones.count)
        self._stage_per_year = [_sums(zones.of_branch, per_year * share, zones.count) for share in becomes_sustained]
        """For each stage and zone, the failures a year whose interruptions become sustained in that stage."""
        self._stage_h = [_sums(zones.of_branch, per_year * h, zones.count) for h in np.diff(stage_ends_h, axis=0)]
        """For each stage and zone, the hours a year that the zone's failures spend in that stage."""

        # Loads that can use the same ties form a group. Most feeders have only one.
        needs, need_of_load = np.unique(zones.load_phases, return_inverse=True)
        usable = [((zones.phases & need) == need).tobytes() for need in needs]
        distinct = list(dict.fromkeys(usable))
        self._usable = [np.frombuffer(devices, dtype=bool) for devices in distinct]
        self._group = np.array([distinct.index(devices) for devices in usable], dtype=np.intp)[need_of_load]
        self._repair = [
            _Stage(np.arange(zones.count), Dominators(zones.count, *zones.ends[:, devices]), group)
            for group, devices in enumerate(self._usable)
        ]
        self._repair_h = np.array([stage.suffered(self._stage_h[2]) for stage in self._repair]).reshape(-1, zones.count)
        counts = [stage.suffered(self._stage_per_year[2]) for stage in self._repair]
        self._repair_per_year = np.array(counts).reshape(-1, zones.count)
        self._customers_of_load, self._kw_of_load = customers, load_kw
        self._customers = self._by_group(customers)
        self.customer_count = float(self._customers.sum())
        self._load_kw = self._by_group(load_kw)

    def with_load(self, load_kw: Floats) -> Self:
        """Return an evaluator of the same feeder with another average kW for each load."""
        other = copy(self)
        other._kw_of_load, other._load_kw = load_kw, self._by_group(load_kw)
        return other

    def upgraded(self, switches: Collection[int], *, is_remote: bool) -> "Reliability":
        """Return an evaluator in which these switches are reclosers, or with `is_remote` have remote control."""
        zones, remote = self.zones, self._remote
        if is_remote:
            remote = remote | np.isin(np.arange(len(remote)), list(switches))
        else:
            zones = replace(zones, protective=zones.protective | np.isin(zones.switch, list(switches)))
        loads = self._customers_of_load, self._kw_of_load
        return Reliability(zones, self.rates, self._switching_h, remote, *loads, self.switches)

    def stage_terms(self, index: str, *, with_remote: bool) -> tuple[Floats, Floats, Floats, list[Bools]]:
        """Return what an index is made of before a crew has switched, `with_remote` as if some switch had it.

        That is each zone's part in the first stage and in the second, the customers or kW by group of loads and zone,
        and the devices that each group can be fed through.
        """
        own = self.upgraded(range(self._switch_count), is_remote=True) if with_remote else self
        first, second, _ = own._stage_per_year if index == "saifi" else own._stage_h
        return first, second, self._load_kw if index == "ens_kwh" else self._customers, self._usable

    def indices(self, closed: Bools) -> Indices | None:
        """Return the indices of a topology, or None if it leaves customers without supply or there are none."""
        tripped, *manual = self._switching_stages(closed)
        customers = self._customers.sum(axis=0)
        if not self.customer_count or customers[~tripped.tree.reached[tripped.vertex]].any():
            return None
        hours = self._repair_h + tripped.suffered(self._stage_h[0])
        counts = self._repair_per_year + tripped.suffered(self._stage_per_year[0])
        for stage in manual:
            hours[stage.group] += stage.suffered(self._stage_h[1])
            counts[stage.group] += stage.suffered(self._stage_per_year[1])
        return Indices(
            saifi=float(np.vdot(self._customers, counts)) / self.customer_count,
            saidi_h=float(np.vdot(self._customers, hours)) / self.customer_count,
            ens_kwh=float(np.vdot(self._load_kw, hours)),
        )

    def mean_indices(self, closed: Bools) -> Indices | None:
        """Return the indices of a schedule with a row of switch states for each step, each step weighing the same."""
        steps = Counter(state.tobytes() for state in closed)
        found = [self.indices(np.frombuffer(state, dtype=bool)) for state in steps]
        if None in found:
            return None
        return Indices(*np.average(np.array(found), axis=0, weights=list(steps.values())).tolist())

    def with_limits(self, closed: Bools, restorations: Sequence[Unrestored]) -> WithLimits | None:
        """Return the indices of a topology if the loads that these restorations leave out wait for the repair.

        Only loads downstream of the failure are counted, since only they depend on a tie. A restoration leaves out
        others merely because it isolates a whole section, where a fuse or a locked switch would take out less.
        """
        if (unlimited := self.indices(closed)) is None:
            return None
        zones, (tripped, *manual) = self.zones, self._switching_stages(closed)
        later = [(stage, self._stage_h[1]) for stage in manual] + [(stage, self._stage_h[2]) for stage in self._repair]
        customer_h = self._stage_h[0] * tripped.waiting(self._customers.sum(axis=0))
        for stage, hours in later:
            customer_h += hours * stage.waiting(self._customers[stage.group])
        is_closed = self.device_states(closed)
        beyond = self._stage(np.zeros_like(is_closed), is_closed)
        # A load that remote control was to restore, and that now waits, adds a sustained interruption.
        counts = [self._stage_per_year[1]] * len(manual) + [self._stage_per_year[2]] * len(self._repair)
        rows = []
        added_kwh = added_count = 0.0
        for branches, loads in restorations:
            failing = np.setdiff1d(zones.of_branch[branches[self.rates.per_year[branches] > 0]], [GRID])
            added_h, places = np.zeros(len(loads)), zones.of_load[loads]
            for zone in failing.tolist():
                needs_tie = beyond.leaves_waiting(zone, places)
                for (stage, hours), per_year in zip(later, counts, strict=True) if needs_tie.any() else ():
                    was_restored = (self._group[loads] == stage.group) & ~stage.leaves_waiting(zone, places)
                    added_h += hours[zone] * (needs_tie & was_restored)
                    added_count += per_year[zone] * self._customers_of_load[loads] @ (needs_tie & was_restored)
            added_kwh += float(added_h @ self._kw_of_load[loads])
            added = added_h @ self._customers_of_load[loads]
            rows.append((self._per_year[failing].sum(), customer_h[failing].sum(), added))
        per_year, own_h, added_h = np.array(rows).reshape(-1, 3).T / [
            [1.0],
            [self.customer_count],
            [self.customer_count],
        ]
        indices = Indices(
            unlimited.saifi + float(added_count) / self.customer_count,
            unlimited.saidi_h + float(added_h.sum()),
            unlimited.ens_kwh + added_kwh,
        )
        return WithLimits(indices, unlimited, per_year, own_h + added_h, own_h)

    def _by_group(self, by_load: Floats) -> Floats:
        """Return the sums of a figure by group and zone, leaving out the loads that have no supply as is."""
        zones = self.zones
        counted = np.where(zones.of_load == GRID, 0.0, by_load)
        sums = _sums(self._group * zones.count + zones.of_load, counted, len(self._usable) * zones.count)
        return sums.reshape(-1, zones.count)

    def device_states(self, closed: Bools) -> Bools:
        """Return whether each device between the zones is closed."""
        states = np.zeros(self._switch_count + 1, dtype=bool)
        states[: len(closed)], states[-1] = closed, True
        return states[self.zones.switch]

    def _switching_stages(self, closed: Bools) -> Iterator[_Stage]:
        """Yield the first stage and then, if any switch has remote control, the second stage of each group."""
        is_closed, protective = self.device_states(closed), self.zones.protective
        yield self._stage(is_closed & ~protective, is_closed & protective)
        for group, usable in enumerate(self._usable) if self._has_remote else ():
            acts_at_once = protective | self.is_remote
            yield self._stage(is_closed & ~acts_at_once, is_closed & acts_at_once | self.is_remote & usable, group)

    def _stage(self, joining: Bools, separating: Bools, group: int | None = None) -> _Stage:
        """Return the stage in which zones fail together across the `joining` devices, and not across the others."""
        ends = self.zones.ends
        label = components(self.zones.count, *ends[:, joining])
        number = np.cumsum(label == np.arange(len(label))) - 1
        vertex = number[label]
        return _Stage(vertex, Dominators(int(number[-1]) + 1, *vertex[ends[:, separating]]), group)
