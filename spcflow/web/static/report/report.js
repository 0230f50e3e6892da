// The report's page. Its modules are joined into one script, so their top-level names must differ.

import { el } from "../common/dom.js";
import { moment, place, useZone } from "../common/format.js";
import { paretoFigures } from "../figures/pareto.js";
import { figureOf, paintAll, repaint } from "./figures.js";
import { section } from "./monitor.js";
import { extents, summary } from "./summary.js";

function heading({ title, monitors, zone, recorded, made, version }) {
  const periods = Object.entries(extents(monitors)).map(
    ([axis, [first, last]]) =>
      `${place(first, axis)} to ${place(last, axis)}${axis === "utc" ? ` (${zone})` : ""}`,
  );
  const origin = recorded ? "the daemon's history" : "a replay of the data";
  return el(
    "header",
    el("div", el("h1", title), el("p", `Control chart report, ${periods.join("; ")}`)),
    el("p.quiet", `From ${origin}`, el("br"), `spcflow ${version}, ${moment(made)} (${zone})`),
  );
}

function paretoSection({ pareto }) {
  if (pareto.alarms < 2) return [];
  const figures = paretoFigures(pareto).map(([caption, make]) => figureOf("small", caption, make));
  const title = el("h2", "Where and when the alarms came");
  return [el("section.pareto", title, el("p", pareto.caption), el("div.figures", figures))];
}

const report = JSON.parse(document.getElementById("report").textContent);
useZone(report.zone);
report.monitors.forEach((monitor, number) => (monitor.id = `monitor-${number + 1}`));
const sections = report.monitors
  .filter((monitor) => monitor.history)
  .map((monitor) => section(monitor, report.recorded));
const overall = [heading(report), summary(report.monitors, report.summary), ...paretoSection(report)];
document.querySelector("main").replaceChildren(...overall, ...sections);

addEventListener("resize", repaint);
addEventListener("beforeprint", () => {
  document.body.classList.add("printing");
  for (const each of document.querySelectorAll(".monitor details")) each.open = true; // Paper has no clicks.
  paintAll();
});
addEventListener("afterprint", () => {
  document.body.classList.remove("printing");
  repaint();
});
