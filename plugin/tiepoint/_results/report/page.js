// Draws every chart with one look. `data-ready` on the body says that the last is done.
"use strict";

(async () => {
  const { figures, map, places } = JSON.parse(document.getElementById("report-data").textContent);
  const axis = { automargin: true, gridcolor: "#e9edf1", zerolinecolor: "#c3cad3", title: { standoff: 8, font: { size: 12 } } };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505e" },
      margin: { l: 52, r: 20, t: 30, b: 36 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1 },
      xaxis: { ...axis, showgrid: false, showline: true, linecolor: "#c3cad3", ticks: "outside", tickcolor: "#c3cad3" },
      yaxis: { ...axis, ticklabelstandoff: 5, exponentformat: "none", separatethousands: true },
    },
  };
  // The buttons are named one by one, so that none that uploads a chart can appear.
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
  const draw = (id, data, layout) => Plotly.react(id, data, { template, ...layout }, config);

  addEventListener("beforeprint", () => {
    for (const details of document.querySelectorAll("details")) details.open = true;
    // Plotly cannot redraw in time for the printer, so the drawing is scaled to the paper instead.
    for (const svg of document.querySelectorAll(".main-svg")) {
      svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
    }
  });
  addEventListener("afterprint", () => {
    for (const svg of document.querySelectorAll(".main-svg")) svg.removeAttribute("viewBox");
  });

  if (map) await showMap(map, draw);
  for (const [id, figure] of Object.entries(figures)) {
    await new Promise((resolve) => setTimeout(resolve)); // lets the reader scroll meanwhile
    await draw(id, figure.data, figure.layout);
  }
  if (places) {
    const names = Object.keys(places);
    enableFind(names, (name) => places[name], zoomChart("map-0", names.length));
  }
  document.body.dataset.ready = "true";
})();
