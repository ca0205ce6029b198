"""The sections that a plan moves to another supply path, with their customers and fault currents."""

from collections.abc import Iterator
from math import nan
from typing import Any, NamedTuple

import numpy as np

from ..._opendss.solving import commands
from ..._records.arrays import Bools, Floats, Ints
from ..._records.feeder import Branch, Feeder
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._topology.links import links_of
from ..._topology.supply import SupplyPaths, distinct
from ..messages import show_progress
from ..setup.day import Day
from .extremes import customer_counts

_SAME_LEVEL = 0.2
"""Buses whose voltage bases differ by less than this share are of one voltage level."""


class Transfer(NamedTuple):
    """One section that a step's switching moves.

    `kw` is the sum of its loads' nominal kW, and `amps` the day's highest current through `to_switch`.
    """

    hour: float
    from_switch: str
    to_switch: str
    from_source: str
    to_source: str
    customers: int
    kw: float
    amps: float
    fault_before_amps: float = nan
    fault_before_at: str = ""
    fault_after_amps: float = nan
    fault_after_at: str = ""


def branch_amps(feeder: Feeder, run: Run, branch: Branch) -> Floats:
    """Return a branch's highest phase current at its first terminal in each step, or NaN if it has no rating.

    A run holds currents only as a share of normal amps.
    """
    column = np.searchsorted(feeder.rated, links_of(feeder).position[branch.name])
    return run.loading_pct[:, column] * (branch.normal_amps or nan) / 100


class Transfers:
    """The sections, customers and load that one day's schedule moves to another supply path."""

    def __init__(self, day: Day, schedule: Schedule, run: Run, paths: SupplyPaths) -> None:
        self._day, self._schedule, self._run, self._paths = day, schedule, run, paths
        self._feeder = feeder = day.study.feeder
        self._bus_index = links_of(feeder).bus_index
        fed_buses = [self._bus_index[load.bus] if feeder.phase_nodes(load) else -1 for load in feeder.loads]
        self._load_bus = np.array(fed_buses, dtype=np.intp)
        self._customers, self._kw = customer_counts(feeder), np.array([load.kw for load in feeder.loads])

    def _customers_and_kw(self, buses: Bools) -> tuple[int, float]:
        """Return the number of customers at these buses, and their nominal kW."""
        loads = np.append(buses, False)[self._load_bus]
        return int(self._customers[loads].sum()), float(self._kw[loads].sum())

    def totals(self) -> tuple[int, float]:
        """Return the customers and kW that are at some time on another path than as is, each counted once."""
        as_is, states = self._day.study.layout.as_is, distinct(self._schedule.closed)
        return self._customers_and_kw(
            np.any([self._paths.moved_sections(as_is, closed) >= 0 for closed in states], axis=0)
        )

    def rows(self) -> Iterator[Transfer]:
        """Yield a row for each section that is moved, in the order of the steps."""
        states = np.vstack([self._day.problem.unpriced.start, self._schedule.closed])
        for step in np.flatnonzero((states[1:] != states[:-1]).any(axis=1)).tolist():
            yield from self._transfers_in_step(step, states[step], states[step + 1])

    def _transfers_in_step(self, step: int, before: Bools, after: Bools) -> Iterator[Transfer]:
        """Yield the sections that move when the switches go from `before` to `after` at the start of `step`."""
        day, section = self._day, self._paths.moved_sections(before, after)
        switches, sources = day.study.layout.switches, self._feeder.sources
        feeds = self._paths.feeds(before, after), self._paths.feeds(after, before)
        # A walk from the sources meets each section first at its entry.
        old, new = ({int(section[feed.bus]): feed for feed in reversed(fed.values())} for fed in feeds)
        labels, faults = sorted(new.keys() - {-1}, key=new.__getitem__), []
        if day.study.options.fault_study and labels and self._run.solved[step]:
            phases = self._primary_phases(section, [new[label].bus for label in labels])
            faults = [self._weakest_faults(step, closed, phases) for closed in (before, after)]
        for label in labels:
            ends, weakest = (old[label], new[label]), []
            for found in faults:
                here = [(*fault, bus) for bus, fault in found.items() if section[self._bus_index[bus]] == label]
                amps, kind, bus = min(here, default=(nan, "", ""))
                weakest += [amps, bus and f"bus {bus}, {kind}"]
            names = [switches[feed.switch].name for feed in ends] + [sources[feed.source].name for feed in ends]
            through = [branch_amps(self._feeder, self._run, line).max() for line in switches[new[label].switch].lines]
            row: list[Any] = [day.problem.horizon.start_hour(step), *names, *self._customers_and_kw(section == label)]
            row += [max(through), *weakest]
            yield Transfer(*row)

    def _primary_phases(self, section: Ints, entries: list[int]) -> dict[str, list[int]]:
        """Return, by bus, the live node numbers at the voltage level of the switch that feeds each section.

        `entries` holds the first bus of each section. A fault beyond a transformer is left to that transformer's fuse.
        """
        feeder, phases = self._feeder, dict[str, list[int]]()
        for entry in entries:
            level_v = feeder.node_base_v[feeder.node_bus == entry].max()
            on_level = np.abs(feeder.node_base_v / level_v - 1) < _SAME_LEVEL
            for node in np.flatnonzero((section[feeder.node_bus] == section[entry]) & on_level & feeder.live):
                bus, _, number = feeder.nodes[node].rpartition(".")
                phases.setdefault(bus, []).append(int(number))
        return phases

    def _weakest_faults(self, step: int, closed: Bools, phases: dict[str, list[int]]) -> dict[str, tuple[float, str]]:
        """Return the weakest fault at each bus of `phases`, with the taps and capacitors that the step starts with."""
        feeder, simulator = self._feeder, self._day.simulator
        show_progress("fault studies", simulator.solves)
        state = self._run.state_after(step - 1, simulator.setup.start) if step else simulator.setup.start
        simulator.run_step(step, closed, Schedule(self._schedule.closed), state, hold=True)
        # Protection must see a fault without the help of DER, and a battery crashes the engine's fault study.
        off = commands.disable([*feeder.der_controls, *(u.name for u in (*feeder.generators, *feeder.inverters))])
        off.append("BatchEdit Fault..* enabled=no")  # as OpenDSS's own fault study does
        # Setting the mode resets the lines that a control or protection guards.
        guarded = [
            s for s, switch in enumerate(simulator.switches) if any(b.name in feeder.guarded for b in switch.lines)
        ]
        restated = commands.switching(simulator.switches, closed, closed, guarded)
        simulator.session.user = None  # the circuit is spent, so the next run loads it again
        return simulator.session.engine.call("faults", off, restated, phases)
