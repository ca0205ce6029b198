"""Finds the feeder head, where a utility measures amps, and the current there in a solved day."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._records.arrays import Complexes
from ..._records.feeder import Branch, Feeder
from ..._records.run import Admittances, Run
from ..._topology.feeders import Head
from ..._topology.primary import PRIMARY_KV

_SUBTRANSMISSION_KV = 36.0
"""The voltage between phases above which a level is sub-transmission."""
_SAME_LEVEL = 0.1
"""The share by which two voltage bases of one level may differ."""
STATION_SERVICE_SHARE = 0.01
"""The share of the load that may be fed from ahead of the feeder head, as a substation's own supply is."""
_USUAL_PEAK_SHARE = 0.8
"""The share of a model's nominal load that a measured peak usually comes to."""

End = tuple[Branch, int]
"""A branch and one of its terminals, counted from 0."""


@dataclass(frozen=True)
class FeederHead:
    """The first branches of one voltage level on the way from the sources."""

    kv: float
    """Between phases."""
    ends: tuple[End, ...]
    """Each branch with its terminal on the side of the sources."""
    load_share: float
    """The share of the model's load that is fed through these branches."""


def possible_heads(feeder: Feeder) -> list[FeederHead]:
    """Return the head of each voltage level through which the feeder's whole load flows, highest level first.

    A level behind a step-down transformer is no head if customers are supplied ahead of that transformer, however many
    lines it has. Secondaries and sub-transmission count only on a feeder that has no primary lines.
    """
    levels: list[float] = []
    for kv in sorted({_kv((line, 0), feeder) for line in feeder.lines if line.conducts}, reverse=True):
        if not (levels and _same_level(kv, levels[-1])) and kv > 0:
            levels.append(kv)
    above_secondary = [kv for kv in levels if kv > PRIMARY_KV]
    levels = [kv for kv in above_secondary if kv <= _SUBTRANSMISSION_KV] or above_secondary or levels
    ends_at = defaultdict[str, list[End]](list)
    for branch in (b for b in feeder.branches if b.series and b.conducts):
        for end, bus in enumerate(branch.buses):
            ends_at[bus].append((branch, end))
    heads = [head for kv in levels if (head := _head_at(kv, feeder, ends_at))]
    most = max((head.load_share for head in heads), default=0.0)
    return [head for head in heads if head.load_share >= most - STATION_SERVICE_SHARE]


def likeliest_head(heads: Sequence[FeederHead], load_kw: float, peak_amps: float) -> FeederHead:
    """Return the head at which a measured peak current best fits the model's nominal load."""

    def misfit(head: FeederHead) -> float:
        return abs(np.log(max(3**0.5 * head.kv * peak_amps, 1e-9) / (_USUAL_PEAK_SHARE * load_kw)))

    return min(heads, key=misfit)


def head_amps(head: FeederHead, feeder: Feeder, network: Admittances, run: Run) -> Complexes:
    """Return, for each step, the mean of the phase currents into the head, at the angle of the complex power there."""
    return _head_flow(head, feeder, network, run)[0]


def head_kva(head: FeederHead, feeder: Feeder, network: Admittances, run: Run) -> Complexes:
    """Return, for each step, the kW and kvar into the head."""
    return _head_flow(head, feeder, network, run)[1] / 1e3


def own_head(feeder: Feeder, head: Head) -> FeederHead:
    """Return the head of one feeder among several, as a place of measurement."""
    pairs = zip(head.branches, head.near_buses, strict=True)
    ends = tuple((branch, branch.buses.index(bus)) for branch, bus in pairs if branch.conducts)
    return FeederHead(_kv(ends[0], feeder) if ends else 0.0, ends, 1.0)


def _head_flow(head: FeederHead, feeder: Feeder, network: Admittances, run: Run) -> tuple[Complexes, Complexes]:
    """Return the mean phase current and the complex power in VA."""
    assert run.volts is not None
    volts = np.pad(run.volts, ((0, 0), (0, 1)))  # the last column is ground
    phase_amps: dict[int, Complexes] = {}
    power = np.zeros(len(volts), dtype=complex)
    for branch, end in head.ends:
        nodes = network.nodes[network.ends(branch.name)]
        amps = volts[:, nodes] @ network.matrix(branch.name).T
        for k in _live_conductors((branch, end), feeder):
            slot, phase = end * len(branch.nodes[0]) + k, branch.node_numbers[end][k]
            phase_amps[phase] = phase_amps.get(phase, 0) + amps[:, slot]
            power += volts[:, nodes[slot]] * amps[:, slot].conj()
    return np.abs(list(phase_amps.values())).mean(axis=0) * np.exp(1j * np.angle(power)), power


def _head_at(kv: float, feeder: Feeder, ends_at: Mapping[str, list[End]]) -> FeederHead | None:
    """Walk from the sources to the first lines at `kv`. A transformer that leaves the level there counts too."""
    found: list[End] = []
    buses = list(dict.fromkeys(source.bus for source in feeder.sources))
    ahead = set(buses)
    for bus in buses:  # the list grows as the walk goes on
        at_level = [end for end in ends_at.get(bus, ()) if _same_level(_kv(end, feeder), kv)]
        has_line = any(branch.kind == "line" for branch, _ in at_level)
        for branch, end in ends_at.get(bus, ()):
            beyond = [far for far in dict.fromkeys(branch.buses) if far not in ahead]
            leaves_level = not all(_same_level(_kv((branch, k), feeder), kv) for k in range(len(branch.buses)))
            is_inward = not ahead.isdisjoint(set(branch.buses) - {bus})
            if (branch, end) in at_level and not is_inward and (branch.kind == "line" or (has_line and leaves_level)):
                found.append((branch, end))
            else:
                buses += beyond
                ahead.update(beyond)
    if not any(_live_conductors(end, feeder) for end in found):
        return None
    load_kw = sum(abs(load.kw) for load in feeder.loads)
    ahead_kw = sum(abs(load.kw) for load in feeder.loads if load.bus in ahead)
    return FeederHead(kv, tuple(found), 1 - ahead_kw / (load_kw or 1.0))


def _kv(end: End, feeder: Feeder) -> float:
    """Return the voltage base between phases at a terminal, or 0 if all its conductors are grounded."""
    node = max(end[0].nodes[end[1]])
    return float(feeder.node_base_v[node]) * 3**0.5 / 1e3 if node >= 0 else 0.0


def _same_level(kv: float, level_kv: float) -> bool:
    return abs(kv / level_kv - 1) < _SAME_LEVEL


def _live_conductors(end: End, feeder: Feeder) -> list[int]:
    """Return the conductors of a terminal that have voltage as the feeder stands, which leaves out neutrals."""
    return [k for k, node in enumerate(end[0].nodes[end[1]]) if node >= 0 and feeder.live[node]]
