// Polls the server, and draws the waterfall and the list of signals. It asks again only when it has drawn.
"use strict";

const SHADES = [[8, 12, 38], [24, 58, 128], [20, 140, 160], [130, 205, 90], [253, 231, 60], [255, 255, 255]];
const SHADE_RANGE = 56; // steps of 0.75 dB from the darkest to the brightest
const MARKS = 24, AXIS = 20; // pixels above and below the waterfall
const rows = html("canvas", { width: 512, height: 200 });
let follow = -1, lastRow = -1, tuning = "", noiseFloor = null, hunt = null;

const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const megahertz = (hertz) => fixed(hertz / 1e6, 4);
const ageOf = ({ present, age }) => (present && age < 2 ? "now" : age < 100 ? `${fixed(age, 0)} s` : `${fixed(age / 60, 0)} min`);

function addRow(levels) {
  const floor = levels.slice().sort()[levels.length >> 2];
  noiseFloor = noiseFloor === null ? floor : noiseFloor + (floor - noiseFloor) / 10;
  const image = new ImageData(rows.width, 1);
  for (let column = 0; column < rows.width; column++) {
    const level = levels[Math.floor((column * levels.length) / rows.width)];
    const place = Math.max(0, Math.min(0.999, (level - noiseFloor + 4) / SHADE_RANGE)) * (SHADES.length - 1);
    const [low, high] = SHADES.slice(Math.floor(place));
    image.data.set([...low.map((value, k) => value + (high[k] - value) * (place % 1)), 255], 4 * column);
  }
  const pen = rows.getContext("2d");
  pen.drawImage(rows, 0, 1);
  pen.putImageData(image, 0, 0);
}

function drawWaterfall({ centre, span, signals, followed, rows: fresh }) {
  if (tuning !== (tuning = `${centre} ${span}`)) {
    rows.getContext("2d").clearRect(0, 0, rows.width, rows.height);
    noiseFloor = null;
  }
  for (const [number, levels] of fresh) {
    addRow(bytesOf(levels));
    lastRow = number;
  }
  const { pen, width, height } = sharp(byId("waterfall"));
  pen.fillStyle = `rgb(${SHADES[0]})`;
  pen.fillRect(0, MARKS, width, height - MARKS - AXIS);
  pen.drawImage(rows, 0, MARKS, width, height - MARKS - AXIS);
  if (!span) return;
  const x = scale(centre - span / 2, centre + span / 2, 0, width);
  const step = roundStep((span * 90) / width);
  pen.textAlign = "center";
  pen.fillStyle = ink("faint");
  for (const tick of multiples([centre - span / 2, centre + span / 2], step)) {
    pen.fillRect(x(tick), height - AXIS, 1, 4);
    const label = fixed(tick / 1e6, Math.max(0, 6 - Math.floor(Math.log10(step))));
    if (x(tick) > 26 && x(tick) < width - 26) pen.fillText(label, x(tick), height - 2);
  }
  let free = -Infinity;
  const chosen = signals.find(({ id }) => id === followed);
  for (const signal of signals) {
    const half = Math.max(2, (signal.bandwidth / span / 2) * width), middle = x(signal.frequency);
    pen.fillStyle = ink(signal === chosen ? "bad" : signal.present ? "trace" : "faint");
    pen.fillRect(middle - half, MARKS - 6, 2 * half, 4);
    const label = angleOf(signal, 0), reach = pen.measureText(label).width / 2 + 3;
    if (signal === chosen || (middle - reach > free && !(chosen && Math.abs(x(chosen.frequency) - middle) < reach + 16))) {
      pen.fillText(label, Math.max(reach, Math.min(width - reach, middle)), MARKS - 10);
      free = middle + reach;
    }
    if (signal === chosen) for (const edge of [middle - half - 1, middle + half]) pen.fillRect(edge, MARKS, 1, height - MARKS - AXIS);
  }
}

