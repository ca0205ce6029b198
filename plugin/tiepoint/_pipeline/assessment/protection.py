"""The fuses, reclosers, relays and regulators that a plan feeds from the other side, or loads past their rating."""

from collections.abc import Iterator
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.controls import Protector
from ..._records.feeder import Branch, Feeder
from ..._records.findings import Finding, naming
from ..._records.run import Run
from ..._records.wording import listed
from ..._topology.links import links_of
from ..._topology.supply import SupplyPaths, distinct
from ..setup.day import Day
from .transfers import branch_amps

REVERSED, OVER_RATING = "fed from the other side", "over its rating"


class DeviceCheck(NamedTuple):
    """One finding on a device, which first holds at `hour` and lasts `hours` in all.

    The currents are the day's highest in any phase.
    """

    hour: float
    hours: float
    device: str
    element: str
    finding: str
    rating_amps: float
    baseline_amps: float
    amps: float


def _monitored_branches(feeder: Feeder) -> list[tuple[Protector, Branch | None]]:
    """Return each protective device and regulator with the branch that it monitors, or None if that is no branch.

    A regulator's rating is the normal amps of its transformer.
    """
    position = links_of(feeder).position
    transformers = dict.fromkeys(regulator.transformer for regulator in feeder.regulators)
    regulators = [Protector(name, name, feeder.branches[position[name]].normal_amps or nan) for name in transformers]
    return [
        (device, feeder.branches[position[device.element]] if device.element in position else None)
        for device in (*feeder.protectors, *regulators)
    ]


def _is_metered(device: Protector, branch: Branch | None) -> bool:
    """Return whether a run logs the device's current. It holds a branch's first terminal, by its normal amps."""
    return (
        branch is not None
        and branch.series
        and branch.normal_amps > 0
        and not (branch.windings and device.terminal > 1)
    )


def device_checks(day: Day, closed: Bools, plan: Run, paths: SupplyPaths) -> Iterator[DeviceCheck]:
    """Yield the devices that the plan feeds from the other side than as is, or loads past their rating."""
    feeder, horizon = day.study.feeder, day.problem.horizon
    watched = [
        (device, branch) for device, branch in _monitored_branches(feeder) if branch is not None and branch.series
    ]
    turned = _fed_from_other_end(day, [branch for _, branch in watched], closed, paths)
    for (device, branch), backwards in zip(watched, turned.T, strict=True):
        before = after = np.full(horizon.steps, nan)
        if _is_metered(device, branch):
            before, after = (branch_amps(feeder, run, branch) for run in (day.baseline, plan))
        for finding, steps in ((REVERSED, backwards), (OVER_RATING, after > device.rating_amps)):
            if steps.any():
                when = horizon.start_hour(int(steps.argmax())), steps.sum() * horizon.step_h
                yield DeviceCheck(
                    *when, device.name, branch.name, finding, device.rating_amps, before.max(), after.max()
                )


def _fed_from_other_end(day: Day, branches: list[Branch], closed: Bools, paths: SupplyPaths) -> Bools:
    """Return, by step and branch, whether the branch is fed from the other end than as is."""
    as_is, index = day.study.layout.as_is, links_of(day.study.feeder).bus_index
    switch_of = {line.name: s for s, switch in enumerate(day.study.layout.switches) for line in switch.lines}
    turned = np.zeros((len(closed), len(branches)), dtype=bool)
    for state in distinct(closed) if branches else ():
        conducting = [
            k
            for k, branch in enumerate(branches)
            if (branch.conducts if (s := switch_of.get(branch.name)) is None else as_is[s] and state[s])
        ]
        ends = [(index[branches[k].buses[0]], index[branches[k].buses[1]]) for k in conducting]
        turned[np.ix_((closed == state).all(axis=1), np.array(conducting, dtype=int))] = paths.turned(
            as_is, state, ends
        )
    return turned


def protection_findings(feeder: Feeder, found: list[DeviceCheck]) -> Iterator[Finding]:
    """Yield a finding for each kind of finding, and one on the devices whose current could not be checked."""
    if turned := [row.device for row in found if row.finding == REVERSED]:
        yield naming(
            Code.FED_FROM_OTHER_SIDE, "Check the settings of these, which the plan feeds from the other side", turned
        )
    if over := [row for row in found if row.finding == OVER_RATING]:
        over.sort(key=lambda row: (row.baseline_amps > row.rating_amps, row.rating_amps - row.amps))
        named = (f"{r.device} ({r.amps:.0f} A, rated {r.rating_amps:.0f}, as is {r.baseline_amps:.0f})" for r in over)
        yield Finding(
            Code.OVER_RATING,
            f"Check these, which carry more than their rating in the plan: {listed(named, 3)}.",
            tuple(row.device for row in over),
        )
    if unknown := [
        d.name for d, branch in _monitored_branches(feeder) if not (isnan(d.rating_amps) or _is_metered(d, branch))
    ]:
        yield naming(
            Code.RATING_NOT_CHECKED,
            "The current through these is not logged, so it is not held against their rating",
            unknown,
        )
