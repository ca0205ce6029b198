// The feeder map. It is SVG, which prints and needs no graphics card; one trace for each shade keeps it quick.
// Names arrive escaped for Plotly.
"use strict";

function showMap(map, draw) {
  const { buses, branches, shades } = map;
  const [lowPu, highPu] = map.rangePu;
  const count = buses.name.length;
  const small = count <= 200;
  const INK = "#1c2733", DEAD = "#b4bcc6", MOVED = "#6a1b9a";
  const MOST_LABEL_LETTERS = 140; // more would hide the feeder
  const slider = document.getElementById("map-step");
  const placed = (bus) => buses.x[bus] !== null;
  const drawn = (branch) => branches.ends[branch].every(placed);

  for (const run of Object.values(map.cases)) {
    const text = atob(run.voltages), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    run.counts = new DataView(bytes.buffer);
  }

  const trace = (more) => ({ type: "scatter", x: [], y: [], hovertext: [], hoverinfo: "text", ...more });
  function add(to, x, y, hovertext) {
    to.x.push(x);
    to.y.push(y);
    to.hovertext.push(hovertext);
  }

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

  function wires(pu, open, describe) {
    const width = small ? 3 : 1.6;
    const live = shades.map(() => []), dead = [], gaps = [];
    branches.ends.forEach(([from, to], branch) => {
      if (!drawn(branch)) return;
      const lower = Math.min(pu[from], pu[to]);
      const shade = Math.round(((lower - lowPu) / (highPu - lowPu)) * (shades.length - 1));
      (open.has(branch) ? gaps : lower ? live[shade] : dead).push(branch);
    });
    return [
      stroke(gaps, describe, { color: "#8793a1", width: 1.2, dash: "dot" }),
      stroke(dead, describe, { color: DEAD, width }, { name: "No supply", showlegend: true }),
      ...live.map((members, shade) => stroke(members, describe, { color: shades[shade], width })).reverse(),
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

  // It carries the colour bar too, so a large feeder keeps its weakest bus here.
  function dots(pu, shown, describe) {
    const colorscale = shades.map((color, k) => [k / (shades.length - 1), color]);
    const colorbar = { title: { text: "pu" }, thickness: 12, len: 0.8, outlinewidth: 0, tickformat: ".3~f" };
    const marker = { size: count <= 70 ? 9 : 6, color: shown.map((bus) => pu[bus]), cmin: lowPu, cmax: highPu };
    const all = trace({ mode: "markers", showlegend: false, marker: { ...marker, colorscale, colorbar } });
    for (const bus of shown) add(all, buses.x[bus], buses.y[bus], describe(bus));
    if (count > 70) return all;
    const text = shown.map((bus) => ` ${buses.name[bus]} `), textposition = shown.map(freeSide);
    return { ...all, mode: "markers+text", text, textposition, textfont: { size: 10, color: "#6b7785" } };
  }

  function devices(describe) {
    const kinds = [
      ["pv", "PV", "circle-open", "#c99700"],
      ["generators", "Generator", "triangle-up-open", "#6d4c41"],
      ["storage", "Battery", "diamond-open", "#0277bd"],
      ["sources", "Source", "square", INK],
    ];
    return kinds.map(([table, name, symbol, color]) => {
      const many = map.devices[table].length > 30;
      const marker = { symbol, color, size: many ? 5 : table === "sources" ? 12 : 15, line: { width: many ? 0.8 : 1.8 } };
      const units = trace({ mode: "markers", name, marker });
      for (const { name, bus } of map.devices[table]) {
        if (placed(bus)) add(units, buses.x[bus], buses.y[bus], `${name}<br>${describe(bus)}`);
      }
      return units;
    });
  }

  function switches(open) {
    const asIs = new Set(map.openAsIs);
    const kind = (name, symbol, fill, edge, size) =>
      trace({ mode: "markers", name, marker: { symbol, size, color: fill, line: { color: edge, width: 2 } } });
    const kept = kind("Normally open", "square", "white", "#5b6776", small ? 9 : 6);
    const opened = kind("Opened by the plan", "square", "white", MOVED, 11);
    const closed = kind("Closed by the plan", "square", MOVED, MOVED, 8);
    const labels = [], seen = new Set();
    for (const branch of new Set([...open, ...asIs])) {
      if (!drawn(branch)) continue;
      const group = !open.has(branch) ? closed : asIs.has(branch) ? kept : opened;
      const [from, to] = branches.ends[branch];
      const x = (buses.x[from] + buses.x[to]) / 2, y = (buses.y[from] + buses.y[to]) / 2;
      add(group, x, y, `${branches.name[branch]}: ${group.name.toLowerCase()}`);
      if ((group === kept && !small) || seen.has(`${x} ${y}`)) continue;
      seen.add(`${x} ${y}`);
      const font = { size: 11, color: group === kept ? INK : MOVED };
      const text = branches.name[branch].replace(/^Line\./, "");
      const steep = Math.abs(buses.y[from] - buses.y[to]) > Math.abs(buses.x[from] - buses.x[to]);
      const side = steep ? { xanchor: "left", xshift: 8 } : { yshift: 15 };
      labels.push({ x, y, text, font, ...side, showarrow: false, borderpad: 0, bgcolor: "rgba(255,255,255,0.75)" });
    }
    const letters = labels.reduce((sum, label) => sum + label.text.length, 0);
    return { marks: [kept, closed, opened], labels: letters <= MOST_LABEL_LETTERS ? labels : [] };
  }

  function redraw() {
    const run = map.cases[document.querySelector("input[name=case]:checked").value], frame = Number(slider.value);
    const pu = buses.name.map((_, bus) => run.counts.getUint16(2 * (frame * count + bus), true) / map.countsPerPu);
    const describe = (bus) => `Bus ${buses.name[bus]}: ${pu[bus] ? `${pu[bus].toFixed(4)} pu` : "no supply"}`;
    const live = [...pu.keys()].filter((bus) => pu[bus]);
    const weakest = live.reduce((a, b) => (pu[b] < pu[a] ? b : a), live[0] ?? 0);
    const open = new Set(run.open[frame]);
    const { marks, labels } = switches(open);
    const traces = [...wires(pu, open, describe), dots(pu, small ? live : [weakest], describe), ...devices(describe), ...marks];

    document.getElementById("map-time").textContent = map.times[frame];
    const lossKw = run.lossKw[frame].toLocaleString("en-US", { minimumFractionDigits: 1 });
    document.getElementById("map-facts").textContent = `Losses ${lossKw} kW · lowest voltage ${pu[weakest].toFixed(4)} pu`;
    return draw("map-chart", traces.filter((t) => t.x.length), {
      xaxis: { visible: false, range: [-0.03, width + 0.03] },
      yaxis: { visible: false, range: [-0.025, height + 0.035], scaleanchor: "x" },
      margin: { l: 0, r: 70, t: 30, b: 0, autoexpand: false },
      showlegend: true,
      legend: { y: 1 },
      annotations: labels,
      uirevision: "keep the zoom",
    });
  }

  const [width, height] = [buses.x, buses.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
  const heightPx = Math.min(Math.max((900 * height) / width + 80, 240), small ? 500 : 720);
  document.getElementById("map-chart").style.height = `${Math.round(heightPx || 240)}px`;
  slider.max = map.times.length - 1;
  slider.value = map.firstFrame;
  let waiting = false; // a drag sends more events than can be drawn
  document.querySelector("#map .controls").addEventListener("input", () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      redraw();
    });
  });
  return redraw();
}
