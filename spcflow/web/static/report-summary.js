// The report's first screen: what went wrong and when, then every monitor in a row.

import { controlChart } from "./control-chart.js";
import { badge, el, svg, table } from "./dom.js";
import { change, coordinate, counted, figure, place, whole } from "./format.js";
import { colour } from "./plot.js";
import { figureOf } from "./report-figures.js";

const MOST_FINDINGS = 5;
const MOST_TROUBLES = 2;
const SLIGHT = 2.5; // The weight of two signals that barely pass the limit.

const sum = (monitors, count) => monitors.reduce((total, monitor) => total + (count(monitor) ?? 0), 0);
const began = ({ alarm, monitor }) => place(alarm.since_x ?? alarm.x, monitor.axis);
const linkTo = (monitor) =>
  monitor.history ? el("a", { href: `#${monitor.id}` }, monitor.name) : monitor.name;

export function lastSignal(alarm, monitor) {
  const isOpen = alarm.type === "raised" && !alarm.ended;
  return place(alarm.until_x, monitor.axis) + (isOpen ? ", not cleared" : "");
}

const weightOf = ({ alarm, monitor }) => alarm.weight * monitor.trust;

function weightiest(monitors) {
  const all = monitors.flatMap((monitor) =>
    (monitor.history?.alarms ?? []).map((alarm) => ({ alarm, monitor })),
  );
  const raised = all.filter(({ alarm }) => alarm.signals).sort((a, b) => weightOf(b) - weightOf(a));
  return raised.slice(0, MOST_FINDINGS);
}

const reached = ({ alarm, monitor }) => `${figure(alarm.peak, 4)} ${monitor.unit}`.trim();

function verdict(monitors, findings) {
  const [first] = findings;
  if (!monitors.some((monitor) => monitor.charted)) return "Nothing was charted";
  if (!first) return "No chart signalled";
  const isSlight = ({ alarm, monitor }) => alarm.weight < SLIGHT && monitor.design?.promise.kept;
  if (findings.every(isSlight)) return "No alarm stands out from those that chance gives";
  const { alarm, monitor } = first;
  const detail = `It reached ${reached(first)}, against a usual ${figure(monitor.usual, 4)}. `;
  const ending = `The last of ${counted(alarm.signals, "signal")} came at ${lastSignal(alarm, monitor)}.`;
  return [
    badge("alarm", ""),
    `${monitor.name} went out of control at ${began(first)}`,
    el("small", detail, ending),
  ];
}

function totals(monitors) {
  const total = (key) => sum(monitors, (monitor) => monitor[key]);
  const promised = figure(
    sum(monitors, (monitor) => monitor.design?.promise.promised),
    2,
  );
  const alarmed = monitors.filter((monitor) => monitor.alarms).length;
  const where = monitors.length > 1 ? ` on ${whole(alarmed)} of ${counted(monitors.length, "monitor")}` : "";
  const counts = `${counted(total("signals"), "signal")} in ${counted(total("charted"), "point")}`;
  return `In all, ${counted(total("alarms"), "alarm")}${where}: ${counts}, where chance alone would give about ${promised}.`;
}

function troubles(monitors) {
  const kinds = {
    failed: (monitor) => monitor.error,
    stale: (monitor) => monitor.silences && `went silent ${counted(monitor.silences, "time")}`,
    learning: (monitor) => monitor.status === "learning" && !monitor.design && "its baseline is not complete",
    warning: (monitor) => monitor.warning,
  };
  const lines = Object.entries(kinds).flatMap(([status, text]) =>
    monitors
      .filter(text)
      .map((monitor) => el("li", badge(status), " ", linkTo(monitor), `: ${text(monitor)}`)),
  );
  const rest = lines.splice(MOST_TROUBLES);
  const more =
    rest.length && el("details.quiet", el("summary", `${whole(rest.length)} more`), el("ul.troubles", rest));
  return lines.length && [el("ul.troubles", lines), more];
}

function findingsTable(findings) {
  const bar = (finding) =>
    el("span.bar", { style: `width: ${(100 * weightOf(finding)) / weightOf(findings[0])}%` });
  return table(
    [
      ["", (_, rank) => el("span.rank", String(rank + 1))],
      ["Monitor", ({ monitor }) => linkTo(monitor), "name"],
      ["Began", began, "time"],
      ["First change", ({ alarm }) => change(alarm)],
      ["Reached", reached, "number"],
      ["Last signal", ({ alarm, monitor }) => lastSignal(alarm, monitor), "time"],
      ["Signals", ({ alarm }) => whole(alarm.signals), "number"],
      ["Weight", bar, "weight"],
    ],
    findings,
  );
}

