// The dashboard's page of Pareto charts.

import { get } from "./api.js";
import { el } from "../common/dom.js";
import { zoneName } from "../common/format.js";
import { choice, searchBox, update } from "./live.js";
import { liveFigures } from "./live-figures.js";
import { paretoFigures } from "../figures/pareto.js";

const PERIODS = { All: undefined, "24 h": "24h", "7 d": "7d", "30 d": "30d" };

export function paretoPage(root, { search }) {
  const [buttons, summary, figures] = [el("div.choices"), el("p"), el("div.figures")];
  const show = liveFigures(figures);
  root.replaceChildren(
    el("h1.unseen", "Pareto"),
    el("div.tools", searchBox(search), buttons),
    el("section.panel", summary, figures),
  );

  return async ({ search, last }) => {
    const found = await get("pareto", { search, last, zone: zoneName() });
    const periods = Object.entries(PERIODS).map(([label, value]) => choice(label, value === last, { last: value }));
    const unexplained = found.alarms && found.by_cause.every((bar) => bar.rest);
    update(buttons, periods);
    update(summary, found.caption, unexplained && " None has been given a cause. An acknowledgement can give one.");
    await show(paretoFigures(found), found);
  };
}
