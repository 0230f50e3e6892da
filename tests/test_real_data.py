"""The main job, on public plant data."""

import json

import numpy as np

from tests.support import shared, spcflow_json, write_spec


def alarms(folder, data, monitor):
    spec = f"""
        sources: {{plant: {{type: csv, path: "{data}"}}}}
        monitors: {{m: {monitor}}}
        sinks: {{log: {{type: jsonl, path: alarms.jsonl}}}}
        """
    summary = spcflow_json("run", write_spec(folder, spec))["monitors"]
    log = folder / "alarms.jsonl"
    events = map(json.loads, log.read_text().splitlines()) if log.exists() else []
    return summary, [event for event in events if event["type"] == "raised"]


def test_series_a_is_quiet_until_a_step_is_added(tmp_path):
    data, monitor = shared("data/boxjenkins/series_a.csv"), "{field: concentration, baseline: {first: 100}}"
    summary, raised = alarms(tmp_path, data, monitor)
    assert (summary["m"]["samples"], summary["m"]["alarms"], raised) == (197, 0, [])
    rows = np.loadtxt(data, delimiter=",", skiprows=1)
    rows[150:, 1] += 1.5
    np.savetxt(tmp_path / "upset.csv", rows, "%g", ",", header="t,concentration", comments="")
    first = alarms(tmp_path, "upset.csv", monitor)[1][0]
    assert 151 <= first["index"] <= 155
    assert (first["direction"], abs(first["since"] - 151) <= 2) == ("up", True)


def test_the_cooling_water_fault_shows_on_its_valve(tmp_path):
    monitor = f'{{fields: ["XM*"], baseline: {{path: "{shared("data/tep/d00.csv")}"}}}}'
    summary, raised = alarms(tmp_path, shared("data/tep/d04_te.csv"), monitor)
    assert len(summary) == 52
    assert any(event["monitor"] == "m/XMV_10" and 161 <= event["index"] <= 163 for event in raised)
