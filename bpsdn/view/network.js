// The network as SVG. A link is a pipe, which its traffic fills by its share of the capacity.

import { onPress, withUnit } from "./common.js";

const [THINNEST, LISTED_SESSIONS] = [0.45, 8];

function add(parent, tag, attributes = {}) {
  return set(parent.appendChild(document.createElementNS(parent.namespaceURI, tag)), attributes);
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function describeLink(stage, frame, part, index) {
  const [capacity, carried] = [frame.capacity_bps[index], frame.carried_bps[index]];
  const name = `link ${stage.links[index].map((node) => stage.nodes[node].name).join("→")}`;
  if (!capacity) return `${name}: down`;
  const owner = (session) => stage.pooled ? `to ${stage.sessions[session].to}` : stage.sessions[session].name;
  const own = part ? [`${stage.sessions[part.session].name}: ${withUnit(Math.round(part.rates.get(index) ?? 0), "bit/s")}`] : [];
  const flows = frame.flows.filter(([link, session]) => link === index && (stage.pooled || session !== part?.session)).sort((a, b) => b[2] - a[2]);
  const lines = flows.slice(0, LISTED_SESSIONS).map(([, session, bps]) => `${owner(session)}: ${withUnit(bps, "bit/s")}`);
  const more = flows.length > lines.length ? [`and ${flows.length - lines.length} more`] : [];
  const load = `${withUnit(carried, "bit/s")} of ${withUnit(capacity, "bit/s")} (${Math.round(100 * carried / capacity)}%)`;
  return [`${name}: ${load}`, ...own, ...lines, ...more].join("\n");
}

/** Lays the network out for the element's size, and returns the function that draws a frame. */
export function drawNetwork(svg, detail, stage, onClick) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const cell = Math.sqrt(width * height / stage.nodes.length);
  const radius = Math.min(cell / 9, height / 22);
  const places = stage.nodes.map(({ place: [x, y] }) => [x * width, (1 - y) * height]);
  const twoWay = new Set(stage.links.map(([tail, head]) => `${head} ${tail}`));
  // In layers, so that no idle link covers a busy one.
  const [pipes, stripes, targets] = [add(svg, "g"), add(svg, "g", { class: "stripes" }), add(svg, "g")];

  let [shown, picked, pointedAt] = [null, null, null];
  const backlogAt = (node) => (picked?.backlogs ?? shown.backlog_bytes)[node];
  function showDetail(describe) {
    pointedAt = describe;
    detail.hidden = !(describe && shown);
    if (!detail.hidden) detail.textContent = describe();
  }
  function describeOnPointing(element, describe) {
    element.onpointerenter = element.onfocus = () => showDetail(describe);
    // A finger leaves as soon as it has touched, and the words must stay to be read.
    element.onpointerleave = element.onblur = (event) => event.pointerType === "touch" || showDetail(null);
  }
  svg.onpointerdown = ({ target }) => target === svg && showDetail(null);

  const links = stage.links.map(([tail, head], index) => {
    const [[x, y], [x2, y2]] = [places[tail], places[head]];
    const length = Math.hypot(x2 - x, y2 - y);
    const shared = twoWay.has(`${tail} ${head}`);
    const widest = Math.max(radius * (shared ? 0.55 : 0.8), 3);
    const tip = widest / 8;
    const turn = `rotate(${Math.atan2(y2 - y, x2 - x) * 180 / Math.PI})`;
    const transform = `translate(${x} ${y}) ${turn} translate(0 ${shared ? widest / 2 + 0.7 : 0})`;
    const name = `link ${stage.nodes[tail].name}→${stage.nodes[head].name}`;
    const group = add(targets, "g", { class: "link", transform, "aria-label": name });
    add(group, "path", { class: "arrow", d: `M${length / 2} 0l${-tip} ${-2 * tip}l${6 * tip} ${2 * tip}l${-6 * tip} ${2 * tip}z` });
    add(group, "rect", { class: "target", y: -widest / 2, width: length, height: widest });
    describeOnPointing(group, () => describeLink(stage, shown, picked, index));
    if (stage.controls) onPress(set(group, { role: "button" }), () => onClick(index));
    return { group, transform, length, widest, pipe: add(pipes, "line", { class: "pipe", transform, x2: length }) };
  });

  const size = Math.max(Math.min(radius * 0.75, 15), 10.5);
  const nodes = stage.nodes.map(({ name, label }, index) => {
    const group = add(svg, "g", { class: "node", transform: `translate(${places[index]})` });
    const halo = add(group, "circle", { class: "backlog" });
    describeOnPointing(add(group, "circle", { class: "switch", r: radius }), () => `${name}: ${withUnit(backlogAt(index), "B")} waiting`);
    const text = add(group, "text", { "font-size": size });
    text.textContent = cell > 60 ? label : "";
    const half = text.getComputedTextLength() / 2;
    set(text, { x: Math.max(half - places[index][0], 0) + Math.min(width - half - places[index][0], 0) });
    return { halo, amount: add(group, "text", { class: "amount", y: radius + size * 0.8, "font-size": Math.max(size * 0.8, 10) }) };
  });

  /** `colours` has one for each session that is drawn. With none, each link's whole load is.
   *  With a `part`, that session is drawn alone, and all of its rate fills a pipe. */
  return (frame, colours, part, largestBytes) => {
    [shown, picked] = [frame, part];
    const capacity = frame.capacity_bps;
    const fastest = capacity.reduce((most, bps) => Math.max(most, bps), 1);
    const widths = links.map(({ widest }, index) => widest * Math.max(Math.sqrt(capacity[index] / fastest), THINNEST));
    links.forEach(({ group, pipe }, index) => {
      for (const element of [group, pipe]) element.classList.toggle("down", !capacity[index]);
      set(pipe, { "stroke-width": capacity[index] ? widths[index] : 2 });
    });
    const loadOf = (index) => frame.carried_bps[index] / capacity[index];
    const whole = part && Math.max(frame.delivered_bps[part.session], ...part.rates.values());
    const parts = part ? [...part.rates].map(([index, bps]) => [index, bps, colours.get(part.session)]) : colours.size
      ? frame.flows.filter(([, session]) => colours.has(session)).map(([index, session, bps]) => [index, bps, colours.get(session)])
      : frame.carried_bps.map((bps, index) => [index, bps, stage.loads.find(([below]) => loadOf(index) < below)?.[1]]);
    const filled = links.map(() => 0);
    stripes.replaceChildren();
    for (const [index, bps, fill] of parts.filter(([index, bps]) => bps && capacity[index]).sort((a, b) => loadOf(a[0]) - loadOf(b[0]))) {
      const { transform, length } = links[index];
      const share = Math.min(bps / (whole || capacity[index]), 1 - filled[index]);
      const height = Math.max(widths[index] * share, part ? 0.4 : 1);
      add(stripes, "rect", { transform, y: widths[index] * (filled[index] - 0.5), width: length, height, fill, "data-link": index });
      filled[index] += share;
    }
    nodes.forEach(({ halo, amount }, index) => {
      const bytes = backlogAt(index);
      set(halo, { r: radius * Math.sqrt(1 + 3 * bytes / largestBytes) });
      amount.textContent = bytes > largestBytes / (nodes.length > 12 ? 4 : 100) ? withUnit(bytes, "B") : "";
    });
    showDetail(pointedAt);
  };
}
