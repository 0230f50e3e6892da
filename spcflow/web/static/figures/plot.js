// The look that all figures share.

import { coordinate, isDated, zoneName } from "../common/format.js";

/** Plotly reads a label as HTML, and a hover template's `%{...}` as a field. */
export const plain = (text) => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** A length in pixels on a desktop, grown as the text is on a wall screen. */
export const scaled = (pixels) =>
  (pixels * parseFloat(getComputedStyle(document.documentElement).fontSize)) / 15;

export const stroke = (name, width = 1, dash = "solid") => ({
  color: colour(name),
  width: scaled(width),
  dash,
});

export const axisOf = (title, more = {}) => ({
  title: { text: plain(title), standoff: scaled(8) },
  gridcolor: colour("grid"),
  linecolor: colour("rule"),
  showline: true,
  zeroline: false,
  automargin: true,
  exponentformat: "e",
  ...more,
});

export function timeAxis({ axis, x }, more = {}) {
  const title = { utc: `Time (${zoneName()})`, local: "", counter: "Time", index: "Sample" }[axis];
  const range =
    x.length > 1 ? [Math.min(...x), Math.max(...x)].map((end) => coordinate(end, axis)) : undefined;
  const dates = { type: "date", hoverformat: "%Y-%m-%d %H:%M:%S" };
  return axisOf(title, {
    range,
    ...(isDated(axis) ? dates : { type: "linear", hoverformat: "~f" }),
    ...more,
  });
}

/** A line across a panel at the height `y`. */
export const level = (y, yref, line) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  yref,
  y0: y,
  y1: y,
  line,
});

/** Draws `{data, layout}` in a node, or redraws it there. */
export function draw(node, { data, layout }, config = {}) {
  const size = scaled(12);
  const common = {
    font: { family: getComputedStyle(document.body).fontFamily, size, color: colour("soft") },
    width: node.clientWidth,
    height: node.clientHeight,
    margin: { l: 4 * size, r: size, t: layout.showlegend ? 2.5 * size : size, b: 2.5 * size },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    legend: {
      orientation: "h",
      x: 0,
      y: 1,
      yanchor: "bottom",
      itemwidth: Math.max(30, scaled(30)),
      itemclick: false,
      itemdoubleclick: false,
    },
    hoverlabel: { bgcolor: colour("panel"), font: { color: colour("ink"), size } },
  };
  // Plotly's own buttons stay off: one of them uploads the figure to its maker.
  const quiet = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: "reset" };
  const merged = {
    margin: { ...common.margin, ...layout.margin },
    legend: { ...common.legend, ...layout.legend },
  };
  return Plotly.react(node, data, { ...common, ...layout, ...merged }, { ...quiet, ...config });
}
