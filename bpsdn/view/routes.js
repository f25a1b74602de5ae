// One session's part of a frame: its flows, its routes and its backlogs.

const LEAST_SHARE = 0.002;

/** Follows the splits of the flow out of each node. The routes with the largest shares come first. */
function routesOf(stage, flows, source) {
  const leaving = new Map();
  for (const flow of flows) {
    const [tail] = stage.links[flow[0]];
    leaving.set(tail, [...leaving.get(tail) ?? [], flow]);
  }
  const routes = [];
  (function follow(nodes, links, share) {
    const onward = (leaving.get(nodes.at(-1)) ?? []).filter(([link]) => !nodes.includes(stage.links[link][1]));
    const total = onward.reduce((sum, [, , bps]) => sum + bps, 0);
    if (!total && links.length) routes.push({ nodes, links, share });
    for (const [link, , bps] of onward) {
      if (share * bps / total >= LEAST_SHARE) follow([...nodes, stage.links[link][1]], [...links, link], share * bps / total);
    }
  })([source], [], 1);
  return routes.sort((a, b) => b.share - a.share);
}

/** Where sessions share queues by destination, the backlogs are those of its destination. */
export function partOf(stage, frame, session) {
  const { source, leader } = stage.sessions[session];
  const shared = frame.flows.filter((flow) => flow[1] === leader);
  const routes = routesOf(stage, shared, source);
  const rates = new Map(stage.pooled ? [] : shared.map(([link, , bps]) => [link, bps]));
  for (const { links, share } of stage.pooled ? routes : []) {
    for (const link of links) rates.set(link, (rates.get(link) ?? 0) + share * frame.delivered_bps[session]);
  }
  const backlogs = stage.nodes.map(() => 0);
  for (const [node, owner, bytes] of frame.queues) backlogs[node] += owner === leader ? bytes : 0;
  return { session, routes, rates, backlogs };
}
