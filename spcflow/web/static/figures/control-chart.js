// Draws the description of a control chart that web/chart/description.py makes. paper/chart.py is its twin.

import { change, coordinate, figure, isDated, place } from "../common/format.js";
import { axisOf, colour, plain, scaled, stroke, timeAxis } from "./plot.js";

const CROWDED = 40; // With more marks of one kind than this, they shrink and lose their labels.
const DOTTED = 200; // With fewer points than this, each gets a dot.
const PANEL_GAP = 0.05;

const LINES = {
  limit: ["limit", 1.4, "dash"],
  center: ["limit", 1.1],
  warning: ["limit", 1, "dashdot"],
  zone: ["rule", 1, "dot"],
  specification: ["ink", 1.6, "dot"],
};

/** For each kind of mark: its symbol, its size, and its colour if not that of the monitor's alarms. */
const MARKS = {
  signal: ["square", 7],
  baseline_signal: ["square-open", 9],
  set_aside: ["x-thin-open", 11, "ink"],
  refit: ["diamond", 6, "limit"],
  onset: ["circle-open", 15],
  alarm: ["triangle-up", 14],
  stale: ["diamond", 11, "caution"],
};

function markTrace(mark, { severity, axis }, alarms) {
  const [symbol, size, tint = severity] = MARKS[mark.kind];
  const isCrowded = mark.x.length > CROWDED;
  const told = (alarm) =>
    mark.kind === "onset"
      ? `The change probably began at ${place(alarm.since_x, axis)}`
      : `${place(alarm.x, axis)}: ${change(alarm)}`;
  const own = (mark.alarms ?? []).map((id) => alarms.get(id)).filter((alarm) => alarm);
  return {
    name: plain(mark.name),
    mode: mark.labels && !isCrowded ? "markers+text" : "markers",
    text: mark.labels?.map(plain),
    textposition: mark.down?.map((down) => (down ? "bottom center" : "top center")),
    textfont: { color: colour(tint), size: scaled(11) },
    marker: {
      symbol: mark.kind === "alarm" ? mark.down.map((down) => (down ? "triangle-down" : symbol)) : symbol,
      size: scaled(isCrowded ? 0.6 * size : size),
      color: colour(tint),
      line: { width: symbol.endsWith("open") ? scaled(1.5) : 0, color: colour(tint) },
    },
    cliponaxis: false,
    ...(own.length
      ? { hovertext: own.map((alarm) => plain(told(alarm))), hoverinfo: "text" }
      : { hovertemplate: `%{x}<br>%{y}<br>${plain(mark.name)}<extra></extra>` }),
  };
}

function panelTraces(panel, chart, alarms) {
  const at = ({ x, y }) => ({ x: x.map((each) => coordinate(each, chart.axis)), y });
  const band = panel.band && {
    name: "Forecast band",
    ...at(panel.band),
    ...{ mode: "none", fill: "toself", fillcolor: colour("band"), hoverinfo: "skip" },
  };
  const lines = panel.lines.map((line) => ({
    name: line.name,
    ...at(line),
    ...{ mode: "lines", line: stroke(...LINES[line.kind]), hoverinfo: "skip", showlegend: false },
  }));
  const points = {
    name: panel.name,
    ...at(panel),
    mode: panel.x.length < DOTTED ? "lines+markers" : "lines",
    line: stroke("ink", 1.1),
    marker: { size: scaled(5) },
    text: (panel.actual ?? panel.y).map((each) => figure(each, 8)),
    hovertemplate: "%{x}<br>%{text}<extra></extra>",
    showlegend: false,
  };
  const marks = panel.marks.map((mark) => ({ ...at(mark), ...markTrace(mark, chart, alarms) }));
  return [band, ...lines, points, ...marks].filter((trace) => trace);
}

