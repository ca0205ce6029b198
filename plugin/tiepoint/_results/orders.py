"""Exports a plan as a list of dated orders, for another system to carry out."""

import json
import logging
from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from .._records.codes import Code
from .._records.dates import clock_change, moments_at, zone_named
from .._records.hours import is_past_outages, parse_hour
from .._records.log import AWAITS_RELEASE
from .._records.tables import rows_of
from .files import write_bytes
from .provenance import stored_calendar, stored_windows
from .reader import Result, opened, table_columns
from .spreadsheet import write_csv
from .stored_findings import stored_findings

log = logging.getLogger("tiepoint")
COLUMNS = ("sequence", "time", "device", "action", "value", "by")
_SET_POINTS = (
    ("storage_kw", "storage", "kw"),
    ("storage_kvar", "storage", "kvar"),
    ("pv_limit_kw", "pv", "kw"),
    ("pv_kvar", "pv", "kvar"),
    ("generator_kw", "generators", "kw"),
)
_DIGITS = 3


class _Order(NamedTuple):
    """One order. `hour` counts from the midnight before the plan's start, on the clock."""

    hour: float
    device: str
    action: str
    value: float | None
    by: str


def remote_switches(result: Result) -> frozenset[str]:
    """Return the switches that are worked from afar: those of `--remote`, or else any that plans move within a day."""
    if (named := result.provenance.get("remote_switches")) is not None:
        return frozenset(named)
    known = frozenset(result.provenance.get("known_remote", ()))
    if result.provenance["options"].get("outage"):
        return known
    with opened(result) as file:
        return known.union(row["switch"] for row in rows_of(table_columns(file, "switching_order")) if row["step"] > 0)


