"""Sets a study of hosting capacity up, and finds the capacity of many buses as the feeder stands."""

from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from queue import SimpleQueue
from threading import Event

import numpy as np

from ..._opendss.process.circuits import in_background
from ..._opendss.solving.session import EngineSession
from ..._opendss.solving.trials import Trials
from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.errors import InputError
from ..._records.findings import Finding, naming
from ..._records.hosting import BINDING, REVERSE, Addition, Capacity, Growth, Plant
from ..._records.options import hosting_hours
from ..._records.run import Run
from ..._search.hosting.estimate import Estimator
from ..._search.hosting.rule import Rule
from ..._search.hosting.solved import Bench
from ..._search.surrogate.model import Surrogate
from ..._search.surrogate.response import Responder
from ..._topology.primary import primary_branches, primary_points
from ..messages import show_progress
from ..setup.day import Day
from ..setup.statement import band_of

MOST_GROWTH_PCT = 500.0
_CELLS = 600_000
"""The buses times the points that are estimated at once."""
_PLANTS_AT_ONCE = 48
_MAP_TOLERANCE = 5e-5
_MISFIT_PU = 0.003
_NOTICEABLE_PCT = 1.0
_MOST_SEARCHED = 150_000
"""The buses times the nodes times the steps that take about ten seconds to search."""

