"""Renders a result's verdict as a piece of HTML, for the output of a notebook's cell."""

from ..._records.tables import rows_of
from ..reader import Result, is_sweep, kind_of, opened, table_columns
from .contingency import sweep_headline, sweep_tiles
from .excerpt import read_excerpt
from .kinds import WITHOUT_A_PLAN
from .outline import read_outline
from .templates import fill
from .verdict import verdict


def render_notebook(result: Result) -> str:
    """Return the top of the report: the headline, the main figures, what to do and what to watch."""
    summary = result.summary
    actions: list[tuple[str, str]] = []
    cautions: list[str] = []
    if study := WITHOUT_A_PLAN.get(kind_of(result)):
        outline = read_outline(result)
        headline, remarks, tiles = study.headline(outline), study.remarks(outline), study.tiles(outline)
    elif not is_sweep(result):
        found = verdict(read_excerpt(result))
        headline, remarks, tiles = found.headline, found.remarks, found.tiles
        actions, cautions = found.actions, found.cautions
    else:
        with opened(result) as file:
            tiles = sweep_tiles(summary, rows_of(table_columns(file, "contingencies")))
        headline, remarks = sweep_headline(summary), []
    return fill(
        "notebook.html",
        headline=headline,
        remarks=remarks,
        rows=[(tile.title, f"{tile.value} ({tile.note})") for tile in tiles] + actions,
        cautions=cautions,
        notices=[notice for notice in summary["notices"] if notice not in cautions],
    )
