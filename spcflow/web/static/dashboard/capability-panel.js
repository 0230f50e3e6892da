// The capability panel of a monitor's page.

import { get } from "./api.js";
import { capabilityFacts, earlierStudies, histogramCaption, histogramFigure } from "../figures/capability.js";
import { el } from "../common/dom.js";
import { update } from "./live.js";
import { liveFigures } from "./live-figures.js";

const STUDY_EVERY = 15_000; // It reads all of the monitor's history.

/** The panel, and a function that brings it up to date. A fixed range limits the monitored samples. */
export function capabilityPanel(name) {
  const [heading, facts, figures, earlier] = [el("div.tools"), el("div"), el("div.figures.stacked"), el("div")];
  const panel = el("section.panel", { hidden: true }, heading, el("div.figures", facts, figures), earlier);
  const show = liveFigures(figures);
  let asked, found;
  let askedAt = -Infinity;

  async function refresh({ design }, { from, to }) {
    const question = JSON.stringify([design?.designed, from, to]);
    if (!design?.capability) found = null;
    else if (question !== asked || performance.now() > askedAt + STUDY_EVERY) {
      found = (await get("capability", { monitor: name, from, to })).capability?.shown;
      [asked, askedAt] = [question, performance.now()];
    }
    panel.hidden = !found;
    if (!found) return;
    const period = from || to ? "the range in view" : "all that is kept since the baseline";
    update(heading, el("h2", "Capability"), el("span.quiet", `The monitored period is ${period}.`));
    update(facts, capabilityFacts(found));
    update(earlier, earlierStudies(found));
    await show(
      found.histograms.map((each) => [histogramCaption(each), () => histogramFigure(each)]),
      found.histograms,
    );
  }
  return [panel, refresh];
}
