// The last minute of rates and backlogs. Plotly reads markup in names, so it is given none.

import { prefixFor } from "./units.js";

const WINDOW_S = 60;
const MOST_SESSIONS = 24;

function plot(id, traces, frames, yaxis, shapes = []) {
  const em = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const now = frames.at(-1).time_s;
  const axis = { gridcolor: "#e8ebee", zerolinecolor: "#8a94a0" };
  const { width, height } = document.getElementById(id).getBoundingClientRect();
  Plotly.react(id, traces, {
    width, height, shapes,
    showlegend: false,
    font: { size: 0.85 * em, color: "#5f6b78", family: "system-ui, sans-serif" },
    margin: { l: 3.6 * em, r: 0.5 * em, t: 0.4 * em, b: 1.6 * em },
    xaxis: { ...axis, range: [Math.max(now - WINDOW_S, 0), Math.max(now, 15)], ticksuffix: " s" },
    yaxis: { ...axis, rangemode: "tozero", ...yaxis },
  }, { staticPlot: true });
}

export function drawCharts(stage, all, last) {
  const frames = all.slice(Math.max(last - 1000, 0), last + 1).filter((frame) => frame.time_s >= all[last].time_s - WINDOW_S);
  const x = frames.map((frame) => frame.time_s);
  const lines = (key, factor, line) => stage.sessions.slice(0, MOST_SESSIONS).map(({ colour }, session) => (
    { x, y: frames.map((frame) => frame[key][session] / factor), mode: "lines", line: { color: colour, ...line } }
  ));
  const [factor, prefix] = prefixFor(Math.max(...frames.map((frame) => Math.max(...frame.optimal_bps))));
  const rates = [...lines("optimal_bps", factor, { width: 1.2, dash: "dash", shape: "hv" }), ...lines("delivered_bps", factor, { width: 2.2 })];
  plot("rates", rates, frames, { title: { text: `${prefix}bit/s` } });
  const bound = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 100, y1: 100, line: { color: "#b42318", width: 1.5 } };
  plot("backlogs", lines("of_bound", 0.01, { width: 2 }), frames, { ticksuffix: "%", autorangeoptions: { include: 105 } }, [bound]);
}
