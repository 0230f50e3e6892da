// One monitor: its chart, its design and its alarms.

import { acknowledgeAll, alarmTable } from "./alarms.js";
import { get } from "./api.js";
import { capabilityPanel } from "./capability-panel.js";
import { contributionBars } from "../figures/contributions.js";
import { controlChart } from "../figures/control-chart.js";
import { designFacts } from "../common/design.js";
import { accept, acknowledge, rebaseline, shelve, unshelve } from "./dialogs.js";
import { alarmBadge, badge, details, el, fault } from "../common/dom.js";
import {
  change,
  counted,
  figure,
  latest,
  levelOf,
  moment,
  onset,
  when,
  whole,
  whyStale,
} from "../common/format.js";
import { linkOf, refreshNow, setParameters, update } from "./live.js";
import { loadPlotly } from "./live-figures.js";
import { draw } from "../figures/plot.js";
import { backToLive, boundOfShown, extentOf, historyQuery, rangeTools, showsBaseline } from "./range.js";

const RECENT_ALARMS = 8;
const IN_A_CLUSTER = "A cluster keeps no samples to draw. 'spcflow audit' has this monitor's design.";
const PAPER = { width: 660, height: 440 };

function heading(monitor, history) {
  const open = monitor.active.filter((alarm) => !alarm.acknowledged);
  const acceptable = monitor.active.find(
    (alarm) => alarm.type === "raised" && !["tolerance", "instrument_range"].includes(alarm.chart),
  );
  const { name, status, time, samples, shelved_until: until } = monitor;
  return [
    el("h1", name),
    el("span.quiet", [monitor.area, monitor.description].filter((part) => part).join(": ")),
    status !== "alarm" && badge(status, until ? `${status} until ${moment(until)}` : status),
    monitor.alarm && alarmBadge(monitor.severity),
    el("span.reading", latest(monitor)),
    el("span.quiet", samples && when({ time, index: samples })),
    el(
      "span.choices.end",
      open.length &&
        el("button.primary", { "data-key": "ack", onclick: () => acknowledge(open) }, "Acknowledge"),
      acceptable &&
        el("button", { "data-key": "accept", onclick: () => accept(acceptable) }, "Accept new level"),
      el("button", { onclick: () => (until ? unshelve : shelve)(name) }, until ? "Unshelve" : "Shelve"),
      el(
        "button",
        { disabled: !history.samples, onclick: () => rebaseline(name, extentOf(history)) },
        "Re-baseline",
      ),
    ),
  ];
}

function standing(alarm, { value }) {
  if (alarm.contributors)
    return el("p.standing.tag-first", el("strong", change(alarm)), ` since ${onset(alarm)}.`);
  const usual = alarm.usual == null ? "" : `, usually ${levelOf(alarm.usual, alarm)}`;
  return el(
    "p.standing",
    el("strong", change(alarm)),
    ` since ${onset(alarm)}: now ${levelOf(value, alarm)}${usual}.`,
  );
}

function notices(monitor) {
  const {
    error,
    warning,
    status,
    design,
    advice,
    active,
    accepted,
    unit,
    out_of_tolerance: outside,
  } = monitor;
  const stale = !error && whyStale(monitor);
  const told = active.find((alarm) => alarm.type === "stale");
  const learning = design
    ? "A new design is on its way. The last one is shown."
    : "It starts to watch once its baseline is complete.";
  return [
    active.filter((alarm) => alarm.type === "raised").map((alarm) => standing(alarm, monitor)),
    error && fault("failed", error),
    stale && fault("stale", told ? `Not watching: ${told.message}` : stale),
    warning && fault("warning", warning),
    outside && el("p", `${counted(outside, "sample")} out of tolerance so far.`),
    accepted &&
      el(
        "p.quiet",
        `A move of ${accepted > 0 ? "+" : ""}${figure(accepted)} ${unit} has been accepted as normal.`,
      ),
    advice && el("p", el("strong", `Advice at ${when(advice)}: `), advice.message),
    status === "learning" && el("p", badge("learning"), ` ${learning}`),
  ];
}

function caption({ samples, x }, isFixed, isBaseline) {
  if (isBaseline)
    return samples
      ? `Phase I: the baseline's ${counted(samples, "sample")}, against the limits that came from them.`
      : "This monitor has no design from a baseline.";
  const thinned = x.length < samples ? ", thinned to their extremes and signals" : "";
  return [
    samples ? `${counted(samples, "sample")}${thinned}. ` : "No samples in this range. ",
    isFixed
      ? [el("strong", "This range is fixed. "), el("button", { onclick: backToLive }, "Back to live")]
      : "Drag across the chart to zoom.",
  ];
}

