// Numbers and times in words.

export const whole = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** To so many significant digits, but with every whole digit kept. */
export function figure(number, digits = 3) {
  if (number == null) return "–";
  const size = Math.abs(number);
  if (size >= 1e15 || (size && size < 1e-4)) return number.toExponential(digits - 1);
  return size >= 10 ** digits ? whole(Math.round(number)) : String(Number(number.toPrecision(digits)));
}

export const reading = (number, unit) => (number == null ? "–" : `${figure(number, 5)} ${unit}`.trim());

// Swedish dates are ISO 8601.
const clockIn = (timeZone) =>
  new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "medium", timeZone });
const UTC = clockIn("UTC");
let zoned = clockIn(undefined);

/** Times that have an offset are shown in this zone; by default, in the viewer's. */
export function useZone(name) {
  zoned = clockIn(name);
}

export const zoneName = () => zoned.resolvedOptions().timeZone;

export const isDated = (axis) => axis === "utc" || axis === "local";

/** A place on a history's axis, as plotly takes it: a date as the wall clock shows it, or a number. */
export function coordinate(x, axis) {
  if (x == null || !isDated(axis)) return x;
  const moment = new Date(Math.round(x * 1000));
  const fraction = moment.getUTCMilliseconds() ? moment.toISOString().slice(-5, -1) : "";
  return (axis === "utc" ? zoned : UTC).format(moment) + fraction;
}

export function place(x, axis) {
  if (isDated(axis)) return coordinate(x, axis).slice(0, 19).replace(/:00$/, "");
  return `${axis === "index" ? "sample" : "time"} ${x}`;
}

/** An ISO 8601 time. One with no offset is shown as it was written. */
export function moment(text) {
  const hasOffset = /(Z|[+-]\d\d:\d\d)$/.test(text);
  return place(Date.parse(hasOffset ? text : `${text}Z`) / 1000, hasOffset ? "utc" : "local");
}

/** When an event came. */
export function when({ time, index }) {
  if (time == null) return place(index, "index");
  return typeof time === "number" ? place(time, "counter") : moment(time);
}

/** An alarm's message, without the sample number that the pages show as a time. */
export const change = (alarm) => alarm.message.replace(/ since sample \d+/, "");

export const acknowledgement = ({ at, user }) => `${user}, ${moment(at)}`;