/** The measurements of the first finding's monitor, with just its findings marked and numbered. */
function leadChart(monitor, findings) {
  const own = findings
    .map((finding, rank) => ({ ...finding, rank }))
    .filter((each) => each.monitor === monitor);
  const chart = controlChart(
    { ...monitor.history, alarms: own.map(({ alarm }) => alarm) },
    null,
    monitor.unit,
  );
  const annotations = own.map(({ alarm, rank }) => ({
    text: `<b>${rank + 1}</b>`,
    x: coordinate(Math.max(alarm.x, monitor.extent[0]), monitor.axis),
    y: alarm.value,
    ax: -22,
    ay: alarm.direction === "up" ? -20 : 20,
    arrowhead: 0,
    arrowwidth: 1,
    bgcolor: colour("panel"),
    bordercolor: colour("ink"),
    font: { color: colour("ink") },
    borderpad: 2,
  }));
  return { ...chart, layout: { ...chart.layout, showlegend: false, annotations } };
}

function stripes(monitor, [first, last]) {
  const share = (x) => (100 * (Math.max(x, first) - first)) / (last - first || 1);
  const stripe = ([from, to, signals]) => {
    const [y, height] = signals > 1 ? [0, 12] : [3, 6];
    const width = Math.max(share(to) - share(from), 0.6);
    return svg("rect", {
      x: Math.min(share(from), 99.4),
      y,
      width,
      height,
      class: signals ? "raised" : "stale",
    });
  };
  const frame = {
    viewBox: "0 0 100 12",
    preserveAspectRatio: "none",
    class: "stripes",
    "aria-hidden": "true",
  };
  return svg(
    "svg",
    frame,
    svg("path", { d: `M${share(monitor.extent[0])} 6H${share(monitor.extent[1])}` }),
    monitor.stripes.map(stripe),
  );
}

/** For each kind of axis, the first and the last place of any monitor. */
export function extents(monitors) {
  const found = {};
  for (const { axis, extent } of monitors.filter((monitor) => monitor.extent)) {
    const [first, last] = found[axis] ?? extent;
    found[axis] = [Math.min(first, extent[0]), Math.max(last, extent[1])];
  }
  return found;
}

function monitorsTable(monitors) {
  const ranges = extents(monitors);
  return table(
    [
      ["Monitor", linkTo, "name"],
      [
        "Alarms over the period",
        (each) => (each.error ? badge("failed") : each.extent && stripes(each, ranges[each.axis])),
        "period",
      ],
      ["Samples", (each) => whole(each.samples), "number"],
      ["Missing", (each) => whole(each.missing), "number"],
      ["Alarms", (each) => whole(each.alarms), "number"],
      ["Signals", (each) => whole(each.signals), "number"],
      ["By chance", (each) => figure(each.design?.promise.promised, 2), "number"],
      ["Individuals chart", (each) => (each.individuals ? whole(each.individuals.signals) : "–"), "number"],
    ],
    monitors,
  );
}

export function summary(monitors) {
  const findings = weightiest(monitors);
  const lead = findings[0]?.monitor ?? monitors.find((monitor) => monitor.history?.samples);
  const charted = monitors.filter((monitor) => monitor.history).length;
  return el(
    "section.summary",
    el("h2.headline", verdict(monitors, findings)),
    el("p", totals(monitors)),
    troubles(monitors),
    findings.length && [el("h3", "The weightiest alarms"), findingsTable(findings)],
    lead && figureOf("lead", lead.name, () => leadChart(lead, findings)),
    el("h3", "All monitors"),
    monitorsTable(monitors),
    el(
      "p.quiet",
      "A signal is a point beyond the limit, and signals that come close together make one alarm. An alarm ",
      "weighs more for many and high signals, and for a monitor whose alarms are rare. “By chance” ",
      "is the number of signals that the design promises if nothing is wrong; the last column gives those of an ",
      "ordinary individuals chart. ",
      charted < monitors.length && `${whole(charted)} of the monitors have a section below.`,
    ),
  );
}
