
// Draws the beams, the frequency and the polarisation that the reader chooses. See explorer.py.
const MISSING = -32768;
const RANGE_DB = 50; // under the highest level; a double click shows more
const MOST_NAMED = 12; // curves in the legend, and in one label under the cursor
const DASHES = ["solid", "dash", "dot", "dashdot"];

const facts = JSON.parse(document.getElementById("facts").textContent);
const form = document.getElementById("choices");

// Plotly reads tags and entities in any text.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const highest = (values) => values.reduce((top, each) => (each > top ? each : top), -Infinity);
const lowest = (values) => -highest(values.map((each) => -each));

function unpacked(packed) {
  if (!packed.values) {
    const text = atob(packed.bdata);
    const bytes = new Uint8Array(text.length);
    for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
    packed.values = new (packed.dtype === "i2" ? Int16Array : Float32Array)(bytes.buffer);
  }
  return packed.values;
}

// One beam's level at each of a layer's places; NaN where it has none.
function levelsOf(layer, beam, frequency, kind) {
  if (kind === "total") {
    const [co, cross] = ["co", "cross"].map((each) => levelsOf(layer, beam, frequency, each));
    return co.map((level, place) => 10 * Math.log10(10 ** (level / 10) + 10 ** (cross[place] / 10)));
  }
  const size = layer.places[0].length;
  if (!layer.levels[kind]) return Array(size).fill(NaN);
  const start = (frequency * layer.beams.length + layer.beams.indexOf(beam)) * size;
  const hundredths = unpacked(layer.levels[kind]).subarray(start, start + size);
  return Array.from(hundredths, (each) => (each === MISSING ? NaN : each / 100));
}

// The places along the cut nearest to the held angle or, without one, through the peak.
function rowsOf(layer, axis, held, levels) {
  const lines = layer.lines.filter((line) => line[0] === axis);
  const merits = lines.map(([, angle, rows]) =>
    held === undefined ? highest(rows.map((row) => levels[row])) : -Math.abs(angle - held));
  return lines[merits.indexOf(highest(merits))]?.[2] ?? [];
}

function chosen() {
  const values = new FormData(form);
  const [axis, held] = values.get("cut").split(" ").map(Number);
  return {
    layers: values.getAll("layer").map((place) => facts.layers[place]).sort((a, b) => b.isPlain - a.isPlain),
    beams: values.getAll("beam").map((place) => facts.beams[place]),
    frequency: Number(values.get("frequency")),
    kind: values.get("kind"),
    relative: values.has("relative"),
    axis,
    held,
  };
}

function* curves({ layers, beams, frequency, kind, relative, axis, held }) {
  const count = layers.length * beams.length;
  for (const layer of layers) {
    for (const [order, beam] of beams.entries()) {
      if (!layer.beams.includes(beam)) continue;
      const main = levelsOf(layer, beam, frequency, facts.kinds[0][0]);
      const [rows, peak] = [rowsOf(layer, axis, held, main), highest(main)];
      const hue = `hsl(${Math.round((300 * order) / beams.length)}, 70%, 40%)`;
      const color = layer.colour ?? (beams.length > facts.colours.length ? hue : facts.colours[order]);
      const name = literal([layer.name, beam && `beam ${beam}`].filter(Boolean).join(", "));
      const curve = (levels, offset) => ({
        x: rows.map((row) => layer.places[axis][row]),
        y: rows.map((row) => levels[row] + offset - (relative ? peak : 0)),
        hovertemplate: "%{y:.2f} at %{x}",
      });
      const all = levelsOf(layer, beam, frequency, kind);
      const dash = layer.colour ? DASHES[order % DASHES.length] : "solid";
      const isNamed = count <= MOST_NAMED || (layer.colour && !layer.isPlain && !order);
      const mode = count <= MOST_NAMED && rows.length <= 100 ? "lines+markers" : "lines";
      const look = { mode, line: { color, dash, width: 1.6 }, marker: { size: 4 } };
      yield { ...curve(all, 0), ...look, name, showlegend: Boolean(isNamed) };
      for (const limit of kind === "co" ? facts.limits : []) {
        if (limit.beam !== beam || !limit.hertz.includes(facts.hertz[frequency])) continue;
        const line = { color, dash: limit.dash, width: 1.2 };
        const named = { name: `${name}, ${limit.name}`, showlegend: false };
        yield { ...curve(unpacked(limit.levels), peak), ...named, mode: "lines", line };
      }
    }
  }
}

// On a grid, a lobe may lie off every cut.
function gridMap({ layers, beams, frequency, kind }, title) {
  const layer = layers.find((each) => each.lines.length > 1);
  const all = beams.filter((beam) => layer?.beams.includes(beam)).map((beam) => levelsOf(layer, beam, frequency, kind));
  if (!all.length) return [];
  const z = all[0].map((_, place) => highest(all.map((levels) => levels[place])));
  const [x, y] = layer.places.map((angles) => angles.map((angle) => Math.round(angle * 10) / 10));
  const [zmax, colorbar] = [highest(z), { ...STYLE.layout.coloraxis.colorbar, title: { text: title, side: "right" } }];
  const zmin = Math.max(zmax - RANGE_DB, lowest(z.filter(Number.isFinite)));
  return [{ type: "heatmap", x, y, z, zmin, zmax, colorscale: "Viridis", colorbar }];
}

async function redraw() {
  const choice = chosen();
  const [, words, label] = facts.kinds.find(([kind]) => kind === choice.kind);
  const data = [...curves(choice)];
  const levels = data.flatMap((curve) => curve.y);
  const axis = (text) => ({ title: { text: literal(text) } });
  const yaxis = axis(choice.relative ? "Level against the co-polar peak (dB)" : label);
  if (facts.isPattern) yaxis.autorangeoptions = { clipmin: highest(levels) - RANGE_DB };
  const layout = {
    xaxis: axis(facts.along[choice.axis]),
    yaxis,
    hovermode: data.length <= MOST_NAMED ? "x unified" : "closest",
    annotations: [{ y: 1, text: [facts.frequencies[choice.frequency], facts.kinds.length > 1 && words].filter(Boolean).join(", ") }],
  };
  if (layout.hovermode === "x unified") data.forEach((curve) => (curve.hovertemplate = "%{y:.2f}"));
  const revision = [choice.axis, choice.kind, choice.relative].join();
  await plot(document.getElementById("cuts"), data, layout, revision);
  const map = document.getElementById("map");
  if (map) await plot(map, gridMap(choice, label), { xaxis: axis(facts.along[0]), yaxis: axis(facts.along[1]) }, "map");
}

// A slider sends choices faster than they can be drawn, so only the newest of each frame is.
let due;
function redrawSoon() {
  cancelAnimationFrame(due);
  due = requestAnimationFrame(redraw);
}

form.addEventListener("input", ({ target }) => {
  if (target.matches("[data-frequency]")) {
    for (const each of form.querySelectorAll("[data-frequency]")) each.value = target.value;
  }
  redrawSoon();
});
for (const button of form.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    for (const box of button.closest("fieldset").querySelectorAll("input")) box.checked = Boolean(button.value);
    redrawSoon();
  });
}
redraw();
