// Keeps the live page fresh. The server paces each answer, because a hidden tab's timers stall.
"use strict";

const title = document.title;
const shown = {};

async function refresh() {
  const status = await (await fetch("status")).json();
  for (const [id, html] of Object.entries(status.sections)) {
    if (shown[id] === html) continue;
    const section = document.getElementById(id);
    const tables = () => [...section.querySelectorAll(".scroll")];
    const places = tables().map((table) => table.scrollLeft);
    section.innerHTML = shown[id] = html;
    tables().forEach((table, number) => (table.scrollLeft = places[number] ?? 0));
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
    ${new Date().toLocaleTimeString()}. What follows is the last that it sent.`;
}

(async () => {
  for (;;) {
    try {
      await refresh();
    } catch {
      showLoss();
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
})();
