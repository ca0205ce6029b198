"""Failure data as a model states it, and the yearly reliability indices that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from .codes import Code
from .findings import WORSE, Finding

if TYPE_CHECKING:  # the command line starts the engine before it loads NumPy
    from .arrays import Bools, Floats

REMOTE_SWITCHING_H = 5 / 60
"""The time that a control room takes to find a fault and switch around it by remote control."""
MOMENTARY_H = 5 / 60 + 1e-9
"""An interruption counts as sustained only if it lasts longer than this."""
NOTICEABLE_RISE_PCT = 2.0
"""An index that rises by more than this is listed under what gets worse."""
INDEX_TITLES = {"saifi": "SAIFI", "saidi_h": "SAIDI", "ens_kwh": "energy not supplied"}
"""The summary key of each index, and its name in a sentence."""
INDEX_COLUMNS = {"saifi": ("SAIFI", 3), "saidi_h": ("SAIDI, h", 3), "ens_kwh": ("Not supplied, kWh", 0)}
"""The heading of each index in a table, and its number of decimals."""


class Indices(NamedTuple):
    """The expected effect of a year's sustained interruptions. SAIFI and SAIDI are as in IEEE Std 1366."""

    saifi: float
    """Interruptions for the average customer."""
    saidi_h: float
    """Hours without supply for the average customer."""
    ens_kwh: float
    """Energy not supplied, at the average load."""


@dataclass(frozen=True, eq=False)
class FailureData:
    """What a model says about failures. Each array has an entry for each of `Feeder.branches`."""

    per_year: Floats
    """Permanent failures of the whole branch; NaN where the model states no rate."""
    repair_h: Floats
    """NaN where the model states no repair time."""
    length_km: Floats
    """0 for a switch that has no length of its own, and for anything but a line."""
    unitless: Bools
    """The lines whose length has no unit, and is taken to be in `guessed_unit`."""
    guessed_unit: str
    default_share: Bools
    """The lines with a stated rate but no `pctperm`, of whose faults OpenDSS counts a fifth as permanent."""


def index_changes_pct(summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the change from as is to the plan for each index that a summary has, by the index's title."""
    return {
        title: 100 * (summary[key] / summary[f"baseline_{key}"] - 1)
        for key, title in INDEX_TITLES.items()
        if key in summary and summary.get(f"baseline_{key}")
    }


def sweep_sentences(summary: Mapping[str, Any]) -> list[str]:
    """Return what a contingency study found of the indices, the changes before the levels; nothing if it has none."""
    if not summary.get("unlimited_saidi_h"):
        return []
    gap_pct = 100 * (summary["saidi_h"] / summary["unlimited_saidi_h"] - 1)
    sentences = [f"The limits of the ties add {f'{gap_pct:.1f} %' if round(gap_pct, 1) else 'nothing'} to SAIDI."]
    if "outages_worse" in summary:
        changes = ", ".join(f"{title} {pct:+z.1f} %" for title, pct in index_changes_pct(summary).items())
        sentences.append(f"The plan against as is: {changes}.")
    levels = (
        "SAIFI {saifi:.3f}; SAIDI {saidi_h:.2f} h, or {unlimited_saidi_h:.2f} with unlimited ties; "
        "{ens_kwh:,.0f} kWh not supplied, or {unlimited_ens_kwh:,.0f}"
    ).format_map(summary)
    return [*sentences, f"In a year{', at assumed failure rates' * summary['failure_rates_assumed']}: {levels}."]


def less_reliable(summary: Mapping[str, Any]) -> list[str]:
    """Return one clause that names the indices which rise noticeably, or no clause if none does."""
    rises = [(title, pct) for title, pct in index_changes_pct(summary).items() if pct > NOTICEABLE_RISE_PCT]
    parts = [f"{title} {'by' if k else 'rises by'} {pct:.1f} %" for k, (title, pct) in enumerate(rises)]
    return [" and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))] if parts else []


def less_reliable_findings(summary: Mapping[str, Any]) -> list[Finding]:
    """Return the clause of `less_reliable` as a finding. No limit forbids such a rise, so it has one of its own."""
    return [Finding(Code.LESS_RELIABLE, f"{WORSE}: {clause}.") for clause in less_reliable(summary)]
