// Draws state.json, and holds what the other scripts share. Text from the server only ever becomes text nodes.
"use strict";

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];
const PLOT = { left: 46, right: 0, top: 8, bottom: 176 };
const RADIUS = 155;
const HISTORY_SECONDS = 60;

const byId = (id) => document.getElementById(id);
const colour = (id) => COLOURS[(id - 1) % COLOURS.length];
const fixed = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits).replace("-", "−") : "–");
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
let range = [-180, 180];
const intoRange = (azimuth) => range[0] + ((((azimuth - range[0]) % 360) + 360) % 360);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("polar").namespaceURI, tag), attributes, children);

const ink = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const roundStep = (least) => [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((step) => step >= least);

// A cleared canvas at the screen's own resolution.
function sharp(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "13px system-ui, sans-serif";
  return { pen, width, height };
}

function multiples([low, high], step) {
  const values = [];
  for (let value = Math.ceil(low / step) * step; value <= high + 0.5; value += step) values.push(value + 0);
  return values;
}

function azimuthTicks() {
  return multiples(range, [1, 2, 5, 10, 15, 30, 60, 90].find((step) => (range[1] - range[0]) / step <= 5));
}

function axes(x, xTicks, xLabel, y, yTicks, yLabel) {
  return [
    ...xTicks.flatMap((tick) => [
      svg("path", { class: "grid", d: `M${x(tick)} ${PLOT.top}V${PLOT.bottom}` }),
      svg("text", { x: x(tick), y: PLOT.bottom + 14 }, xLabel(tick)),
    ]),
    ...yTicks.flatMap((tick) => [
      svg("path", { class: "grid", d: `M${PLOT.left} ${y(tick)}H${PLOT.right}` }),
      svg("text", { x: PLOT.left - 24, y: y(tick) }, yLabel(tick)),
    ]),
  ];
}

const degrees = (value) => `${fixed(value, 0)}°`;
const floorOf = (spectrum) => Math.max(-60, Math.min(-10, 10 * Math.floor(Math.min(...spectrum.level) / 10)));

function samplesOf(spectrum) {
  const azimuth = scale(-0.5, spectrum.level.length - 0.5, spectrum.from, spectrum.to);
  const floor = floorOf(spectrum);
  return spectrum.level.map((level, index) => [azimuth(index), Math.max(level, floor)]);
}

function drawSpectrum(spectrum, sources) {
  if (spectrum) byId("drawn").textContent = spectrum.label;
  PLOT.right = byId("spectrum").clientWidth - 20;
  const floor = spectrum ? floorOf(spectrum) : -40;
  const x = scale(...range, PLOT.left, PLOT.right);
  const y = scale(floor, 0, PLOT.bottom, PLOT.top);
  const points = spectrum ? samplesOf(spectrum).map(([azimuth, level]) => [x(azimuth), y(level)]) : [];
  byId("spectrum").replaceChildren(
    ...axes(x, azimuthTicks(), degrees, y, multiples([floor, 0], 10), (tick) => fixed(tick, 0)),
    ...sources.map(({ id, azimuth }) =>
      svg("path", { stroke: colour(id), "stroke-dasharray": 4, d: `M${x(intoRange(azimuth))} ${PLOT.top}V${PLOT.bottom}` })),
    svg("polyline", { class: "trace", points: points.join(" ") }),
  );
}

// Azimuth grows counter-clockwise. With a heading, north is up and the dial is a compass; otherwise 0° is up.
function drawPolar(spectrum, sources, heading, paused) {
  const compass = Number.isFinite(heading), up = compass ? heading : 0;
  const at = (azimuth, radius) => [Math.sin, Math.cos].map((part) => -radius * part(((azimuth - up) * Math.PI) / 180));
  const mark = (turn) => (compass ? ({ 0: "N", 90: "W", 180: "S", "-90": "E" })[turn] ?? degrees((360 - turn) % 360) : degrees(turn));
  byId("dial").textContent = compass ? `Compass, with the array facing ${degrees(heading)}` : "Azimuths, seen from above with +x up";
  const ray = (azimuth, attributes) => svg("path", { d: `M0 0L${at(azimuth, RADIUS)}`, ...attributes });
  const radius = spectrum && scale(floorOf(spectrum), 0, 0, RADIUS);
  const points = spectrum ? samplesOf(spectrum).map(([azimuth, level]) => at(azimuth, radius(level))) : [];
  byId("polar").replaceChildren(
    ...[1, 2, 3].map((ring) => svg("circle", { class: "grid", r: (RADIUS * ring) / 3 })),
    ...multiples([-150, 180], 30).flatMap((turn) => {
      const [x, y] = at(up + turn, RADIUS + 21), kind = compass && turn % 90 === 0 ? "point" : "";
      return [ray(up + turn, { class: "grid" }), svg("text", { x, y, class: kind }, mark(turn))];
    }),
    ...(compass ? [svg("polygon", { fill: "var(--good)", points: [at(0, RADIUS), at(4, RADIUS - 20), at(-4, RADIUS - 20)].join(" ") })] : []),
    svg("polygon", { class: "trace", fill: "var(--trace)", "fill-opacity": 0.12, "stroke-opacity": 0.4, points: points.join(" ") }),
    ...sources.flatMap(({ id, azimuth, aliases }) => {
      const [cx, cy] = at(azimuth, RADIUS);
      return [
        ...aliases.map((alias) => ray(alias, { stroke: colour(id), "stroke-dasharray": "3 5" })),
        ray(azimuth, { class: "bearing", stroke: colour(id), "stroke-width": 3, opacity: paused ? 0.45 : 1 }),
        svg("circle", { cx, cy, r: 6, stroke: colour(id), fill: paused ? "var(--card)" : colour(id) }),
      ];
    }),
  );
}

function drawHistory(history) {
  PLOT.right = byId("history").clientWidth - 20;
  const x = scale(HISTORY_SECONDS, 0, PLOT.left, PLOT.right);
  const y = scale(...range, PLOT.bottom, PLOT.top);
  // Dots, since a line would cross the whole plot where a track passes ±180°.
  const dots = new Map();
  for (const [age, tracks] of history) {
    for (const [id, azimuth] of tracks) dots.set(colour(id), `${dots.get(colour(id)) ?? ""}M${x(age)} ${y(intoRange(azimuth))}h0`);
  }
  byId("history").replaceChildren(
    ...axes(x, multiples([0, HISTORY_SECONDS], 15), (age) => (age ? `−${age} s` : "now"), y, azimuthTicks(), degrees),
    ...[...dots].map(([stroke, d]) => svg("path", { class: "track", d, stroke, "stroke-width": 3, "stroke-linecap": "round" })),
  );
}

function drawTables(sources, levels) {
  const row = (...cells) => html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
  byId("bearings").replaceChildren(
    ...sources.map(({ id, azimuth, elevation, std, power, aliases }) => {
      const raised = elevation ? `, ${fixed(elevation, 1)}° up` : "";
      const name = html("b", {}, `#${id}`);
      name.style.color = colour(id);
      const others = aliases.map((alias) => `${fixed(alias, 1)}°`).join(", ");
      return row(name, `${fixed(azimuth, 2)}°${raised}`, `±${fixed(std, 2)}°`, `${fixed(10 * Math.log10(power), 1)} dBFS`, others);
    }),
  );
  byId("levels").replaceChildren(
    ...levels.map((level, channel) =>
      row(`${channel}`, html("meter", { min: -80, max: 0, high: -6, optimum: -20, value: level ?? -80 }), `${fixed(level, 1)} dBFS`)),
  );
}

// With a signal that is followed, the plots show it alone.
function draw({ source, status, frames_per_second, reading, spectrum, history, notices }, signal) {
  const sources = (reading?.tracks ?? []).map(({ id }, k) => (
    { id, azimuth: reading.azimuth[k], elevation: reading.elevation[k], std: reading.std[k], power: reading.power[k], aliases: reading.aliases[k] }));
  let shown = sources, heading = reading?.bearing ? reading.heading : null;
  if (signal) {
    // Through a pause it keeps its compass bearing, however the array has turned since.
    heading = signal.heading === null ? null : heading ?? signal.heading;
    const turn = heading === null ? 0 : heading - signal.heading;
    shown = signal.azimuth.map((azimuth, k) => (
      { id: signal.tracks[k] ?? 1, azimuth: azimuth + turn, aliases: signal.aliases[k].map((alias) => alias + turn) }));
    spectrum = signal.spectrum;
    if (reading?.signals?.length > 1) history = history.map(([age, tracks]) => [age, tracks.filter(([id]) => signal.tracks.includes(id))]);
  }
  byId("sources").hidden = Boolean(reading?.signals && (signal || reading.signals.length > 1));
  if (spectrum) range = [spectrum.from, spectrum.to];
  byId("source").textContent = source;
  byId("status").textContent = status;
  byId("status").className = status === "live" ? "good" : "";
  byId("frequency").textContent = reading?.frequency ? `${reading.frequency / 1e6} MHz` : "";
  byId("pace").textContent = reading ? `frame ${reading.frame}, ${fixed(frames_per_second, 1)} a second` : "";
  byId("lost").textContent = reading ? `${reading.lost_total} lost` : "";
  byId("lost").className = reading?.lost_total ? "bad" : "";
  byId("notices").replaceChildren(...notices.map((notice) => html("li", {}, notice)));
  drawSpectrum(spectrum, shown);
  drawPolar(spectrum, shown, heading, signal && !signal.present);
  drawHistory(history);
  drawTables(sources, reading?.levels ?? []);
}
