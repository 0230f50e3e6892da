// One monitor's section of the report.

import { contributionBars } from "../figures/contributions.js";
import { controlChart } from "../figures/control-chart.js";
import { capabilityFacts, earlierStudies, histogramCaption, histogramFigure } from "../figures/capability.js";
import { designFacts } from "../common/design.js";
import { el, fault, table } from "../common/dom.js";
import {
  acknowledgement,
  change,
  counted,
  figure,
  levelOf,
  onset,
  reading,
  when,
  whole,
} from "../common/format.js";
import { arlCurve, correlogram, figureOf, individualsChart, normalPlot } from "./figures.js";
import { ending, inAlarm } from "./summary.js";

const part = (heading, ...content) => el("div.part", el("h3", heading), content);

function alarmsPart(monitor, recorded) {
  const { alarms } = monitor.history;
  const all = monitor.alarms + monitor.silences;
  const columns = [
    ["Raised", when, "time"],
    ["First change", change],
    ["Began", onset, "time"],
    ["Ended", ending, "time"],
    ["Usual", (alarm) => levelOf(alarm.usual, alarm), "number"],
    ["Reached", (alarm) => reading(alarm.peak, monitor.unit), "number"],
    ["Signals", (alarm) => whole(alarm.signals), "number"],
    recorded && ["Acknowledged", ({ acknowledged }) => (acknowledged ? acknowledgement(acknowledged) : "no")],
    recorded && [
      "Cause, action and note",
      ({ cause, action, acknowledged }) => [cause, action, acknowledged?.note].map((text) => text && el("div", text)),
      "note",
    ],
  ];
  return [
    el("h3", "Alarms"),
    monitor.baseline_finding && el("p", `${monitor.baseline_finding}. A baseline raises no alarms.`),
    monitor.in_alarm &&
      el(
        "p",
        `In alarm for ${whole(monitor.in_alarm)} of ${counted(monitor.samples, "sample")} (${inAlarm(monitor)}).`,
      ),
    monitor.out_of_tolerance && el("p", `${counted(monitor.out_of_tolerance, "sample")} out of tolerance.`),
    alarms.length ? el("div.scroll", { tabindex: 0 }, table(columns, alarms)) : el("p", "None."),
    alarms.length < all &&
      el("p.quiet", `These are the ${whole(alarms.length)} most serious of ${whole(all)}.`),
  ];
}

function diagnosticsPart({ diagnostics: found }) {
  if (!found) return part("Model diagnostics", el("p", "None: there is no baseline to check the model on."));
  const chance = ({ p }) => (p < 0.001 ? "p < 0.001" : `p = ${figure(p, 2)}`);
  const tests = `Ljung-Box ${chance(found.ljung_box)}, Jarque-Bera ${chance(found.normality)}`;
  return part(
    "Model diagnostics",
    el("p", `${found.verdict} (${tests}, on ${counted(found.samples, "sample")} of the baseline.)`),
    el(
      "div.four",
      figureOf("small", "ACF", () => correlogram(found.acf, found.band)),
      figureOf("small", "PACF", () => correlogram(found.pacf, found.band)),
      figureOf("small", "ACF of the residuals", () => correlogram(found.residual_acf, found.band)),
      figureOf("small", "Normal plot of the residuals", () => normalPlot(found.normal)),
    ),
  );
}

function individualsPart({ individuals, history, signals, unit }) {
  if (!individuals?.samples) return null;
  const [lower, upper] = individuals.limits.map((limit) => figure(limit, 5));
  const share = figure((100 * individuals.signals) / individuals.samples, 2);
  const caption =
    `With limits at ${lower} and ${upper}, it would have signalled on ${whole(individuals.signals)} of ` +
    `${counted(individuals.samples, "sample")} (${share}%). This monitor gave ${counted(signals, "signal")}.`;
  return part(
    "An ordinary individuals chart",
    figureOf("small", caption, () => individualsChart(history, individuals, unit)),
  );
}

function curvePart({ curve }) {
  const caption = "The average run length against the size of the change, if the model holds exactly.";
  return (
    curve &&
    part(
      "ARL curve",
      figureOf("small", caption, () => arlCurve(curve)),
    )
  );
}

function capabilityPart({ capability }) {
  if (!capability) return null;
  const { shown } = capability;
  const histograms = shown.histograms.map((each) =>
    figureOf("small", histogramCaption(each), () => histogramFigure(each)),
  );
  const beside = el("div.figures", el("div", capabilityFacts(shown)), el("div.figures.stacked", histograms));
  return [part("Capability", beside), earlierStudies(shown)];
}

function chartFigure(caption, chart, alarms = []) {
  const made = figureOf("chart", caption, () => controlChart(chart, alarms));
  made.style.setProperty("--panels", chart.panels.length);
  return made;
}

export function section(monitor, recorded) {
  const { design, history, phase_one: phaseOne } = monitor;
  const thinned = history.x.length < history.samples ? ", thinned to their extremes and signals" : "";
  const caption = `${counted(history.samples, "sample")}${thinned}`;
  return el(
    "section.monitor",
    { id: monitor.id },
    el("h2", monitor.name),
    el("p.quiet", [monitor.area, monitor.description].filter((each) => each).join(": ")),
    monitor.error && fault("failed", monitor.error),
    monitor.warning && fault("warning", monitor.warning),
    design && designFacts(design, { dated: recorded }),
    history.samples && chartFigure(caption, history.chart, history.alarms),
    history.chart.contributions && part("Contributions", contributionBars(history.chart.contributions)),
    phaseOne && chartFigure("Phase I: the baseline, against the limits that came from it", phaseOne),
    alarmsPart(monitor, recorded),
    design && !monitor.joint && [
      capabilityPart(monitor),
      diagnosticsPart(monitor),
      el("div.row", curvePart(monitor), individualsPart(monitor)),
    ],
  );
}
