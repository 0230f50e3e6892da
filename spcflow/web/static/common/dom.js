// Builds elements. Strings become text nodes, never markup, so users' text stays text.

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node[key] = value;
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

/** Nested lists, without the parts that a condition left out. */
export const present = (parts) => parts.flat(Infinity).filter((part) => part);

/** `el("p.quiet", {title: "Hint"}, "text", child)`, where the attributes may be left out. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  const node = fill(document.createElement(tag), attributes, rest);
  for (const name of classes) if (name) node.classList.add(name);
  return node;
}

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Each column is `[heading, cell(row), class]`. */
export function table(columns, rows, rowAttributes = () => ({})) {
  columns = columns.filter((column) => column);
  const headings = columns.map(([heading, , kind]) => el("th", { scope: "col", class: kind }, heading));
  const cells = (row, place) => columns.map(([, cell, kind]) => el("td", { class: kind }, cell(row, place)));
  const body = rows.map((row, place) => el("tr", rowAttributes(row), cells(row, place)));
  return el("table", el("thead", el("tr", headings)), el("tbody", body));
}

export const definitions = (pairs) =>
  el(
    "dl",
    pairs.map((pair) => pair && [el("dt", pair[0]), el("dd", pair[1])]),
  );

const SHAPES = {
  alarm: "▲",
  failed: "✖",
  stale: "◆",
  warning: "◆",
  tolerance: "◆",
  shelved: "▣",
  paused: "‖",
  learning: "◌",
  waiting: "◌",
};

/** A status as a shape and a word, so that colour is never the only sign. */
export const badge = (status, text = status) =>
  el(
    "span.badge",
    { "data-status": status },
    el("span", { "aria-hidden": "true" }, SHAPES[status] ?? "○"),
    text,
  );

/** Only a critical alarm is red. */
export function alarmBadge(severity, text = `${severity} alarm`) {
  const node = badge("alarm", text);
  node.dataset.severity = severity;
  return node;
}

/** What an engineer needs and an operator does not. */
export const details = (...content) => el("details", el("summary", "Details"), content);

/** A fault in its first sentence, with the advice that follows it behind "Details". */
export function fault(status, text) {
  const [first, advice] = text.split(/(?<=\.) (?=[A-Z])(.*)/s);
  return el("div.fault", badge(status), ` ${first}`, advice && details(el("p", advice)));
}
