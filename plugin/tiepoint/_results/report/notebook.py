"""Renders a result's verdict as a piece of HTML, for the output of a notebook's cell."""

from ..._records.tables import rows_of
from ..reader import Result, is_sweep, opened, table_columns
from .contingency import sweep_headline, sweep_tiles
from .excerpt import read_excerpt
from .templates import fill
from .verdict import verdict


def render_notebook(result: Result) -> str:
    """Return the top of the report: the headline, the main figures, what to do and what to watch."""
    summary = result.summary
    if not is_sweep(result):
        found = verdict(read_excerpt(result))
        headline, remarks, tiles = found.headline, found.remarks, found.tiles
        actions, cautions = found.actions, found.cautions
    else:
        with opened(result) as file:
            tiles = sweep_tiles(summary, rows_of(table_columns(file, "contingencies")))
        headline, remarks, actions, cautions = sweep_headline(summary), [], [], []
    return fill(
        "notebook.html",
        headline=headline,
        remarks=remarks,
        rows=[(tile.title, f"{tile.value} ({tile.note})") for tile in tiles] + actions,
        cautions=cautions,
        notices=[notice for notice in summary["notices"] if notice not in cautions],
    )
