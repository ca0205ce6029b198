"""Takes each section out in turn at one moment, and finds its restoration."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._records.wording import listed
from ..._search.restoration.evaluator import UNSOLVED, RestorationEvaluator, Trial
from ..._search.restoration.search import Effort, Restoration, RestorationSearch
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..._topology.outage_order import into_outage
from ..._topology.sections import Sections, opened_in
from ..assessment.extremes import worst_off
from ..orders.switching_order import shorting_ties
from ..setup.day import Day
from .blocking import at_their_positions, blocked_devices, solve_in_outage
from .restore import section_weights, spare_solves
from .write_up import Unsupplied, check_dead, hazards, unsupplied

_MOST_WORK = 2e6
_LEAST_WORK = 2e5
"""The effort of the search for one outage lies between these, in the unit of `RestorationEvaluator.work`."""
_SWEEP_WORK = 6e7
"""The outages of a sweep share this effort, so that its time grows no faster than their number."""
_LARGEST_OUTAGES = 6
"""So many outages, those that interrupt the most load, get the most effort however many others there are."""
_LARGE_FEEDER_WORK = 4e5
"""The effort for each outage of a large feeder, whose time goes mostly into OpenDSS's own solves."""
_LARGE_SOLVE_WORK = 5000
"""The work of a solve from which a feeder counts as large."""


class Contingency(NamedTuple):
    """A row of the table `contingencies`.

    Load is `interrupted` if it is dark once the section is isolated, and `unsupplied` if it stays so after the
    restoration. `binds` says what keeps it dark. The figures of the restored feeder are NaN if OpenDSS has none.
    """

    element: str
    unsupplied_kw: float
    unsupplied_customers: int
    interrupted_kw: float
    interrupted_customers: int
    operations: int = 0
    isolating: str = ""
    restoring: str = ""
    binds: str = ""
    v_min_pu: float = nan
    v_max_pu: float = nan
    max_loading_pct: float = nan
    worst_customer: str = ""
    worst_branch: str = ""
    within_limits: bool = True
    blocked: str = ""
    """The regulators and capacitors to block before switching, with their positions."""
    source_lost: bool = False
    """Whether a source goes out with the section."""


class SweepOperation(NamedTuple):
    """A row of the table `contingency_orders`. Its `purpose` is "isolate" or "restore"."""

    element: str
    number: int
    action: str
    switch: str
    purpose: str


@dataclass(frozen=True, eq=False)
class SweptOutage:
    """One outage of a sweep, with its restoration."""

    row: Contingency
    order: list[SweepOperation]
    dark: list[Unsupplied]
    out: frozenset[int]
    """The sections that are out of service. There are none if the element is itself a switch."""
    live_once_isolated: Bools
    """For each section, as `Sections.live` has it: whether it keeps supply once the outage is isolated."""
    live_once_restored: Bools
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


