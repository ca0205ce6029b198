// Finds a bus or an element on a map, when its name is typed into the search or clicked in the text.
"use strict";

// Returns a function that zooms a chart to a position and rings it. A larger feeder is zoomed further.
function zoomChart(chart, buses) {
  const reach = buses > 200 ? 0.04 : 0.2; // in shares of the feeder's size
  return ({ x, y }) => {
    const ring = { type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y, x0: -17, x1: 17, y0: -17, y1: 17, line: { color: "#d81b60", width: 3 } };
    return Plotly.relayout(chart, { "xaxis.range": [x - reach, x + reach], "yaxis.range": [y - reach, y + reach], shapes: [ring] });
  };
}

// Makes a link of each name in the page's text. `known` returns the name that a word stands for, if there is one.
function linkNames(known) {
  // An element has its class in front. A bus is told by the word before it, and a node has its phases behind.
  const NAME = /(?:(?<=\b(?:[Bb]us:?|nodes?) )|\b[A-Z][A-Za-z]+\.)(?:[^\s,;()]|\([^\s()]*\))+/g;
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT), texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const node of texts) {
    if (node.parentElement.closest("a, h1, summary, svg, output, noscript, .subtitle, #provenance, #about")) continue;
    const cell = node.parentElement.closest("td");
    const isBus = cell?.closest("table").tHead.lastElementChild.cells[cell.cellIndex]?.textContent === "Bus";
    for (const match of [...node.data.matchAll(isBus ? /\S+/g : NAME)].reverse()) {
      const word = match[0].replace(/[.:]+$/, ""), name = known(word) ?? known(word.replace(/\.[\d-]+$/, ""));
      if (name === undefined) continue;
      const own = node.splitText(match.index), link = document.createElement("a");
      own.splitText(word.length);
      link.href = "#map";
      link.dataset.find = name;
      own.replaceWith(link);
      link.append(own);
    }
  }
}

// `locate` returns the position of one of `names` and a line about it, and `zoom` shows that position.
function enableFind(names, locate, zoom) {
  const box = document.getElementById("find"), answer = document.getElementById("found");
  const exact = new Map(names.map((name) => [name.toLowerCase(), name]));
  const withoutClass = new Map(names.map((name) => [name.toLowerCase().replace(/^[a-z]+\./, ""), name]));
  const matches = (typed) => names.filter((name) => name.toLowerCase().includes(typed));

  async function show(typed) {
    typed = typed.trim().toLowerCase();
    const alike = typed ? matches(typed) : [];
    const name = exact.get(typed) ?? withoutClass.get(typed) ?? (alike.length === 1 ? alike[0] : undefined);
    if (name === undefined) {
      answer.textContent = !typed ? "" : alike.length ? `${alike.length} names match.` : "Nothing of that name is on the map.";
      return;
    }
    const place = await locate(name);
    if (place.x !== null) await zoom(place);
    answer.textContent = place.x === null ? `${place.text} It has no place on the map.` : place.text;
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
  linkNames((word) => exact.get(word.toLowerCase()));
}
