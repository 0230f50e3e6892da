// Small figures on the dashboard, which are drawn again only when they have changed.

import { el } from "../common/dom.js";
import { draw } from "../figures/plot.js";

let plotly;

/** Only some pages need plotly, which takes a moment to load. */
export function loadPlotly() {
  plotly ??= new Promise((onload, reject) => {
    const onerror = () => reject((plotly = undefined));
    document.head.append(el("script", { src: "static/plotly.js", onload, onerror }));
  });
  return plotly;
}

/** A function that fills the node with figures, each a caption and its maker, when their `data` is new. */
export function liveFigures(parent) {
  let drawn;
  return async (figures, data) => {
    await loadPlotly();
    const content = JSON.stringify([data, parent.clientWidth]);
    if (content === drawn || !parent.isConnected) return;
    drawn = content;
    for (const plot of parent.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
    const plots = figures.map(([caption]) => el("div.plot.small", { role: "img", "aria-label": caption }));
    parent.replaceChildren(...figures.map(([caption], at) => el("figure", el("figcaption", caption), plots[at])));
    await Promise.all(figures.map(([, make], at) => draw(plots[at], make())));
  };
}