def with_reclosing(order: list[dict[str, Any]], reclosings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows of a switching order, with a row for each reclosing after the operation that it waits for."""
    rows = []
    for row in order:
        rows.append(row)
        due = (each for each in reclosings if (each["step"], each["after"]) == (row["step"], row["switch"]))
        rows += [{"step": row["step"], "number": "", "action": "reclose", "switch": each["device"]} for each in due]
    return rows


def write_orders(result: Result, path: Path, first_date: date | None, zone_name: str | None) -> None:
    """Write the orders as JSON if the file's name ends so, and else as CSV. A date or zone overrides the plan's own."""
    calendar = stored_calendar(result.provenance)
    time_zone_is_fixed = not zone_name and (calendar.zone or "").startswith(("UTC+", "UTC-"))
    zone_name = zone_name or calendar.zone
    zone = zone_named(zone_name) if zone_name else None
    made = datetime.fromisoformat(result.provenance["created"]).astimezone(zone)
    with opened(result) as file:
        start_h = _start_hour(result, file)
        is_whole_day = bool(file.attrs["daily"]) and not start_h
        if start_h is None:  # a snapshot of no particular time is for now
            start_h = made.hour + made.minute / 60
        orders = sorted(_orders(result, file, start_h), key=lambda order: order.hour)
    is_dated = first_date is not None or bool(result.provenance["options"].get("date"))
    first_date = first_date or calendar.first_date or made.date() + timedelta(is_whole_day)
    if not is_dated:
        log.warning("The plan was made without --date, so its orders are taken to be for %s.", first_date)
    if zone is None:
        log.warning("The plan has no time zone, so its orders have this computer's. See --time-zone.")
    elif time_zone_is_fixed and any(finding.code is Code.FORECAST for finding in stored_findings(result.summary)):
        log.warning("The orders keep the profile's last offset, %s. If the clocks change, give --time-zone.", zone_name)
    for day in range(int(max((order.hour for order in orders), default=0) // 24) + 1):
        if change := clock_change(first_date + timedelta(day), zone):
            log.warning(change)
    timed = _on_the_calendar(orders, first_date, zone)
    rows = [(k, moment.isoformat(), *order[1:]) for k, (moment, order) in enumerate(timed, 1)]
    if path.suffix.lower() == ".json":
        write_bytes(path, json.dumps([dict(zip(COLUMNS, row, strict=True)) for row in rows], indent=1).encode())
    else:
        write_csv(path, COLUMNS, rows, for_excel=False)


def is_orders_or_empty(path: Path) -> bool:
    """Return whether a file is empty or holds exported orders, so that it may be overwritten."""
    try:
        with open(path, "rb") as file:
            start = file.read(64)
    except OSError:
        return False
    return start in (b"", b"[]") or start.startswith((",".join(COLUMNS).encode(), b'[\n {\n  "sequence"'))


def _start_hour(result: Result, file: h5py.File) -> float | None:
    options = result.provenance["options"]
    hour = parse_hour(options.get("from_") or options.get("hour") or "")
    hour = parse_hour(result.summary.get("moment", "")) if options.get("hour") == "peak" else hour
    return 0.0 if hour is None and file.attrs["daily"] else hour


def _orders(result: Result, file: h5py.File, start_h: float) -> Iterator[_Order]:
    """Yield the orders of each kind in turn. Within one moment, switching comes first."""
    hours = file["hour"][()] - 24 * (file["hour"][0] // 24)
    hours[0] = start_h
    tables = {name: rows_of(table_columns(file, name)) for name in file["tables"] if name != "notice_elements"}
    yield from _switching(result, file, tables, hours)
    for row in tables.get("device_orders", []):
        step = int(np.abs(file["hour"][()] - row["hour"]).argmin())
        yield _Order(hours[step], row["device"], "position", int(row["position"]), "remote")
    for series, group, action in _SET_POINTS:
        values = file["setpoints"][series][()].round(_DIGITS) + 0.0
        for name, own in zip(table_columns(file, group)["name"], values.T, strict=True):
            is_new = np.isfinite(own) & (own != np.append(np.nan, own[:-1]))
            if series == "storage_kw":  # a battery drops its order when it fills or empties
                is_new |= np.isfinite(own) & (own != 0)
            yield from (_Order(hours[k], name, action, float(own[k]), "remote") for k in np.flatnonzero(is_new))


def _switching(
    result: Result, file: h5py.File, tables: dict[str, list[dict[str, Any]]], hours: np.ndarray
) -> Iterator[_Order]:
    """Yield an order for each pole of each operation, with the return from an outage that ends within the plan."""
    options, remote = result.provenance["options"], remote_switches(result)
    windows = stored_windows(result.provenance)
    returning = [
        row
        for row in tables.get("return_order", [])
        if is_past_outages(windows, hours[row["step"]], result.step_h) and row["flag"] != AWAITS_RELEASE
    ]
    branches, switches = table_columns(file, "branches"), table_columns(file, "switches")["name"].tolist()
    for row in (*returning, *with_reclosing(tables["switching_order"], tables.get("reclosings", []))):
        name, hour = row["switch"], hours[row["step"]]
        if row["step"] == 0 and options.get("switch_hour") is not None and not options.get("outage"):
            hour = options["switch_hour"] - 24  # on the day before
        poles = branches["name"][branches["switch"] == switches.index(name)] if name in switches else [name]
        action = "open" if row["action"] == "open" else "close"
        yield from (_Order(hour, pole, action, None, "remote" if name in remote else "crew") for pole in poles)


def _on_the_calendar(orders: list[_Order], first_date: date, zone: tzinfo | None) -> list[tuple[datetime, _Order]]:
    """Return each order with its moment, in sequence. `dates.clock_change` says what a change of the clocks does."""
    timed = []
    for order in orders:
        moments = moments_at(first_date, order.hour, zone) or moments_at(first_date, order.hour // 1 + 1, zone)
        timed.append((moments[0], order))
    for hour in range(int(max((order.hour for order in orders), default=0)) + 2):
        if len(moments := moments_at(first_date, hour, zone)) == 2:
            last = {order.device: order for order in orders if order.action == "kw" and order.hour < hour + 1}
            for order in (order for order in last.values() if order.device.startswith("Storage.") and order.value):
                timed.append((moments[1], order._replace(value=0.0)))
                if not any(o.device == order.device and o.action == "kw" and o.hour == hour + 1 for o in orders):
                    timed.append((moments_at(first_date, hour + 1, zone)[0], order))
    return sorted(timed, key=lambda pair: pair[0].timestamp())
