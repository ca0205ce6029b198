// The feeder map: it reads the controls, has the lines and the marks drawn, and finds an element by its name.
"use strict";

async function showMap(map, draw) {
  const { buses, branches } = map;
  const count = buses.name.length, small = count <= 200;
  const DEAD = 0, NOT_JUDGED = 1; // as feeder_map.py packs them
  const chart = document.getElementById("map-chart"), slider = document.getElementById("map-step");
  const chosen = (name) => document.querySelector(`input[name=${name}]:checked`).value;
  const [width, height] = [buses.x, buses.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
  const marks = mapMarks(map, [width, height]), lines = mapLines(map, marks.sizeAt);
  const places = new Map([
    ...buses.name.map((name, bus) => [name, ["bus", bus]]),
    ...branches.name.map((name, branch) => [name, ["branch", branch]]),
    ...Object.entries(map.elements),
  ]);
  const branchesAt = buses.name.map(() => []);
  branches.ends.forEach((ends, branch) => ends.forEach((bus) => branchesAt[bus].push(branch)));

  function unpacked(base64) {
    const text = atob(base64), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    return new DataView(bytes.buffer);
  }
  for (const run of Object.values(map.cases)) {
    run.voltages = unpacked(run.voltages);
    run.loadings = unpacked(run.loadings);
  }

  // The readings of one case in one frame. A voltage is null without supply, and NaN where no limit judges one.
  function readings(run, frame) {
    function pu(bus) {
      const counts = run.voltages.getUint16(2 * (frame * count + bus), true);
      return counts === DEAD ? null : counts === NOT_JUDGED ? NaN : counts / map.countsPerPu;
    }
    const pct = (branch) => run.loadings.getUint16(2 * (frame * branches.name.length + branch), true) / map.countsPerPct;
    function ofBus(bus) {
      const feeder = map.feeders?.name[map.feeders.ofBus[bus]], value = pu(bus);
      const state = value === null ? "no supply" : Number.isNaN(value) ? "live, with no load" : `${value.toFixed(4)} pu`;
      return `Bus ${buses.name[bus]}${feeder ? ` (feeder ${feeder})` : ""}: ${state}`;
    }
    const ofBranch = (branch) => `${branches.name[branch]}: ${run.open[frame].includes(branch) ? "open" : `${pct(branch).toFixed(0)} % loading`}`;
    function ofElement(name) {
      const [what, number] = places.get(name), own = (what === "bus" ? buses : branches).name[number];
      return (own === name ? "" : `${name} · `) + (what === "bus" ? ofBus(number) : ofBranch(number));
    }
    return { pu, pct, ofBus, ofBranch, ofElement };
  }

  // Of two voltages, a high one is the worse only if it is above its limit.
  const badness = (pu) => (pu > map.highestPu ? pu - map.highestPu : -pu);

  function byVoltage({ pu, ofBus }) {
    function valueOf(branch) {
      const ends = branches.ends[branch].map(pu), judged = ends.filter((value) => value > 0);
      return ends.includes(null) ? null : judged.reduce((a, b) => (badness(b) > badness(a) ? b : a), judged[0] ?? NaN);
    }
    const spots = [...buses.name.keys()].filter((bus) => pu(bus) > 0).map((bus) => ({ at: ["bus", bus], value: pu(bus), bad: badness(pu(bus)) }));
    return { valueOf, spots, describe: ofBus };
  }

  function byLoading({ pu, pct, ofBus, ofBranch }, open) {
    const valueOf = (branch) => (branches.ends[branch].map(pu).includes(null) ? null : pct(branch));
    const spots = [...branches.name.keys()].filter((branch) => !open.has(branch)).map((branch) => ({ at: ["branch", branch], value: pct(branch), bad: pct(branch) }));
    const describe = (bus) => [ofBus(bus), ...branchesAt[bus].slice(0, 6).map(ofBranch)].join("\n");
    return { valueOf, spots, describe };
  }

  function redraw() {
    const run = map.cases[chosen("case")], frame = Number(slider.value), isPlan = run === map.cases.plan;
    const now = readings(run, frame), open = new Set(run.open[frame]), scale = map.scales[chosen("colour")];
    const { valueOf, spots, describe } = chosen("colour") === "voltage" ? byVoltage(now) : byLoading(now, open);
    const drawnSpots = spots.filter((spot) => marks.position(spot.at));
    const shown = small ? drawnSpots : drawnSpots.slice(0, 1).map((first) => drawnSpots.reduce((a, b) => (b.bad > a.bad ? b : a), first));
    const dots = shown.map(({ at, value }) => ({ ...marks.position(at), value, text: (at[0] === "bus" ? now.ofBus : now.ofBranch)(at[1]) }));
    const item = (name, text, label) => ({ ...marks.position(places.get(name)), text, label });
    const ofPlan = (byFrame, none) => (isPlan ? byFrame[frame] : none);
    const out = ofPlan(map.outages, []), labels = [];
    const moved = isPlan ? map.moved[map.movedOfFrame[frame]].filter(lines.drawn) : [];
    const traces = [
      lines.stroke(moved, describe, { color: "#e3c8f0", width: small ? 13 : 11 }, { name: "On another supply path", showlegend: true }),
      ...lines.wires(valueOf, scale, open, describe),
      lines.dots(dots, scale),
      lines.names(count <= 70 ? [...buses.name.keys()].filter((bus) => buses.x[bus] !== null) : []),
      ...marks.devices(describe, frame, isPlan),
      marks.positions(Object.entries(ofPlan(map.positions, {})).map(([name, order]) => item(name, `${name}\nOrdered: ${order}`))),
      ...marks.switches(open, ofPlan(map.operated, []), out, slider.hidden ? "" : map.times[frame], labels),
      marks.outages(out.map((name) => item(name, `${name}: out of service`, `Out: ${name.replace(/^Line\./, "")}`)), labels),
      marks.worst(Object.entries(run.worst).map(([name, title]) => item(name, `${title}\n${now.ofElement(name)}`, title)), labels),
    ];

    document.getElementById("map-time").textContent = map.times[frame];
    const lossKw = run.lossKw[frame]?.toLocaleString("en-US", { minimumFractionDigits: 1 });
    document.getElementById("map-facts").textContent =
      lossKw === undefined
        ? "This step did not solve"
        : `Network losses ${lossKw} kW · lowest voltage ${run.lowestPu[frame].toFixed(4)} pu · highest loading ${run.highestPct[frame].toFixed(0)} %`;
    const before = chart.layout; // it has the reader's zoom, and the ring round what was found
    return draw(chart, traces.filter((t) => t.x.length), {
      xaxis: { visible: false, range: [...(before?.xaxis.range ?? [-PAD, width + PAD])] },
      yaxis: { visible: false, range: [...(before?.yaxis.range ?? [-PAD, height + PAD])], scaleanchor: "x" },
      margin: { ...MARGIN, autoexpand: false },
      showlegend: true,
      legend: { y: 1, yref: "container", yanchor: "top" },
      annotations: marks.labelled(labels),
      shapes: before?.shapes ?? [],
      dragmode: before?.dragmode ?? "zoom",
    });
  }

  // The frame in which an element goes out or is switched, or else is worst off, as the verdict has it.
  function tellingFrame(run, name) {
    const [what, number] = places.get(name);
    const out = run === map.cases.plan ? map.outages.findIndex((names) => names.includes(name)) : -1;
    if (out >= 0) return out;
    const operated = what === "branch" && run === map.cases.plan ? map.operated.findIndex((moved) => moved.includes(number)) : -1;
    if (operated >= 0) return operated;
    const scores = map.times.map((_, frame) => {
      const { pu, pct } = readings(run, frame);
      if (run.lossKw[frame] === null) return -Infinity; // it did not solve
      return what === "branch" ? pct(number) : pu(number) === null ? Infinity : badness(pu(number) || 1);
    });
    return scores.indexOf(Math.max(...scores));
  }

  async function locate(name) {
    const run = map.cases[chosen("case")], at = places.get(name), frame = tellingFrame(run, name);
    const unit = Object.values(map.devices).flat().find((each) => each.name === name && Object.keys(each.orders).length);
    slider.value = frame;
    document.querySelector(`input[name=colour][value=${at[0] === "bus" ? "voltage" : "loading"}]`).checked = true;
    await redraw();
    const order = unit && run === map.cases.plan ? ` ${marks.setPoints(unit, frame)}.` : "";
    const isOut = run === map.cases.plan && map.outages[frame].includes(name);
    const state = isOut ? `${name}: out of service` : readings(run, frame).ofElement(name);
    const when = `${run === map.cases.plan ? "in the plan" : "as is"}${slider.hidden ? "" : ` at ${map.times[frame]}`}`;
    const title = Object.hasOwn(run.worst, name) ? ` ${run.worst[name]}.` : "";
    const text = `${state}, ${when}.${order}${title}`;
    return { x: null, ...marks.position(at), text };
  }

  const heightPx = Math.min(Math.max((900 * height) / width + 130, 280), small ? 540 : 780);
  chart.style.height = `${Math.round(heightPx || 280)}px`;
  slider.max = map.times.length - 1;
  slider.value = map.firstFrame;
  let waiting = false; // a drag sends more events than can be drawn
  function redrawSoon() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      redraw();
    });
  }
  await redraw();
  document.querySelector("#map .controls").addEventListener("input", () => {
    document.getElementById("found").textContent = ""; // it was for another hour or case
    redrawSoon();
  });
  addEventListener("pageshow", (event) => event.persisted && redrawSoon());
  enableFind([...places.keys()], locate, zoomChart(chart, count));
}
