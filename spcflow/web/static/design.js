// A monitor's design, its promise and its capability.

import { badge, definitions, el, table } from "./dom.js";
import { counted, figure, moment } from "./format.js";

function promiseText({ charted, promised, signals, alarms, kept }) {
  const seen = `${counted(signals, "signal")} in ${counted(alarms, "alarm")}`;
  return [
    `${seen}, where chance alone would give about ${figure(promised, 2)} in ${counted(charted, "point")}. `,
    kept ? "Chance can explain that many." : badge("warning", "More than chance explains"),
  ];
}

export const designFacts = (design, { dated }) => [
  el("p.sentence", design.sentence),
  definitions([
    ["Observed", promiseText(design.promise)],
    ["Model", design.model],
    ["Chart", design.chart],
    dated && ["Designed", moment(design.designed)],
    design.notes.length && ["Notes", design.notes.join(" ")],
  ]),
];

export function capabilityTable(capability, unit) {
  const { lower, upper } = capability.tolerance;
  const ends = [lower != null && `from ${figure(lower, 8)}`, upper != null && `up to ${figure(upper, 8)}`];
  const fixed = (number) => number?.toFixed(2) ?? "–";
  const rows = ["Cp", "Cpk", "Pp", "Ppk"].map((name) => ({ name, ...capability[name.toLowerCase()] }));
  const columns = [
    ["Index", (row) => row.name],
    ["Estimate", (row) => fixed(row.value), "number"],
    [`${figure(100 * capability.confidence)}% interval`, (row) => `${fixed(row.lower)} to ${fixed(row.upper)}`, "number"],
  ];
  return [
    el("p", `Tolerance: ${[...ends, unit].filter((part) => part).join(" ")}`),
    table(columns, rows.filter((row) => row.value != null)),
    capability.note && el("p.quiet", capability.note),
  ];
}
