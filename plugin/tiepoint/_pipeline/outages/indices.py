"""The reliability indices that follow from a contingency study's own restorations, beside those with unlimited ties."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools
from ..._records.log import Table
from ..._topology.links import links_of
from ..._topology.reliability.indices import Unrestored
from ..assessment.reliability import day_reliability, reliability_notices
from ..setup.day import Day


class Swept(NamedTuple):
    """The switch states that the outages strike, and the loads that each outage leaves without supply, by element."""

    closed: Bools
    unsupplied: Mapping[str, Iterable[str]]


class SweepIndices(NamedTuple):
    figures: dict[str, Any]
    """Summary keys."""
    tables: dict[str, Table]
    notices: list[str]


def sweep_indices(day: Day, branches: Mapping[str, Sequence[str]], plan: Swept, as_is: Swept) -> SweepIndices:
    """Return the indices, and the table `saidi_shares`, which ranks the sections by their share of SAIDI.

    `branches` names the branches of each section, under the element that stands for it.
    """
    feeder, reliability = day.study.feeder, day_reliability(day)
    position, load_number = links_of(feeder).position, {load.name: k for k, load in enumerate(feeder.loads)}
    figures: dict[str, Any] = {"failure_rates_assumed": bool(reliability.rates.rate_assumed.any())}
    for prefix, swept in (("baseline_", as_is), ("", plan)):
        restorations = [
            Unrestored(
                np.array([position[name] for name in names], dtype=np.intp),
                np.array([load_number[name] for name in swept.unsupplied[element]], dtype=np.intp),
            )
            for element, names in branches.items()
        ]
        if (found := reliability.with_limits(swept.closed, restorations)) is None:
            return SweepIndices({}, {}, [])
        figures |= {prefix + key: value for key, value in found.indices._asdict().items()}
        figures |= {f"{prefix}unlimited_{key}": getattr(found.unlimited, key) for key in ("saidi_h", "ens_kwh")}
    assert found is not None
    columns = {
        "element": np.array(list(branches), dtype=object),
        "saidi_share_pct": 100 * found.saidi_h / (found.indices.saidi_h or 1.0),
        "failures_per_year": found.per_year,
        "saidi_h": found.saidi_h,
        "unlimited_saidi_h": found.unlimited_saidi_h,
    }
    order = np.argsort(-found.saidi_h, kind="stable")
    table = {name: values[order] for name, values in columns.items()}
    return SweepIndices(figures, {"saidi_shares": table}, reliability_notices(day.study, unlimited_ties=False))
