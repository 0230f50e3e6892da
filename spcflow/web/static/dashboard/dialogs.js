// What an operator can do. Each action is confirmed in a dialog.

import { get, keepToken, post, session } from "./api.js";
import { el } from "../common/dom.js";
import { change, counted, onset, when } from "../common/format.js";
import { refreshNow } from "./live.js";

const USER = "spcflow-user";
const SHELVES = { "30m": "30 minutes", "2h": "2 hours", "8h": "8 hours", "1d": "1 day", "7d": "7 days" };
const VERDICTS = { "": "Not known", real: "A real upset: never learn it", false: "A false alarm: learn from it" };

export const isOfChart = ({ type, chart }) =>
  type === "raised" && !["tolerance", "instrument_range"].includes(chart);

let choices = { causes: [], actions: [] };

/** The spec's causes and actions, as the daemon's status has them. */
export const useChoices = (listed) => (choices = listed);
export const hasChoices = () => choices.causes.length + choices.actions.length > 0;

export const field = (label, input) => el("label", el("span", label), input);

/** Stays open, with the reason, until `submit` succeeds. Resolves to whether it did. */
function dialog(title, verb, content, submit) {
  const problem = el("p.problem", { role: "alert" });
  const confirm = el("button.primary", verb);
  const cancel = el("button", { type: "button", onclick: () => box.close() }, "Cancel");
  const form = el("form", el("h2", title), content, problem, el("div.tools", cancel, confirm));
  const box = el("dialog", { "aria-label": title }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      box.close("done");
    } catch (error) {
      problem.textContent =
        error instanceof TypeError ? "The daemon did not answer. Try again." : error.message;
    }
    confirm.disabled = false;
  };
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.onclose = () => {
      box.remove();
      resolve(box.returnValue === "done");
    };
  });
}

export async function signIn() {
  const content = [
    field(
      "Token",
      el("input", { name: "token", type: "password", required: true, autocomplete: "current-password" }),
    ),
    el("label.inline", el("input", { name: "remember", type: "checkbox" }), "Remember it on this device"),
  ];
  const done = await dialog("Sign in", "Sign in", content, async ({ token, remember }) => {
    if (!(await session(token)).write) throw new Error("That is not the token.");
    keepToken(token, Boolean(remember));
  });
  refreshNow();
  return done;
}

async function act(title, verb, content, path, bodyOf, last = null) {
  const allowed = await session().catch(() => ({ write: true })); // The dialog will say that it is down.
  if (!allowed.write && !allowed.token && !(await signIn())) return;
  const common = [
    field("Note", el("input", { name: "note", maxlength: 2000, autocomplete: "off" })),
    field("Your name", el("input", { name: "user", maxlength: 100, value: localStorage.getItem(USER) })),
  ];
  await dialog(title, verb, [content, common, last], async ({ note, user, ...values }) => {
    await post(path, { ...bodyOf(values), note, user: user.trim() || null });
    localStorage.setItem(USER, user);
  });
  refreshNow();
}

/** What all these alarms have for a key, if they agree. */
const sharedBy = (alarms, key) => (alarms.every((alarm) => alarm[key] === alarms[0][key]) && alarms[0][key]) || "";

/** A list of the spec's. It keeps an earlier choice that the spec no longer has. */
function choiceField(label, name, listed, given) {
  const options = [...new Set(["", ...listed, given])].map((value) =>
    el("option", { value, selected: value === given }, value || "Not given"),
  );
  return options.length > 1 && field(label, el("select", { name }, options));
}

export function acknowledge(alarms) {
  const [first] = alarms;
  const { causes, actions } = choices;
  const what =
    alarms.length > 1
      ? `The ${alarms.length} that are listed.`
      : `${first.monitor}, ${when(first)}: ${change(first)}`;
  const again = hasChoices() ? "Update" : "Judge";
  const verb = alarms.every((alarm) => alarm.acknowledged) ? again : "Acknowledge";
  const title = `${verb} ${alarms.length > 1 ? counted(alarms.length, "alarm") : "this alarm"}`;
  const options = Object.entries(VERDICTS).map(([value, text]) =>
    el("option", { value, selected: value === (first.verdict ?? "") }, text),
  );
  const verdict = alarms.some(isOfChart) && field("Verdict", el("select", { name: "verdict" }, options));
  const content = [
    el("p", what),
    choiceField("Cause", "cause", causes, sharedBy(alarms, "cause")),
    choiceField("Action", "action", actions, sharedBy(alarms, "action")),
  ];
  const changed = (values, key) => (values[key] === sharedBy(alarms, key) ? null : values[key]);
  const body = (values) => ({
    alarms: alarms.map((alarm) => alarm.id),
    verdict: values.verdict || null,
    cause: changed(values, "cause"),
    action: changed(values, "action"),
  });
  return act(title, verb, content, "ack", body, verdict);
}

/** By the alarm's id, so that a later alarm is never accepted in its place. */
export function accept(alarm) {
  const content = [
    el("p", `${alarm.monitor} is ${change(alarm)}, since ${onset(alarm)}.`),
    el(
      "p.caution",
      "◆ This level will count as normal, and the alarm will end. A return to the old one is then a change.",
    ),
  ];
  return act("Accept the new level?", "Accept", content, "accept", () => ({ monitors: [alarm.id] }));
}

export function shelve(name) {
  const options = Object.entries(SHELVES).map(([value, text]) =>
    el("option", { value, selected: value === "2h" }, text),
  );
  const content = [
    el(
      "p",
      "Its new alarms are recorded, but not sent. One that is active when the time is up is sent then.",
    ),
    field("For", el("select", { name: "for" }, options)),
  ];
  return act(`Shelve ${name}`, "Shelve", content, "shelve", (values) => ({ monitors: [name], ...values }));
}

export const unshelve = (name) =>
  act(`Unshelve ${name}`, "Unshelve", el("p", "Its alarms will be sent again."), "shelve", () => ({
    monitors: [name],
    for: 0,
  }));

/** `range` has the API's `from` and `to`, and their `words`. */
export async function rebaseline(name, { from, to, words }) {
  const { samples, alarms } = await get("history", { monitor: name, from, to, points: 8 });
  const raised = alarms.filter((alarm) => alarm.signals).length;
  const content = [
    el(
      "p",
      `The model and the limits will be replaced by ones fitted to the ${counted(samples, "sample")} in view:`,
    ),
    el("p", el("strong", words)),
    raised &&
      el(
        "p.caution",
        `◆ This range holds ${counted(raised, "alarm")}. Whatever is in it will count as normal.`,
      ),
  ];
  return act(`Re-baseline ${name}?`, "Replace the limits", content, "rebaseline", () => ({
    monitors: [name],
    from,
    to,
  }));
}
