// The figures that only the report has.

import { el } from "../common/dom.js";
import { coordinate, figure } from "../common/format.js";
import { axisOf, colour, draw, level, stroke, timeAxis } from "../figures/plot.js";

// Figures are drawn as they near the window, so that a long report opens at once.
const painters = new Map();
const widths = new Map();

function paint(node) {
  if (widths.get(node) === node.clientWidth) return;
  widths.set(node, node.clientWidth);
  painters.get(node)();
}

const nearing = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && paint(entry.target)),
  { rootMargin: "600px" },
);

export const paintAll = () => [...painters.keys()].forEach(paint);

export function repaint() {
  nearing.disconnect();
  for (const node of painters.keys()) nearing.observe(node);
}

export function figureOf(kind, caption, make) {
  const node = el(`div.plot.${kind}`, { role: "img", "aria-label": caption });
  painters.set(node, () => draw(node, make(), { staticPlot: kind === "small" }));
  nearing.observe(node);
  return el("figure", el("figcaption", caption), node);
}

export function correlogram(correlations, band) {
  const y = correlations.slice(1);
  const reach = Math.max(2 * band, ...y.map(Math.abs)) * 1.08;
  return {
    data: [{ type: "bar", x: y.map((_, lag) => lag + 1), y, width: 0.6, marker: { color: colour("soft") } }],
    layout: {
      xaxis: axisOf("Lag", { showgrid: false }),
      yaxis: axisOf("", { range: [Math.min(-2 * band, ...y.map((r) => 1.08 * r)), reach], zeroline: true }),
      shapes: [band, -band].map((each) => level(each, "y", stroke("ink", 1, "dot"))),
    },
  };
}

export function normalPlot([x, y]) {
  const ends = [x[0], x.at(-1)];
  return {
    data: [
      { x: ends, y: ends, mode: "lines", line: stroke("ink", 1, "dot") },
      { x, y, mode: "markers", marker: { size: 4, color: colour("soft") } },
    ],
    layout: { xaxis: axisOf("Normal quantile"), yaxis: axisOf("") },
  };
}

export function arlCurve({ x_label: label, lines }) {
  const [x, y] = lines.ARL;
  const top = Math.log10(Math.max(...y));
  let labelled = Infinity; // Labels that would overlap are left out.
  const text = y.map((arl) =>
    Math.abs(Math.log10(arl / labelled)) > 0.14 * top ? figure((labelled = arl)) : "",
  );
  const look = {
    mode: "lines+markers+text",
    textposition: "top right",
    cliponaxis: false,
    line: stroke("ink", 1.2),
  };
  return {
    data: [{ x, y, text, ...look }],
    layout: {
      xaxis: axisOf(label[0].toUpperCase() + label.slice(1).replace("standard deviations", "sigmas")),
      margin: { l: 45, r: 30, t: 10, b: 30 },
      yaxis: axisOf("Points to a signal", {
        type: "log",
        dtick: 1,
        exponentformat: "SI",
        range: [-0.2, 1.15 * top + 0.1],
      }),
    },
  };
}

export function individualsChart(history, { limits }, unit) {
  const x = history.x.map((each) => coordinate(each, history.axis));
  const first = history.expected.findIndex((expected) => expected != null);
  const isBeyond = (value, row) => row >= first && value != null && (value < limits[0] || value > limits[1]);
  const y = history.value.map((value, row) => (isBeyond(value, row) ? value : null));
  return {
    data: [
      { x, y: history.value, mode: "lines", line: stroke("soft", 0.8) },
      {
        x,
        y,
        mode: "markers",
        marker: { symbol: "x", size: x.length > 2000 ? 3 : 4, color: colour("alarm") },
      },
    ],
    layout: {
      xaxis: timeAxis(history),
      yaxis: axisOf(unit || "Value"),
      shapes: limits.map((each) => level(each, "y", stroke("ink", 1.2, "dash"))),
    },
  };
}
