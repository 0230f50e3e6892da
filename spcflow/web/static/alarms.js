// The alarm list.

import { download, get } from "./api.js";
import { acknowledge, shelve } from "./dialogs.js";
import { badge, el, table } from "./dom.js";
import { acknowledgement, change, moment, when, whole } from "./format.js";
import { choice, here, linkOf, pager, searchBox, update } from "./live.js";

const PAGE_SIZE = 50;
const FILTERS = { All: {}, Active: { active: "true" }, Unacknowledged: { acknowledged: "false" } };

function condition({ active, type, ended, shelved }) {
  const state = active ? badge(type === "stale" ? "stale" : "alarm") : badge(ended.type);
  return [state, shelved && [" ", badge("shelved")]];
}

const raisedAt = (alarm) =>
  typeof alarm.time === "string" ? when(alarm) : `${moment(alarm.recorded)}, ${when(alarm)}`;

function response(alarm) {
  if (alarm.acknowledged) return acknowledgement(alarm.acknowledged);
  return el("button", { onclick: () => acknowledge([alarm]) }, "Acknowledge");
}

export function alarmTable(alarms, { named }) {
  if (!alarms.length) return el("p.quiet", "No alarms.");
  const columns = [
    ["State", condition, "time"],
    ["Raised", raisedAt, "time"],
    named && [
      "Monitor",
      ({ monitor }) => el("a", { href: linkOf("monitor", { name: monitor }) }, monitor),
      "name",
    ],
    ["Change", change],
    named && ["Severity", (alarm) => alarm.severity, "optional"],
    named && ["Ended", (alarm) => alarm.ended && when(alarm.ended), "time optional"],
    ["Acknowledged", response],
    ["Note", (alarm) => alarm.acknowledged?.note, "note"],
    named && ["", (alarm) => el("button", { onclick: () => shelve(alarm.monitor) }, "Shelve"), "number"],
  ];
  const attributes = (alarm) => ({ "data-key": alarm.id, class: !alarm.acknowledged && "unacknowledged" });
  return el("div.scroll", table(columns, alarms, attributes));
}

export function acknowledgeAll(alarms) {
  const open = alarms.filter((alarm) => !alarm.acknowledged);
  return (
    open.length > 1 && el("button", { onclick: () => acknowledge(open) }, `Acknowledge these ${open.length}`)
  );
}

export function alarmList(root, { search }) {
  const [buttons, bulk, list] = [el("div.choices"), el("span"), el("section.panel")];
  const filterOf = ({ search, monitor, active, acknowledged }) => ({ search, monitor, active, acknowledged });
  const save = el(
    "button",
    { onclick: () => download("alarms.csv", filterOf(here().parameters)) },
    "Export CSV",
  );
  root.replaceChildren(
    el("h1.unseen", "Alarms"),
    el("div.tools", searchBox(search), buttons, el("span.choices.end", bulk, save)),
    list,
  );

  return async (parameters) => {
    const { active, acknowledged, monitor } = parameters;
    const offset = Number(parameters.offset ?? 0);
    const { alarms, more } = await get("alarms", { ...filterOf(parameters), offset, limit: PAGE_SIZE });
    const filters = Object.entries(FILTERS).map(([label, filter]) => {
      const isChosen = filter.active === active && filter.acknowledged === acknowledged;
      return choice(label, isChosen, { active: null, acknowledged: null, ...filter });
    });
    update(buttons, filters, monitor && choice(`Only ${monitor} ×`, true, { monitor: null }));
    update(bulk, acknowledgeAll(alarms));
    const shown = `${whole(offset + 1)} to ${whole(offset + alarms.length)}, newest first`;
    update(list, alarmTable(alarms, { named: true }), pager(offset, PAGE_SIZE, more, shown));
  };
}
