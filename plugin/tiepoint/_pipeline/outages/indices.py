"""The reliability indices that follow from a contingency study's own restorations, beside those with unlimited ties."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._topology.links import links_of
from ..._topology.reliability.indices import Unrestored
from ..._topology.sections import Sections
from ..assessment.effects import Effects
from ..assessment.reliability import day_reliability, reliability_findings
from ..setup.day import Day
from .sweep import SweptOutage


class Swept(NamedTuple):
    """The switch states that the outages strike, and the restoration of each outage."""

    closed: Bools
    cases: Sequence[SweptOutage]


def sweep_indices(day: Day, branches: Mapping[str, Sequence[str]], plan: Swept, as_is: Swept) -> Effects:
    """Return the indices, and the table `saidi_shares`, which ranks the sections by their share of SAIDI.

    `branches` names the branches of each section, under the element that stands for it.
    """
    feeder, reliability = day.study.feeder, day_reliability(day)
    position, load_number = links_of(feeder).position, {load.name: k for k, load in enumerate(feeder.loads)}
    figures: dict[str, Any] = {"failure_rates_assumed": bool(reliability.rates.rate_assumed.any())}
    for prefix, swept in (("baseline_", as_is), ("", plan)):
        restorations = [
            Unrestored(
                np.array([position[name] for name in branches[case.row.element]], dtype=np.intp),
                _within_reach(day.study.layout.sections, case, [load_number[dark.load] for dark in case.dark]),
            )
            for case in swept.cases
        ]
        if (found := reliability.with_limits(swept.closed, restorations)) is None:
            return Effects({}, {}, [])
        figures |= {prefix + key: value for key, value in found.indices._asdict().items()}
        figures |= {f"{prefix}unlimited_{key}": getattr(found.unlimited, key) for key in ("saidi_h", "ens_kwh")}
    assert found is not None
    columns = {
        "element": np.array([case.row.element for case in plan.cases], dtype=object),
        "saidi_share_pct": 100 * found.saidi_h / (found.indices.saidi_h or 1.0),
        "failures_per_year": found.per_year,
        "saidi_h": found.saidi_h,
        "unlimited_saidi_h": found.unlimited_saidi_h,
    }
    order = np.argsort(-found.saidi_h, kind="stable")
    table = {name: values[order] for name, values in columns.items()}
    return Effects(figures, {"saidi_shares": table}, reliability_findings(day.study, unlimited_ties=False))


def _within_reach(sections: Sections, case: SweptOutage, dark_loads: list[int]) -> Ints:
    """Return those of an outage's dark loads that some switching could join to a source.

    The others say nothing of the ties. They may be dark only because the outage took out more than a failure would, as
    where several feeders leave the source's bus and the model draws no breakers.
    """
    loads = np.array(dark_loads, dtype=np.intp)
    if not dark_loads or not case.out:
        return loads
    isolating = {switch for section in case.out for switch, _ in sections.links[section]}
    lost_sources = [name for name, section in sections.sources.items() if section in case.out]
    return loads[sections.live(isolating, lost_sources)[sections.of_load[loads]]]
