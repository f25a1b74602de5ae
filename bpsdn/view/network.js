// The network as SVG. A link is a pipe as wide as its capacity, with a stripe for each session.

import { withUnit } from "./units.js";

function add(parent, tag, attributes = {}) {
  return set(parent.appendChild(document.createElementNS(parent.namespaceURI, tag)), attributes);
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** Pushes apart the nodes that would cover each other, as cities on a map do. */
function spread(points, gap, width, height) {
  for (let round = 0; round < 60 && points.length <= 150; round++) {
    points.forEach((a, index) => points.slice(0, index).forEach((b) => {
      const [dx, dy] = [a[0] - b[0] || 0.1, a[1] - b[1]];
      const push = Math.max(gap / Math.hypot(dx, dy) - 1, 0) / 3;
      [a[0], a[1], b[0], b[1]] = [a[0] + push * dx, a[1] + push * dy, b[0] - push * dx, b[1] - push * dy];
    }));
    for (const point of points) {
      point[0] = Math.min(Math.max(point[0], gap / 2), width - gap / 2);
      point[1] = Math.min(Math.max(point[1], gap / 3), height - gap / 2);
    }
  }
  return points;
}

/** Lays the network out for the element's size, and returns the function that draws a frame. */
export function drawNetwork(svg, stage, onClick) {
  svg.replaceChildren();
  svg.classList.toggle("controls", stage.controls);
  const { width, height } = svg.getBoundingClientRect();
  const cell = Math.sqrt(width * height / stage.nodes.length);
  const radius = Math.min(cell / 9, height / 22);
  const places = stage.nodes.map(({ place: [x, y] }) => [x * width, (1 - y) * height]);
  spread(places, 0.7 * cell, width, height);
  const twoWay = new Set(stage.links.map(([tail, head]) => `${head} ${tail}`));

  const links = stage.links.map(([tail, head], index) => {
    const [[x, y], [x2, y2]] = [places[tail], places[head]];
    const length = Math.hypot(x2 - x, y2 - y);
    const shared = twoWay.has(`${tail} ${head}`);
    const widest = radius * (shared ? 0.55 : 0.8);
    const tip = widest / 8;
    const turn = `rotate(${Math.atan2(y2 - y, x2 - x) * 180 / Math.PI})`;
    const transform = `translate(${x} ${y}) ${turn} translate(0 ${shared ? widest / 2 + 0.7 : 0})`;
    const name = `link ${stage.nodes[tail].name}→${stage.nodes[head].name}`;
    const group = add(svg, "g", { class: "link", transform, "aria-label": name });
    const link = { group, name, length, widest, pipe: add(group, "line", { class: "pipe", x2: length }) };
    [link.stripes, link.title] = [add(group, "g"), add(group, "title")];
    add(group, "path", { class: "arrow", d: `M${length / 2} 0l${-tip} ${-2 * tip}l${6 * tip} ${2 * tip}l${-6 * tip} ${2 * tip}z` });
    add(group, "rect", { class: "target", y: -widest / 2, width: length, height: widest });
    if (stage.controls) {
      set(group, { role: "button", tabindex: 0 }).onclick = () => onClick(index);
      group.onkeydown = (event) => event.key === "Enter" && onClick(index);
    }
    return link;
  });

  const size = Math.max(radius * 0.75, 10);
  const nodes = stage.nodes.map(({ name }, index) => {
    const group = add(svg, "g", { class: "node", transform: `translate(${places[index]})` });
    const halo = add(group, "circle", { class: "backlog" });
    add(group, "circle", { class: "switch", r: radius });
    const label = name.length > 16 ? `${name.slice(0, 15)}…` : name;
    add(group, "text", { "font-size": size }).textContent = stage.nodes.length <= 120 ? label : "";
    return { halo, amount: add(group, "text", { class: "amount", y: radius + size * 0.8, "font-size": size * 0.8 }) };
  });

  return (frame, fastestBps, largestBytes) => {
    const filled = links.map(() => 0);
    links.forEach(({ group, pipe, stripes, title, name, widest }, index) => {
      const bps = frame.capacity_bps[index];
      group.classList.toggle("down", !bps);
      set(pipe, { "stroke-width": Math.max(widest * bps / fastestBps, 2) });
      title.textContent = `${name}: ${bps ? withUnit(bps, "bit/s") : "down"}`;
      stripes.replaceChildren();
    });
    for (const [index, session, bps] of frame.flows.filter(([index]) => frame.capacity_bps[index])) {
      const { stripes, length, widest } = links[index];
      const y = widest * (filled[index] - frame.capacity_bps[index] / 2) / fastestBps;
      add(stripes, "rect", { y, width: length, height: widest * bps / fastestBps, fill: stage.sessions[session].colour });
      filled[index] += bps;
    }
    nodes.forEach(({ halo, amount }, index) => {
      const bytes = frame.backlog_bytes[index];
      set(halo, { r: radius * Math.sqrt(1 + 3 * bytes / largestBytes) });
      amount.textContent = bytes > largestBytes / (nodes.length > 12 ? 4 : 100) ? withUnit(bytes, "B") : "";
    });
  };
}