function labelOf({ text, kind, x, y }, axis, yref) {
  const look = {
    margin: { xref: "paper", x: 1, xanchor: "left", font: { color: colour("ink") } },
    stage: {
      ...{ xanchor: "right", yanchor: "bottom", bgcolor: colour("panel"), opacity: 0.9, borderpad: 0 },
      font: { color: colour("limit"), size: scaled(10) },
    },
    zone: { xanchor: "right", font: { size: scaled(10) } },
    rank: {
      ...{ showarrow: true, ax: -26, ay: -16, arrowhead: 0, arrowwidth: 1, borderpad: 2 },
      ...{ bgcolor: colour("panel"), bordercolor: colour("ink"), font: { color: colour("ink") } },
    },
  }[kind];
  return { text: plain(text), x: coordinate(x, axis), y, yref, showarrow: false, ...look };
}

function backdrop({ spans, headings, axis }) {
  const upright = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  return [
    ...spans.map(({ kind, x }) => ({
      ...{ type: "rect", ...upright, x0: coordinate(x[0], axis), x1: coordinate(x[1], axis) },
      ...{ fillcolor: colour(kind === "baseline" ? kind : `${kind}-wash`), line: { width: 0 } },
    })),
    ...headings
      .filter((heading) => heading.line)
      .map(({ x }) => coordinate(x, axis))
      .map((x) => ({ type: "line", ...upright, x0: x, x1: x, line: stroke("soft", 1) })),
  ];
}

/** Without dates, subgroups are counted, over the number that alarms and ranges go by. */
function subgroupTicks({ subgroups, axis }) {
  if (!subgroups || isDated(axis)) return {};
  const ticktext = subgroups.numbers.map((number, each) => `${number}<br>(${subgroups.x[each]})`);
  const text = `Subgroup (${axis === "index" ? "its last sample" : "time"})`;
  return { tickvals: subgroups.x, ticktext, title: { text, standoff: scaled(8) } };
}

/** The figure of a chart's description. The `alarms` of its history give the words for their marks. */
export function controlChart(chart, alarms, showlegend = true) {
  const { panels, axis } = chart;
  const byId = new Map(alarms.map((alarm) => [alarm.id, alarm]));
  const share = (1 - PANEL_GAP * (panels.length - 1)) / panels.reduce((sum, { height }) => sum + height, 0);
  const [data, annotations, axes, named] = [[], [], {}, new Set()];
  let top = 1;
  panels.forEach((panel, number) => {
    const suffix = number ? number + 1 : "";
    const domain = [Math.max(top - share * panel.height, 0), top];
    top = domain[0] - PANEL_GAP;
    const look = { domain, range: panel.range, fixedrange: true, showgrid: !panel.lines.length };
    axes[`yaxis${suffix}`] = axisOf(panel.label, look);
    for (const trace of panelTraces(panel, chart, byId)) {
      data.push({ showlegend: !named.has(trace.name), ...trace, yaxis: `y${suffix}` });
      named.add(trace.name);
    }
    annotations.push(...panel.labels.map((label) => labelOf(label, axis, `y${suffix}`)));
  });
  for (const { x, text } of chart.headings) {
    const above = { xanchor: "left", yref: "paper", y: 1, yanchor: "bottom", showarrow: false };
    annotations.push({ text: plain(text), x: coordinate(x, axis), font: { color: colour("ink") }, ...above });
  }
  const labels = panels.flatMap((panel) => panel.labels).filter(({ kind }) => kind === "margin");
  const widest = Math.max(0, ...labels.map(({ text }) => text.length));
  const heading = chart.headings.length ? 18 : 0;
  const anchor = `y${panels.length > 1 ? panels.length : ""}`;
  return {
    data,
    layout: {
      showlegend,
      hovermode: "closest",
      margin: { l: scaled(48), r: scaled(12 + 7.5 * widest), t: scaled((showlegend ? 30 : 12) + heading) },
      legend: { y: 1, yref: "container", yanchor: "top" },
      xaxis: timeAxis({ axis, x: chart.range ?? [] }, { anchor, showgrid: false, ...subgroupTicks(chart) }),
      ...axes,
      annotations,
      shapes: backdrop(chart),
    },
  };
}
