// Capability: the table of indices, and the histograms with their specification limits.

import { badge, el, table } from "../common/dom.js";
import { counted } from "../common/format.js";
import { axisOf, colour, plain, scaled, stroke } from "./plot.js";

/** Rows of text under a row of headings. The first `texts` columns are words, and the rest figures. */
function studyTable([headings, ...rows], texts) {
  const columns = headings.map((heading, at) => [heading, (row) => row[at], at < texts ? null : "number"]);
  return el("div.scroll.whole", table(columns, rows));
}

export const capabilityFacts = ({ tolerance, table: rows, notes, warnings }) => [
  el("p", tolerance),
  warnings.map((text) => el("p", badge("warning"), ` ${text}`)),
  studyTable(rows, 1),
  notes.map((text) => el("p.quiet", text)),
];

export const earlierStudies = ({ earlier }) => earlier && studyTable(earlier, 2);

export function histogramCaption({ title, counts, beyond, distribution }) {
  const off = beyond[0] + beyond[1];
  const all = counts.reduce((sum, count) => sum + count, off);
  return (
    `${title}: ${counted(all, "sample")}${off ? `, ${off} of them far off this scale` : ""}.` +
    (distribution ? ` The curve is ${distribution}.` : "")
  );
}

export function histogramFigure({ start, width, counts, outside, expected, limits, range, unit }) {
  const x = counts.map((_, at) => start + width * (at + 0.5));
  const barsOf = (y, fill, outline) => ({
    type: "bar",
    x,
    y: y.map((count) => count || null),
    width,
    marker: { color: colour(fill), line: { color: colour(outline), width: 1 } },
    hovertemplate: "%{y}<extra></extra>",
  });
  // The part of a bar that is out of tolerance has an outline, so that even one sample shows.
  const bars = [barsOf(counts, "rule", "panel"), barsOf(outside, "warning", "warning")];
  const curve = { x, y: expected, mode: "lines", line: { ...stroke("ink", 1.4), shape: "spline" }, hoverinfo: "skip" };
  const marks = Object.entries(limits);
  return {
    data: expected ? [...bars, curve] : bars,
    layout: {
      barmode: "overlay",
      xaxis: axisOf(unit, { range, showgrid: false }),
      yaxis: axisOf("Samples", { rangemode: "tozero" }),
      margin: { l: scaled(48), r: scaled(24), t: scaled(20), b: scaled(30) },
      shapes: marks.map(([, at]) => ({
        type: "line",
        x0: at,
        x1: at,
        yref: "paper",
        y0: 0,
        y1: 1,
        line: stroke("warning", 1.4, "dash"),
      })),
      annotations: marks.map(([name, at]) => ({
        x: at,
        yref: "paper",
        y: 1,
        yanchor: "bottom",
        showarrow: false,
        text: plain(`${name} ${at}`),
        font: { color: colour("warning") },
      })),
    },
  };
}
