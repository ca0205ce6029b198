// The wires and buses of the feeder map. It is SVG, which prints and needs no graphics card.
// One trace for each shade keeps it quick.
"use strict";

// Plotly reads tags such as <b> and <a> in any text.
const literal = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const trace = (more) => ({ type: "scatter", x: [], y: [], hovertext: [], hoverinfo: "text", ...more });

function add(to, x, y, hovertext) {
  to.x.push(x);
  to.y.push(y);
  to.hovertext.push(literal(hovertext).replaceAll("\n", "<br>"));
}

// `sizeAt` returns the size of the largest outline that is drawn round a bus.
function mapLines(map, sizeAt) {
  const { buses, branches } = map;
  const count = buses.name.length, small = count <= 200;
  const DEAD = "#b4bcc6", UNJUDGED = "#8fa9b3";
  const drawn = (branch) => branches.ends[branch].every((bus) => buses.x[bus] !== null);

  // Plotly makes an SVG path of each unbroken run, so joined branches are drawn in one stroke, there and back.
  function stroke(members, describe, line, more) {
    const wire = trace({ mode: "lines", line: { ...line, simplify: false }, showlegend: false, ...more });
    const around = new Map(), left = new Set(members);
    for (const branch of members) {
      for (const bus of branches.ends[branch]) around.set(bus, [...(around.get(bus) ?? []), branch]);
    }
    for (const first of left) {
      const way = [branches.ends[first][0]];
      let drawnTo = 0;
      while (way.length) {
        const bus = way.at(-1), next = around.get(bus).find((branch) => left.has(branch));
        add(wire, buses.x[bus], buses.y[bus], describe(bus));
        if (next === undefined) {
          way.pop();
        } else {
          left.delete(next);
          way.push(branches.ends[next].find((end) => end !== bus));
          drawnTo = wire.x.length + 1;
        }
      }
      wire.x.length = wire.y.length = wire.hovertext.length = drawnTo; // the last way back would fill in dots
      add(wire, null, null, "");
    }
    return wire;
  }

  // `valueOf` returns a branch's voltage or loading; NaN if it has none, and null if it has no supply.
  function wires(valueOf, scale, open, describe) {
    const width = small ? 3 : 1.6, [low, high] = scale.range, last = scale.shades.length - 1;
    const live = scale.shades.map(() => []), dead = [], gaps = [], unjudged = [];
    for (const branch of branches.ends.keys()) {
      if (!drawn(branch)) continue;
      const value = valueOf(branch);
      if (open.has(branch)) gaps.push(branch);
      else if (value === null) dead.push(branch);
      else if (Number.isNaN(value)) unjudged.push(branch);
      else live[Math.max(0, Math.min(last, Math.round(((value - low) / (high - low)) * last)))].push(branch);
    }
    const shaded = live.map((members, shade) => stroke(members, describe, { color: scale.shades[shade], width }));
    return [
      stroke(gaps, describe, { color: "#8793a1", width: 1.2, dash: "dot" }),
      stroke(dead, describe, { color: DEAD, width }, { name: "No supply", showlegend: true }),
      stroke(unjudged, describe, { color: UNJUDGED, width: width / 2 }),
      ...(scale.unit === "pu" ? shaded.reverse() : shaded), // the worst on top
    ];
  }

  // The side of a bus that is farthest from all its branches.
  function freeSide(bus) {
    const sides = ["middle right", "top right", "top center", "top left", "middle left", "bottom left", "bottom center", "bottom right"];
    const others = branches.ends.filter((ends) => ends.includes(bus)).map(([from, to]) => from + to - bus);
    const angles = others.map((other) => Math.atan2(buses.y[other] - buses.y[bus], buses.x[other] - buses.x[bus]));
    const crowding = sides.map((_, k) => Math.max(-1, ...angles.map((angle) => Math.cos(angle - (k * Math.PI) / 4))));
    return sides[crowding.indexOf(Math.min(...crowding))];
  }

  // A dot at each of `spots`, which have x, y, a value and a text. This trace carries the colour bar too.
  function dots(spots, scale) {
    const colorscale = scale.shades.map((color, k) => [k / (scale.shades.length - 1), color]);
    const colorbar = { title: { text: scale.unit }, thickness: 12, len: 0.8, outlinewidth: 0, tickformat: ".3~f" };
    const marker = { size: count <= 70 ? 9 : 6, color: spots.map((spot) => spot.value), cmin: scale.range[0], cmax: scale.range[1] };
    const all = trace({ mode: "markers", showlegend: false, marker: { ...marker, colorscale, colorbar }, cliponaxis: false });
    for (const { x, y, text } of spots) add(all, x, y, text);
    return all;
  }

  // Unseen markers push the name of a bus clear of the outlines round it.
  function names(shown) {
    const text = shown.map((bus) => ` ${literal(buses.name[bus])} `);
    const marker = { size: shown.map((bus) => Math.max(9, sizeAt(bus))), opacity: 0 };
    const style = { mode: "markers+text", marker, text, textposition: shown.map(freeSide), textfont: { size: 10, color: "#6b7785" } };
    const all = trace({ ...style, showlegend: false, cliponaxis: false, hoverinfo: "skip" });
    for (const bus of shown) add(all, buses.x[bus], buses.y[bus], "");
    return all;
  }

  return { drawn, stroke, wires, dots, names };
}
