// One monitor: its chart, its design and its alarms.

import { acknowledgeAll, alarmTable } from "./alarms.js";
import { get } from "./api.js";
import { controlChart } from "./control-chart.js";
import { capabilityTable, designFacts } from "./design.js";
import { acknowledge, rebaseline, shelve, unshelve } from "./dialogs.js";
import { badge, el } from "./dom.js";
import { counted, moment, reading, when, whole } from "./format.js";
import { linkOf, refreshNow, setParameters, update } from "./live.js";
import { draw } from "./plot.js";
import { backToLive, boundOfShown, extentOf, historyQuery, rangeTools } from "./range.js";

const RECENT_ALARMS = 8;
const PAPER = { width: 660, height: 440 };

let plotly;

/** Only this page needs plotly, which takes a moment to load. */
function loadPlotly() {
  plotly ??= new Promise((onload, reject) => {
    const onerror = () => reject((plotly = undefined));
    document.head.append(el("script", { src: "static/plotly.js", onload, onerror }));
  });
  return plotly;
}

function heading(monitor, history, alarms) {
  const open = alarms.filter((alarm) => alarm.active && !alarm.acknowledged);
  const { name, status, value, unit, time, samples, shelved_until: until } = monitor;
  return [
    el("h1", name),
    badge(status, until ? `${status} until ${moment(until)}` : status),
    until && monitor.alarm && badge("alarm"),
    el("span.reading", reading(value, unit)),
    el("span.quiet", samples && when({ time, index: samples })),
    el(
      "span.choices.end",
      open.length &&
        el("button.primary", { "data-key": "ack", onclick: () => acknowledge(open) }, "Acknowledge"),
      el("button", { onclick: () => (until ? unshelve : shelve)(name) }, until ? "Unshelve" : "Shelve"),
      el(
        "button",
        { disabled: !history.samples, onclick: () => rebaseline(name, extentOf(history)) },
        "Re-baseline",
      ),
    ),
  ];
}

function notices({ error, warning, status, design, advice }) {
  const learning = design
    ? "A new design is on its way. The last one is shown."
    : "It starts to watch once its baseline is complete.";
  return [
    error && el("p", badge("failed"), ` ${error}`),
    warning && el("p", badge("warning"), ` ${warning}`),
    advice && el("p", el("strong", `Advice at ${when(advice)}: `), advice.message),
    status === "learning" && el("p", badge("learning"), ` ${learning}`),
  ];
}

function caption({ samples, x }, isFixed) {
  const thinned = x.length < samples ? ", thinned to their extremes and signals" : "";
  return [
    samples ? `${counted(samples, "sample")}${thinned}. ` : "No samples in this range. ",
    isFixed
      ? [el("strong", "This range is fixed. "), el("button", { onclick: backToLive }, "Back to live")]
      : "Drag across the chart to zoom.",
  ];
}

function designPanel({ design, unit, samples, missing, late, repeated }) {
  const counts = `${counted(samples, "sample")} so far: ${whole(missing)} missing, ${whole(late + repeated)} set aside as late or repeated.`;
  return [
    el("h2", "Design"),
    design ? designFacts(design, { dated: true }) : el("p", "None yet."),
    el("p.quiet", counts),
    design?.capability && [el("h2", "Capability"), capabilityTable(design.capability, unit)],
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
  return async (history, { design, unit }) => {
    const content = JSON.stringify([history, design?.limit, node.clientWidth, node.clientHeight]);
    if (isHeld || content === drawn || !node.isConnected) return; // Redrawing would break a drag or a hover.
    const isFirst = !drawn;
    [axis, drawn] = [history.axis, content];
    await draw(node, controlChart(history, history.samples ? design : null, unit), { doubleClick: false });
    if (isFirst) node.on("plotly_relayout", zoom).on("plotly_doubleclick", backToLive);
  };
}

export function monitorPage(root, { name }) {
  const [title, notes, legend] = [el("div.tools.title"), el("div"), el("figcaption.quiet")];
  const [design, alarms] = [el("section.panel"), el("section.panel")];
  const plot = el("div.plot", { role: "img", "aria-label": `The control chart of ${name}` });
  const [ranges, showRange] = rangeTools();
  const chart = zoomable(plot);
  root.replaceChildren(
    title,
    notes,
    el("figure.panel", ranges, plot, legend),
    el("div.panels", alarms, design),
  );

  return async (parameters) => {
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
    update(title, heading(monitor, history, recent.alarms));
    update(notes, notices(monitor));
    update(legend, caption(history, parameters.from || parameters.to));
    update(design, designPanel(monitor));
    update(alarms, alarmPanel(name, recent));
    showRange(history, parameters);
    await chart(history, monitor);
  };
}
