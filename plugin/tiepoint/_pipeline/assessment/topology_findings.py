"""Says what a plan does to a mesh and to several sources. It reads the plan itself, so it cannot contradict it."""

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._topology.sections import opened_in
from ..orders.paralleling import SourceIslands
from ..setup.study import Study


def topology_findings(study: Study, closed: Bools) -> list[Finding]:
    """Return the findings on a plan that begins with these switch states."""
    layout = study.layout
    sources = study.feeder.sources
    opened = opened_in(closed)
    findings = []
    if layout.meshed and layout.graph.has_closed_loop(opened):
        text = "The feeder is meshed as given, and this study leaves its loops closed."
        findings.append(Finding(Code.MESH_LEFT, text))
    elif layout.meshed:
        text = (
            "The feeder is meshed as given, and the plan makes it radial. Losses may rise: "
            "a mesh shares current between paths, which a radial feeder cannot. --keep-loops keeps it."
        )
        findings.append(Finding(Code.MESH_OPENED, text))
    if len(sources) > 1 and SourceIslands(study.feeder, layout.switches, opened, ()).sources_are_apart:
        text = f"The model has {len(sources)} sources, and the plan leaves no two joined."
        findings.append(Finding(Code.SOURCES_APART, text))
    elif len(sources) > 1:
        text = f"The model has {len(sources)} sources, of which some stay joined, as they are given."
        findings.append(Finding(Code.SOURCES_JOINED, text))
    return findings
