"""What a feeder offers to optimise."""

from typing import Any

from .._pipeline.conditions import profile_columns, shape_plan
from .._pipeline.messages import Notices
from .._pipeline.runner import horizons
from .._pipeline.study import open_study
from .._records.options import FeederSource, Options, with_changes


def inspect(feeder: FeederSource, options: Options | None = None, **settings: Any) -> dict[str, Any]:
    """Counts and names of the switches, loops, junctions, paths, DER and shapes, and notices on anything doubtful.

    `radial_configurations` counts spanning trees, some of which may cut a phase off on an unbalanced feeder.
    """
    options = with_changes(options, settings)
    with open_study(feeder, options) as study:
        found, layout, graph = study.feeder, study.layout, study.layout.graph
        horizon = horizons(options, daily=True)[0]
        shapes = shape_plan(study, horizon, profile_columns(study, horizon))
        Notices().tell(study.notices)
        ties = [switch.name for switch in layout.switches if not switch.closed or switch.partly_open]
        return {
            "circuit": found.name,
            "buses": len(found.buses),
            "nodes": len(found.nodes),
            "lines": len(found.lines),
            "sources": len(found.sources),
            "loads": len(found.loads),
            "load_kw": float(sum(load.kw for load in found.loads)),
            "pv": len(found.pv),
            "storage": len(found.storage),
            "generators": len(found.generators),
            "regulators": len(found.regulators),
            "switches": len(layout.switches),
            "ties": len(ties),
            "loops": graph.loops,
            "junctions": len(graph.junctions),
            "paths": len(graph.paths),
            "radial_configurations": graph.radial_configurations,
            "tie_names": ties,
            "junction_buses": [layout.block_buses[block] for block in graph.junctions],
            "shapes": shapes.notices,
            "notices": study.notices,
        }
