"""Renders a result's verdict as a piece of HTML, for the output of a notebook's cell."""

from ..reader import Result
from . import sweep_wording
from .briefing import briefing
from .excerpt import read_excerpt
from .kinds import WITHOUT_A_PLAN
from .outline import read_outline
from .templates import fill
from .verdict import verdict


def render_notebook(result: Result) -> str:
    """Return the top of the report: the headline, the main figures, what to do and what to watch."""
    outline = read_outline(result)
    brief = briefing(outline)
    actions: list[tuple[str, str]] = []
    if study := WITHOUT_A_PLAN.get(outline.kind):
        remarks, tiles = study.remarks(outline), study.tiles(outline)
    elif outline.kind == "sweep":
        remarks, tiles = [], sweep_wording.tiles(outline)
    else:
        found = verdict(read_excerpt(result))
        remarks, tiles, actions = found.remarks, found.tiles, found.actions
    return fill(
        "notebook.html",
        headline=brief.headline,
        remarks=remarks,
        rows=[(tile.title, f"{tile.value} ({tile.note})") for tile in tiles] + actions,
        cautions=[finding.text for finding in brief.cautions],
        notices=[finding.text for finding in brief.notices],
    )
