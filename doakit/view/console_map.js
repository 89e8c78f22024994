// The map, in the Mercator projection that map tiles use. It needs none of them.
"use strict";

const EQUATOR = 40075017; // metres
const LEAST_VIEW = 600; // metres across
const MOST_TILES = 300;
const tileImages = new Map();
let zoom = 0;

byId("nearer").onclick = () => (zoom = Math.min(zoom + 1, 8));
byId("farther").onclick = () => (zoom = Math.max(zoom - 1, -8));

// The world as a square from 0 to 1, running on past the date line so as to stay near a longitude.
function mercator([latitude, longitude], near) {
  const sine = Math.sin((Math.max(-89.9, Math.min(89.9, latitude)) * Math.PI) / 180);
  return [(longitude - 360 * Math.round((longitude - near) / 360)) / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

// Holds the track and the fixes. Zooming in closes on the first fix.
function viewOf(track, fixes, width, height) {
  const [latitude, near] = track.at(-1), metres = EQUATOR * Math.cos((latitude * Math.PI) / 180);
  const targets = fixes.filter(({ outline }) => outline).map((fix) => [fix.latitude, fix.longitude]);
  const points = [...track, ...targets].map((point) => mercator(point, near));
  const [[left, right], [top, bottom]] = [0, 1].map((k) => [Math.min, Math.max].map((pick) => pick(...points.map((point) => point[k]))));
  const size = 2 ** zoom / Math.max((1.25 * (right - left)) / width, (1.3 * (bottom - top)) / height, LEAST_VIEW / metres / height);
  const middle = zoom > 0 ? mercator(targets[0] ?? track.at(-1), near) : [(left + right) / 2, (top + bottom) / 2];
  const origin = [middle[0] * size - width / 2, middle[1] * size - height / 2];
  const at = (point) => mercator(point, near).map((value, k) => value * size - origin[k]);
  return { at, size, origin, width, height, metresAPixel: metres / size };
}

function drawTiles(pen, template, { size, origin, width, height }) {
  const z = Math.max(0, Math.min(18, Math.round(Math.log2(size / 256)))), count = 2 ** z, side = size / count;
  if (tileImages.size > MOST_TILES) tileImages.clear();
  for (let x = Math.floor(origin[0] / side); x * side < origin[0] + width; x++) {
    for (let y = Math.max(0, Math.floor(origin[1] / side)); y * side < origin[1] + height && y < count; y++) {
      const src = template.replace("{z}", z).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      if (!tileImages.has(src)) tileImages.set(src, html("img", { src }));
      const image = tileImages.get(src);
      if (image.complete && image.naturalWidth) pen.drawImage(image, x * side - origin[0], y * side - origin[1], side + 0.5, side + 0.5);
    }
  }
  const host = new URL(template).hostname;
  pen.textAlign = "right";
  pen.fillStyle = ink("faint");
  pen.fillText(host.includes("openstreetmap") ? "© OpenStreetMap contributors" : `Map from ${host}`, width - 6, height - 6);
}

function drawLikelihood(pen, { corners, size, levels }, at) {
  const image = new ImageData(size, size), canvas = html("canvas", { width: size, height: size });
  bytesOf(levels).forEach((level, cell) => image.data.set([240, 160 - level / 4, 0, 230 * (level / 255) ** 0.8], 4 * cell));
  canvas.getContext("2d").putImageData(image, 0, 0);
  const [[left, top], [right, bottom]] = corners.map(at);
  pen.drawImage(canvas, left, top, right - left, bottom - top);
}

function drawMap({ track, pose, map, tiles }, signal) {
  const { pen, width, height } = sharp(byId("map"));
  const here = Number.isFinite(pose?.latitude) ? [pose.latitude, pose.longitude] : null;
  const driven = here ? [...track, here] : track, fixes = map?.fixes ?? [];
  const view = viewOf(driven, fixes, width, height), { at } = view;
  const step = ([x, y], bearing, length) => [x + length * Math.sin((bearing * Math.PI) / 180), y - length * Math.cos((bearing * Math.PI) / 180)];
  const stroke = (points, colour, lineWidth, globalAlpha = 1) => {
    Object.assign(pen, { strokeStyle: ink(colour), lineWidth, globalAlpha }).beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    pen.globalAlpha = 1;
  };
  const ray = (from, bearing, ...style) => stroke([at(from), step(at(from), bearing, 2 ** Math.max(zoom, 0) * (width + height))], ...style);

  if (tiles) drawTiles(pen, tiles, view);
  if (map) drawLikelihood(pen, map.likelihood, at);
  for (const [latitude, longitude, ...bearings] of map?.lines ?? []) {
    for (const bearing of bearings.filter(Number.isFinite)) ray([latitude, longitude], bearing, "trace", 1, 0.22);
  }
  stroke(driven.map(at), "good", 3);
  if (here && signal?.present) for (const bearing of signal.bearing ?? []) ray(here, bearing, "trace", 2);
  for (const fix of fixes.filter(({ outline }) => outline)) {
    const middle = at([fix.latitude, fix.longitude]);
    stroke(fix.outline.map(at), "ink", 2);
    for (const arm of [0, 90]) stroke([step(middle, arm, 5), step(middle, arm, -5)], "ink", 1.5);
  }
  if (here) {
    const corners = pose.heading === null ? [45, 135, 225, 315].map((turn) => [turn, 7]) : [[0, 13], [140, 10], [220, 10]];
    stroke([...corners, corners[0]].map(([turn, length]) => step(at(here), (pose.heading ?? 0) + turn, length)), "card", 3);
    pen.fillStyle = ink("good");
    pen.fill();
  }
  const metres = roundStep(50 * view.metresAPixel);
  stroke([[10, height - 10], [10 + metres / view.metresAPixel, height - 10]], "ink", 2);
  Object.assign(pen, { textAlign: "left", fillStyle: ink("ink") }).fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 10, height - 16);

  const lines = fixes.map(({ outline, cells }) => (outline ? [html("b", {}, cells.position), html("br", {}), `95%: ${cells["95% ellipse"]}`] : ["No range yet"]));
  byId("fix").replaceChildren(...(lines.length ? lines.map((line) => html("div", {}, ...line)) : [signal ? "No compass bearing yet" : "Choose a signal to locate it"]));
  byId("doubts").textContent = [...new Set(fixes.flatMap(({ warnings }) => warnings))].join(" ");
}
