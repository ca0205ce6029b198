"""A result's verdict as a piece of HTML, for the output of a notebook's cell."""

from ..._records.wording import counted
from ..reader import Result
from .excerpt import read_excerpt
from .templates import fill
from .verdict import verdict


def render_notebook(result: Result) -> str:
    """Return the top of the report: the headline, the main figures, what to do and what to watch."""
    summary = result.summary
    if result.provenance["command"] != "contingency":
        found = verdict(read_excerpt(result))
        rows = [(tile.title, f"{tile.value} ({tile.note})") for tile in found.tiles] + found.actions
        headline, remarks, cautions = found.headline, found.remarks, found.cautions
    else:
        outages = counted(summary["contingencies"], "outage")
        headline = f"Every customer is restored after {summary['fully_restored']:,} of {outages}"
        remarks, cautions = [f"The outages strike in {summary['moment']}."], []
        rows = [("Outside the limits", counted(summary["violations"], "outage"))]
        if summary["unsupplied_kw"]:
            rows.append(("Largest loss", f"{summary['unsupplied_kw']:,.0f} kW, from {summary['worst_outage']}"))
    return fill(
        "notebook.html",
        headline=headline,
        remarks=remarks,
        rows=rows,
        cautions=cautions,
        notices=[notice for notice in summary["notices"] if notice not in cautions],
    )
