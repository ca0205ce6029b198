"""Finds the open points that a model's text means, and that the loaded circuit lacks."""

from collections.abc import Iterable
from dataclasses import replace

from .._records.codes import Code
from .._records.feeder import Feeder
from .._records.findings import Finding, naming
from .staging.reading import CommentedSwitch, opened_lines


def with_reclosed_lines(feeder: Feeder, text: str) -> Feeder:
    """Return the feeder with a warning on each line that the text opens, and that its control closes again.

    Such a line is probably open in the field, so no other switch on its loop may be opened.
    """
    meant_open = opened_lines(text) & feeder.guarded if feeder.guarded else set()
    reclosed = [line.name for line in feeder.lines if line.name in meant_open and line.intact] if meant_open else []
    if not reclosed:
        return feeder
    control_of = {branch: control for control, branch in feeder.switched_by.items()}
    lead = (
        "CHECK THESE SWITCHES. The model opens them, but their control closes them again, in OpenDSS and in the study"
    )
    then = "Give the control State=open, or put the Open after it."
    finding = naming(Code.RECLOSED_BY_CONTROL, lead, {name: control_of[name] for name in reclosed}, then)
    return replace(
        feeder, doubtfully_closed=feeder.doubtfully_closed.union(reclosed), findings=(*feeder.findings, finding)
    )


def comment_findings(feeder: Feeder, commented: Iterable[CommentedSwitch]) -> list[Finding]:
    """Return a finding on the commented-out switches between two buses that have supply and no branch between them."""
    if not (commented := list(commented)):
        return []
    live = {feeder.buses[bus] for bus in set(feeder.node_bus[feeder.live].tolist())}
    routes = {frozenset(branch.buses) for branch in feeder.branches}
    ties = {
        name: " to ".join(buses)
        for name, buses in commented
        if live.issuperset(buses) and frozenset(buses) not in routes
    }
    lead = "These switches are written as comments, so they are not used, though both ends have supply"
    return [naming(Code.TIES_IN_COMMENTS, lead, ties, "If they are open ties, list them in --ties.")] if ties else []
