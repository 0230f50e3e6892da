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

/** A monitor's latest value. A joint monitor's is its score. */
export const latest = ({ value, unit, contributors }) =>
  contributors && value != null ? `score ${figure(value)}` : reading(value, unit);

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

/** When an alarm's change most likely began. */
export const onset = (alarm) =>
  alarm.since == null ? when(alarm) : when({ time: alarm.began, index: alarm.since });

/** One of an alarm's levels, in enough digits to show its change. */
export function levelOf(number, { size, unit = "" }) {
  if (number == null) return "";
  const digits = size && number ? Math.ceil(Math.log10(Math.abs(number / size)) + 0.5) + 2 : 5;
  return `${figure(number, Math.min(Math.max(digits, 3), 12))} ${unit}`.trim();
}

export const firstSentence = (text) => text.split(/\. (?=[A-Z])/)[0];

/** A joint monitor's leading tag, and how many more its alarm names. */
function namedTags([{ field, kind, size, unit }, ...others]) {
  const way = kind === "spread" ? "noisier" : size < 0 ? "down" : "up";
  const against = kind === "relation" ? " against its forecast" : "";
  const more = others.length ? ` (and ${counted(others.length, "other tag")})` : "";
  return `${field} ${way} by about ${figure(Math.abs(size))} ${unit}`.trimEnd() + against + more;
}

/** What an alarm is about, at its latest size, and without the time and levels that are shown beside it. */
export function change(alarm) {
  const { type, chart, message, direction, limit, unit } = alarm;
  if (type === "stale") return firstSentence(message);
  if (chart === "tolerance")
    return `${direction === "up" ? "above" : "below"} the tolerance of ${reading(limit, unit)}`;
  if (alarm.contributors?.length)
    return namedTags(alarm.current_contributors?.length ? alarm.current_contributors : alarm.contributors);
  if (!("usual" in alarm)) return message.replace(/ since sample \d+/, ""); // From an older release.
  const size = alarm.current_size ?? alarm.size;
  const amount = size == null ? "" : ` by about ${figure(Math.abs(size))} ${unit}`.trimEnd();
  const rule = message.match(/ \(\w+: .*\)$/)?.[0] ?? "";
  const isBack = size != null && size * (direction === "up" ? 1 : -1) <= 0;
  const spread = message.startsWith("spread") ? "spread " : "";
  return spread + (isBack ? `was ${direction}, and is coming back` : direction + amount) + rule;
}

/** How far an alarm went, once it has ended. */
export function peakOf({ ended, unit = "", size }) {
  if (ended?.peak == null) return "";
  const by = `${ended.peak > 0 ? "+" : "−"}${figure(Math.abs(ended.peak))} ${unit}`.trim();
  return ended.peak_value == null
    ? by
    : `${by}, ${ended.peak > 0 ? "highest" : "lowest"} ${levelOf(ended.peak_value, { size })}`;
}

const STALE_REASONS = {
  silent: "no samples are coming",
  failed: "the monitor has failed",
  missing: "its samples have no values",
  set_aside: "its samples are being set aside",
  source: "its source has stopped",
  disk_full: "the disk is full",
  stopped: "the daemon is not running",
  forwarder: "no word from its source's forwarder",
  unreported: "no worker is up to date with its partition",
};

export function whyStale({ stale_reason: reason, set_aside: aside }) {
  if (aside.max_keys) return `${counted(aside.max_keys, "sample")} past max_keys had no monitor`;
  return reason && `Not watching: ${STALE_REASONS[reason] ?? reason}`;
}

export const acknowledgement = ({ at, user }) => `${user}, ${moment(at)}`;
