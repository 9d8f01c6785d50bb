// Keeps the live page fresh. The server paces each answer, because a hidden tab's timers stall.
"use strict";

const title = document.title;
const shown = {};
const PLOT_DUTY = 0.2; // the share of a core that the plots may take from the run
let plotsDue = 0;

// Changes only what differs, so that a scrolled table, a zoom and a selected text stay as they are.
function patch(old, fresh) {
  const children = [...fresh.childNodes];
  while (old.childNodes.length > children.length) old.lastChild.remove();
  children.forEach((child, place) => {
    const own = old.childNodes[place];
    if (!own) old.append(child);
    else if (own.dataset?.plot && child.dataset?.plot) {
      for (const name of ["data-plot", "aria-label"]) own.setAttribute(name, child.getAttribute(name));
    } else if (own.cloneNode().isEqualNode(child.cloneNode())) patch(own, child);
    else own.replaceWith(child);
  });
}

async function refresh() {
  const status = await (await fetch("status")).json();
  for (const [id, html] of Object.entries(status.sections)) {
    if (shown[id] === html) continue;
    const fresh = document.createElement("template");
    fresh.innerHTML = shown[id] = html;
    patch(document.getElementById(id), fresh.content);
  }
  const began = performance.now();
  if (began > plotsDue) {
    drawPlots();
    plotsDue = began + (performance.now() - began) / PLOT_DUTY;
  }
  document.title = `${status.headline} · ${title}`;
}

function showLoss() {
  const banner = document.querySelector(".banner");
  if (banner.matches(".ended, .stopped")) return;
  delete shown.status;
  document.title = `Not live · ${title}`;
  banner.className = "banner stopped";
  banner.innerHTML = `<strong>Not live</strong> This page's server stopped at
    ${new Date().toLocaleTimeString()}, and the measurement may have stopped too.
    What follows is the last that the server sent.`;
}

(async () => {
  for (;;) {
    try {
      await refresh();
    } catch {
      showLoss();
      drawPlots();
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
})();