Findings = dict[str, Capacity]
"""The capacity under each criterion, and under the key "" that which binds."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A day as it stands, with the rule and the steps by which additions to it are judged."""

    day: Day
    rule: Rule
    steps: list[int]
    most: float
    """The largest size that is studied."""

    @staticmethod
    def of(day: Day) -> "Survey":
        study, horizon = day.study, day.problem.horizon
        options, feeder = study.options, study.feeder
        start_h, end_h = hosting_hours(options) or (0.0, 24.0)
        starts_h = np.arange(horizon.steps) * horizon.step_h
        has_started = starts_h + horizon.step_h > start_h + 1e-9
        has_not_ended = starts_h < end_h - 1e-9
        is_running = has_started & has_not_ended if start_h < end_h else has_started | has_not_ended
        steps = np.flatnonzero((is_running | (not horizon.daily)) & day.baseline.solved).tolist()
        if not steps:
            raise InputError("As it stands, the feeder does not converge in any of the plant's hours. See --hours.")
        points = np.flatnonzero(primary_points(feeder, day.simulator.points))
        if not len(points):
            raise InputError("Hosting capacity judges the network above 1 kV, and this model has none.")
        if feeder.power_scale != 1 or feeder.is_admittance_model:
            raise InputError(
                "Hosting capacity needs a plant at constant power on three phases, which a model with "
                "LoadModel=Admittance or CktModel=Positive cannot hold. Take that setting out."
            )
        rule = Rule(points, np.flatnonzero(primary_branches(feeder)), band_of(study), options.max_step, day.baseline)
        return Survey(day, rule, steps, MOST_GROWTH_PCT if options.kind == "growth" else options.max_kw)

    def bench(self, closed: Bools, without: Run, session: EngineSession | None = None, tolerance: float = 0.0) -> Bench:
        """Return the judge of additions to a topology, whose run without any is given."""
        setup = self.day.simulator.setup
        setup = replace(setup, tolerance=max(setup.tolerance, tolerance))
        trials = Trials(session or self.day.study.session, setup, closed, without, self.rule.points, self.rule.branches)
        self._trials.append(trials)
        return Bench(trials, self.rule, without, setup.start, self.steps)

    @cached_property
    def _trials(self) -> list[Trials]:
        return []

    @property
    def solves(self) -> int:
        return self.day.simulator.solves + sum(trials.solves for trials in self._trials)

    @cached_property
    def as_is(self) -> Bench:
        return self.bench(self.day.study.layout.as_is, self.day.unchanged.run)

    def doubts(self, addition: Addition) -> list[Finding]:
        """Return findings on what makes the sizes doubtful. Raises InputError for growth if no load can grow."""
        bench, feeder, findings = self.as_is, self.day.study.feeder, []
        if isinstance(addition, Growth):
            assert isinstance(bench.solver, Trials)
            step = max(self.steps, key=lambda step: self.day.baseline.load_kw[step])
            stays, drawn_kw = bench.solver.loads_that_stay(step, bench.start_of(step))
            why = "the model fixes or exempts them, or gives their shapes in actual kW"
            if not drawn_kw[~stays].any():
                raise InputError(f"No load can grow, because {why}.")
            if (pct := 100 * drawn_kw[stays].sum() / drawn_kw.sum()) >= _NOTICEABLE_PCT:
                lead = f"These loads, with {pct:.0f} % of the kW, do not grow, because {why}"
                names = (feeder.loads[k].name for k in np.flatnonzero(stays))
                findings.append(naming(Code.HOSTING_IN_DOUBT, lead, names))
        if (misfit_pu := bench.misfit_pu(addition)) > _MISFIT_PU:
            text = (
                f"Solved by itself, an hour's voltages differ by up to {misfit_pu:.3f} pu from those in the day's run, "
                "since a control goes by its past. The sizes may be off by what makes that much voltage."
            )
            findings.append(Finding(Code.HOSTING_IN_DOUBT, text))
        return findings

    def is_worth_searching(self, buses: int) -> bool:
        """Return whether a map is small enough to search in OpenDSS, and has controls that an estimate may misjudge."""
        feeder = self.day.study.feeder
        has_controls = feeder.controls_act and (
            feeder.regulators or feeder.capacitor_controls or feeder.inverter_controls
        )
        return bool(has_controls) and buses * len(feeder.nodes) * len(self.steps) <= _MOST_SEARCHED

    def surrogate(self, nodes: Sequence[int], movable: Sequence[int]) -> Surrogate | None:
        """Return the fast model with these nodes and switches kept, or None if it does not fit the feeder."""
        day, unchanged = self.day, self.day.unchanged
        with suppress(RuntimeError, np.linalg.LinAlgError):  # which is how SciPy and NumPy refuse a matrix
            closed, admittances = day.study.layout.as_is, day.simulator.admittances
            reduced = day.evaluator.cache.reduced(day.problem, admittances, unchanged.run, movable, closed, nodes)
            surrogate = Surrogate(reduced, day.problem, unchanged.schedule, unchanged.run)
            return None if surrogate.mismatch() else surrogate
        return None

    def responder(self, surrogate: Surrogate, sign: int) -> Responder:
        return Responder(surrogate, self.rule.points, self.rule.branches, self.steps, sign)

    def solved(self, addition: Plant) -> Findings:
        """Return each criterion's capacity as the feeder stands, every one of them from OpenDSS."""
        criteria = (*BINDING, REVERSE) if addition.sign > 0 else BINDING
        found = {criterion: self.as_is.capacity(addition, self.most, [criterion]) for criterion in criteria}
        binding = min((found[criterion] for criterion in criteria if criterion != REVERSE), key=lambda each: each.size)
        # A size that one criterion gives may lie where a tap has not yet mended another.
        if binding.size and any(self.as_is.uses(addition, step, binding.size).share > 1 for step in self.steps):
            binding = self.as_is.capacity(addition, binding.size)
            found[binding.limit] = binding
        return found | {"": binding}

    def mapped(self, plants: Sequence[Plant]) -> list[Findings] | None:
        """Return each bus's capacities as estimated, with the one that binds solved in OpenDSS; None without a model.

        The estimates are made here while the engines confirm the earlier ones.
        """
        surrogate = self.surrogate([node for plant in plants for node in plant.nodes], ())
        if surrogate is None:
            return None
        responder = self.responder(surrogate, plants[0].sign)
        as_is = responder.switched(self.day.study.layout.as_is[None], settle=False)
        found: list[Findings] = [{} for _ in plants]
        confirming = _Confirming(self, plants, found)
        engines = confirming.start()
        try:
            at_once = max(_CELLS // len(self.rule.points) // _PLANTS_AT_ONCE, 1) * _PLANTS_AT_ONCE
            for first in range(0, len(plants), at_once):
                some = plants[first : first + at_once]
                estimator = Estimator(responder, responder.response(as_is, some, self.most), self.rule)
                confirming.add(first, estimator)
            confirming.finish(engines)
        finally:
            confirming.stop(engines)
        return found


class _Confirming:
    """Has every engine confirm estimates, a run of neighbouring buses at a time."""

    def __init__(self, survey: Survey, plants: Sequence[Plant], found: list[Findings]) -> None:
        self._survey = survey
        self._plants = plants
        self._found = found
        self._elasticity = np.ones(len(plants))
        self._waiting: SimpleQueue[range | None] = SimpleQueue()
        self._is_stopped = Event()

    def start(self) -> list[Future[None]]:
        session = self._survey.day.study.session
        bench = self._bench(session)
        assert isinstance(bench.solver, Trials)
        bench.solver.place(self._plants[:1])  # it takes its engine before the spare one is lent
        beside = session.beside(lambda spare: self._work(self._bench(spare)))
        return [in_background(lambda: self._work(bench)), *([beside] if beside else [])]

    def _bench(self, session: EngineSession) -> Bench:
        day = self._survey.day
        return self._survey.bench(day.study.layout.as_is, day.unchanged.run, session, _MAP_TOLERANCE)

    def add(self, first: int, estimator: Estimator) -> None:
        """Take the estimates of the plants from position `first` on."""
        survey, estimates = self._survey, estimator.all(self._survey.most)
        reverse_kw = estimator.reverse_kw()
        for k in range(len(reverse_kw)):
            own = self._found[first + k]
            for criterion, (sizes, steps, _) in estimates.items():
                limit = criterion if sizes[k] < survey.most else ""
                own[criterion] = Capacity(float(sizes[k]), limit, "", survey.steps[steps[k]])
            binding = min(BINDING, key=lambda criterion: own[criterion].size)
            self._elasticity[first + k] = estimates[binding].elasticity[k]
            if self._plants[0].sign > 0:
                own[REVERSE] = Capacity(min(float(reverse_kw[k]), survey.most), REVERSE, "", 0)
        for start in range(first, first + len(reverse_kw), _PLANTS_AT_ONCE):
            self._waiting.put(range(start, min(start + _PLANTS_AT_ONCE, first + len(reverse_kw))))
        self._show()

    def _work(self, bench: Bench) -> None:
        assert isinstance(bench.solver, Trials)
        while (positions := self._waiting.get()) is not None:
            if not self._is_stopped.is_set():
                bench.solver.place([self._plants[k] for k in positions])
            bias = dict.fromkeys((*BINDING, ""), 1.0)
            for k in (k for k in positions if not self._is_stopped.is_set()):
                self._confirm(bench, k, bias)

    def _confirm(self, bench: Bench, position: int, bias: dict[str, float]) -> None:
        """Solve a bus's binding size. `bias` holds how the neighbours' estimates turned out, and is kept up to date."""
        own, most_kw = self._found[position], self._survey.most
        least, second, _ = sorted(
            (own[criterion] for criterion in BINDING), key=lambda each: each.size * bias[each.limit]
        )
        guess = least._replace(size=min(least.size * bias[least.limit], most_kw))
        ceiling_kw = second.size * bias[second.limit]
        if self._survey.is_worth_searching(len(self._plants)):
            binding = bench.capacity(self._plants[position], most_kw)
        else:
            binding = bench.confirmed(self._plants[position], guess, self._elasticity[position], most_kw, ceiling_kw)
        if binding.limit == least.limit and least.size and abs(binding.size / least.size - 1) < 0.08:
            bias[least.limit] = binding.size * (1 + binding.spare) / least.size
        for criterion in BINDING:  # no criterion is below what has been solved
            is_binding = criterion == binding.limit
            own[criterion] = (
                binding if is_binding else own[criterion]._replace(size=max(own[criterion].size, binding.size))
            )
        own[""] = binding

    def _show(self) -> None:
        show_progress("buses", sum("" in each for each in self._found), len(self._found))

    def finish(self, engines: list[Future[None]]) -> None:
        for _ in engines:
            self._waiting.put(None)
        working = set(engines)
        while working:
            done, working = wait(working, timeout=0.3, return_when=FIRST_EXCEPTION)
            for engine in done:
                engine.result()
            self._show()

    def stop(self, engines: list[Future[None]]) -> None:
        """End the engines' work, and wait until they have."""
        self._is_stopped.set()
        for _ in engines:
            self._waiting.put(None)
        wait(engines)
