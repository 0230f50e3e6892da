// Every monitor by area, alarms first, and the health of the sources and sinks.

import { get } from "./api.js";
import { alarmBadge, badge, el, svg } from "../common/dom.js";
import {
  change,
  counted,
  firstSentence,
  latest,
  levelOf,
  moment,
  onset,
  whole,
  whyStale,
} from "../common/format.js";
import { choice, linkOf, pager, searchBox, update } from "./live.js";

const PAGE_SIZE = 60;
const FEW = 12; // So few tiles have room to grow.
const STATUSES = ["alarm", "failed", "stale", "shelved", "paused", "learning", "waiting", "in control"];

/** Against the normal band, so that noise looks small and an upset looks large. */
function sparkline({ recent: { value, signals }, usual_lower: lower, usual_upper: upper }) {
  const known = [...value, lower, upper].filter((each) => each != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const height = (level) => (high > low ? 28 - (26 * (level - low)) / (high - low) : 15);
  const band = lower != null && upper != null && { y: height(upper), height: height(lower) - height(upper) };
  const point = (row) =>
    `${((100 * row) / Math.max(value.length - 1, 1)).toFixed(1)} ${height(value[row]).toFixed(1)}`;
  const line = value.map((each, row) =>
    each == null ? "" : value[row - 1] == null ? `M${point(row)}h0` : `L${point(row)}`,
  );
  const dots = signals.filter((row) => value[row] != null).map((row) => `M${point(row)}h0`);
  const frame = { viewBox: "0 0 100 30", preserveAspectRatio: "none", class: "spark", "aria-hidden": "true" };
  return svg(
    "svg",
    frame,
    band && svg("rect", { class: "normal", width: 100, ...band }),
    svg("path", { d: line.join("") }),
    svg("path", { class: "signals", d: dots.join("") }),
  );
}

function remark({ error, warning, unacknowledged, shelved_until: until, status, samples }) {
  if (error) return firstSentence(error);
  if (unacknowledged) return el("strong", `△ ${whole(unacknowledged)} unacknowledged`);
  if (warning) return `◇ ${firstSentence(warning)}`;
  if (until) return `until ${moment(until)}`;
  if (status === "waiting") return "Nothing charted yet";
  return status === "learning" && counted(samples, "sample");
}

const standing = (alarm) => [
  el("span.remark", change(alarm)),
  el(
    "span.remark.quiet.whole",
    alarm.usual != null && !alarm.contributors && `usually ${levelOf(alarm.usual, alarm)}, `,
    `since ${onset(alarm)}`,
  ),
];

function tile(monitor) {
  const {
    name,
    description,
    status,
    severity,
    error,
    warning,
    out_of_tolerance: outside,
  } = monitor;
  const stale = !error && whyStale(monitor);
  const marks = { "data-key": name, "data-status": status, "data-severity": status === "alarm" && severity };
  return el(
    "a.tile",
    { href: linkOf("monitor", { name }), ...marks, title: error ?? warning },
    el("span.tag", name),
    description && el("span.remark.quiet", description),
    el(
      "span.row",
      el("span.reading", latest(monitor)),
      status === "alarm" ? alarmBadge(severity) : badge(status),
    ),
    monitor.partition == null && sparkline(monitor), // A cluster keeps no samples.
    stale && el("span.remark.whole", stale),
    monitor.active.filter((alarm) => alarm.type === "raised").map(standing),
    outside && el("span.remark.quiet", `${counted(outside, "sample")} out of tolerance so far`),
    el("span.remark.quiet", remark(monitor)),
  );
}

/** The monitors come in order of urgency, so the area with the worst comes first. */
function byArea(monitors, counts, isFew) {
  const areas = new Map();
  for (const monitor of monitors)
    areas.set(monitor.area ?? "", [...(areas.get(monitor.area ?? "") ?? []), monitor]);
  const isNamed = Object.keys(counts).some((area) => area);
  const tally = (area) =>
    STATUSES.filter((status) => counts[area][status])
      .map((status) => `${whole(counts[area][status])} ${status === "alarm" ? "in alarm" : status}`)
      .join(", ");
  const title = (area) => (area ? el("a", { href: linkOf("monitors", { area }) }, area) : "No area");
  return [...areas].map(([area, own]) =>
    el(
      "section.area",
      { "data-key": area },
      isNamed && el("div.tools", el("h2", title(area)), el("span.quiet", tally(area))),
      el(isFew ? "div.tiles.few" : "div.tiles", own.map(tile)),
    ),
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
    refused && badge("warning", counted(refused, "dead letter")),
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
  const [buttons, tiles, pages] = [el("div.choices"), el("div.stack"), el("div")];
  const health = el("ul.health", { "aria-label": "Sources and sinks" });
  root.replaceChildren(
    el("h1.unseen", "Monitors"),
    el("div.tools", searchBox(search), buttons),
    tiles,
    pages,
    health,
  );

  return async ({ search, status, area, offset = 0 }, daemon) => {
    const { total, areas, monitors } = await get("monitors", {
      search,
      status,
      area,
      offset,
      limit: PAGE_SIZE,
    });
    const last = Number(offset) + monitors.length;
    update(buttons, filters(daemon.monitors, status), area && choice(`Only ${area} ×`, true, { area: null }));
    update(
      tiles,
      monitors.length
        ? byArea(monitors, areas, total <= FEW)
        : el("p", search || status || area ? "No monitor fits." : "No monitor has had a sample yet."),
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
