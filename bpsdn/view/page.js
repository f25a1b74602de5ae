// Fetches the frames, and keeps time. Names reach the page only as `textContent` and attributes.

import { drawCharts } from "./charts.js";
import { drawNetwork } from "./network.js";
import { listSessions } from "./sessions.js";

const [POLL_MS, CHARTS_MS, ERROR_MS, SILENCE_MS] = [400, 700, 8000, 4000];
const $ = (id) => document.getElementById(id);
const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
const LOST = "bpsdn was stopped or cannot be reached, and did not say how the run ended.";

const frames = [];
let [shown, clockS, playing, chosen, largestBytes] = [-1, 0, true, null, 50e3];
let [stage, drawFrame, showSessions, chartsDueMs, errorTimer] = [null, null, null, 0, 0];
let [ending, heardMs, sentMs] = [null, performance.now(), -Infinity];

async function ask(path, options = {}) {
  const answer = await fetch(path, { headers, ...options }).catch(() => Promise.reject(new Error(LOST)));
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

function complain(text) {
  $("error").textContent = text;
  clearTimeout(errorTimer);
  if (text) errorTimer = setTimeout(complain, ERROR_MS, "");
}

/** The page changes a lab only while it shows that lab as it is now. */
const canChange = () => stage.controls && playing && !ending;

function showState() {
  const silent = performance.now() > heardMs + SILENCE_MS;
  const running = !playing ? `Paused. The lab runs on${stage.controls ? ", and can be changed once you press Play" : ""}.`
    : silent ? "Nothing new has come from the lab for a while." : "The lab is running.";
  $("state").textContent = ending?.text ?? (stage.stored ? "" : running);
  $("state").classList.toggle("failed", Boolean(ending?.failed));
  $("tools").firstElementChild.disabled = !canChange();
  $("network").classList.toggle("controls", canChange());
  for (const link of document.querySelectorAll(".link[role]")) link.ariaDisabled = !canChange();
}

/** Until a frame shows the last change, the page would send the next by the state before it. */
function send(event) {
  if (!canChange()) return complain(ending ? "Nothing was changed, since the lab has ended." : "Nothing was changed. Press Play first.");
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
  const meaning = loads.length ? "Each link's load: " : "A stripe is a session's share of its link. ";
  $("key").replaceChildren(meaning, ...keys.flatMap((key) => [key, " "]), "A dashed link is down.");
  chartsDueMs = 0;
  show(shown);
}

function show(index) {
  const frame = frames[index];
  if (!frame) return;
  const news = frames.findLast((earlier, number) => number <= index && earlier.events.length);
  $("news").textContent = news ? `${news.time_s.toFixed(1)} s: ${news.events.join("; ")}` : "";
  $("position").value = shown = index;
  $("time").textContent = `${frame.time_s.toFixed(1)} s`;
  $("time").title = `The means from ${frame.mean_of_s.join(" s to ")} s`;
  showSessions(frame, colours(), chosen, canChange());
  drawFrame(frame, colours(), largestBytes);
  if (!playing || performance.now() > chartsDueMs) {
    drawCharts(frames, index, colours());
    chartsDueMs = performance.now() + CHARTS_MS;
  }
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
  clockS = stage.stored || ending ? clockS + POLL_MS / 1000 : frames.at(-1).time_s;
  const index = Math.max(frames.findLastIndex((frame) => frame.time_s <= clockS), 0);
  if (index !== shown) show(index);
  if (ending && index === frames.length - 1) setPlaying(false);
}

/** Returns what to say of the run's end. */
async function fetchFrames() {
  for (;;) {
    const answer = await ask(`frames?from=${frames.length}`);
    for (const frame of answer.frames) {
      frames.push(frame);
      largestBytes = frame.backlog_bytes.reduce((most, bytes) => Math.max(most, bytes), largestBytes);
      heardMs = performance.now();
      if (frame.events.length) sentMs = -Infinity;
    }
    $("position").max = frames.length - 1;
    if (answer.failure) return { text: `The lab broke: ${answer.failure}.`, failed: true };
    if (answer.ended) return { text: stage.stored ? "" : "The lab has ended. Its run can still be played." };
    if (answer.frames.length < 3) await new Promise((wake) => setTimeout(wake, POLL_MS));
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
  const pause = (session) => send({ session: stage.sessions[session].name, stop: frames.at(-1).active[session] });
  showSessions = listSessions(stage, choose, pause);
  $("all").onclick = () => choose(null);
  choose(null);
  new ResizeObserver(layOut).observe($("network"));
  layOut();
  $("play").onclick = () => {
    if (ending && shown === frames.length - 1) clockS = 0;
    setPlaying(!playing);
  };
  $("position").oninput = ({ target }) => {
    shown = target.valueAsNumber;
    clockS = frames[shown]?.time_s ?? 0;
    setPlaying(false);
  };
  setInterval(tick, POLL_MS);
}

try {
  stage = await ask("stage");
  begin();
  ending = await fetchFrames();
} catch (error) {
  ending = { text: error.message, failed: true };
}
if (stage) setPlaying(playing);
else $("state").textContent = ending.text;
