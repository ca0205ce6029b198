// The marks on the feeder map: units, switches, outages and the worst off, with their labels.
// Each function returns traces, and adds to `labels` what it wants labelled. A lower rank is labelled first.
"use strict";

const MARGIN = { l: 14, r: 84, t: 62, b: 14 }, PAD = 0.03; // in pixels; in shares of the feeder's size

function mapMarks(map, [width, height]) {
  const { buses, branches } = map;
  const count = buses.name.length, small = count <= 200;
  const INK = "#1c2733", MOVED = "#6a1b9a", BAD = "#c62828";
  const MOST_LABELS = 24; // more would hide the feeder
  // Each kind of device is an outline of its own size, so that those at one bus nest and none hides another.
  const KINDS = [
    ["storage", "Battery", "diamond-open", "#0277bd", 24],
    ["generators", "Generator", "hexagon-open", "#6d4c41", 19],
    ["pv", "PV", "circle-open", "#c99700", 14],
    ["sources", "Source", "square", INK, 12],
  ];
  const placed = (bus) => buses.x[bus] !== null;
  const sizeAt = (bus) => Math.max(0, ...KINDS.filter(([table]) => map.devices[table].some((unit) => unit.bus === bus)).map((kind) => kind[4]));
  const kind = (name, symbol, fill, edge, size) =>
    trace({ mode: "markers", name, cliponaxis: false, marker: { symbol, size, color: fill, line: { color: edge, width: 2 } } });

  // The position of a bus or of the middle of a branch, or nothing if it is not drawn.
  function position([what, number]) {
    const ends = what === "bus" ? [number, number] : branches.ends[number];
    if (!ends.every(placed)) return undefined;
    return { x: (buses.x[ends[0]] + buses.x[ends[1]]) / 2, y: (buses.y[ends[0]] + buses.y[ends[1]]) / 2 };
  }

  function setPoints(unit, frame) {
    const orders = Object.entries(unit.orders).filter(([, values]) => values[frame] !== null);
    const said = orders.map(([units, values]) => `${values[frame].toLocaleString("en-US")} ${units}`);
    return said.length ? `Set-point: ${said.join(", ")}` : "No set-point";
  }

  function devices(describe, frame, isPlan) {
    const crowded = KINDS.some(([table]) => map.devices[table].length > 30);
    return KINDS.map(([table, name, symbol, color, size]) => {
      const shrunk = crowded && table !== "sources";
      const marker = { symbol, color, size: shrunk ? size / 2.4 : size, line: { width: shrunk ? 0.9 : 1.8 } };
      const units = trace({ mode: "markers", name, marker, cliponaxis: false });
      for (const unit of map.devices[table]) {
        const order = isPlan && table !== "sources" ? `\n${setPoints(unit, frame)}` : "";
        if (placed(unit.bus)) add(units, buses.x[unit.bus], buses.y[unit.bus], `${unit.name}${order}\n${describe(unit.bus)}`);
      }
      return units;
    });
  }

  // `operated` holds the branches that move at `time`, and `out` those that are out of service.
  function switches(open, operated, out, time, labels) {
    const asIs = new Set(map.openAsIs);
    const kept = kind(map.keptOpen, "square", "white", "#5b6776", small ? 9 : 5);
    const opened = kind("Opened by the plan", "square", "white", MOVED, small ? 11 : 13);
    const closed = kind("Closed by the plan", "square", MOVED, MOVED, small ? 8 : 10);
    const moving = kind(time ? `Moves at ${time}` : "Moves", "circle-open", MOVED, MOVED, 25);
    const seen = new Set(); // the poles of one device share a label
    for (const branch of new Set([...operated, ...open, ...asIs])) {
      const at = position(["branch", branch]), name = branches.name[branch];
      if (!at) continue;
      const isOpen = open.has(branch), moves = operated.includes(branch), verb = isOpen ? "Open" : "Close";
      if (moves) add(moving, at.x, at.y, `${verb} ${name}${time ? ` at ${time}` : ""}`);
      if (out.includes(name)) continue;
      const group = isOpen ? (asIs.has(branch) ? kept : opened) : asIs.has(branch) ? closed : undefined;
      if (group) add(group, at.x, at.y, `${name}: ${group.name.toLowerCase()}`);
      const isChanged = moves || group !== kept, key = `${[...branches.ends[branch]].sort()} ${isOpen}`;
      if (!(isChanged || small) || seen.has(key)) continue;
      seen.add(key);
      const text = (moves ? `${verb} ` : "") + name.replace(/^Line\./, "");
      labels.push({ ...at, text, color: isChanged ? MOVED : INK, rank: moves ? 2 : isChanged ? 3 : 4 });
    }
    return [kept, closed, opened, moving];
  }

  // `items` have a position, a text to hover and perhaps a label.
  function flags(name, symbol, color, items, labels) {
    const marks = kind(name, symbol, color, "white", 15);
    marks.marker.line.width = 1;
    for (const { x, y, text, label } of items.filter((item) => item.x !== undefined)) {
      add(marks, x, y, text);
      if (label) labels.push({ x, y, text: label, color, rank: 1 });
    }
    return marks;
  }

  // Each label takes the nearest free place that is inside the chart, with a leader if that is not beside its switch.
  function labelled(all) {
    const spots = [...all].sort((a, b) => a.rank - b.rank).slice(0, MOST_LABELS);
    const chart = document.getElementById("map-chart");
    const room = [chart.clientWidth - MARGIN.l - MARGIN.r, chart.clientHeight - MARGIN.t - MARGIN.b];
    const scale = Math.min(room[0] / (width + 2 * PAD), room[1] / (height + 2 * PAD));
    const pixels = (x, y) => [room[0] / 2 + (x - width / 2) * scale, room[1] / 2 - (y - height / 2) * scale];
    const taken = spots.map(({ x, y }) => [...pixels(x, y), 7, 7]);
    if (count <= 70) buses.x.forEach((x, bus) => placed(bus) && taken.push([...pixels(x, buses.y[bus]), 6, 6]));
    const ways = [[0, -1], [1, 0], [0, 1], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
    return spots.flatMap(({ x, y, text, color }) => {
      const [px, py] = pixels(x, y), halfWidth = 3.4 * text.length + 3, halfHeight = small ? 7 : 10;
      for (const gap of small ? [8, 22, 40, 64] : [26, 50, 80, 120]) {
        for (const [right, down] of ways) {
          const ax = right * (gap + halfWidth), ay = down * (gap + halfHeight), box = [px + ax, py + ay, halfWidth, halfHeight];
          const inside = [0, 1].every((k) => box[k] >= box[k + 2] && box[k] + box[k + 2] <= room[k]);
          const hits = (other) => [0, 1].every((k) => Math.abs(box[k] - other[k]) < box[k + 2] + other[k + 2]);
          if (!inside || taken.some(hits)) continue;
          taken.push(box);
          const place = gap > 8 ? { ax, ay, arrowhead: 0, arrowwidth: 1, arrowcolor: color, standoff: 6 } : { showarrow: false, xshift: ax, yshift: -ay };
          const frame = small ? { borderpad: 0, bgcolor: "rgba(255,255,255,0.75)" } : { borderpad: 2, bgcolor: "white", bordercolor: color };
          return [{ x, y, text: literal(text), font: { size: 11, color }, ...place, ...frame }];
        }
      }
      return [];
    });
  }

  return {
    position,
    sizeAt,
    setPoints,
    devices,
    switches,
    labelled,
    outages: (items, labels) => flags("Out of service", "x", BAD, items, labels),
    worst: (items, labels) => flags("Worst off", "triangle-down", INK, items, labels),
    positions: (items) => flags("Tap or capacitor order", "star-diamond", "#d97706", items),
  };
}
