// Polls the access point, and hands its state to the table and the two figures.
import { showClaim } from "./claim.js";
import { drawHistory } from "./history.js";
import { drawRoom, truthAt } from "./room.js";
import { showRows, showSummary } from "./table.js";

const POLL_MS = 250;
const COLOURS = 6;
const element = (id) => document.getElementById(id);

let history = [];
let stage = null;
let fresh = false;
const slots = new Map();

async function get(path) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(3000) });
  if (!response.ok) throw Object.assign(new Error(path), { status: response.status });
  return response.json();
}

// Only microphones that have led in the last minute get a colour, and they keep it while they are shown.
function assignColours() {
  const leaders = new Set(history.slice().reverse().flatMap((point) => point.selected));
  const latest = history.at(-1);
  if (latest && latest.nodes.length <= COLOURS) latest.nodes.forEach((name) => leaders.add(name));
  const wanted = [...leaders].slice(0, COLOURS);
  for (const name of slots.keys()) if (!wanted.includes(name)) slots.delete(name);
  for (const name of wanted) {
    const taken = new Set(slots.values());
    if (!slots.has(name)) slots.set(name, [...Array(COLOURS).keys()].find((slot) => !taken.has(slot)));
  }
  return new Map([...slots].map(([name, slot]) => [name, `--s${slot}`]));
}

function show(state) {
  const { utility, stats } = state;
  if (utility && utility.time !== history.at(-1)?.time) history.push(utility);
  history = history.filter((point) => point.time > state.time - 60 && point.time < state.time + 5);
  const joined = Object.keys(stats.nodes).length > 0;
  element("empty").hidden = joined;
  element("live").hidden = !joined;
  element("problem").hidden = !stats.problem;
  element("problem").textContent = stats.problem ? `${utility ? "Warning" : "Waiting"}: ${stats.problem}.` : "";
  element("notice").hidden = !stats.notice;
  element("notice").textContent = stats.notice ? `Note: ${stats.notice}.` : "";
  element("link").textContent = `Live · ${stats.estimator ?? "starting"}`;
  element("stage").hidden = !stage?.size_m;
  element("key").hidden = !stage;
  if (!joined) return;
  const colours = assignColours();
  const values = new Map(utility?.nodes.map((name, i) => [name, utility.utility[i]]));
  showSummary(stats, utility);
  showClaim(state.claim, state.time);
  showRows(stats, utility, values, stage && truthAt(stage, utility?.time ?? state.time), colours);
  drawHistory(element("history"), history, state.time, colours);
  if (stage?.size_m) drawRoom(element("room"), stage, state.time, values, utility?.selected ?? [], colours);
}

async function poll() {
  let failure = null;
  let state = null;
  try {
    state = await get("state.json");
    if (!fresh) {
      const past = await get("history.json");
      history = [...history.filter((point) => point.time < (past[0]?.time ?? Infinity)), ...past];
      stage = state.emulated ? await get("stage.json") : null;
    }
  } catch (error) {
    failure = error;
  }
  fresh = !failure && !document.hidden;
  setTimeout(poll, fresh ? POLL_MS : 1000);
  element("locked").hidden = failure?.status !== 401;
  element("offline").hidden = !failure || failure.status === 401;
  element("live").classList.toggle("stale", Boolean(failure));
  if (failure) {
    element("empty").hidden = true;
    element("link").textContent = failure.status === 401 ? "Locked" : "Reconnecting";
  } else {
    show(state);
  }
}

element("host").textContent = location.hostname;
poll();
