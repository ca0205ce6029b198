"""The fast model: a `Response` anchored to a solved schedule, where it agrees with OpenDSS exactly."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._records.run import lowest_live_pu
from ..._topology.graph import Topology
from ..problem import Outcome, Problem
from .response import Response

_SAMPLED_NODES, _SAMPLED_PHASES = 420, 150
_CHUNK = 400_000
"""Array elements to work on at once; more only costs memory."""


class Sample(NamedTuple):
    """The nodes and metered phases on which limits are judged, and their answers to each input."""

    nodes: Ints
    phases: Ints
    per_input: Complexes
    """Shaped (input, row): the nodes in pu, then the phases in % of normal amps."""


class Estimate:
    """A step's cost is `constant + per_kw * (2 Re(linear^H z) + z^H loss_kw z)` for inputs z, plus any voltage term.

    The last axis of its arrays is the step. Port inputs are changes from `dispatch`.
    """

    def __init__(self, problem: Problem, response: Response, anchor: Outcome) -> None:
        self.problem, self.response, self.anchor = problem, response, anchor
        self.dispatch = anchor.schedule.dispatch
        run, objective, feeder = anchor.run, problem.objective, problem.feeder
        assert run.volts is not None and run.injected_amps is not None
        self.steps = np.arange(len(run.volts))
        closed_volts = response.closed_volts(run.volts, run.injected_amps)
        nodes = len(feeder.nodes)
        self.gap_amps = response.series_siemens[nodes:] @ closed_volts
        self.port_factor = response.ports.corrections(run.volts)
        inputs = np.zeros((response.inputs, len(self.steps)), dtype=complex)
        for step, opened in enumerate(problem.topologies(anchor.schedule)):
            gaps = response.gaps_of([opened])[0]
            inputs[gaps, step] = np.linalg.solve(response.gap_amps[np.ix_(gaps, gaps)], -self.gap_amps[gaps, step])
        change = response.volts @ inputs
        # Taps differ between the model and the run, so the run's own voltages are the ones to start from.
        self.base_pu = (run.volts.T - change[:nodes]) / feeder.node_base_v[:, None]
        self.base_pct = response.loading_pct @ closed_volts
        self.live = run.voltage_pu.T > LIVE_PU

        self.per_kw = np.full(len(self.steps), objective.per_kw)
        pull = response.conductance_kw @ closed_volts
        if objective.prices is not None:
            # Losses and DER power count at the mean price; a source's surcharge is linear in its current.
            prices = objective.step_h * objective.prices.source
            self.energy_price = prices.mean(axis=1)
            self.per_kw += np.maximum(self.energy_price, 1e-3 * np.abs(prices).mean() + 1e-12)
            surcharge = np.zeros_like(closed_volts)
            for k, source in enumerate(feeder.sources):
                at = feeder.phase_nodes(source)
                surcharge[at] = run.volts.T[at] * (prices[:, k] - self.energy_price) / (2e3 * self.per_kw)
            pull += response.series_siemens.conj() @ surcharge
        else:
            self.energy_price = np.zeros(len(self.steps))
        self.linear = (response.volts.T @ pull.conj()).conj()
        self.constant = anchor.step_cost - objective.per_pu * (objective.source_pu - run.v_min_pu) - self._form(inputs)

    def _form(self, inputs: Complexes) -> Floats:
        return self.per_kw * (inputs.conj() * (2 * self.linear + self.response.loss_kw @ inputs)).real.sum(axis=0)

    def at(self, steps: Sequence[int]) -> "Estimate":
        """The same estimate for some of the steps, to search topologies on."""
        part = copy.copy(self)
        part.sample = self.sample
        for name in ("steps", "gap_amps", "base_pu", "base_pct", "live", "per_kw", "linear", "constant"):
            setattr(part, name, getattr(self, name)[..., list(steps)])
        return part

    @cached_property
    def sample(self) -> Sample:
        """The extremes of the anchor, and an even spread of the rest for where a new topology may move them."""
        response, run = self.response, self.anchor.run
        live = np.flatnonzero(self.live.all(axis=1))
        pu = run.voltage_pu[:, live]
        nodes = live[_extremes_and_spread([-pu.min(axis=0), pu.max(axis=0)], _SAMPLED_NODES)]
        loading = run.loading_pct.max(axis=0)[response.network.metered_branch]
        # What a loop current could add matters as much as what a phase carries now.
        reach = np.abs(response.loading_pct @ response.volts[:, : response.gaps].sum(axis=1))
        phases = _extremes_and_spread([loading, loading * reach, reach], _SAMPLED_PHASES)
        per_pu = response.volts[nodes] / self.problem.feeder.node_base_v[nodes, None]
        return Sample(nodes, phases, np.vstack([per_pu, response.loading_pct[phases] @ response.volts]).T.copy())

    def gap_volts(self, gaps: Ints) -> Complexes:
        """The series voltages, shaped (topology, gap, step), that open these gaps."""
        among = self.response.gap_amps[gaps[:, :, None], gaps[:, None, :]]
        return np.linalg.solve(among, -self.gap_amps[gaps]).astype(complex, copy=False)

    def costs(self, topologies: Sequence[Topology], *, with_limits: bool) -> tuple[Floats, Floats]:
        """Cost and excess over the limits, each shaped (topology, step). The excess is 0 unless asked for."""
        objective, limits = self.problem.objective, self.problem.limits if with_limits else None
        all_gaps = self.response.gaps_of(topologies)
        cost, excess = np.zeros((2, len(topologies), len(self.steps)))
        per_topology = all_gaps.shape[1] ** 2 + 1
        if needs_voltages := bool(limits or objective.per_pu):
            nodes, phases, per_input = self.sample
            base = np.vstack([self.base_pu[nodes], self.base_pct[phases]]).T
            per_topology += base.size + all_gaps.shape[1] * base.shape[1]
            limits = limits and limits.on(nodes, self.response.network.metered_branch[phases]).at(self.steps)
        size = max(_CHUNK // per_topology, 1)
        for start in range(0, len(topologies), size):
            rows, gaps = slice(start, start + size), all_gaps[start : start + size]
            volts = self.gap_volts(gaps)
            curvature = self.response.loss_kw[gaps[:, :, None], gaps[:, None, :]]
            form = (volts.conj() * (2 * self.linear[gaps] + curvature @ volts)).real.sum(axis=1)
            cost[rows] = self.constant + self.per_kw * form
            if needs_voltages:
                sizes = np.abs(base + volts.transpose(0, 2, 1) @ per_input[gaps])
                pu, pct = sizes[..., : len(nodes)], sizes[..., len(nodes) :]
                cost[rows] += objective.per_pu * (objective.source_pu - lowest_live_pu(pu))
                excess[rows] = limits.excess(pu, pct) if limits else 0.0
        return cost, excess

    def reduced(self, topologies: Sequence[Topology]) -> "Reduced":
        """The model of each topology in the port inputs alone."""
        response, steps = self.response, len(self.steps)
        gaps, ports = response.gaps_of(topologies), np.arange(response.gaps, response.inputs)
        given = np.concatenate([self.gap_amps[gaps], response.gap_amps[:, ports][gaps]], axis=2)
        solved = np.linalg.solve(response.gap_amps[gaps[:, :, None], gaps[:, None, :]], -given)
        own = np.hstack([np.zeros((len(ports), steps)), np.eye(len(ports))])
        at_rest, per_port = np.split(np.hstack([solved, np.tile(own, (len(gaps), 1, 1))]), [steps], axis=2)
        inputs = np.hstack([gaps, np.tile(ports, (len(gaps), 1))])
        adjoint = per_port.conj().transpose(0, 2, 1)
        projected = adjoint @ response.loss_kw[inputs[:, :, None], inputs[:, None, :]]
        linear = adjoint @ self.linear[inputs] + projected @ at_rest
        return Reduced(inputs, at_rest, per_port, linear, projected @ per_port)


class Reduced(NamedTuple):
    """With port inputs w, the model's `inputs` are `at_rest + per_port @ w`. The first axis is the topology."""

    inputs: Ints
    at_rest: Complexes
    per_port: Complexes
    linear: Complexes
    loss_kw: Complexes

    def one(self) -> "Reduced":
        """The only topology's, without that axis."""
        return Reduced(self.inputs[0], self.at_rest[0], self.per_port[0], self.linear[0], self.loss_kw[0])


def _extremes_and_spread(scores: list[Floats], most: int) -> Ints:
    count = len(scores[0])
    if count <= most:
        return np.arange(count)
    top = [np.argsort(-score, kind="stable")[: most // 5] for score in scores]
    return np.unique(np.concatenate([*top, np.linspace(0, count - 1, most - len(top) * (most // 5)).astype(int)]))
