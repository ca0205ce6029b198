"""Joins day files into one result, a day at a time."""

import json
from collections.abc import Iterable
from itertools import filterfalse
from typing import Any

import h5py
import numpy as np

from .._records.notices import NOTICE_ELEMENTS
from .._records.reliability import INDEX_TITLES, is_about_reliability, less_reliable, less_reliable_notices
from .schema import FORMAT, FORMAT_VERSION

MAX_NOTICES = 200
_SUMMED = ("_kwh", "cost", "_operations", "_moves", "_outside", "unsolved_steps", "violations", "engine_solves")
_NAMED = {
    "worst_customer": ("worst_customer_pu", -1),
    "highest_customer": ("highest_customer_pu", 1),
    "worst_branch": ("max_loading_pct", 1),
    "worst_primary_bus": ("primary_v_min_pu", -1),
    "worst_primary_branch": ("primary_max_loading_pct", 1),
}
"""Keys that name an element, with the figure that chooses between two days, and its worse direction."""


def finish(target: h5py.File, later_days: Iterable[h5py.File], provenance: dict[str, Any], seconds: float) -> None:
    """Append the later days to `target`, which holds the first, and write the summary and the provenance.

    The format attributes are written last, since only a file that has them counts as complete.
    """
    summary, growing = json.loads(target["summary"][()]), list[h5py.Dataset]()
    named = set(_named_elements(target))
    for days, day in enumerate(later_days, 2):
        growing = growing or _growing(target)
        pairs = _named_elements(day)
        is_new = [pair not in named for pair in pairs]  # most notices come again every day
        named.update(pairs)
        for dataset in growing:
            # A day on which no customer has supply has no figures for the worst-off customer.
            rows, start = day[dataset.name][()] if dataset.name in day else _blank_row(dataset), len(dataset)
            if dataset.name.startswith(f"/tables/{NOTICE_ELEMENTS}/"):
                rows = rows[is_new]
            if dataset.name == "/tables/switching_order/number":
                rows += start
            dataset.resize(start + len(rows), axis=0)
            if rows.size:
                dataset[start:] = rows
        summary = _combined(summary, json.loads(day["summary"][()]), days)
    del target["summary"], target["carry"]
    target["summary"] = json.dumps(summary | {"seconds": round(seconds, 3)})
    target["provenance"] = json.dumps(provenance)
    target.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)


def _blank_row(column: h5py.Dataset) -> np.ndarray:
    return np.array([np.nan if column.dtype.kind == "f" else ""], dtype=column.dtype)


def _named_elements(file: h5py.File) -> list[tuple[bytes, bytes]]:
    """Return each notice of a day with each element that it counts."""
    table = file["tables"][NOTICE_ELEMENTS]
    return list(zip(table["notice"][()], table["element"][()], strict=True))


def _growing(file: h5py.File) -> list[h5py.Dataset]:
    """Return the datasets to which each day adds rows."""
    found: list[h5py.Dataset] = []
    file.visititems(lambda _, item: found.append(item) if getattr(item, "maxshape", ())[:1] == (None,) else None)
    return found


def _combined(earlier: dict[str, Any], day: dict[str, Any], days: int) -> dict[str, Any]:
    """Return the summary of `days` days, from that of the last one and that of all before it."""
    summary = dict(earlier)
    for key, value in day.items():
        bare = key.removeprefix("baseline_")
        if key not in earlier:
            summary[key] = value
        elif bare in INDEX_TITLES:  # figures for a year, so the days are averaged
            summary[key] += (value - earlier[key]) / days
        elif bare in _NAMED:
            figure, worse = key.removesuffix(bare) + _NAMED[bare][0], _NAMED[bare][1]
            summary[key] = value if worse * day[figure] > worse * earlier[figure] else earlier[key]
        elif key in ("worse", "fed_from_other_side", "over_rating"):
            summary[key] = list(dict.fromkeys(earlier[key] + value))[:MAX_NOTICES]
        elif key == "feeder_of":
            summary[key] = earlier[key] | value
        elif key in ("unsupplied_loads", "blocked_devices"):
            summary[key] = list(dict.fromkeys(earlier[key] + value))
        elif key.startswith("unsupplied_"):
            summary[key] = max(summary[key], value)
        elif key.endswith(_SUMMED):
            summary[key] += value
        elif key.endswith(("v_min_pu", "feasible", "worst_customer_pu")):
            summary[key] = min(summary[key], value)
        elif key.endswith(("v_max_pu", "loading_pct", "highest_customer_pu", "peak_source_kw")) or key.startswith(
            "moved_"
        ):
            summary[key] = max(summary[key], value)
    notices = list(dict.fromkeys(earlier["notices"] + day["notices"]))
    if "saifi" in summary:  # a rise is judged on all the days together
        summary["worse"] = [*less_reliable(summary), *filterfalse(is_about_reliability, summary["worse"])]
        notices = [*less_reliable_notices(summary), *filterfalse(is_about_reliability, notices)]
    if len(notices) > MAX_NOTICES:
        notices[MAX_NOTICES:] = ["Later days have more notices; the days table has each day's figures."]
    # The best of each day in turn is not the best of all the days.
    return summary | {"notices": notices, "proven_optimal": False}
