"""The tags behind an alarm, as its events give them."""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from spcflow.core.arrays import State
from spcflow.core.joint_process import JointProcess
from spcflow.monitor.alarms import wording
from spcflow.monitor.collector import Collector, rounded
from spcflow.monitor.joint.recent import Drift, RecentRows
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.state.joint import JointRecord
from spcflow.stats.joint.attribution import Attribution, Finding
from spcflow.stats.joint.filter import JointFilter

NAMED = 3
"""How many a message names."""

Contributor = dict[str, Any]


class Ranking:
    def __init__(self, process: JointProcess, kalman: JointFilter, drift: Drift, monitor: Monitor) -> None:
        self._process, self._monitor = process, monitor
        self._attribution = Attribution(process, kalman, drift.calibration)

    def at(
        self, recent: RecentRows, place: int, record: JointRecord, after: int, collector: Collector
    ) -> tuple[list[Contributor], Finding]:
        """The contributors at a row, and the first one's finding. None is dated from `after` or before.

        A tag's way back to normal is no new fault, so it leaves the ranking as it was.
        """
        window = recent.window(place)
        window = {key: column[window["index"] > 0] for key, column in window.items()}
        fields = self._process.fields
        lead = fields.index(record.lead.field) if record.lead and record.lead.field in fields else None
        findings = self._attribution.rank(window["whitened"], window["z"], window["due"], lead)
        earlier = {each["field"]: each for each in record.contributors}
        if earlier and findings[0].kind == "return":
            return record.contributors, findings[0]
        findings = [each for each in findings if each.kind != "return"] if earlier else findings
        total, contributors = sum(each.evidence for each in findings), []
        for finding in findings:
            found = self._described(finding, float(recent.rows.x[place, finding.tag]), total, record)
            index, time = _onset(finding, window, recent.usual_at(place)[:, finding.tag].tolist(), after)
            dated = {"since": index, "began": collector.dated(time)}
            if (same := earlier.get(found["field"])) and (
                finding.onset is None or same["size"] * found["size"] > 0
            ):
                dated = same
            elif finding.onset is None and found["field"] in record.named:
                dated = record.named[found["field"]]
            elif earlier and finding.onset is None:
                # A slow shift is not dated from before the upset that it is part of.
                dated = max(dated, min(earlier.values(), key=itemgetter("since")), key=itemgetter("since"))
            contributors.append(found | {key: dated[key] for key in ("since", "began")})
        return contributors, findings[0]

    def _described(self, finding: Finding, value: float, total: float, record: JointRecord) -> Contributor:
        process, name = self._process, self._process.fields[finding.tag]
        return {
            "field": name,
            "kind": "relation" if finding.kind == "return" else finding.kind,
            "size": significant(finding.size * process.deviations[finding.tag]),
            "unit": self._monitor.unit_of(name),
            "deviations": significant(finding.size, 3),
            "share": round(finding.evidence / total, 3) if total else 1.0,
            "value": None if math.isnan(value) else value,
            "usual": significant(process.means[finding.tag] + record.accepted.get(name, [0.0])[0], 9),
        }


def _onset(finding: Finding, window: State, usual_at: list[float], after: int) -> tuple[int, float]:
    """A shift that is older than the window began when the tag's level was last usual."""
    index, time = (window[key][finding.onset or 0] for key in ("index", "time"))
    if finding.onset is None and finding.kind != "spread" and 0 < usual_at[0] < index:
        index, time = usual_at
    if index > after:
        return int(index), float(time)
    return after + 1, float(next(iter(window["time"][window["index"] == after + 1]), math.nan))


def significant(number: float, digits: int = 6) -> float:
    return float(rounded(np.array(number), digits))


def describe(contributors: list[Contributor]) -> str:
    """The leading tags, in a phrase."""
    parts = []
    for each in contributors[:NAMED]:
        change = "noisier" if each["kind"] == "spread" else "up" if each["size"] >= 0 else "down"
        size, since = (
            wording.amount(abs(each["size"]), each["unit"]),
            wording.moment(each["began"], each["since"]),
        )
        against = " against its forecast" if each["kind"] == "relation" else ""
        parts.append(f"{each['field']} {change} by about {size}{against} since {since}")
    return "; ".join(parts)
