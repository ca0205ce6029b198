"""Sets up the reliability calculation of a study from its feeder, its switches and its options."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..._opendss.solving.own_shapes import engine_shape
from ..._records.arrays import Floats
from ..._records.devices import Device
from ..._records.feeder import Feeder, Switch
from ..._records.options import Options
from ..._records.run import Run
from ..._topology.feeders import Head
from ..._topology.layout import Layout
from ..._topology.reliability.indices import Reliability
from ..._topology.reliability.rates import failure_rates
from ..._topology.reliability.zones import contract
from ..._topology.selection import matching
from ..._topology.ties import spare_routes
from .permissions import named_lines, split_locks
from .side_inputs import switch_choice


def feeder_reliability(feeder: Feeder, layout: Layout, heads: Sequence[Head], options: Options) -> Reliability:
    """Return the evaluator of the study's topologies, with each load at its nominal kW."""
    rates = failure_rates(feeder, options.failure_rate, options.repair_hours)
    switches = [*layout.switches, *_standby_switches(feeder, layout, options)]
    zones = contract(feeder, switches, heads, rates.per_year > 0)
    customers = np.array([load.customers for load in feeder.loads], dtype=float)
    by_remote = named_lines(feeder, options.remote, "--remote")
    remote = np.array([any(line.name in by_remote for line in switch.lines) for switch in switches], dtype=bool)
    return Reliability(
        zones, rates, options.switching_hours, remote, customers, snapshot_load_kw(feeder, options), switches
    )


def _standby_switches(feeder: Feeder, layout: Layout, options: Options) -> list[Switch]:
    """Return the open ends of standby cables. No plan closes them, but a restoration does unless they are locked."""
    if not (spare := spare_routes(feeder).difference(line.name for s in layout.switches for line in s.lines)):
        return []
    choice, patterns = switch_choice(feeder, options), split_locks(feeder, options.lock)[1]
    spare -= feeder.locked.union(*(matching(pattern, feeder.lines, "--lock") for pattern in patterns))
    poles = defaultdict(list)
    for line in feeder.lines:
        if line.name in spare and (isinstance(choice, str) or line.name in choice):
            poles[frozenset(line.buses)].append(line)
    return [Switch(tuple(lines)) for lines in poles.values()]


def snapshot_load_kw(feeder: Feeder, options: Options) -> Floats:
    """Return each load's kW in a snapshot. A negative load stands for generation, and lacks no energy."""
    return np.maximum(feeder.nominal_load_kw(options.load_mult), 0.0)


def daily_load_kw(feeder: Feeder, options: Options, mode: str, columns: Mapping[str, Floats], as_is: Run) -> Floats:
    """Return each load's mean kW over a day: the load that OpenDSS served as is, shared by the loads' own shapes.

    `mode` is the engine's mode for the day, and `columns` are the day's columns of the profile.
    """
    means = {
        name: float(shape.p.mean() / (np.abs(shape.p).max() if shape.actual else 1.0))
        for name, shape in feeder.shapes.items()
        if shape.p.any()
    }
    profiled = {name: float(values.mean()) for name, values in columns.items()}

    def mean_share(load: Device) -> float:
        if load.fixed or not profiled:
            return 1.0 if load.fixed else means.get(engine_shape(load, mode), 1.0)
        return profiled.get(load.name.lower(), profiled.get("load", means.get(engine_shape(load, mode), 1.0)))

    shares = [mean_share(load) if feeder.phase_nodes(load) else 0.0 for load in feeder.loads]
    kw = feeder.nominal_load_kw(options.load_mult) * shares
    if feeder.area is None or as_is.each_load_kw is None:
        return _scaled_to(kw, as_is.load_kw[as_is.solved].mean())
    master = np.array([feeder.area.master_of(load.name) for load in feeder.loads])
    served_kw = as_is.each_load_kw[as_is.solved].mean(axis=0)
    for own in (master == k for k in np.unique(master)):
        kw[own] = _scaled_to(kw[own], served_kw[own].sum())
    return kw


def _scaled_to(kw: Floats, served_kw: float) -> Floats:
    return np.maximum(kw, 0.0) * (served_kw / kw.sum() if min(kw.sum(), served_kw) > 0 else 1.0)
