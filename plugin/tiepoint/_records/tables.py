"""Between rows and the columns that a result stores."""

from collections.abc import Sequence
from typing import Any, get_type_hints

import numpy as np

from .log import Table


def table_of(kind: type, rows: Sequence[Any]) -> Table:
    """Return a column for each field of a named tuple, typed even with no rows so that days can be joined."""
    return {
        name: np.array([getattr(row, name) for row in rows], dtype=object if dtype is str else dtype)
        for name, dtype in get_type_hints(kind).items()
    }


def rows_of(table: Table | None) -> list[dict[str, Any]]:
    """Return a table's rows as dictionaries. A table that a result lacks has none."""
    columns = {name: np.asarray(values).tolist() for name, values in (table or {}).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
