"""Puts the sections together as one HTML page."""

from functools import cache
from types import ModuleType

from plotly.offline import get_plotlyjs, get_plotlyjs_version

from ..reader import Result, is_sweep, kind_of
from . import about, devices, grids, power_flow, search, switching
from .briefing import briefing
from .contingency import render_contingency
from .excerpt import Excerpt, read_excerpt
from .feeder_map import feeder_map
from .figures import Json, Section
from .kinds import WITHOUT_A_PLAN
from .network import Network
from .sketch import Sketch
from .templates import asset, fill
from .verdict import verdict

_MAP_SCRIPTS = ("find.js", "map_lines.js", "map_marks.js", "map.js")


@cache
def plotly_file() -> tuple[str, str]:
    """Return a file name for the Plotly library, and its script."""
    return f"plotly-{get_plotlyjs_version()}.js", get_plotlyjs()


def render(result: Result, day: int | None = None, *, batch: about.InBatch | None = None) -> str:
    """Return the report as HTML. It includes Plotly, unless it is one of a batch, whose reports share that file."""
    if is_sweep(result):
        return render_contingency(result, batch)
    excerpt = read_excerpt(result, day)
    if kind_of(result) in WITHOUT_A_PLAN:
        return _study_page(excerpt, WITHOUT_A_PLAN[kind_of(result)], batch)
    network = Network(excerpt)
    map_section, map_data = feeder_map(excerpt, network)
    order_section, order_rows = switching.switching_order(excerpt)
    choice = search.alternatives(excerpt)
    candidates = (
        map_section,
        grids.feeders_section(excerpt),
        order_section,
        grids.changes_section(excerpt),
        grids.device_orders_section(excerpt),
        power_flow.losses(excerpt),
        power_flow.voltage(excerpt, network),
        power_flow.loading(excerpt),
        switching.switch_timeline(excerpt),
        devices.batteries(excerpt),
        devices.inverter_vars(excerpt),
        search.convergence(excerpt),
        search.pareto_front(excerpt),
        search.scenario_spread(excerpt),
    )
    sections = [section for section in candidates if section]
    return fill(
        "page.html",
        excerpt=excerpt,
        subtitle=about.subtitle(excerpt),
        verdict=verdict(excerpt),
        choice=choice,
        sections=sections,
        order_rows=order_rows,
        notice_elements=grids.notice_elements(excerpt),
        provenance=about.provenance_rows(excerpt),
        inputs=[(about.file_name(path), digest) for path, digest in excerpt.provenance["sha256"].items()],
        data={"figures": _figures([choice, *sections]), "map": map_data},
        style=asset("page.css"),
        batch=batch,
        linked_library=batch.library if batch else "",
        scripts=[*([] if batch else plotly_file()[1:]), *map(asset, _MAP_SCRIPTS), asset("page.js")],
    )


def _figures(sections: list[Section]) -> Json:
    return {
        f"{section.key}-{k}": {"data": chart.data, "layout": chart.layout}
        for section in sections
        for k, chart in enumerate(section.charts)
    }


def _study_page(excerpt: Excerpt, study: ModuleType, batch: about.InBatch | None) -> str:
    """Return the page of a study without a plan, from its module in `WITHOUT_A_PLAN`."""
    sketch = Sketch(excerpt)
    sections = study.sections(excerpt, sketch)
    return fill(
        "study.html",
        excerpt=excerpt,
        subtitle=about.subtitle(excerpt),
        brief=briefing(excerpt),
        remarks=study.remarks(excerpt),
        tiles=study.tiles(excerpt),
        sections=sections,
        notice_elements=grids.notice_elements(excerpt),
        provenance=about.provenance_rows(excerpt),
        data={"figures": _figures(sections), "places": sketch.places() | study.places(excerpt, sketch)},
        style=asset("page.css"),
        batch=batch,
        linked_library=batch.library if batch else "",
        scripts=[*([] if batch else plotly_file()[1:]), asset("find.js"), asset("page.js")],
    )