/** What became of every sample. */
function accounts(monitor) {
  const { read, baseline, charted_samples: charted, missing, paused, waiting, cures } = monitor;
  const aside = Object.entries(monitor.set_aside);
  const parts = [
    ...Object.entries({ baseline, charted, missing, paused, waiting }),
    ...aside.map(([reason, count]) => [`set aside (${reason})`, count]),
  ];
  const terms = parts.filter(([, count]) => count).map(([name, count]) => `${whole(count)} ${name}`);
  const cure = ([reason]) =>
    el(
      "p",
      el("strong", reason),
      `, first at ${monitor.first_set_aside[reason] ?? "an earlier run"}. ${cures[reason]}`,
    );
  return (
    read &&
    el(
      "div.quiet",
      `${counted(read, "sample")} read: ${terms.join(", ")}.`,
      aside.length && details(aside.map(cure)),
    )
  );
}

function designPanel(monitor, cluster) {
  const { design } = monitor;
  return [
    el("h2", "Design"),
    design ? designFacts(design, { dated: true }) : el("p", cluster ? IN_A_CLUSTER : "None yet."),
    accounts(monitor),
  ];
}

function alarmPanel(monitor, { alarms, more }) {
  const all = el(
    "a.end",
    { href: linkOf("alarms", { monitor }) },
    more ? "Older alarms" : "In the alarm list",
  );
  return [
    el("div.tools", el("h2", "Alarms"), all, acknowledgeAll(alarms)),
    alarmTable(alarms, { named: false }),
  ];
}

/** A function that draws a history in the node, and turns a drag across it into a fixed range. */
function zoomable(node) {
  let axis, drawn;
  let isHeld = false;
  node.onpointerdown = () => {
    isHeld = true;
    for (const type of ["pointerup", "pointercancel"])
      addEventListener(type, () => (isHeld = false), { once: true });
  };
  window.onbeforeprint = () => drawn && node.isConnected && Plotly.relayout(node, PAPER);
  window.onafterprint = () => {
    drawn &&= "for paper";
    refreshNow();
  };
  function zoom(event) {
    const ends = [0, 1].map((end) => event[`xaxis.range[${end}]`]);
    if (ends.includes(undefined)) return;
    const [from, to] = ends.map((end) => boundOfShown(end, axis));
    setParameters({ from, to });
  }
  return async (history, isZoomable) => {
    if (!isHeld) node.style.setProperty("--panels", history.chart.panels.length);
    const content = JSON.stringify([history, node.clientWidth, node.clientHeight]);
    if (isHeld || content === drawn || !node.isConnected) return; // Redrawing would break a drag or a hover.
    const isFirst = !drawn;
    [axis, drawn] = [history.axis, content];
    const { data, layout } = controlChart(history.chart, history.alarms);
    await draw(node, { data, layout: { ...layout, dragmode: isZoomable && "zoom" } }, { doubleClick: false });
    if (isFirst) node.on("plotly_relayout", zoom).on("plotly_doubleclick", backToLive);
  };
}

export function monitorPage(root, { name }) {
  const [title, notes, legend] = [el("div.tools.title"), el("div"), el("figcaption.quiet")];
  const [design, alarms] = [el("section.panel"), el("section.panel")];
  const plot = el("div.plot", { role: "img", "aria-label": `The control chart of ${name}` });
  const [ranges, showRange] = rangeTools();
  const chart = zoomable(plot);
  const drawing = el("figure.panel", ranges, plot, legend);
  const tags = el("section.panel", { hidden: true });
  const [capability, showCapability] = capabilityPanel(name);
  root.replaceChildren(title, notes, tags, drawing, el("div.panels", alarms, design), capability);

  return async (parameters, { cluster }) => {
    if (cluster) drawing.remove();
    const monitor = await get("monitor", { monitor: name });
    const [history, recent] = await Promise.all([
      get("history", {
        monitor: name,
        points: 2 * Math.max(plot.clientWidth, 600),
        ...historyQuery(parameters, monitor),
      }),
      get("alarms", { monitor: name, limit: RECENT_ALARMS }),
      loadPlotly(),
    ]);
    const isBaseline = showsBaseline(parameters);
    update(title, heading(monitor, !isBaseline && history));
    update(notes, notices(monitor));
    const named = history.chart.contributions ?? monitor.contributions;
    tags.hidden = !named;
    update(tags, named && contributionBars(named));
    update(legend, caption(history, parameters.from || parameters.to, isBaseline));
    update(design, designPanel(monitor, cluster));
    update(alarms, alarmPanel(name, recent));
    showRange(history, parameters);
    await chart(history, !isBaseline);
    await showCapability(monitor, parameters);
  };
}
