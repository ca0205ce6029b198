"""How many masters relate, whether or not they can be one circuit."""

from collections.abc import Callable, Sequence
from typing import cast

from .._opendss.area.opening import outline_masters
from .._opendss.area.outline import overlaps
from .._opendss.area.ties import Ties
from .._pipeline.messages import FindingLog
from .._pipeline.setup.masters import given_ties, master_paths
from .._records.codes import Code
from .._records.errors import FeederError
from .._records.findings import Finding, findings_keys
from .._records.options import Options, StrPath
from .._records.summary import Inspection
from .._topology.areas import area_overview

_MOST_JOINED_NODES = 150_000
"""Solving a day of more nodes takes minutes, which an inspection of a fleet is not meant to."""


def inspect_masters(
    feeders: Sequence[StrPath], options: Options, inspect_joined: Callable[[], Inspection]
) -> Inspection:
    """Return the inspection of the masters as one circuit or, of a fleet that cannot be one, only how they relate."""
    if len(feeders) == 2:
        return inspect_joined()
    masters, given = master_paths(feeders), given_ties(options)
    outlines = outline_masters(masters, given)
    ties, told_apart = Ties(outlines, given), [bus for tie in given for bus in (tie.bus1, tie.bus2)]
    obstacles = []  # joining finds any overlap itself, and tells it from a substation that masters share
    if (nodes := sum(outline.nodes for outline in outlines)) > _MOST_JOINED_NODES:
        obstacles += [sentence for forbids, sentence in overlaps(outlines, told_apart) if forbids]
        obstacles.append(f"The masters have {nodes:,} nodes in all.")
    if not obstacles:
        try:
            return inspect_joined()
        except FeederError as error:
            obstacles.append(str(error))
    advice = "The masters are not inspected as one circuit. Inspect each area for its switches and loops."
    findings = [Finding(Code.AREA_NOT_JOINED, sentence) for sentence in (*obstacles, advice)] + ties.findings
    FindingLog().tell(findings)
    overview = area_overview([outline.label for outline in outlines], masters, list(ties.boundaries()))
    return cast(Inspection, overview | {"nodes": nodes} | findings_keys(findings))
