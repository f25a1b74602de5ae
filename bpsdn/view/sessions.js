// The table of sessions, which sorts, filters, and chooses one to be shown alone.

import { onPress, withUnit } from "./common.js";

const $ = (id) => document.getElementById(id);
const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;
const MOST_ROWS = 200;

/** Fills the table, and returns the function that shows a frame in it. */
export function listSessions(stage, onChoose, onPause) {
  const body = document.querySelector("tbody");
  const routes = stage.sessions.map(({ from, to }) => `${from} → ${to}`);
  const rows = new Map();
  let [matching, column, rising, showAgain] = [[...stage.sessions.keys()], null, true, () => {}];

  function rowOf(session) {
    if (rows.has(session)) return rows.get(session);
    const row = document.createElement("tr");
    for (let cell = 0; cell < 6; cell++) row.insertCell();
    onPress(row, () => onChoose(session));
    if (stage.controls) onPress(row.cells[5].appendChild(document.createElement("button")), () => onPause(session));
    return rows.set(session, row).get(session);
  }

  const headings = [...document.querySelectorAll("th")].slice(0, 5);
  headings.forEach((heading, index) => onPress(heading, () => {
    [column, rising] = [index, heading.ariaSort !== "ascending"];
    for (const other of headings) other.ariaSort = other !== heading ? null : rising ? "ascending" : "descending";
    showAgain();
  }));

  $("filter").oninput = () => {
    const wanted = $("filter").value.trim().toLowerCase();
    matching = [...stage.sessions.keys()].filter((session) => `${stage.sessions[session].name}\n${routes[session]}`.toLowerCase().includes(wanted));
    showAgain();
  };

  return function show(frame, colours, chosen, canChange) {
    showAgain = () => show(frame, colours, chosen, canChange);
    const [stopped, cutOff] = [new Set(frame.stopped), new Set(frame.cut_off)];
    const columns = [
      (session) => stage.sessions[session].name,
      (session) => routes[session],
      (session) => frame.delivered_bps[session],
      (session) => frame.optimal_bps[session],
      (session) => stopped.has(session) ? "stopped" : cutOff.has(session) ? "cut off: no route" : "",
    ];
    const compare = (a, b) => typeof a === "number" ? a - b : inOrder(a, b);
    const sorted = column === null ? matching : matching.toSorted((a, b) => (rising ? 1 : -1) * compare(columns[column](a), columns[column](b)));
    const listed = sorted.slice(0, MOST_ROWS);
    listed.forEach((session, place) => {
      const row = rowOf(session);
      columns.map((valueOf) => valueOf(session)).forEach((value, cell) => {
        const text = typeof value === "number" ? withUnit(value, "bit/s") : value;
        if (row.cells[cell].textContent !== text) row.cells[cell].textContent = text;
      });
      row.cells[4].classList.toggle("cut-off", cutOff.has(session));
      row.cells[0].style.borderLeftColor = colours.get(session) ?? "";
      row.ariaSelected = session === chosen;
      const button = row.cells[5].firstChild;
      if (button) [button.textContent, button.disabled] = [stopped.has(session) ? "Resume" : "Pause", !canChange];
      if (body.rows[place] !== row) body.insertBefore(row, body.rows[place]); // A row that stays keeps the focus.
    });
    while (body.rows.length > listed.length) body.lastElementChild.remove();
    const found = matching.length < routes.length ? `${matching.length} of ${routes.length}` : "";
    $("count").textContent = [found, listed.length < matching.length && `the first ${MOST_ROWS} are listed`].filter(Boolean).join("; ");
  };
}
