"""Joins day files into one result, a day at a time."""

import json
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from .._records.combining import Days, combined
from .._records.findings import NOTICE_ELEMENTS
from .schema import FORMAT, FORMAT_VERSION


def finish(target: h5py.File, later_days: Iterable[h5py.File], provenance: dict[str, Any], seconds: float) -> None:
    """Append the later days to `target`, which holds the first, and write the summary and the provenance.

    The format attributes are written last, since only a file that has them counts as complete.
    """
    summary, growing = json.loads(target["summary"][()]), list[h5py.Dataset]()
    named = set(_named_elements(target))
    for days, day in enumerate(later_days, 2):
        growing = growing or _growing(target)
        pairs = _named_elements(day)
        is_new = [pair not in named for pair in pairs]  # most findings come again every day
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
        summary = combined(Days(summary, json.loads(day["summary"][()]), days))
    del target["summary"], target["carry"]
    target["summary"] = json.dumps(summary | {"seconds": round(seconds, 3)})
    target["provenance"] = json.dumps(provenance)
    target.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)


def _blank_row(column: h5py.Dataset) -> np.ndarray:
    return np.array([np.nan if column.dtype.kind == "f" else ""], dtype=column.dtype)


def _named_elements(file: h5py.File) -> list[tuple[bytes, bytes]]:
    """Return each finding of a day with each element that it counts."""
    table = file["tables"][NOTICE_ELEMENTS]
    return list(zip(table["notice"][()], table["element"][()], strict=True))


def _growing(file: h5py.File) -> list[h5py.Dataset]:
    """Return the datasets to which each day adds rows."""
    found: list[h5py.Dataset] = []
    file.visititems(lambda _, item: found.append(item) if getattr(item, "maxshape", ())[:1] == (None,) else None)
    return found
