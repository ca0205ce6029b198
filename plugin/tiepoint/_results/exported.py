"""Keeps track of the tables that an export has written in a folder, so that the next replaces those and no others."""

import hashlib
import json
import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from .._records.errors import InputError
from .files import write_bytes, writing
from .schema import CASES, SERIES

log = logging.getLogger("tiepoint")
_RECORD = ".tiepoint-export.json"
_MARK = b"\xef\xbb\xbf"
_SAME_EXPORT_S = 120
_RELEASED_TABLES = (
    *("steps", "schedule", "days", "convergence", "alternatives", "scenarios", "pareto", "notice_elements"),
    *("switching_order", "return_order", "undo_order", "peak_order", "device_orders", "switched_off"),
    *("feeders", "transfers", "protection", "unsupplied", "blocked_devices", "saidi_shares"),
    *("contingencies", "contingency_orders", "contingency_unsupplied", "contingency_branches"),
    *(f"{case}_{series}" for case in CASES for series in SERIES),
)
"""The only names that an export without a record can have written."""


def exported_files(folder: Path) -> dict[str, bool]:
    """Return the files that an earlier export wrote in a folder, each with whether it is still as it was written."""
    with suppress(OSError, ValueError, AttributeError):
        hashes = json.loads((folder / _RECORD).read_bytes())
        present = (name for name in hashes if Path(name).name == name and (folder / name).is_file())
        return {name: _sha256(folder / name) == hashes[name] for name in present}
    # Up to release 0.3.0 there was no record. Its tables have a byte-order mark, and the time of its steps.csv.
    with suppress(OSError):
        if _starts_with(folder / "steps.csv", _MARK + b"step,hour,loss_kw"):
            written_s = (folder / "steps.csv").stat().st_mtime
            tables = (
                file for file in folder.glob("*.csv") if file.stem in _RELEASED_TABLES and _starts_with(file, _MARK)
            )
            return {file.name: True for file in tables if abs(file.stat().st_mtime - written_s) < _SAME_EXPORT_S}
    return {}


def check_tables(folder: Path, names: Collection[str]) -> None:
    """Raise InputError if one of these files exists, and is not just as an export left it."""
    earlier = exported_files(folder)
    for name in names:
        if (folder / name).is_file() and not earlier.get(name):
            why = "has been edited since it was exported" if name in earlier else "exists, and no export wrote it"
            raise InputError(f"{folder / name} {why}. Give --force to overwrite it, or another folder.")


def replace_record(folder: Path, names: Collection[str], earlier: dict[str, bool]) -> None:
    """Record the files that were just written, and remove the `earlier` export's others, which are another plan's."""
    for name in earlier.keys() - set(names):
        if earlier[name]:
            with writing(folder / name):
                (folder / name).unlink()
        else:
            log.warning("%s is from another plan. It is left in place, because it has been edited.", folder / name)
    write_bytes(folder / _RECORD, json.dumps({name: _sha256(folder / name) for name in names}, indent=1).encode())


def _starts_with(file: Path, start: bytes) -> bool:
    with file.open("rb") as data:
        return data.read(len(start)) == start


def _sha256(file: Path) -> str:
    with file.open("rb") as data:
        return hashlib.file_digest(data, "sha256").hexdigest()
