// Incidents: the alarms that began close together in one area, in first-out order.

import { alarmTable, statusFilters } from "./alarms.js";
import { get } from "./api.js";
import { acknowledge } from "./dialogs.js";
import { alarmBadge, badge, el } from "../common/dom.js";
import { counted, when, whole } from "../common/format.js";
import { pager, searchBox, update } from "./live.js";

const PAGE_SIZE = 10;
const FIRST_ALARMS = 8;

function incidentPanel(incident) {
  const { id, area, type, severity, active, unacknowledged, alarms, first_out: first } = incident;
  const state = type === "stale" ? badge("stale") : alarmBadge(severity);
  const rest = alarms.slice(FIRST_ALARMS);
  // By their ids, so that an alarm which joins meanwhile is not acknowledged unseen.
  const onclick = () => acknowledge(alarms.filter((alarm) => !alarm.acknowledged));
  return el(
    "section.panel.incident",
    { "data-key": id },
    el(
      "div.tools",
      active ? state : badge("ended"),
      el("h2", `${area ?? "No area"}, ${when(incident)}`),
      el(
        "span",
        `${counted(alarms.length, "alarm")}, ${whole(active)} active. First out: `,
        el("strong", first),
      ),
      unacknowledged && el("button.primary.end", { onclick }, "Acknowledge incident"),
    ),
    alarmTable(alarms.slice(0, FIRST_ALARMS), { named: true }),
    rest.length &&
      el("details", el("summary", `${whole(rest.length)} more`), alarmTable(rest, { named: true })),
  );
}

export function incidentList(root, { search }) {
  const [buttons, list] = [el("div.choices"), el("div.stack")];
  root.replaceChildren(el("h1.unseen", "Incidents"), el("div.tools", searchBox(search), buttons), list);

  return async (parameters) => {
    const { search, active, acknowledged } = parameters;
    const offset = Number(parameters.offset ?? 0);
    const { incidents, more } = await get("incidents", {
      search,
      active,
      acknowledged,
      offset,
      limit: PAGE_SIZE,
    });
    const shown = `${whole(offset + 1)} to ${whole(offset + incidents.length)}, newest first`;
    const none = "No incidents. Alarms that begin close together in one area form one.";
    update(buttons, statusFilters(parameters));
    update(
      list,
      incidents.length ? incidents.map(incidentPanel) : el("p.quiet", none),
      pager(offset, PAGE_SIZE, more, shown),
    );
  };
}
