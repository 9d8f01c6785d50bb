// Keeps the live page fresh. The server paces each answer, because a hidden tab's timers stall.
"use strict";

const shown = {};
let drawn = null;
let drawing = false;

async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function show(sections) {
  for (const [name, html] of Object.entries(sections)) {
    if (shown[name] === html) continue;
    const fresh = document.createElement("div");
    fresh.innerHTML = shown[name] = html;
    // Decoded first, so that the figures do not flicker.
    if (!document.hidden) await Promise.allSettled([...fresh.querySelectorAll("img")].map((img) => img.decode()));
    document.getElementById(name).replaceChildren(...fresh.childNodes);
  }
}

async function draw() {
  drawing = true;
  try {
    const figures = await get("figures");
    await show(figures.sections);
    drawn = document.body.dataset.drawn = figures.version;
  } finally {
    drawing = false;
  }
}

function showLoss() {
  const banner = document.querySelector(".banner");
  if (banner.matches(".ended, .stopped")) return;
  delete shown.status;
  banner.className = "banner stopped";
  banner.innerHTML = `<strong>Not live</strong> The page's server stopped at
    ${new Date().toLocaleTimeString()}. What follows is the last that it sent.`;
}

async function follow() {
  const title = document.title;
  for (;;) {
    try {
      const status = await get("status");
      await show(status.sections);
      document.title = `${status.headline} · ${title}`;
      // Nobody is looking at a hidden tab, but its last figures outlive the server.
      const needed = !document.hidden || status.closing;
      if (needed && status.version !== drawn && !drawing) draw().catch(() => {});
    } catch {
      showLoss();
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}

follow();
