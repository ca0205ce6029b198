"""Every section lost in turn at one moment, with its restoration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.errors import TiepointError
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._records.wording import listed
from ..._search.restoration.judge import UNSOLVED
from ..._search.restoration.search import Restoration, Restorer
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.outage_order import into_outage
from ..._topology.sections import Sections, opened_in
from ..assessment.extremes import worst_off
from ..setup.day import Day
from . import rules
from .account import Unsupplied, energised, unsupplied
from .restore import drawn_kw, effort_for, judge_of, section_weights, what_binds, why_shed

_WORK, _LARGE_WORK, _LARGE = 2e6, 4e5, 5000
"""The search's work for one section; the same on a large feeder; and the work of a solve from which it is large."""


class Contingency(NamedTuple):
    """`interrupted` is dark once the section is isolated, `unsupplied` still so after the restoration."""

    element: str
    unsupplied_kw: float
    unsupplied_customers: int
    interrupted_kw: float
    interrupted_customers: int
    operations: int
    isolating: str
    restoring: str
    binds: str
    v_min_pu: float = nan
    v_max_pu: float = nan
    max_loading_pct: float = nan
    worst_customer: str = ""
    worst_branch: str = ""
    within_limits: bool = True


class SweepOperation(NamedTuple):
    element: str
    number: int
    action: str
    switch: str
    purpose: str


@dataclass(frozen=True)
class Case:
    row: Contingency
    order: list[SweepOperation]
    dark: list[Unsupplied]
    breaks_given_limits: bool = False


def section_elements(sections: Sections, closed: Bools) -> dict[str, list[str]]:
    """Return the outages to study: the branches of each section, under the element that stands for the section.

    That element is the section's source, or else its first branch. A switch in `closed` is an outage of its own if most
    lines are switches, or if it leads to a bus with no other branch. The only source is none if it stands alone on its
    bus, since its loss needs no study.
    """
    feeds, found = sections.feeds(sections.as_is), dict[int, list[str]]()
    protected = [line for s in sorted(sections.protective) for line in sections.switches[s].lines]
    for branch in (*sections.fixed, *protected):
        if (section := sections.section_of(branch.name)) in feeds:
            feed, names = feeds[section], found.setdefault(section, [])
            first = feed and set(branch.buses) & set(sections.switches[feed[0]].lines[0].buses)
            names.insert(0 if first else len(names), branch.name)
    elements = {names[0]: names for section, names in found.items() if feeds[section]}
    for section in sections.sources.values():
        if section in found or len(set(sections.sources.values())) > 1:
            source = next(other for other, place in sections.sources.items() if place == section)
            elements.setdefault(source, found.get(section, []))
    most_are_switches = 2 * (len(sections.switch_of) - len(protected)) > len(sections.feeder.lines)
    for s in sorted(set(np.flatnonzero(closed).tolist()) - sections.protective):
        fed = [end for end in sections.ends[s] if feeds.get(end)]
        if fed and (most_are_switches or any(end not in found for end in fed)):
            elements[sections.switches[s].name] = [line.name for line in sections.switches[s].lines]
    return elements


class Usual(NamedTuple):
    """The feeder as it stands at the moment of the outages: each load's kW, and the regulators in reverse."""

    load_kw: Floats
    reversed: set[str]

    @staticmethod
    def at(day: Day, step: int) -> "Usual":
        return Usual(drawn_kw(day, step), day.simulator.reversed_regulators())


