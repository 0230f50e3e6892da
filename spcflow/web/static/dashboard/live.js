// Keeps a page up to date, without taking the keyboard's focus or a selection from its reader.

import { queryOf } from "./api.js";
import { el, present } from "../common/dom.js";

/** Makes a node's children like these. Those with a `data-key` keep their identity when they move. */
export function update(parent, ...children) {
  const focused = document.activeElement;
  mirror(
    parent,
    present(children).map((child) => (child instanceof Node ? child : new Text(child))),
  );
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function mirror(parent, wanted) {
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  wanted.forEach((model, position) => {
    const node = spare.get(keyOf(model))?.shift() ?? model;
    if (node !== model) copy(model, node);
    if (parent.childNodes[position] !== node) parent.insertBefore(node, parent.childNodes[position] ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key}`;

function copy(model, node) {
  if (model instanceof Text) {
    if (node.data !== model.data) node.data = model.data;
    return;
  }
  if (node instanceof HTMLDetailsElement) model.open = node.open;
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of model.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  node.onclick = model.onclick;
  mirror(node, [...model.childNodes]);
}

export const refreshNow = () => dispatchEvent(new Event("refresh"));

export const linkOf = (page, parameters = {}) => `#${page}?${queryOf(parameters)}`.replace(/\?$/, "");

/** The page and its parameters. They live in the address, so that any view can be bookmarked. */
export function here() {
  const [page, query] = location.hash.slice(1).split(/\?(.*)/);
  return { page, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

export function setParameters(changes) {
  const { page, parameters } = here();
  history.replaceState(null, "", linkOf(page, { ...parameters, offset: null, ...changes }));
  refreshNow();
}

export function searchBox(value) {
  const oninput = (event) => setParameters({ search: event.target.value });
  return el("input", {
    type: "search",
    "aria-label": "Search monitors",
    placeholder: "Search monitors  ( / )",
    value,
    oninput,
  });
}

/** One of a row of buttons, of which the chosen one looks pressed. */
export const choice = (label, isChosen, changes, key = label) =>
  el(
    "button",
    { "aria-pressed": String(isChosen), "data-key": key, onclick: () => setParameters(changes) },
    label,
  );

export function pager(offset, size, hasMore, text) {
  const turn = (label, to, can) =>
    el("button", { disabled: !can, onclick: () => setParameters({ offset: to || null }) }, label);
  const turns = [turn("Previous", Math.max(offset - size, 0), offset), turn("Next", offset + size, hasMore)];
  return (offset || hasMore) && el("div.tools.pager", el("span.quiet", text), turns);
}
