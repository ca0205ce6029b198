"""Draws the primary network as a plain backdrop, on which a study marks its own buses and switches."""

from typing import Any

import numpy as np

from ..._records.arrays import Floats
from .excerpt import Excerpt
from .figures import AS_IS, Chart, Json, literal, numbers
from .network import Network
from .placement import graph_of, place

_PRIMARY_KV = 0.577
"""Buses at or below this base to neutral are left out, unless the model has no others."""
_INK = "#1c2733"


class Sketch:
    """The position of each bus and branch of a result, scaled to a unit square."""

    def __init__(self, excerpt: Excerpt) -> None:
        self._network = network = Network(excerpt)
        self._tables = excerpt.tables
        buses = excerpt.tables["buses"]
        given = np.column_stack([buses["x"], buses["y"]])
        self._xy, placed = place(given, graph_of(network.ends, len(given)), network.sources[0])
        self.note = "" if placed else " The model has too few bus coordinates, so the layout is not to scale."
        self._places = network.places()

    def position(self, name: str) -> Floats:
        """Return where a bus is, or the middle of a branch. It is NaN for anything that cannot be drawn."""
        if name not in self._places:
            return np.full(2, np.nan)
        what, number = self._places[name]
        return np.asarray(self._xy[number] if what == "bus" else self._xy[self._network.ends[number]].mean(axis=0))

    def places(self) -> Json:
        """Return what a page's search needs of every bus and element."""
        return {name: self.place(name, f"{name}.") for name in self._places}

    def at_bus(self) -> dict[str, str]:
        """Return the bus of each load, unit and other element that stands at one."""
        names = self._network.bus_names
        return {name: names[k] for name, (what, k) in self._places.items() if what == "bus" and name != names[k]}

    def place(self, name: str, text: str) -> Json:
        """Return what a page's search needs of a bus or a branch."""
        x, y = numbers(self.position(name), 5)
        return {"x": x, "y": y, "text": text}

    def marks(self, title: str, names: list[str], texts: list[str], marker: Json, **more: Any) -> Json:
        """Return a trace with a mark and a hover text at each of these buses or branches."""
        x, y = np.reshape([self.position(name) for name in names], (-1, 2)).T
        trace = {"type": "scatter", "mode": "markers", "name": literal(title), "marker": marker, "hoverinfo": "text"}
        return trace | {"x": numbers(x, 5), "y": numbers(y, 5), "hovertext": list(map(literal, texts)), **more}

    def backdrop(self) -> list[Json]:
        """Return the traces of the closed branches, the open ones and the sources."""
        network, nodes = self._network, self._tables["nodes"]
        is_primary = np.isin(np.arange(len(self._xy)), nodes["bus"][nodes["base_kv"] > _PRIMARY_KV])
        drawn = is_primary[network.ends].all(axis=1) | (not is_primary.any())
        sources = [str(network.bus_names[bus]) for bus in network.sources]
        return [
            self._wires(drawn & network.closed_as_is, {"color": "#b4bcc6", "width": 1.5}),
            self._wires(drawn & ~network.closed_as_is, {"color": AS_IS, "width": 1, "dash": "dot"}),
            self.marks(
                "Source",
                sources,
                list(self._tables["sources"]["name"]),
                {"symbol": "square", "size": 11, "color": _INK},
            ),
        ]

    def _wires(self, drawn: Any, line: Json) -> Json:
        ends = self._xy[self._network.ends[drawn]]
        x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
        trace = {"type": "scatter", "mode": "lines", "line": line, "hoverinfo": "skip", "showlegend": False}
        return trace | {"x": numbers(x, 5), "y": numbers(y, 5)}

    def chart(self, title: str, traces: list[Json], **layout: Any) -> Chart:
        width, height = np.nanmax(self._xy, axis=0)
        axes = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
        height_px = int(np.clip(900 * height / max(width, 1e-9) + 110, 320, 720))
        return Chart(title, traces, axes | {"showlegend": True, "hovermode": "closest"} | layout, height_px)
