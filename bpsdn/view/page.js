// Fetches the frames, and keeps time. Names reach the page only as `textContent` and attributes.

import { drawCharts } from "./charts.js";
import { drawNetwork } from "./network.js";
import { withUnit } from "./units.js";

const [POLL_MS, CHARTS_MS] = [400, 700];
const $ = (id) => document.getElementById(id);
const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };

const frames = [];
let [shown, clockS, playing, ended, fastestBps, largestBytes] = [-1, 0, true, false, 1, 50e3];
let [stage, drawFrame, rows, chartsDueMs] = [null, null, [], 0];

async function ask(path, options = {}) {
  const answer = await fetch(path, { headers, ...options });
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

function tell(text, isError = false) {
  $("news").textContent = text;
  $("news").classList.toggle("error", isError);
}

function send(event) {
  tell("");
  ask("event", { method: "POST", body: JSON.stringify(event) }).catch((error) => tell(error.message, true));
}

function clickLink(index) {
  const link = stage.links[index].map((node) => stage.nodes[node].name);
  const { tool, capacity } = $("tools").elements;
  send(tool.value === "toggle" ? { link, down: frames.at(-1).capacity_bps[index] > 0 } : { link, capacity: capacity.value });
}

function addRow({ name, from, to, colour }, session) {
  const row = document.querySelector("tbody").insertRow();
  for (const text of [name, `${from} → ${to}`, "", "", ""]) row.insertCell().textContent = text;
  row.cells[0].style.borderLeftColor = colour;
  if (stage.controls) {
    const button = row.cells[4].appendChild(document.createElement("button"));
    button.onclick = () => send({ session: name, stop: frames.at(-1).active[session] });
  }
  return row;
}

function show(index) {
  const frame = frames[index];
  if (!frame) return;
  const news = frames.findLast((earlier, number) => number <= index && earlier.events.length);
  if (!$("news").classList.contains("error")) {
    tell(news ? `${news.time_s.toFixed(1)} s: ${news.events.join("; ")}` : "");
  }
  $("position").value = shown = index;
  $("time").textContent = `${frame.time_s.toFixed(1)} s`;
  rows.forEach(({ cells }, session) => {
    cells[2].textContent = withUnit(frame.delivered_bps[session], "bit/s");
    cells[3].textContent = withUnit(frame.optimal_bps[session], "bit/s");
    if (stage.controls) cells[4].firstChild.textContent = frame.active[session] ? "Pause" : "Resume";
  });
  drawFrame(frame, fastestBps, largestBytes);
  if (!playing || performance.now() > chartsDueMs) {
    drawCharts(stage, frames, index);
    chartsDueMs = performance.now() + CHARTS_MS;
  }
}

function setPlaying(now) {
  playing = now;
  $("play").textContent = now ? "Pause" : "Play";
}

/** A running lab is followed at its newest frame, and anything else is played in real time. */
function tick() {
  if (!playing || !frames.length) return;
  clockS = stage.stored || ended ? clockS + POLL_MS / 1000 : frames.at(-1).time_s;
  const index = frames.findLastIndex((frame) => frame.time_s <= clockS);
  if (ended && index === frames.length - 1) setPlaying(false);
  if (index !== shown) show(index);
}

async function fetchFrames() {
  while (!ended) {
    const answer = await ask(`frames?from=${frames.length}`);
    for (const frame of answer.frames) {
      frames.push(frame);
      fastestBps = Math.max(fastestBps, ...frame.capacity_bps);
      largestBytes = Math.max(largestBytes, ...frame.backlog_bytes);
    }
    [ended, $("position").max] = [answer.ended, frames.length - 1];
    if (answer.frames.length < 10) await new Promise((wake) => setTimeout(wake, POLL_MS));
  }
}

function layOut() {
  drawFrame = drawNetwork($("network"), stage, clickLink);
  show(shown);
}

try {
  stage = await ask("stage");
  document.title = $("name").textContent = stage.name;
  const how = stage.simulated ? "simulated" : stage.stored ? "recorded on packets" : "on packets";
  $("about").textContent = `${stage.algorithm}, ${how}${stage.scale === 1 ? "" : `, rates × ${stage.scale}`}`;
  $("bound").textContent = `as a share of ${stage.bounded ? "its bound" : "yu-neely's bound"}`;
  [$("tools").hidden, $("play").disabled] = [!stage.controls, false];
  $("tools").onsubmit = () => false;
  rows = stage.sessions.map(addRow);
  new ResizeObserver(layOut).observe($("network"));
  layOut();
  $("play").onclick = () => {
    if (ended && shown === frames.length - 1) clockS = 0;
    setPlaying(!playing);
  };
  $("position").oninput = ({ target }) => {
    setPlaying(false);
    show(target.valueAsNumber);
    clockS = frames[shown].time_s;
  };
  setInterval(tick, POLL_MS);
  await fetchFrames();
} catch (error) {
  ended = true;
  tell(error instanceof TypeError ? "bpsdn has ended. What it sent can still be played." : error.message, true);
}
