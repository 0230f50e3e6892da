// The alarm list.

import { download, get } from "./api.js";
import { acknowledge, hasChoices, isOfChart, shelve } from "./dialogs.js";
import { alarmBadge, badge, el, table } from "../common/dom.js";
import { acknowledgement, change, levelOf, moment, onset, peakOf, when, whole } from "../common/format.js";
import { choice, here, linkOf, pager, searchBox, update } from "./live.js";

const PAGE_SIZE = 50;
const FILTERS = { All: {}, Active: { active: "true" }, Unacknowledged: { acknowledged: "false" } };

function condition({ active, type, severity, ended, shelved }) {
  const standing = type === "stale" ? badge("stale") : alarmBadge(severity);
  const state = active ? standing : badge(ended.type, ended.reason ?? ended.type);
  return [state, shelved && [" ", badge("shelved")]];
}

const raisedAt = (alarm) =>
  typeof alarm.time === "string" ? when(alarm) : `${moment(alarm.recorded)}, ${when(alarm)}`;

const beneath = (text) => text && el("div.quiet", text);

function response(alarm) {
  const onclick = () => acknowledge([alarm]);
  if (!alarm.acknowledged) return el("button", { onclick }, "Acknowledge");
  const label = alarm.verdict ? `Judged ${alarm.verdict}` : hasChoices() ? "Update" : isOfChart(alarm) && "Judge";
  return [acknowledgement(alarm.acknowledged), label && el("div", el("button", { onclick }, label))];
}

export function alarmTable(alarms, { named }) {
  if (!alarms.length) return el("p.quiet", "No alarms.");
  const columns = [
    ["State", condition, "time"],
    [
      "Raised",
      (alarm) => [
        raisedAt(alarm),
        alarm.since < alarm.index && alarm.since && beneath(`began ${onset(alarm)}`),
      ],
      "time",
    ],
    named && [
      "Monitor",
      ({ monitor, area, description }) => [
        el("a", { href: linkOf("monitor", { name: monitor }) }, monitor),
        beneath([area, description].filter((part) => part).join(": ")),
      ],
      "name",
    ],
    ["Change", change, "change"],
    [
      "Value when raised",
      (alarm) => [
        alarm.contributors?.length && `${alarm.contributors[0].field} `,
        levelOf(alarm.value, alarm),
        alarm.usual != null && beneath(`usually ${levelOf(alarm.usual, alarm)}`),
      ],
      "time",
    ],
    [
      "Ended",
      (alarm) => alarm.ended && [when(alarm.ended), beneath(peakOf(alarm) && `peak ${peakOf(alarm)}`)],
      "time",
    ],
    ["Acknowledged", response],
    alarms.some(({ cause, action }) => cause || action) && [
      "Cause and action",
      ({ cause, action }) => [cause, beneath(action)],
      "name",
    ],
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

export const statusFilters = ({ active, acknowledged }) =>
  Object.entries(FILTERS).map(([label, filter]) => {
    const isChosen = filter.active === active && filter.acknowledged === acknowledged;
    return choice(label, isChosen, { active: null, acknowledged: null, ...filter });
  });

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
    const { monitor } = parameters;
    const offset = Number(parameters.offset ?? 0);
    const { alarms, more } = await get("alarms", { ...filterOf(parameters), offset, limit: PAGE_SIZE });
    update(
      buttons,
      statusFilters(parameters),
      monitor && choice(`Only ${monitor} ×`, true, { monitor: null }),
    );
    update(bulk, acknowledgeAll(alarms));
    const shown = `${whole(offset + 1)} to ${whole(offset + alarms.length)}, newest first`;
    update(list, alarmTable(alarms, { named: true }), pager(offset, PAGE_SIZE, more, shown));
  };
}
