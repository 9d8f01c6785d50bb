// Draws a page's plots with plotly.js, all in one style.
"use strict";

const AXIS = {
  gridcolor: "#e4e4e4", zeroline: false, showline: true, linecolor: "black", ticks: "outside",
  automargin: true, title: { standoff: 6 }, exponentformat: "none", hoverformat: ",.2~f",
};
const STYLE = {
  layout: {
    font: { family: "system-ui, 'Segoe UI', sans-serif", size: 13, color: "#1a1a1a" },
    margin: { l: 10, r: 10, t: 26, b: 10 },
    xaxis: { ...AXIS, hoverformat: ",.4~f" },
    yaxis: AXIS,
    legend: { orientation: "h", y: 0, yref: "container", yanchor: "bottom" },
    coloraxis: { colorbar: { thickness: 12, outlinewidth: 0, title: { side: "right" } } },
    hoverlabel: { namelength: -1 },
    annotationdefaults: {
      xref: "paper", yref: "paper", x: 1, xanchor: "right", yanchor: "bottom", showarrow: false,
    },
  },
  data: {
    heatmap: [{ hovertemplate: "%{z:.2f} at (%{x:.1f}, %{y:.1f})<extra></extra>", hoverongaps: false }],
  },
};
// The buttons are named, so that no later plotly can add one that sends the data anywhere.
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false, typesetMath: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const touch = matchMedia("(pointer: coarse)").matches;

// A zoom is kept for as long as `revision` stays the same. A finger must still scroll the page.
function plot(element, data, layout, revision) {
  const kept = { template: STYLE, uirevision: revision, dragmode: touch ? false : "zoom" };
  return Plotly.react(element, data, { showlegend: true, ...layout, ...kept }, CONFIG);
}

const drawn = new Map();

function drawPlots() {
  for (const element of drawn.keys()) {
    if (!element.isConnected && drawn.delete(element)) Plotly.purge(element);
  }
  for (const element of document.querySelectorAll("[data-plot]")) {
    if (drawn.get(element) === element.dataset.plot) continue;
    drawn.set(element, element.dataset.plot);
    const { data, layout } = JSON.parse(element.dataset.plot);
    plot(element, data, layout, element.getAttribute("aria-label"));
  }
}

document.body.classList.add("scripted");
drawPlots();
