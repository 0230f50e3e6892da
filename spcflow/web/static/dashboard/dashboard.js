// The dashboard's frame: it opens the page that the address names, and refreshes it.

import { alarmList } from "./alarms.js";
import { Refusal, get, session } from "./api.js";
import { signIn, useChoices } from "./dialogs.js";
import { alarmBadge, badge, el } from "../common/dom.js";
import { counted, place, whole, zoneName } from "../common/format.js";
import { incidentList } from "./incidents.js";
import { here, linkOf, update } from "./live.js";
import { monitorPage } from "./monitor.js";
import { overview } from "./overview.js";
import { paretoPage } from "./pareto-page.js";

const PAGES = {
  monitors: overview,
  monitor: monitorPage,
  alarms: alarmList,
  incidents: incidentList,
  pareto: paretoPage,
};
const SHORTEST_PAUSE = 1500;
const IDLE_SHARE = 5; // A slow view is asked for less often, so that it cannot keep the daemon busy.
const LATE_AFTER = 15_000;

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const now = () => place(Date.now() / 1000, "utc");

let refreshPage;
let lastContact;
let wake = () => {};
let isDue = false;

function open() {
  const { page, parameters } = here();
  const name = Object.hasOwn(PAGES, page) ? page : "monitors";
  for (const plot of main.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  for (const link of document.querySelectorAll("nav a"))
    link.setAttribute("aria-current", link.hash === `#${name}`);
  refreshPage = PAGES[name](main, parameters);
  hurry();
}

function hurry() {
  isDue = true;
  wake();
}

function showDaemon({ name, monitors, severities, unacknowledged }) {
  const alarms = (severity) =>
    severities[severity] &&
    el(
      "a",
      { href: linkOf("monitors", { status: "alarm" }) },
      alarmBadge(severity, `${whole(severities[severity])} in ${severity} alarm`),
    );
  const count = (status, text) =>
    monitors[status] &&
    el("a", { href: linkOf("monitors", { status }) }, badge(status, `${whole(monitors[status])} ${text}`));
  const waiting = el(
    "a",
    { href: linkOf("alarms", { acknowledged: false }) },
    `△ ${whole(unacknowledged)} unacknowledged`,
  );
  update(byId("name"), name || "spcflow");
  update(
    byId("tally"),
    ["critical", "warning", "info"].map(alarms),
    count("failed", "failed"),
    count("stale", "stale"),
    unacknowledged && waiting,
  );
  document.title = `${monitors.alarm ? `▲ ${monitors.alarm} · ` : ""}${name} · spcflow`;
}

function troubleOf({ sources, sinks, obstacle, writable, past_max_keys: keyless, cluster }) {
  const down = (tasks) =>
    Object.keys(tasks)
      .filter((name) => tasks[name].error && tasks[name].state !== "up")
      .join(", ");
  const deaf = down(sources)
    ? `Samples cannot be read from ${down(sources)}.`
    : obstacle && `Not all is monitored: ${obstacle}.`;
  const refused = Object.values(sinks).reduce((sum, sink) => sum + sink.dead_letters, 0);
  const troubles = [
    writable ? deaf : "Nothing is monitored: the state cannot be written. The disk is probably full.",
    down(sinks) && `Events cannot reach ${down(sinks)}.`,
    refused && `${counted(refused, "dead letter")}: a sink refused them, so somebody was not told.`,
    cluster?.unreadable && `${counted(cluster.unreadable, "message")} could not be read.`,
    keyless && `${counted(keyless, "sample")} past max_keys had no monitor.`,
  ];
  return troubles.filter((part) => part).join(" ");
}

function warn(message, isOutOfDate) {
  update(byId("banner"), message && el("p", "◆ ", message));
  main.classList.toggle("out-of-date", isOutOfDate);
}

const noContact = () =>
  warn(
    `No answer from the daemon${lastContact ? ` since ${lastContact}` : ""}. This page is out of date.`,
    true,
  );
const locked = () =>
  warn(["This dashboard needs its token. ", el("button", { onclick: signIn }, "Sign in")], true);

async function refresh() {
  const late = setTimeout(noContact, LATE_AFTER);
  try {
    const daemon = await get("status");
    showDaemon(daemon);
    useChoices(daemon.choices);
    await refreshPage(here().parameters, daemon);
    lastContact = now();
    update(byId("updated"), `${lastContact} (${zoneName()})`);
    warn(troubleOf(daemon), false);
  } catch (error) {
    if (error?.status === 401) locked();
    else if (error instanceof Refusal) warn(error.message, true);
    else {
      noContact();
      console.error(error);
    }
  }
  clearTimeout(late);
}

addEventListener("hashchange", () => {
  open();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
for (const type of ["refresh", "resize", "visibilitychange"]) addEventListener(type, hurry);
addEventListener("keydown", (event) => {
  const search = main.querySelector("[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input")) return;
  event.preventDefault();
  search.focus();
});

open();
if ((await session().catch(() => ({}))).read === false) await signIn();
for (;;) {
  const began = performance.now();
  isDue = false;
  await refresh();
  const pause = Math.max(SHORTEST_PAUSE, IDLE_SHARE * (performance.now() - began));
  if (!isDue) await new Promise((resolve) => setTimeout((wake = resolve), Math.min(pause, LATE_AFTER)));
}
