// A monitor's design and its promise.

import { badge, definitions, details, el } from "./dom.js";
import { counted, figure, moment } from "./format.js";

function promiseText({ charted, promised, signals, alarms, kept, real }) {
  const seen = `${counted(signals, "signal")} in ${counted(alarms, "alarm")}${real ? ` (${real} judged real)` : ""}`;
  return [
    `${seen}, where chance alone would give about ${figure(promised, 2)} in ${counted(charted, "point")}. `,
    !kept && badge("warning", "More than chance explains"),
  ];
}

export const designFacts = (design, { dated }) => [
  el("p.sentence", design.sentence),
  definitions([["Observed", promiseText(design.promise)], dated && ["Designed", moment(design.designed)]]),
  details(
    definitions([
      ["Model", design.model],
      ["Chart", design.chart],
      design.notes.length && ["Notes", design.notes.map((note) => el("div", note))],
    ]),
  ),
];
