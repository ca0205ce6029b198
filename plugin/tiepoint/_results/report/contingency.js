// The map of a sweep. Choosing a section shows the switches that isolate it and those that restore the rest.
"use strict";

(() => {
  const { places, outages } = JSON.parse(document.getElementById("report-data").textContent);
  const svg = document.getElementById("outage-map"), layer = document.getElementById("chosen");
  const whole = svg.getAttribute("viewBox"), [, , width, height] = whole.split(" ").map(Number);
  const COLOURS = { isolate: "#c62828", restore: "#1565c0" };

  function drawn(tag, attributes, text) {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text ?? "";
    layer.append(element);
  }

  function showOrder(order) {
    order.forEach(([action, name, purpose], k) => {
      const [x, y] = places[name] ?? [null], colour = COLOURS[purpose];
      if (x === null) return;
      drawn("rect", { x: x - 7, y: y - 7, width: 14, height: 14, fill: action === "open" ? "white" : colour, stroke: colour, "stroke-width": 3 });
      const label = `${k + 1}. ${action} ${name.replace(/^Line\./, "")}`;
      drawn("text", { x, y: k % 2 ? y + 25 : y - 14, fill: colour }, label);
    });
  }

  function locate(name) {
    const outage = Object.hasOwn(outages, name) ? outages[name] : undefined, [x, y] = places[name] ?? [null];
    layer.replaceChildren();
    svg.setAttribute("viewBox", whole);
    svg.classList.toggle("choosing", Boolean(outage));
    for (const section of svg.querySelectorAll("[data-find]")) section.classList.toggle("chosen", section.dataset.find === name);
    if (!outage) return { x, y, text: `${name}.` };
    showOrder(outage.order);
    const order = outage.order.map(([action, device], k) => `${k + 1}. ${action} ${device}`).join("; ");
    return { x, y, isOutage: true, text: `${outage.text} ${order ? `${order}.` : "No switch moves."}` };
  }

  function zoom({ x, y, isOutage }) {
    if (isOutage) return; // its ties may be anywhere on the feeder
    svg.setAttribute("viewBox", `${x - width / 6} ${y - height / 6} ${width / 3} ${height / 3}`);
    drawn("circle", { cx: x, cy: y, r: 7, stroke: "#d81b60", "stroke-width": 1.5 });
  }

  document.getElementById("whole").addEventListener("click", () => {
    locate("");
    document.getElementById("found").textContent = "";
  });
  enableFind([...new Set([...Object.keys(places), ...Object.keys(outages)])], locate, zoom);
  document.body.dataset.ready = "true";
})();
