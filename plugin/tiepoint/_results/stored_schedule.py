"""Reads a result's orders as a table of columns by element name."""

import numpy as np

from .._inputs.schedule import CLOSED, Column, ScheduleTable
from .reader import Result, opened, ordered, table_columns
from .schema import ORDERS, order_word


def stored_table(result: Result) -> ScheduleTable:
    """Return the switch states of a result, and the set-points of each device that has any."""
    columns = []
    with opened(result) as file:
        series = [("plan/closed", "switches", CLOSED)]
        series += [(f"setpoints/{name}", ORDERS[name][1], order_word(name)) for name in ordered(file)]
        for path, group, quantity in series:
            for name, values in zip(table_columns(file, group)["name"], file[path][()].T.astype(float), strict=False):
                if not np.isnan(values).all():
                    columns.append(Column(name, quantity, values))
        step_h = result.step_h if file.attrs["daily"] else None
        first_hour = float(file["hour"][0]) % 24
    return ScheduleTable(str(result.path or "The result"), result.steps, columns, step_h, first_hour=first_hour)
