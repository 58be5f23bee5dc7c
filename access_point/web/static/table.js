// The summary and the ranked rows. Names come from the network, so they are only ever set as text.
const WORDS = new Map(Object.entries({
  ok: "Working",
  syncing: "Setting its clock",
  lost: "Lost: no contact",
  late: "Frames come too late",
  "no-audio": "No audio: unplugged?",
  silent: "Silent: muted or dead",
  clipping: "Clipping: lower its gain",
  dropouts: "Audio drops out",
  invalid: "Sends invalid samples",
  hum: "Mains hum",
  knocks: "Being knocked",
}));

const rows = new Map();
export const put = (id, text) => { document.getElementById(id).textContent = text; };
const kilobits = (bits) => `${(bits / 1000).toFixed(bits < 1e5 ? 1 : 0)} kbit/s`;
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

function whoTalks(talkers) {
  if (talkers.length > 1) return `${talkers.length} people are talking, at ${new Intl.ListFormat("en").format(talkers)}`;
  return talkers.length ? `Someone is talking at ${talkers[0]}` : "Nobody is talking";
}

export function showSummary(stats, utility) {
  const all = Object.values(stats.nodes);
  const here = all.filter((node) => node.status !== "lost");
  const ailing = all.filter((node) => node.status !== "ok").length;
  const rate = sum(here, "bits_per_second") / here.length;
  const sharing = here.filter((node) => node.shares_audio).length;
  const audio = sum(all, "audio_bits_per_second");
  const worth = (name) => utility.utility[utility.nodes.indexOf(name)];
  const [first = "None", ...others] = [...(utility?.selected ?? [])].sort((a, b) => worth(b) - worth(a));
  put("selected", others.length ? `${first} +${others.length}` : first);
  put("talking", whoTalks(utility?.talkers ?? []));
  put("count", `${all.length - ailing} of ${all.length}`);
  put("trouble", ailing ? `working; ${ailing} ${ailing > 1 ? "need" : "needs"} a look` : "All are working");
  put("traffic", rate ? kilobits(rate) : "–");
  put("saving", rate ? `1/${Math.round(here[0].raw_bits_per_second / rate)} of raw audio` : "");
  put("audio", audio ? kilobits(audio) : "None");
  put("sharing", sharing ? `${sharing} may send it when selected` : "No node may send any");
}

function rowFor(name) {
  if (!rows.has(name)) {
    const row = document.getElementById("row").content.firstElementChild.cloneNode(true);
    Object.assign(row.querySelector(".label"), { textContent: name, title: name });
    rows.set(name, row);
  }
  return rows.get(name);
}

function fill(row, node, value) {
  const text = (part, words) => { row.querySelector(part).textContent = words; };
  const lost = node.status === "lost";
  const missed = (node.frames_lost + node.frames_late) / Math.max(node.frames + node.frames_lost, 1);
  const lag = node.status === "ok" && node.lag_ms ? `, lag ${Math.round(node.lag_ms)} ms` : "";
  const rate = node.bits_per_second;
  text(".value", value === undefined ? "–" : value.toFixed(2));
  text(".status", (WORDS.get(node.status) ?? node.status) + lag);
  text(".drift", lost ? "" : `${Math.round(node.drift_ppm) > 0 ? "+" : ""}${Math.round(node.drift_ppm)} ppm`);
  text(".rtt", lost ? "" : `${node.rtt_ms.toFixed(1)} ms`);
  text(".loss", `${(100 * missed).toFixed(1)} %`);
  text(".rate", lost || !rate ? "" : `${kilobits(rate)}, 1/${Math.round(node.raw_bits_per_second / rate)}`);
  row.classList.toggle("ailing", !["ok", "syncing"].includes(node.status));
  row.classList.toggle("gone", lost);
}

export function showRows(stats, utility, values, truth, colours) {
  const body = document.getElementById("rows");
  const worth = (name) => values.get(name) ?? -1e9;
  const names = Object.keys(stats.nodes).sort((a, b) => worth(b) - worth(a) || a.localeCompare(b));
  const shown = [...values.values(), ...(truth?.values() ?? [])];
  const low = Math.min(0, ...shown);
  const high = Math.ceil(Math.max(0.01, ...shown) * 4) / 4;
  const percent = (value) => `${(100 * (value - low)) / (high - low)}%`;
  for (const [name, row] of rows) {
    if (!Object.hasOwn(stats.nodes, name)) {
      row.remove();
      rows.delete(name);
    }
  }
  const sending = names.filter((name) => utility?.selected.includes(name) && stats.nodes[name].shares_audio);
  const combined = stats.combine > 1 && sending.length > 1 ? sending.slice(0, stats.combine) : [];
  body.classList.toggle("many", names.length > 16);
  names.forEach((name, place) => {
    const row = rowFor(name);
    fill(row, stats.nodes[name], values.get(name));
    row.classList.toggle("selected", Boolean(utility?.selected.includes(name)));
    row.querySelector(".badge").textContent = combined.includes(name) ? "combined" : "selected";
    row.classList.toggle("talker", Boolean(utility?.talkers.includes(name)));
    row.style.setProperty("--colour", `var(${colours.get(name) ?? "--rest"})`);
    row.querySelector(".bar").style.width = percent(values.get(name) ?? low);
    const mark = row.querySelector(".truth");
    mark.hidden = !truth?.has(name);
    if (!mark.hidden) mark.style.left = percent(truth.get(name));
    if (body.children[place] !== row) body.insertBefore(row, body.children[place] ?? null);
  });
}
