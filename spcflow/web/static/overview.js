// Every monitor, alarms first, and the health of the sources and sinks.

import { get } from "./api.js";
import { badge, el, svg } from "./dom.js";
import { change, counted, moment, reading, whole } from "./format.js";
import { choice, linkOf, pager, searchBox, update } from "./live.js";

const PAGE_SIZE = 60;
const FEW = 12; // So few tiles have room to grow.
const STATUSES = ["alarm", "failed", "stale", "shelved", "paused", "learning", "in control"];

function sparkline({ value, signals }) {
  const known = value.filter((each) => each != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const height = (row) => (high > low ? 28 - (26 * (value[row] - low)) / (high - low) : 15);
  const point = (row) =>
    `${((100 * row) / Math.max(value.length - 1, 1)).toFixed(1)} ${height(row).toFixed(1)}`;
  const line = value.map((each, row) =>
    each == null ? "" : value[row - 1] == null ? `M${point(row)}h0` : `L${point(row)}`,
  );
  const dots = signals.filter((row) => value[row] != null).map((row) => `M${point(row)}h0`);
  const frame = { viewBox: "0 0 100 30", preserveAspectRatio: "none", class: "spark", "aria-hidden": "true" };
  return svg(
    "svg",
    frame,
    svg("path", { d: line.join("") }),
    svg("path", { class: "signals", d: dots.join("") }),
  );
}

function remark({ error, warning, unacknowledged, shelved_until: until, status, samples }) {
  if (error) return error;
  if (unacknowledged) return el("strong", `△ ${whole(unacknowledged)} unacknowledged`);
  if (warning) return `◇ ${warning}`;
  if (until) return `until ${moment(until)}`;
  return status === "learning" && counted(samples, "sample");
}

function tile(monitor) {
  const { name, status, value, unit, error, warning } = monitor;
  return el(
    "a.tile",
    { href: linkOf("monitor", { name }), "data-key": name, "data-status": status, title: error ?? warning },
    el("span.tag", name),
    el("span.row", el("span.reading", reading(value, unit)), badge(status)),
    sparkline(monitor.recent),
    monitor.message && el("span.remark", change(monitor)),
    el("span.remark.quiet", remark(monitor)),
  );
}

function connector(kind, [name, { type, state, error, backlog, dead_letters: refused }]) {
  const isWell = state === "up" || state === "ended";
  const waiting =
    kind === "Source" ? backlog && `${counted(backlog, "sample")} waiting` : `backlog ${whole(backlog)}`;
  return el(
    "li",
    { "data-key": `${kind} ${name}` },
    el("span.quiet", kind),
    el("strong", name),
    el("span.quiet", [type, waiting].filter((part) => part).join(", ")),
    badge(isWell ? state : state === "failed" ? "failed" : "warning", state),
    refused && badge("warning", `${whole(refused)} refused`),
    error && !isWell && el("span", error),
  );
}

function filters(counts, chosen) {
  const all = Object.values(counts).reduce((sum, count) => sum + count, 0);
  return [
    choice(`All ${whole(all)}`, !chosen, { status: null }, "all"),
    STATUSES.filter((status) => counts[status] || status === chosen).map((status) =>
      choice(
        `${status[0].toUpperCase()}${status.slice(1)} ${whole(counts[status] ?? 0)}`,
        status === chosen,
        { status },
        status,
      ),
    ),
  ];
}

export function overview(root, { search }) {
  const [buttons, tiles, pages] = [el("div.choices"), el("div.tiles"), el("div")];
  const health = el("ul.health", { "aria-label": "Sources and sinks" });
  root.replaceChildren(
    el("h1.unseen", "Monitors"),
    el("div.tools", searchBox(search), buttons),
    tiles,
    pages,
    health,
  );

  return async ({ search, status, offset = 0 }, daemon) => {
    const { total, monitors } = await get("monitors", { search, status, offset, limit: PAGE_SIZE });
    const last = Number(offset) + monitors.length;
    tiles.classList.toggle("few", total <= FEW);
    update(buttons, filters(daemon.monitors, status));
    update(
      tiles,
      monitors.length
        ? monitors.map(tile)
        : el("p", search || status ? "No monitor fits." : "No monitor has had a sample yet."),
    );
    update(
      pages,
      pager(
        Number(offset),
        PAGE_SIZE,
        last < total,
        `${whole(Number(offset) + 1)} to ${whole(last)} of ${whole(total)}`,
      ),
    );
    update(
      health,
      Object.entries(daemon.sources).map((entry) => connector("Source", entry)),
      Object.entries(daemon.sinks).map((entry) => connector("Sink", entry)),
    );
  };
}