class Sweep:
    """Studies outages that strike the switch states which `schedule` has in one `step` of a pre-contingency day.

    `run` is the solution of `schedule`, with phasors. `load_kw` is what each load draws in that step as is.
    """

    def __init__(self, day: Day, schedule: Schedule, run: Run, step: int, load_kw: Floats) -> None:
        self._day = day
        self._schedule = schedule
        self._step = step
        self._load_kw = load_kw
        self._sections, self._before = day.study.layout.sections, opened_in(schedule.closed[step])
        self.simulator = day.simulator
        """The simulator of the latest solve, which has whatever help the solver has needed so far."""
        start = day.simulator.setup.start
        self._controls = run.state_after(step, start).with_energy_of(
            run.state_after(step - 1, start) if step else start
        )
        self._evaluator = RestorationEvaluator(day.evaluator, schedule, run, [step])
        self._shorting = shorting_ties(day)
        self._weights = section_weights(day.study, load_kw)
        self._customers = np.array([load.customers for load in day.study.feeder.loads], dtype=int)

    def largest_first(self, elements: list[str]) -> list[str]:
        """Return the elements in order of the load that is fed through them, the most first."""
        sections, carried = self._sections, self._weights.copy()
        through: dict[int, float] = {}
        for section, feed in reversed(sections.feeds(self._before).items()):
            if feed:
                through[feed[0]] = carried[section]
                carried[feed[1]] += carried[section]

        def load_beyond(element: str) -> float:
            section = sections.section_of(element)
            return float(carried[section] if section >= 0 else through.get(sections.switch_of[element], 0.0))

        return sorted(elements, key=load_beyond, reverse=True)

    def efforts(self, elements: list[str]) -> dict[str, float]:
        """Return the work that the fast model may spend on the outage of each element."""
        if self._day.study.feeder.solve_work > _LARGE_SOLVE_WORK:
            return dict.fromkeys(elements, _LARGE_FEEDER_WORK)
        share = float(np.clip(_SWEEP_WORK / len(elements), _LEAST_WORK, _MOST_WORK))
        largest = self.largest_first(elements)[:_LARGEST_OUTAGES]
        return dict.fromkeys(elements, share) | dict.fromkeys(largest, _MOST_WORK)

    def case(self, element: str, work: float, deadline: float) -> SweptOutage:
        """Isolate an element's section and restore what can be. The search ends by `deadline`, in `time.monotonic`."""
        sections, load_kw = self._sections, self._load_kw
        outage = Outage(sections, [element], self._before, restores=not self._day.study.options.no_switching)
        spared = sections.live(outage.isolated, outage.sources)
        if len(outage.sources) == len(sections.sources):
            reason = f"no switch isolates the section from {listed(outage.sources)}, and no other source is left"
            dark = [load._replace(reason=reason) for load in unsupplied(outage, spared, load_kw, "")]
            row = Contingency(element, *self._lost(spared), *self._lost(spared), binds=reason, source_lost=True)
            return SweptOutage(row, [], dark, outage.out, spared, spared)
        best, why_shed = self._restore(outage, work, deadline)
        live, (run, blocked) = sections.live(best.opened, outage.sources), best.trial
        dark = unsupplied(outage, live, load_kw, why_shed)
        order = [
            SweepOperation(element, n, "close" if close else "open", sections.switches[s].name, purpose)
            for n, (s, close, purpose) in enumerate(into_outage(outage, self._before, best.opened), 1)
        ]
        row = Contingency(
            element,
            *self._lost(live),
            *self._lost(spared),
            operations=sum(step.purpose == "restore" for step in order),
            isolating=", ".join(step.switch for step in order if step.purpose == "isolate"),
            restoring=", ".join(f"{step.action} {step.switch}" for step in order if step.purpose == "restore"),
            binds="; ".join(self._obstacles(outage, best, dark)),
            within_limits=not best.excess,
            source_lost=bool(outage.sources),
        )
        if best.excess >= UNSOLVED:
            return SweptOutage(row, order, dark, outage.out, spared, live)
        check_dead(outage, live, run, 0)
        limits, worst = self._day.limits, worst_off(sections.feeder, self.simulator.points, run)
        row = row._replace(
            v_min_pu=float(run.v_min_pu[0]),
            v_max_pu=float(run.v_max_pu[0]),
            max_loading_pct=float(run.loading_pct.max(initial=0.0)),
            worst_customer=worst.get("worst_customer", ""),
            worst_branch=worst.get("worst_branch", ""),
            blocked=at_their_positions(blocked_devices(sections.feeder, blocked, run, 0)),
        )
        broken = limits is not None and (limits.band_broken(run) & [limit.hard for limit in limits.band]).any()
        return SweptOutage(row, order, dark, outage.out, spared, live, bool(broken))

    def _lost(self, live: Bools) -> tuple[float, int]:
        """Return the kW and the customers outside the live sections. The kW are rounded, so that equal losses tie."""
        dark = ~live[self._sections.of_load]
        return round(float(self._load_kw[dark].sum()), 3) + 0.0, int(self._customers[dark].sum())

    def _restore(self, outage: Outage, work: float, deadline: float) -> tuple[Restoration, str]:
        """Return the best restoration, and the reason for what it sheds."""
        study, always = self._day.study, [outage] * len(self._schedule.closed)

        def solve(opened: Topology) -> Trial:
            step = self._step, self._sections.states(opened), self._schedule, self._controls
            self.simulator, run, blocked = solve_in_outage(
                study, self.simulator, always, lambda simulator: simulator.run_step(*step, hold=False)
            )
            return Trial(run, blocked)

        effort, most = Effort(work, spare_solves(study, 1), deadline), study.options.max_operations
        is_affordable = None if most is None else lambda switching: len(switching) <= most
        search = RestorationSearch(outage, self._weights, self._evaluator, solve, effort, is_affordable, self._shorting)
        if not search.can_restore:
            return search.solved(outage.isolated), ""
        best = search.best(shed=True)
        assert best is not None
        return best, search.why_shed(best)

    def _obstacles(self, outage: Outage, best: Restoration, dark: list[Unsupplied]) -> list[str]:
        """Return clauses on what is wrong with the restored feeder, and then on what keeps the most load dark."""
        clauses, kw = [], dict[str, float]()
        if best.excess:
            clauses.append(f"OUTSIDE THE LIMITS: {self._evaluator.worst_violation(best.opened, best.trial.run)}")
        clauses += [hazard.text.removesuffix(".") for hazard in hazards(outage, best.opened)]
        for load in dark:
            kw[load.reason] = kw.get(load.reason, 0.0) + load.kw
        return clauses + [f"{kw[reason]:,.1f} kW: {reason}" for reason in sorted(kw, key=lambda reason: -kw[reason])]