// A signal's compass bearing, or its azimuth if there was no heading.
function angleOf({ bearing, azimuth }, digits) {
  const angle = `${fixed((bearing ?? azimuth)[0], digits)}°`;
  return bearing || !hunt.signals.some((signal) => signal.bearing) ? angle : `az ${angle}`;
}

function choose(id) {
  follow = id === follow ? -1 : id;
  listenTo(null);
  byId(`signal-${id}`)?.scrollIntoView({ block: "nearest" });
}

// The rows stay the same elements, or a click would be lost between its press and its release.
function drawSignals({ signals, followed }) {
  const list = byId("signals");
  const ids = signals.map(({ id }) => `signal-${id}`);
  for (const row of [...list.children]) if (!ids.includes(row.id)) row.remove();
  signals.forEach((signal, place) => {
    const row = byId(ids[place]) ?? html("tr", { id: ids[place], tabindex: 0 }, ...Array.from({ length: 5 }, () => html("td", {})));
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
    row.onclick = () => choose(signal.id);
    row.onkeydown = ({ key }) => key === "Enter" && choose(signal.id);
    row.className = signal.present ? "" : "paused";
    row.ariaSelected = signal.id === followed;
    const more = signal.azimuth.length > 1 ? ` +${signal.azimuth.length - 1}` : "";
    const width = `${fixed(signal.bandwidth / 1e3, signal.bandwidth < 1e4 ? 1 : 0)} kHz`;
    [megahertz(signal.frequency), width, `${fixed(signal.snr, 0)} dB`, angleOf(signal, 1) + more, ageOf(signal)]
      .forEach((text, column) => (row.cells[column].textContent = text));
  });
  byId("angle").textContent = signals.some(({ bearing }) => bearing) ? "bearing" : "azimuth";
}

function drawDirection(signal) {
  byId("direction").className = signal?.present ? "" : "paused";
  const when = signal && (ageOf(signal) === "now" ? "" : `, ${ageOf(signal)} ago`);
  byId("direction").replaceChildren(
    ...(signal ? [html("b", {}, angleOf(signal, 1)), ` ±${fixed(signal.std[0], 1)}° at ${megahertz(signal.frequency)} MHz${when}`] : []));
}

byId("waterfall").onclick = ({ offsetX, target }) => {
  if (!hunt?.span) return;
  const pixels = ({ frequency }) => Math.abs(((frequency - hunt.centre) / hunt.span + 0.5) * target.clientWidth - offsetX);
  const [nearest] = [...hunt.signals].sort((one, other) => pixels(one) - pixels(other));
  if (nearest && pixels(nearest) < 20 + (nearest.bandwidth / hunt.span / 2) * target.clientWidth) choose(nearest.id);
};

async function poll() {
  let state = { source: byId("source").textContent, status: "disconnected", history: [], notices: [] };
  try {
    state = await (await ask("state.json")).json();
    const answer = await ask(`console.json?follow=${follow}&row=${lastRow}`);
    hunt = answer.ok ? await answer.json() : null;
    if (answer.status === 403) state.notices.push((await answer.json()).error);
  } catch {
    // The stream has ended or is out of reach: the old bearings go, and polling carries on.
    [hunt, lastRow] = [null, -1];
  }
  setTimeout(poll, 150);
  for (const name of ["band", "heard", "controls"]) byId(name).hidden = !hunt;
  byId("place").hidden = !hunt?.track.length;
  if (state.status === "no samples") for (const signal of hunt?.signals ?? []) signal.present = false;
  const signal = hunt?.signals.find(({ id }) => id === hunt.followed);
  draw(state, signal && { ...signal, spectrum: signal.present ? hunt.spectrum : null });
  drawDirection(signal);
  if (!hunt) return;
  drawWaterfall(hunt);
  drawSignals(hunt);
  drawControls(hunt);
  if (hunt.track.length) drawMap(hunt, signal);
}
poll();
