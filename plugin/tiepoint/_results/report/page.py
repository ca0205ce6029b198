"""Puts the sections together as one HTML page."""

from importlib.resources import files
from math import isfinite

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from ..reader import Result
from . import about, devices, power_flow, search, switching
from .excerpt import read_excerpt
from .feeder_map import feeder_map
from .network import Network
from .verdict import verdict


def render(result: Result) -> str:
    excerpt = read_excerpt(result)
    network = Network(excerpt)
    map_section, map_data = feeder_map(excerpt, network)
    order_section, order_rows = switching.switching_order(excerpt)
    candidates = (
        map_section,
        power_flow.losses(excerpt),
        power_flow.voltage(excerpt, network),
        power_flow.loading(excerpt),
        switching.switch_timeline(excerpt),
        devices.batteries(excerpt),
        devices.inverter_vars(excerpt),
        order_section,
        search.convergence(excerpt),
        search.pareto_front(excerpt),
        search.scenario_spread(excerpt),
    )
    sections = [section for section in candidates if section]
    figures = {
        f"{section.key}-{k}": {"data": chart.data, "layout": chart.layout}
        for section in sections
        for k, chart in enumerate(section.charts)
    }
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["fixed"] = _fixed
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html")).render(
        excerpt=excerpt,
        subtitle=about.subtitle(excerpt),
        verdict=verdict(excerpt),
        sections=sections,
        order_rows=order_rows,
        provenance=about.provenance_rows(excerpt),
        inputs=[(about.file_name(path), digest) for path, digest in excerpt.provenance["sha256"].items()],
        data={"figures": figures, "map": map_data},
        style=_asset("page.css"),
        scripts=[get_plotlyjs(), _asset("map.js"), _asset("page.js")],
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _fixed(value: float, digits: int) -> str:
    """Empty for what does not apply."""
    return f"{value:z,.{digits}f}" if isfinite(value) else ""
