// The feeder map. It is SVG, which prints and needs no graphics card; one trace for each shade keeps it quick.
// Names arrive escaped for Plotly.
"use strict";

function showMap(map, draw) {
  const { buses, branches, shades } = map;
  const [lowPu, highPu] = map.rangePu;
  const count = buses.name.length;
  const small = count <= 200;
  const INK = "#1c2733", DEAD = "#b4bcc6", MOVED = "#6a1b9a";
  const MOVED_WASH = "#e3c8f0";
  const MOST_LABELS = 24; // more would hide the feeder
  const MARGIN = { l: 14, r: 84, t: 44, b: 14 }, PAD = 0.03; // in pixels; in shares of the feeder's size
  // Each kind of device is an outline of its own size, so that those at one bus nest and none hides another.
  const KINDS = [
    ["storage", "Battery", "diamond-open", "#0277bd", 24],
    ["generators", "Generator", "hexagon-open", "#6d4c41", 19],
    ["pv", "PV", "circle-open", "#c99700", 14],
    ["sources", "Source", "square", INK, 12],
  ];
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
    const all = trace({ mode: "markers", showlegend: false, marker: { ...marker, colorscale, colorbar }, cliponaxis: false });
    for (const bus of shown) add(all, buses.x[bus], buses.y[bus], describe(bus));
    if (count > 70) return [all];
    // Unseen markers push the name of a bus clear of the outlines round it.
    const size = shown.map((bus) => Math.max(9, ...KINDS.filter(([table]) => map.devices[table].some((unit) => unit.bus === bus)).map((kind) => kind[4])));
    const text = shown.map((bus) => ` ${buses.name[bus]} `), textposition = shown.map(freeSide);
    const names = { mode: "markers+text", marker: { size, opacity: 0 }, text, textposition, textfont: { size: 10, color: "#6b7785" } };
    return [all, { ...all, ...names, hoverinfo: "skip" }];
  }

  function devices(describe) {
    const crowded = KINDS.some(([table]) => map.devices[table].length > 30);
    return KINDS.map(([table, name, symbol, color, size]) => {
      const shrunk = crowded && table !== "sources";
      const marker = { symbol, color, size: shrunk ? size / 2.4 : size, line: { width: shrunk ? 0.9 : 1.8 } };
      const units = trace({ mode: "markers", name, marker, cliponaxis: false });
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
    const kept = kind("Normally open", "square", "white", "#5b6776", small ? 9 : 5);
    const opened = kind("Opened by the plan", "square", "white", MOVED, small ? 11 : 13);
    const closed = kind("Closed by the plan", "square", MOVED, MOVED, small ? 8 : 10);
    const spots = new Map(); // the poles of one device share a spot
    for (const branch of new Set([...open, ...asIs])) {
      if (!drawn(branch)) continue;
      const group = !open.has(branch) ? closed : asIs.has(branch) ? kept : opened;
      const [from, to] = branches.ends[branch];
      const x = (buses.x[from] + buses.x[to]) / 2, y = (buses.y[from] + buses.y[to]) / 2;
      add(group, x, y, `${branches.name[branch]}: ${group.name.toLowerCase()}`);
      const verb = small || group === kept ? "" : group === closed ? "Close " : "Open ";
      const text = verb + branches.name[branch].replace(/^Line\./, "");
      const spot = { x, y, text, changed: group !== kept }, key = `${[from, to].sort()} ${group.name}`;
      if ((spot.changed || small) && !spots.has(key)) spots.set(key, spot);
    }
    const first = [...spots.values()].sort((a, b) => b.changed - a.changed).slice(0, MOST_LABELS);
    return { marks: [kept, closed, opened], labels: labelled(first) };
  }

  // Each label takes the nearest free place that is inside the chart, with a leader if that is not beside its switch.
  function labelled(spots) {
    const chart = document.getElementById("map-chart");
    const room = [chart.clientWidth - MARGIN.l - MARGIN.r, chart.clientHeight - MARGIN.t - MARGIN.b];
    const scale = Math.min(room[0] / (width + 2 * PAD), room[1] / (height + 2 * PAD));
    const pixels = (x, y) => [room[0] / 2 + (x - width / 2) * scale, room[1] / 2 - (y - height / 2) * scale];
    const taken = spots.map(({ x, y }) => [...pixels(x, y), 7, 7]);
    if (count <= 70) buses.x.forEach((x, bus) => placed(bus) && taken.push([...pixels(x, buses.y[bus]), 6, 6]));
    const ways = [[0, -1], [1, 0], [0, 1], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
    return spots.flatMap(({ x, y, text, changed }) => {
      const [px, py] = pixels(x, y), halfWidth = 3.4 * text.length + 3, halfHeight = small ? 7 : 10;
      for (const gap of small ? [8, 22, 40] : [26, 50, 80, 120]) {
        for (const [right, down] of ways) {
          const ax = right * (gap + halfWidth), ay = down * (gap + halfHeight), box = [px + ax, py + ay, halfWidth, halfHeight];
          const inside = [0, 1].every((k) => box[k] >= box[k + 2] && box[k] + box[k + 2] <= room[k]);
          const hits = (other) => [0, 1].every((k) => Math.abs(box[k] - other[k]) < box[k + 2] + other[k + 2]);
          if (!inside || taken.some(hits)) continue;
          taken.push(box);
          const color = changed ? MOVED : INK;
          const place = gap > 8 ? { ax, ay, arrowhead: 0, arrowwidth: 1, arrowcolor: color, standoff: 6 } : { showarrow: false, xshift: ax, yshift: -ay };
          const frame = small ? { borderpad: 0, bgcolor: "rgba(255,255,255,0.75)" } : { borderpad: 2, bgcolor: "white", bordercolor: color };
          return [{ x, y, text, font: { size: 11, color }, ...place, ...frame }];
        }
      }
      return [];
    });
  }

  function redraw() {
    const run = map.cases[document.querySelector("input[name=case]:checked").value], frame = Number(slider.value);
    const pu = buses.name.map((_, bus) => run.counts.getUint16(2 * (frame * count + bus), true) / map.countsPerPu);
    const feederOf = (bus) => map.feeders?.name[map.feeders.ofBus[bus]];
    const describe = (bus) => `Bus ${buses.name[bus]}${feederOf(bus) ? ` (as is on ${feederOf(bus)})` : ""}: ${pu[bus] ? `${pu[bus].toFixed(4)} pu` : "no supply"}`;
    const live = [...pu.keys()].filter((bus) => pu[bus]);
    const weakest = live.reduce((a, b) => (pu[b] < pu[a] ? b : a), live[0] ?? 0);
    const open = new Set(run.open[frame]);
    const { marks, labels } = switches(open);
    const moved = run === map.cases.plan ? (map.moved?.[map.movedOfFrame[frame]] ?? []).filter(drawn) : [];
    const wash = stroke(moved, describe, { color: MOVED_WASH, width: small ? 13 : 11 }, { name: "On another supply path", showlegend: true });
    const traces = [wash, ...wires(pu, open, describe), ...dots(pu, small ? live : [weakest], describe), ...devices(describe), ...marks];

    document.getElementById("map-time").textContent = map.times[frame];
    const lossKw = run.lossKw[frame]?.toLocaleString("en-US", { minimumFractionDigits: 1 });
    document.getElementById("map-facts").textContent =
      lossKw === undefined ? "This step did not solve" : `Network losses ${lossKw} kW · lowest voltage ${run.lowestPu[frame].toFixed(4)} pu`;
    return draw("map-chart", traces.filter((t) => t.x.length), {
      xaxis: { visible: false, range: [-PAD, width + PAD] },
      yaxis: { visible: false, range: [-PAD, height + PAD], scaleanchor: "x" },
      margin: { ...MARGIN, autoexpand: false },
      showlegend: true,
      legend: { y: 1, yref: "container", yanchor: "top" },
      annotations: labels,
      uirevision: "keep the zoom",
    });
  }

  const [width, height] = [buses.x, buses.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
  const heightPx = Math.min(Math.max((900 * height) / width + 110, 260), small ? 520 : 760);
  document.getElementById("map-chart").style.height = `${Math.round(heightPx || 260)}px`;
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
