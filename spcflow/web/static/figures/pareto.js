// Pareto charts of alarms, and alarms for each hour.

import { axisOf, colour, plain, scaled, stroke } from "./plot.js";

const countAxis = (most) => axisOf("Alarms", { range: [0, 1.12 * most], dtick: most < 6 ? 1 : undefined });

export function paretoFigure(bars) {
  const x = bars.map((_, at) => at);
  const y = bars.map((bar) => bar.count);
  let total = 0;
  const running = y.map((count) => (total += count));
  const hovertext = bars.map((bar) => plain(`${bar.name}: ${bar.count}`));
  const color = bars.map((bar) => colour(bar.rest ? "rule" : "soft"));
  const ticks = { tickvals: x, ticktext: bars.map((bar) => plain(bar.label)) };
  return {
    data: [
      { type: "bar", x, y, hovertext, hoverinfo: "text", marker: { color } },
      {
        x,
        y: running.map((count) => (100 * count) / total),
        yaxis: "y2",
        mode: "lines+markers",
        line: stroke("ink", 1.2),
        hovertemplate: "%{y:.0f}%<extra></extra>",
      },
    ],
    layout: {
      xaxis: axisOf("", { ...ticks, showgrid: false, range: [-0.6, Math.max(bars.length, 3) - 0.4] }),
      yaxis: countAxis(total),
      yaxis2: axisOf("Cumulative percent", {
        overlaying: "y",
        side: "right",
        range: [0, 112],
        tickvals: [0, 20, 40, 60, 80, 100],
        showgrid: false,
      }),
      annotations: x.map((at) => ({
        x: at,
        y: y[at],
        text: String(y[at]),
        showarrow: false,
        yanchor: "bottom",
        yshift: scaled(3),
      })),
    },
  };
}

function hourlyFigure({ start, counts, range }) {
  // The outline keeps an hour in sight among months.
  const marker = { color: colour("soft"), line: { color: colour("soft"), width: 1 } };
  const hovertemplate = "%{x}: %{y}<extra></extra>";
  return {
    data: [{ type: "bar", x: start, y: counts, width: 0.9 * 3.6e6, offset: 0, marker, hovertemplate }],
    layout: {
      xaxis: axisOf("", { type: "date", range, hoverformat: "%Y-%m-%d %H:%M" }),
      yaxis: countAxis(Math.max(...counts)),
    },
  };
}

function hourOfDayFigure({ of_day: counts }) {
  const bars = { type: "bar", x: counts.map((_, hour) => hour), y: counts, width: 0.9, offset: 0.05 };
  return {
    data: [{ ...bars, marker: { color: colour("soft") }, hovertemplate: "%{x}:00: %{y}<extra></extra>" }],
    layout: {
      xaxis: axisOf("Hour of the day", { range: [0, 24], dtick: 3, showgrid: false }),
      yaxis: countAxis(Math.max(...counts)),
    },
  };
}

/** Each figure that there is something to draw in: its caption, and a function that makes it. */
export const paretoFigures = ({ by_monitor: monitors, by_cause: causes, hours }) =>
  [
    monitors.length && ["Alarms by monitor", () => paretoFigure(monitors)],
    causes.some((bar) => !bar.rest) && ["Alarms by cause", () => paretoFigure(causes)],
    hours && [`Alarms for each hour. ${hours.caption}`, () => hourlyFigure(hours)],
    hours && ["Alarms by the hour of the day", () => hourOfDayFigure(hours)],
  ].filter((figure) => figure);
