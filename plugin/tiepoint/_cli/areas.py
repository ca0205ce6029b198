"""Formats the ties, areas and feeders of a study as text for the console."""

import json
from collections.abc import Mapping
from typing import Any

from .._records.wording import counted


def area_lines(found: Mapping[str, Any]) -> list[str]:
    """Return what `inspect` prints of several masters, after a blank line. Each area is a line for a batch plan."""
    if "areas" not in found:
        return []
    between, outside = found["ties_between"], found["ties_outside"]
    width = max((len(tie["name"]) for tie in (*between, *outside)), default=0)
    lines = ["", f"Ties between the masters: {len(between)}"]
    lines += ["  {name:{0}}  {feeder}:{bus} to {far_feeder}:{far_bus}".format(width, **tie) for tie in between]
    lines += ["", f"Ties that lead outside: {len(outside)}"]
    lines += ["  {name:{0}}  {feeder}:{bus} to {far_bus}".format(width, **tie) for tie in outside]
    lines += ["", f"The {len(found['masters'])} masters form {counted(len(found['areas']), 'area')}:"]
    for labels in found["areas"]:
        lines.append(f"  area = {json.dumps([found['masters'][label] for label in labels], ensure_ascii=False)}")
    return lines


def table_lines(rows: list[list[str]], text: int = 1) -> list[str]:
    """Return a table in aligned columns, of which the first `text` are set left, after a blank line; or nothing."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([*map(str.ljust, row[:text], widths), *map(str.rjust, row[text:], widths[text:])] for row in rows)
    return [""] * bool(rows) + ["   ".join(row) for row in cells]
