"""Finds the fuses, reclosers and relays that isolate an outage where the study has no switch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._records.feeder import Branch, Feeder, Switch


@dataclass(frozen=True)
class ProtectiveSwitch(Switch):
    """A branch that its protective device opens to isolate an outage. No plan moves it for any other reason."""

    device_end: int = 0
    """The terminal that the device is at, from 0. The branch itself lies in the section at its other end."""


def protected_branches(feeder: Feeder) -> dict[str, int]:
    """Return the branches that protection can open, each with the terminal at which it does so, counted from 0."""
    ends = {protector.switched: protector.switched_terminal - 1 for protector in feeder.protectors}
    return {b.name: ends[b.name] for b in feeder.branches if b.name in ends and _can_isolate(b, ends[b.name])}


def _can_isolate(branch: Branch, end: int) -> bool:
    """Return whether opening this terminal parts the branch's two buses. A transformer's fuse must be on winding 1."""
    two_buses = len(set(branch.buses)) == 2 and branch.buses[0] not in branch.buses[1:]
    return branch.intact and two_buses and (end == 0 or not branch.windings)


def protective_switch(poles: Sequence[Branch], end: int) -> ProtectiveSwitch:
    """Return the switch for the poles of one device. A line opens at both ends, whichever side the outage is on.

    Every switch has two terminals, so a centre-tapped transformer is listed with its first two windings only.
    """
    lines = tuple(replace(b, buses=b.buses[:2], node_numbers=b.node_numbers[:2], nodes=b.nodes[:2]) for b in poles)
    return ProtectiveSwitch(lines, both_ends=not poles[0].windings, device_end=end)
