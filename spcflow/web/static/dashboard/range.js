// Which stretch of a history is in view: the latest, which moves on, or a fixed `from` and `to`.

import { field } from "./dialogs.js";
import { el } from "../common/dom.js";
import { coordinate, isDated, place } from "../common/format.js";
import { choice, setParameters, update } from "./live.js";

const LATEST = 1000;
const HOURS = { "1 h": 1, "8 h": 8, "24 h": 24, "7 d": 168 };
const COUNTS = { 100: 100, "10,000": 10_000 };
const LIVE = { from: null, to: null, range: null };

/** A place on the axis as the API takes it. */
function bound(x, axis) {
  if (!isDated(axis)) return x;
  return new Date(x).toISOString().slice(0, axis === "utc" ? undefined : -1);
}

/** The same, from the wall clock's time as plotly or an input writes it. */
export function boundOfShown(shown, axis) {
  if (!isDated(axis)) return Number(shown);
  const text = shown
    .replace(" ", "T")
    .replace(/^[\d-]+$/, "$&T00:00")
    .replace(/T\d\d$/, "$&:00");
  return bound(Date.parse(axis === "utc" ? text : `${text}Z`), axis);
}

/** The API's parameters for a view. Hours count back from the monitor's last sample, however old that is. */
export function historyQuery({ from, to, range }, { time }) {
  if (from || to) return { from, to };
  if (range === "All") return {};
  if (range === "Baseline") return { baseline: true, last: 1 };
  if (!(range in HOURS) || typeof time !== "string") return { last: COUNTS[range] ?? LATEST };
  const axis = time.endsWith("+00:00") ? "utc" : "local";
  return { from: bound(Date.parse(axis === "utc" ? time : `${time}Z`) - 3.6e6 * HOURS[range], axis) };
}

export const showsBaseline = ({ from, to, range }) => !from && !to && range === "Baseline";

/** Exactly the samples of a history. */
export function extentOf({ x, axis }) {
  const [first, last] = [Math.min(...x), Math.max(...x)];
  const ends = isDated(axis) ? [Math.floor(1000 * first), Math.ceil(1000 * last)] : [first, last];
  const [from, to] = ends.map((end) => bound(end, axis));
  return { from, to, words: `${place(first, axis)} to ${place(last, axis)}` };
}

/** The buttons and inputs, and a function that brings them up to date. */
export function rangeTools() {
  let axis;
  let isEdited = false;
  const buttons = el("div.choices");
  const inputs = ["from", "to"].map((name) =>
    el("input", { name, required: true, oninput: () => (isEdited = true) }),
  );
  const form = el("form.range", field("From", inputs[0]), field("To", inputs[1]), el("button", "Show"));
  form.onsubmit = (event) => {
    event.preventDefault();
    const [from, to] = inputs.map((input) => boundOfShown(input.value, axis));
    isEdited = false;
    setParameters({ ...LIVE, from, to });
  };
  buttons.addEventListener("click", () => (isEdited = false));

  function show(history, { from, to, range = "Latest" }) {
    const isBaseline = showsBaseline({ from, to, range }); // It may come from another file.
    if (history.x.length && !isBaseline) axis = history.axis;
    const labels = ["Latest", ...Object.keys(isDated(axis) ? HOURS : COUNTS), "All", "Baseline"];
    update(
      buttons,
      labels.map((label) => choice(label, !from && !to && label === range, { ...LIVE, range: label })),
    );
    form.hidden = !axis || isBaseline;
    if (form.hidden || isEdited || !history.x.length || inputs.includes(document.activeElement)) return;
    [history.x[0], history.x.at(-1)].forEach((x, end) => {
      const value = isDated(axis) ? coordinate(x, axis).slice(0, 19) : x;
      Object.assign(
        inputs[end],
        isDated(axis) ? { type: "datetime-local", step: 1 } : { type: "number", step: "any" },
        { value },
      );
    });
  }
  return [el("div.tools", buttons, form), show];
}

export const backToLive = () => setParameters({ from: null, to: null });
