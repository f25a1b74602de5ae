// Fetches the frames, and keeps time. Names reach the page only as `textContent` and attributes.

import { drawCharts } from "./charts.js";
import { drawNetwork } from "./network.js";
import { partOf } from "./routes.js";
import { listSessions } from "./sessions.js";

const [POLL_MS, CHARTS_MS, ERROR_MS, SILENCE_MS] = [400, 700, 8000, 4000];
const $ = (id) => document.getElementById(id);
const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
const LOST = "bpsdn was stopped or cannot be reached, and did not say how the run ended. The page keeps trying.";
const TAB = crypto.randomUUID();
const pause = (ms) => new Promise((wake) => setTimeout(wake, ms));
const describeEvents = (frame) => `${frame.time_s.toFixed(1)} s: ${frame.events.join("; ")}`;

const frames = [];
let [shown, clockS, playing, chosen, largestBytes] = [-1, 0, true, null, 50e3];
let [stage, drawFrame, showSessions, chartsDueMs, errorTimer] = [null, null, null, 0, 0];
let [ending, heardMs, sentMs, lostMs] = [null, performance.now(), -Infinity, Infinity];

async function ask(path, options = {}) {
  const lost = () => Promise.reject(new Error(LOST));
  const answer = await fetch(path, { headers, ...options }).catch(lost);
  if (answer.status >= 500) return lost();
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json().catch(lost);
}

function complain(text) {
  $("error").textContent = text;
  clearTimeout(errorTimer);
  if (text) errorTimer = setTimeout(complain, ERROR_MS, "");
}

/** The page changes a lab only while it shows that lab as it is now. */
const isLost = () => !ending && performance.now() > lostMs + SILENCE_MS / 2;
const canChange = () => stage.controls && playing && !ending && !isLost();

function showState() {
  const silent = performance.now() > heardMs + SILENCE_MS;
  const running = !playing ? `Paused. The lab runs on${stage.controls ? ", and can be changed once you press Play" : ""}.`
    : silent ? "Nothing new has come from the lab for a while." : "The lab is running.";
  $("state").textContent = ending?.text ?? (isLost() ? LOST : stage.stored ? "" : running);
  $("state").classList.toggle("failed", Boolean(ending?.failed) || isLost());
  $("speed").disabled = !(stage.stored || ending);
  $("tools").firstElementChild.disabled = !canChange();
  $("network").classList.toggle("controls", canChange());
  for (const link of document.querySelectorAll(".link[role]")) link.ariaDisabled = !canChange();
}

/** Until a frame shows the last change, the page would send the next by the state before it. */
function send(event) {
  if (!canChange()) return complain(ending ? "Nothing was changed, since the lab has ended." : isLost() ? LOST : "Nothing was changed. Press Play first.");
  if (performance.now() < sentMs + SILENCE_MS) return complain("Nothing was changed, since the last change is still on its way.");
  complain("");
  sentMs = performance.now();
  ask("event", { method: "POST", body: JSON.stringify(event) }).catch((error) => {
    sentMs = -Infinity;
    complain(error.message);
  });
}

function clickLink(index) {
  const link = stage.links[index].map((node) => stage.nodes[node].name);
  const { tool, capacity } = $("tools").elements;
  send(tool.value === "toggle" ? { link, down: frames.at(-1).capacity_bps[index] > 0 } : { link, capacity: capacity.value });
}

/** By session, for those that are drawn. If there are too many to tell apart, none is. */
function colours() {
  const all = stage.sessions.length <= stage.colours ? [...stage.sessions.keys()] : [];
  return new Map((chosen === null ? all : [chosen]).map((session) => [session, stage.sessions[session].colour]));
}

function choose(session) {
  chosen = session === chosen ? null : session;
  $("all").hidden = chosen === null;
  const which = chosen !== null ? `of ${stage.sessions[chosen].name} alone, ` : colours().size ? "" : `of all ${stage.sessions.length} sessions together, `;
  $("shown").textContent = `${which}against the optimum, which is dashed`;
  const loads = colours().size ? [] : stage.loads.map(([, colour, text]) => [colour, text]);
  const keys = [...loads, ["#e2e6ea", "unused"], ["#b4231840", "backlog"]].map(([colour, text]) => {
    const key = document.createElement("span");
    key.append(Object.assign(document.createElement("i"), { style: `background: ${colour}` }), text);
    return key;
  });
  const meaning = loads.length ? "Each link's load: " : chosen === null ? "A stripe is a session's share of its link. " : "A full pipe is all of this session's rate. ";
  $("key").replaceChildren(meaning, ...keys.flatMap((key) => [key, " "]), "A dashed link is down.");
  chartsDueMs = 0;
  show(shown);
}

