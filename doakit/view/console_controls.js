// The controls and the sound. Both need the token, which the link carries after its # and so keeps out of logs.
"use strict";

const token = () => new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
const ask = (path, options = {}, seconds = 10) =>
  fetch(path, { ...options, headers: { Authorization: `Bearer ${token()}` }, signal: AbortSignal.timeout?.(1000 * seconds) });
const plain = (text) => text.replaceAll("−", "-").replaceAll(",", ".").trim();
const withUnit = (text, unit) => (/[\d.]$/.test(text) ? `${text} ${unit}` : text);
const withoutUnit = (text) => text.replace(/\s*dB(FS)?$/i, "");

// For each field: what is sent for its text, and its text for a setting.
const FIELDS = {
  frequency: [(text) => withUnit(text, "MHz"), (hertz) => `${hertz / 1e6} MHz`],
  gain: [withoutUnit, (gain) => `${gain} dB`],
  band: [
    (text) => text.split(":").map((edge) => withUnit(edge.trim(), text.match(/[a-z]+$/i)?.[0] ?? "kHz")),
    (edges) => `${edges.map((edge) => +(edge / 1e3).toFixed(3)).join(":")} kHz`,
  ],
  squelch: [withoutUnit, (level) => `${level} dBFS`],
};
const LEAD = 0.3; // seconds of sound in hand against the network's delays
let listening = null, speaker = null, changing = 0;

async function change(changes) {
  byId("refusal").textContent = "";
  changing++;
  try {
    const answer = await ask("control", { method: "POST", body: JSON.stringify(changes) }, 120);
    if (!answer.ok) byId("refusal").textContent = (await answer.json()).error;
  } catch {
    byId("refusal").textContent = "The stream did not answer.";
  }
  changing--;
}

for (const [name, [sent]] of Object.entries(FIELDS)) {
  const form = document.forms[name];
  form.oninput = () => (form.edited = true);
  form.onsubmit = async (event) => {
    event.preventDefault();
    const text = plain(form.elements[0].value);
    await change({ [name]: text ? sent(text) : null });
    form.edited = false;
    form.elements[0].blur();
  };
}
byId("method").onchange = ({ target }) => change({ method: target.value }).then(() => target.blur());
byId("find").onclick = () => change({ signals: !hunt.settings.signals });
byId("record").onclick = () => change({ recording: !hunt.settings.recording });
byId("forget").onclick = () => change({ forget: hunt.followed });
for (const mode of ["fm", "am"]) byId(mode).onclick = () => listenTo(listening?.mode === mode ? null : mode);

function drawControls({ settings, methods, allowed, followed }) {
  byId("switches").disabled = !allowed;
  byId("forget").disabled = !allowed || !followed;
  for (const [name, [, shown]] of Object.entries(FIELDS)) {
    const form = document.forms[name], [field, button] = form.elements;
    if (!form.edited && document.activeElement !== field) field.value = settings[name] === null ? "" : shown(settings[name]);
    field.disabled = button.disabled = ["frequency", "gain"].includes(name) && !settings.tunable;
  }
  if (!byId("method").length) byId("method").append(...methods.map((name) => html("option", {}, name)));
  if (document.activeElement !== byId("method")) byId("method").value = settings.method;
  byId("find").ariaPressed = settings.signals;
  byId("record").ariaPressed = Boolean(settings.recording);
  for (const mode of ["fm", "am"]) {
    byId(mode).ariaPressed = listening?.mode === mode;
    byId(mode).disabled = !followed && !listening;
  }
  byId("activity").textContent = [
    !allowed && "To use these, open the link with the token that doakit stream printed.",
    changing && "Changing…",
    settings.recording && `Recording to ${settings.recording}.`,
    listening && `Listening, ${fixed(listening.seconds, 0)} s so far.`,
  ].filter(Boolean).join(" ");
}

async function listenTo(mode) {
  const own = (listening = mode && { mode, follow: hunt.followed, after: -1, due: 0, seconds: 0 });
  if (!own) return;
  speaker ??= new AudioContext();
  speaker.resume();
  while (listening === own) {
    try {
      const answer = await ask(`audio?follow=${own.follow}&mode=${mode}&after=${own.after}`);
      if (!answer.ok) {
        byId("refusal").textContent = (await answer.json()).error;
        return listenTo(null);
      }
      own.after = answer.headers.get("X-End");
      play(own, new Int16Array(await answer.arrayBuffer()), Number(answer.headers.get("X-Rate")));
    } catch {
      own.after = -1;
    }
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
}

function play(own, samples, rate) {
  if (!samples.length || own.due > speaker.currentTime + 5 * LEAD) return;
  const source = new AudioBufferSourceNode(speaker, { buffer: speaker.createBuffer(1, samples.length, rate) });
  source.buffer.copyToChannel(Float32Array.from(samples, (sample) => sample / 32768), 0);
  source.connect(speaker.destination);
  if (own.due <= speaker.currentTime) own.due = speaker.currentTime + LEAD;
  source.start(own.due);
  own.due += source.buffer.duration;
  own.seconds += source.buffer.duration;
}
