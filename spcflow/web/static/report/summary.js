// The report's first screen: what went wrong and when, then every monitor in a row.

import { controlChart } from "../figures/control-chart.js";
import { alarmBadge, badge, el, svg, table } from "../common/dom.js";
import { change, figure, when, whole } from "../common/format.js";
import { figureOf } from "./figures.js";

const MOST_TROUBLES = 2;

const linkTo = (monitor) =>
  monitor.history ? el("a", { href: `#${monitor.id}` }, monitor.name) : monitor.name;

export const ending = ({ ended }) => (ended ? `${when(ended)}, ${ended.reason ?? ended.type}` : "still open");

/** The share of a monitor's samples at which an alarm stood. */
export const inAlarm = ({ in_alarm: count, samples }) =>
  samples ? `${figure((100 * count) / samples, 2)}%` : "–";

function troubles(listed) {
  const lines = listed.map(({ status, monitor, text }) =>
    el("li", badge(status), " ", linkTo(monitor), `: ${text}`),
  );
  const rest = lines.splice(MOST_TROUBLES);
  const more =
    rest.length && el("details.quiet", el("summary", `${whole(rest.length)} more`), el("ul.troubles", rest));
  return lines.length && [el("ul.troubles", lines), more];
}

function findingsTable(findings) {
  const bar = (finding) =>
    el("span.bar", {
      "data-severity": finding.monitor.severity,
      style: `width: ${(100 * finding.weight) / findings[0].weight}%`,
    });
  return table(
    [
      ["", (_, rank) => el("span.rank", String(rank + 1))],
      ["Monitor", ({ monitor }) => linkTo(monitor), "name"],
      ["Began", ({ began }) => began, "time"],
      ["First change", ({ alarm }) => change(alarm)],
      ["Reached", ({ reached }) => reached, "number"],
      ["Ended", ({ alarm }) => ending(alarm), "time"],
      ["Signals", ({ alarm }) => whole(alarm.signals), "number"],
      ["Weight", bar, "weight"],
    ],
    findings,
  );
}

function stripes(monitor, [first, last]) {
  const share = (x) => (100 * (Math.max(x, first) - first)) / (last - first || 1);
  const stripe = ([from, to, signals, type]) => {
    const [y, height] = signals > 1 ? [0, 12] : [3, 6];
    const width = Math.max(share(to) - share(from), 0.6);
    return svg("rect", {
      x: Math.min(share(from), 99.4),
      y,
      width,
      height,
      class: type,
    });
  };
  const frame = {
    viewBox: "0 0 100 12",
    preserveAspectRatio: "none",
    class: "stripes",
    "data-severity": monitor.severity,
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
      ["In alarm", inAlarm, "number"],
      monitors.some((each) => each.out_of_tolerance) && [
        "Out of tolerance",
        (each) => whole(each.out_of_tolerance),
        "number",
      ],
      ["Signals", (each) => whole(each.signals), "number"],
      ["By chance", (each) => figure(each.design?.promise.promised, 2), "number"],
      ["Individuals chart", (each) => (each.individuals ? whole(each.individuals.signals) : "–"), "number"],
    ],
    monitors,
  );
}

export function summary(monitors, said) {
  const named = new Map(monitors.map((monitor) => [monitor.name, monitor]));
  const linked = (each) => ({ ...each, monitor: named.get(each.monitor) });
  const findings = said.findings.map(linked);
  const charted = monitors.filter((monitor) => monitor.history).length;
  return el(
    "section.summary",
    el(
      "h2.headline",
      said.severity && alarmBadge(said.severity, ""),
      said.headline,
      said.detail && el("small", said.detail),
    ),
    el("p", said.totals),
    troubles(said.troubles.map(linked)),
    findings.length && [el("h3", "The most serious alarms"), findingsTable(findings)],
    said.lead && figureOf("lead", said.lead.monitor, () => controlChart(said.lead.chart, [], false)),
    el("h3", "All monitors"),
    monitorsTable(monitors),
    el(
      "p.quiet",
      `${said.key} `,
      charted < monitors.length && `${whole(charted)} of the monitors have a section below.`,
    ),
  );
}