function show(index) {
  const frame = frames[index];
  if (!frame) return;
  const news = frames.findLast((earlier, number) => number <= index && earlier.events.length);
  $("news").textContent = news ? describeEvents(news) : "";
  $("position").value = shown = index;
  $("time").textContent = `${frame.time_s.toFixed(1)} s`;
  $("time").title = `The means from ${frame.mean_of_s.join(" s to ")} s`;
  showSessions(frame, colours(), chosen, canChange());
  const part = chosen === null ? null : partOf(stage, frame, chosen);
  $("routes").replaceChildren(...(part?.routes ?? []).map(({ nodes, share }) => Object.assign(document.createElement("li"), {
    textContent: `${(100 * share).toFixed(1)}%: ${nodes.map((node) => stage.nodes[node].name).join(" → ")}`,
  })));
  drawFrame(frame, colours(), part, largestBytes);
  if (!playing || performance.now() > chartsDueMs) {
    drawCharts(frames, index, colours());
    chartsDueMs = performance.now() + CHARTS_MS;
  }
}

function seek(index) {
  [shown, clockS] = [index, frames[index]?.time_s ?? 0];
  setPlaying(false);
}

function setPlaying(now) {
  playing = now;
  $("play").textContent = now ? "Pause" : "Play";
  showState();
  show(shown);
}

/** A running lab is followed at its newest frame, and anything else is played in real time. */
function tick() {
  showState();
  if (!playing || !frames.length) return;
  clockS = stage.stored || ending ? clockS + $("speed").value * POLL_MS / 1000 : frames.at(-1).time_s;
  const index = Math.max(frames.findLastIndex((frame) => frame.time_s <= clockS), 0);
  if (index !== shown) show(index);
  if (ending && index === frames.length - 1) setPlaying(false);
}

/** Asks until it is answered. A refusal is an answer. */
async function insist(path) {
  for (;;) {
    try {
      const answer = await ask(path);
      lostMs = Infinity;
      return answer;
    } catch (error) {
      if (error.message !== LOST) throw error;
      lostMs = Math.min(lostMs, performance.now());
      await pause(POLL_MS);
    }
  }
}

function markEvents() {
  const marked = [...frames.keys()].filter((index) => frames[index].events.length);
  $("marks").replaceChildren(...marked.map((index) => {
    const mark = document.createElement("button");
    mark.title = mark.ariaLabel = `Go to ${describeEvents(frames[index])}`;
    mark.style.left = `${100 * index / Math.max(frames.length - 1, 1)}%`;
    mark.onclick = () => seek(index);
    return mark;
  }));
}

/** Follows the run to its end, and then looks now and then whether another has replaced it. */
async function fetchFrames() {
  for (let caughtUp = false; ;) {
    const answer = await insist(`frames?from=${frames.length}&tab=${TAB}${caughtUp ? "&pause=1" : ""}`);
    if (answer.version !== stage.version) return location.reload();
    for (const frame of answer.frames) {
      frames.push(frame);
      largestBytes = frame.backlog_bytes.reduce((most, bytes) => Math.max(most, bytes), largestBytes);
      heardMs = performance.now();
      if (frame.events.length) sentMs = -Infinity;
    }
    caughtUp = answer.frames.length < 3;
    $("position").max = frames.length - 1;
    if (answer.frames.length) markEvents();
    if (!answer.ended) ending = null;
    else if (!ending) {
      const how = answer.failure ? `The lab broke: ${answer.failure}. ` : stage.stored ? "" : "The lab has ended, and its run can still be played. ";
      ending = { text: `${how}The result is in ${stage.folder}.`, failed: Boolean(answer.failure) };
      setPlaying(playing);
    }
    if (ending) await pause(SILENCE_MS / 2);
  }
}

function layOut() {
  drawFrame = drawNetwork($("network"), $("detail"), stage, clickLink);
  chartsDueMs = 0;
  show(shown);
}

function begin() {
  document.title = $("name").textContent = stage.name;
  const how = stage.simulated ? "simulated" : stage.stored ? "recorded on packets" : "on packets";
  $("about").textContent = `${stage.algorithm}, ${how}${stage.scale === 1 ? "" : `, rates × ${stage.scale}`}`;
  if (stage.lacks) $("about").textContent += `; ${stage.lacks}`;
  $("bound").textContent = `as a share of ${stage.bounded ? "its bound" : "yu-neely's bound"}`;
  [$("tools").hidden, $("play").disabled] = [!stage.controls, false];
  $("tools").onsubmit = () => false;
  const { tool, capacity, unit } = $("tools").elements;
  capacity.onclick = capacity.oninput = () => {
    tool.value = "capacity";
    unit.value = /\d\.?\s*$/.test(capacity.value) ? "Mbit/s" : "";
  };
  const toggle = (session) => send({ session: stage.sessions[session].name, stop: !frames.at(-1).stopped.includes(session) });
  showSessions = listSessions(stage, choose, toggle);
  $("all").onclick = () => choose(null);
  choose(null);
  new ResizeObserver(layOut).observe($("network"));
  new ResizeObserver(() => shown >= 0 && drawCharts(frames, shown, colours())).observe($("rates"));
  layOut();
  $("play").onclick = () => {
    if (ending && shown === frames.length - 1) clockS = 0;
    setPlaying(!playing);
  };
  $("position").oninput = ({ target }) => seek(target.valueAsNumber);
  setInterval(tick, POLL_MS);
}

try {
  stage = await insist("stage");
  begin();
  await fetchFrames();
} catch (error) {
  ending ??= { text: error.message, failed: true };
}
if (stage) setPlaying(playing);
else $("state").textContent = ending.text;
