"""What a plan does to SAIFI, SAIDI and energy not supplied, and what those figures assume."""

from typing import Any

import numpy as np

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._records.log import DayLog
from ..._records.reliability import REMOTE_SWITCHING_H, less_reliable, less_reliable_findings
from ..._records.wording import counted
from ..._topology.reliability.indices import Reliability
from ..setup.day import Day
from ..setup.statement import reliability_of
from ..setup.study import Study

_IMPLAUSIBLE_PER_KM_YEAR = 10.0
"""The worst overhead lines fail about once a km and year."""


def with_reliability(day: Day, log: DayLog) -> DayLog:
    """Return a day's log with the indices, any rise among what gets worse, and findings on what they assume."""
    figures = reliability_figures(day, log.schedule.closed)
    if not figures:
        return log
    worse = less_reliable(figures) + log.summary["worse"]
    findings = [*less_reliable_findings(figures), *reliability_findings(day.study)]
    return log.adding(figures | {"worse": worse}, findings=findings)


def day_reliability(day: Day) -> Reliability:
    """Return the study's evaluator with the day's average load."""
    return reliability_of(day.study, day.simulator.setup, day.baseline, day.columns)


def reliability_figures(day: Day, closed: Bools) -> dict[str, Any]:
    """Return the summary keys for the feeder as is, and for a plan with these switch states in each step.

    The plan's keys are absent in an outage, whose switching does not stand for a year, and if it cuts customers off.
    """
    reliability, layout = day_reliability(day), day.study.layout
    if (as_is := reliability.indices(layout.as_is)) is None:
        return {}
    figures: dict[str, Any] = {f"baseline_{key}": value for key, value in as_is._asdict().items()}
    if not layout.outage and (plan := as_is if (closed == layout.as_is).all() else reliability.mean_indices(closed)):
        figures |= plan._asdict()
    assumed = bool(reliability.rates.rate_assumed.any())
    return figures | {"failure_rates_assumed": assumed, "reclosers_known": has_reclosers(day.study)}


def has_reclosers(study: Study) -> bool:
    """Return whether any device but a fuse clears faults, other than at a feeder's head."""
    heads = {branch.name for head in study.session.feeders.heads for branch in head.branches}
    return any(not each.name.startswith("Fuse.") and each.switched not in heads for each in study.feeder.protectors)


def reliability_findings(study: Study, *, unlimited_ties: bool = True) -> list[Finding]:
    """Return a finding on what the indices assume, and one on any stated rate that is too high to be meant."""
    feeder, options, rates, stated = study.feeder, study.options, study.reliability.rates, study.feeder.failure_data
    assumed = []
    if lines := int(rates.rate_assumed.sum()):
        assumed.append(f"{options.failure_rate:g} failures a km and year on {counted(lines, 'line')} (--failure-rate)")
    if unitless := int((rates.rate_assumed & stated.unitless).sum()):
        assumed.append(f"that {counted(unitless, 'length')} without a unit {_are(unitless)} in {stated.guessed_unit}")
    if shared := int(stated.default_share.sum()):
        assumed.append(f"that 20 % of faults are permanent on {counted(shared, 'line')} without pctperm")
    if rates.repair_assumed.any():
        assumed.append(f"{options.repair_hours:g} h to repair where the model gives no time (--repair-hours)")
    by_remote = f", or {60 * REMOTE_SWITCHING_H:g} min by remote control" * bool(options.remote)
    assumed.append(f"{options.switching_hours:g} h to switch (--switching-hours){by_remote}")
    if heads := study.reliability.zones.added_breakers:
        alone = " and no other protection (--protective)" * (not feeder.protectors and not options.protective)
        assumed.append(f"a breaker at {counted(heads, 'feeder head')}{alone}")
    assumed.append("that ties have the capacity" if unlimited_ties else "the restorations that were found, all year")
    findings = [
        Finding(
            Code.RELIABILITY_ASSUMPTIONS,
            f"The reliability indices assume {'; '.join(assumed[:-1])}; and {assumed[-1]}.",
        )
    ]
    too_high = (stated.length_km > 0) & (stated.per_year > _IMPLAUSIBLE_PER_KM_YEAR * np.maximum(stated.length_km, 0.1))
    if names := [feeder.branches[k].name for k in np.flatnonzero(too_high)]:
        findings.append(
            naming(
                Code.DOUBTFUL_FAILURE_RATE,
                f"Check the faultrate of these, which comes to over {_IMPLAUSIBLE_PER_KM_YEAR:g} failures a km and "
                "year. It counts for each unit of length, even if that is a foot",
                names,
            )
        )
    return findings


def _are(count: int) -> str:
    return "is" if count == 1 else "are"
