// The tags that a joint monitor's alarm names, as bars.

import { el } from "../common/dom.js";

export function contributionBars({ caption, bars }) {
  const row = ({ name, share, text }) =>
    el(
      "tr",
      el("td.name", name),
      el("td.share", el("span.bar", { style: `width: ${100 * share}%` })),
      el("td.number", `${Math.round(100 * share)}%`),
      el("td", text),
    );
  return el("div.contributions", el("p.quiet", caption), el("table", el("tbody", bars.map(row))));
}
