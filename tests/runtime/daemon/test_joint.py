"""A joint monitor in a daemon, which is stopped, and whose operators act on it."""

import json

import pytest

from spcflow.runtime.store.reader import StoreReader
from tests.monitor.joint.unit import TAGS, upset
from tests.support import spcflow, spcflow_json, write_spec

SPEC = """
    state: state
    sources: {unit: {type: csv, path: unit.csv, derived: {gap: "feed - level"}}}
    monitors:
      unit: {fields: "*", joint: true, baseline: {first: 400}, design: {arl0: 1000, guarantee: 0.9}}
    sinks: {file: {type: jsonl, path: events.jsonl}}
    """
ROWS = [
    ",".join(f"{value:.4f}" for value in row)
    for row in zip(*upset(1500, size=12.0, span=slice(600, None)).values(), strict=True)
]

pytestmark = pytest.mark.usefixtures("threaded_designs")


def run(folder, rows):
    (folder / "unit.csv").write_text(
        "\n".join([",".join(TAGS).replace("temp", "temp [K]"), *ROWS[:rows], ""])
    )
    summary = spcflow_json("run", write_spec(folder, SPEC))["monitors"]["unit"]
    return summary, [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def test_its_alarm_and_its_tags_history_outlast_a_restart(tmp_path):
    run(tmp_path, 605)
    summary, (raised,) = run(tmp_path, 700)
    lead = raised["contributors"][0]
    assert (lead["field"].split()[0], lead["since"], summary["status"]) == ("temp", 601, "alarm")
    assert summary["contributors"][0]["size"] == pytest.approx(12, rel=0.2)
    with StoreReader(tmp_path / "state") as reader:
        assert reader.history("unit/feed").value.tolist() == [float(row.split(",")[0]) for row in ROWS[:700]]
        assert list(reader.monitors()) == ["unit"]


@pytest.mark.parametrize(
    "order", [["accept", "unit"], ["rebaseline", "unit", "--from", "620", "--to", "1100"]]
)
def test_an_operator_makes_the_new_level_normal(tmp_path, order):
    run(tmp_path, 1100)
    result = spcflow(order[0], tmp_path / "spec.yaml", *order[1:])
    assert result.exit_code == 0, result.output
    run(tmp_path, 1100)
    summary, events = run(tmp_path, 1500)
    assert [event["type"] for event in events] == ["raised", "cleared"]
    assert (summary["status"], summary["contributors"]) == ("in control", [])
