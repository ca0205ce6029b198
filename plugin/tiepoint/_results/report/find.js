// Zooms a map to a bus or an element that is typed into the search, or clicked in the text.
// `locate` returns its position and a line about it, or nothing if the map lacks it.
"use strict";

function enableFind(chartId, names, locate) {
  const box = document.getElementById("find"), answer = document.getElementById("found");
  const REACH = 0.04; // in shares of the feeder's size
  const byLowerCase = new Map();
  for (const name of names) byLowerCase.set(name.toLowerCase().replace(/^[a-z]+\./, ""), name);
  for (const name of names) byLowerCase.set(name.toLowerCase(), name);
  const matches = (typed) => names.filter((name) => name.toLowerCase().includes(typed));

  async function show(typed) {
    typed = typed.trim().toLowerCase();
    const alike = typed ? matches(typed) : [];
    const name = byLowerCase.get(typed) ?? (alike.length === 1 ? alike[0] : undefined);
    const place = name === undefined ? undefined : locate(name);
    if (!place || place.x === null) {
      answer.textContent = !typed ? "" : place ? `${place.text} It has no place on the map.` : alike.length ? `${alike.length} names match.` : "Nothing of that name is on the map.";
      return;
    }
    answer.textContent = place.text;
    const { x, y } = place, reach = names.length > 200 ? REACH : 5 * REACH;
    const ring = { type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y, x0: -13, x1: 13, y0: -13, y1: 13, line: { color: "#d81b60", width: 3 } };
    await Plotly.relayout(chartId, { "xaxis.range": [x - reach, x + reach], "yaxis.range": [y - reach, y + reach], shapes: [ring] });
  }

  box.addEventListener("input", () => {
    const options = box.value ? matches(box.value.toLowerCase()).slice(0, 20) : [];
    box.list.replaceChildren(...options.map((name) => new Option(name)));
  });
  box.addEventListener("change", () => show(box.value));
  document.addEventListener("click", (event) => {
    const name = event.target.closest("[data-find]")?.dataset.find;
    if (name) show((box.value = name));
  });
}