class Sweep:
    """From the switch states that `schedule` has in `step`. `run` is its solution, with phasors."""

    def __init__(self, day: Day, sections: Sections, schedule: Schedule, run: Run, step: int, usual: Usual) -> None:
        self._day, self._sections, self._schedule, self._step, self._usual = day, sections, schedule, step, usual
        start = day.simulator.setup.start
        self._state = run.state_after(step, start).with_energy_of(run.state_after(step - 1, start) if step else start)
        self._before = opened_in(schedule.closed[step])
        self._judge = judge_of(day, schedule, run, [step])
        self._weights = section_weights(sections, usual.load_kw, day.study.options)

    def cases(self, elements: Sequence[str]) -> Iterator[Case]:
        return map(self._case, elements)

    def _case(self, element: str) -> Case:
        day, sections, options = self._day, self._sections, self._day.study.options
        outage = Outage(sections, [element], self._before, restores=not options.no_switching)
        interrupted = unsupplied(outage, sections.live(outage.isolated, outage.sources), self._usual.load_kw, "")
        if len(outage.sources) == len(sections.sources):
            reason = f"no switch isolates the section from {listed(outage.sources)}, and no other source is left"
            dark = [load._replace(reason=reason) for load in interrupted]
            return Case(Contingency(element, *_totals(dark), *_totals(dark), 0, "", "", reason), [], dark)
        best, shed = self._restore(outage)
        live = sections.live(best.opened, outage.sources)
        dark = unsupplied(outage, live, self._usual.load_kw, shed)
        order = [
            SweepOperation(element, n, "close" if close else "open", sections.switches[s].name, purpose)
            for n, (s, close, purpose) in enumerate(into_outage(outage, self._before, best.opened), 1)
        ]
        row = Contingency(
            element,
            *_totals(dark),
            *_totals(interrupted),
            operations=sum(step.purpose == "restore" for step in order),
            isolating=", ".join(step.switch for step in order if step.purpose == "isolate"),
            restoring=", ".join(f"{step.action} {step.switch}" for step in order if step.purpose == "restore"),
            binds="; ".join(self._obstacles(best, dark)),
            within_limits=not best.excess,
        )
        if best.excess >= UNSOLVED:
            return Case(row, order, dark)
        if nodes := energised(outage, live, best.run, 0):
            raise TiepointError(f"The section of {element} is isolated, yet {listed(nodes)} has voltage.")
        limits, worst = day.limits, worst_off(sections.feeder, day.simulator.points, best.run)
        row = row._replace(
            v_min_pu=float(best.run.v_min_pu[0]),
            v_max_pu=float(best.run.v_max_pu[0]),
            max_loading_pct=float(best.run.loading_pct.max(initial=0.0)),
            worst_customer=worst.get("worst_customer", ""),
            worst_branch=worst.get("worst_branch", ""),
        )
        broken = limits is not None and bool((limits.violations(best.run).worst[0, :3] > 1e-6)[list(limits.hard)].any())
        return Case(row, order, dark, broken)

    def _restore(self, outage: Outage) -> tuple[Restoration, str]:
        """The restoration, and the reason for what it sheds."""
        day, sections, simulator = self._day, self._sections, self._day.simulator
        always = np.ones(len(self._schedule.closed), dtype=bool)
        simulator.setup = replace(simulator.setup, trips=rules.trips(outage, always, simulator.setup.off_in_plan))

        def solve(opened: Topology) -> tuple[Run, Bools]:
            run = simulator.run_step(self._step, sections.states(opened), self._schedule, self._state, hold=False)
            if not run.converged[0] or simulator.reversed_regulators() - self._usual.reversed:
                simulator.discard()  # or the controls would carry this outage into the next
            return run, rules.load_nodes(sections, sections.live(opened, outage.sources))

        most = day.study.options.max_operations
        budget = np.inf if most is None else most
        effort = effort_for(day, _LARGE_WORK if sections.feeder.solve_work > _LARGE else _WORK, 1)
        restorer = Restorer(outage, self._weights, self._judge, solve, effort, budget)
        if not restorer.has_way_back:
            return restorer.isolated(), ""
        best = restorer.best(shed=True)
        assert best is not None
        return best, why_shed(restorer, self._judge, best, budget)

    def _obstacles(self, best: Restoration, dark: list[Unsupplied]) -> list[str]:
        """What is outside the limits, then what keeps load dark, the largest first."""
        kw: dict[str, float] = {}
        for load in dark:
            kw[load.reason] = kw.get(load.reason, 0.0) + load.kw
        reasons = [f"{kw[reason]:,.1f} kW: {reason}" for reason in sorted(kw, key=lambda reason: -kw[reason])]
        return [f"OUTSIDE THE LIMITS: {what_binds(self._judge, best)}", *reasons] if best.excess else reasons


def _totals(loads: list[Unsupplied]) -> tuple[float, int]:
    """To the watt, so that equal losses rank as equal."""
    return round(sum(load.kw for load in loads), 3) + 0.0, sum(load.customers for load in loads)
