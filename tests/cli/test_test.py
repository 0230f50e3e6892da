"""`spcflow test`."""

import json
from datetime import datetime, timedelta

import jsonschema
import numpy as np
import pytest
import yaml

from spcflow import Filter, Plan
from spcflow.runtime.shifting import History, changes
from spcflow.spec.testing import AddedShift
from tests.support import ROOT, free_port, spcflow, write_spec

GIVEN = {"model": {"type": "iid", "mean": 10, "sigma": 2}, "chart": {"type": "shewhart", "limit": 3}}
WITHIN = {"expect": {"alarm_within": 5}}
EXAMPLE = ROOT / "configs/tested.yaml"


@pytest.fixture
def run(tmp_path):
    """On 200 samples a minute apart. `flow` is flat; `level` has spikes at 50 and 150; `dead` is empty."""
    rows = [
        f"{datetime(2024, 3, 1) + timedelta(minutes=row)},{10 + row % 2 / 1000},"
        f"{ {49: 30, 149: -10}.get(row, 10 + row % 2 / 1000) },,{'AB'[row % 2]},{4 + row % 2},100"
        for row in range(200)
    ]
    (tmp_path / "plant.csv").write_text("\n".join(["time,flow,level,dead,line,bad,n", *rows, ""]))

    def run(test, monitors=None, *arguments, **more):
        spec = {
            "sources": {"plant": {"type": "mqtt", "host": "127.0.0.1", "port": free_port(), "topic": "a"}},
            "monitors": monitors or {"flow": GIVEN, "level": GIVEN},
            "tests": {"it": {"data": "plant.csv"} | test},
        }
        return spcflow("test", write_spec(tmp_path, json.dumps(spec | more, indent=1)), *arguments)

    return run


def test_the_example_passes_and_fits_the_schema():
    result = spcflow("test", EXAMPLE)
    assert result.exit_code == 0
    assert result.stdout in (ROOT / "docs/testing.md").read_text()
    jsonschema.validate(yaml.safe_load(EXAMPLE.read_text()), json.loads(spcflow("schema").stdout))


@pytest.mark.parametrize(
    ("expect", "code", "said"),
    [
        ({"max_alarms": 2}, 0, "2 alarms in 400 points, at sample 50 of level (2024-03-01 00:49:00)"),
        ({"max_alarms": 1}, 1, "expected at most 1 alarm"),
        ({"max_alarms": 1, "direction": "down"}, 0, "sample 150"),
        ({"monitor": "flow", "max_alarms": 0}, 0, "0 alarms in 200 points"),
        ({"monitor": "l*", "min_alarms": 3}, 1, "at least 3 alarms"),
        ({"to": 49, "max_alarms": 0}, 0, "no alarm to 49"),
        ({"to": "2024-03-01 00:49", "max_alarms": 0}, 1, "sample 50"),
        ({"from": 55, "to": 100, "max_alarms": 0}, 1, "1 still standing from sample 50"),
        ({"from": 90, "to": 100, "max_alarms": 0}, 0, "0 alarms in 22 points"),
        ({"from": 500, "max_alarms": 0}, 1, "nothing was charted"),
        ({"monitor": "level", "from": 46, "alarm_within": 5}, 0, "an alarm after 5 samples"),
        ({"monitor": "level", "from": 45, "alarm_within": 5}, 1, "an alarm after 6 samples"),
        ({"monitor": "level", "from": 51, "alarm_within": 5}, 1, "still standing at the start"),
        ({"monitor": "level", "from": "2024-03-01 00:44", "alarm_within": "5m"}, 0, "after 5 minutes"),
        ({"monitor": "level", "from": "2024-03-01 00:43:30", "alarm_within": "5m"}, 1, "after 5.5 minutes"),
        ({"from": 46, "alarm_within": 5}, 1, "no alarm in the 155 points from there on"),
    ],
)
def test_expectations_on_the_data_as_it_is(run, expect, code, said):
    result = run({"expect": expect})
    assert (result.exit_code, said in result.stdout) == (code, True), result.output


COUNTS = {"field": "bad", "size": "n", "baseline": {"first": 50}, "chart": {"type": "p", "limit": 3}}
LOG = GIVEN | {"transform": "log", "model": {"type": "iid", "mean": np.log(10), "sigma": 0.1}}


@pytest.mark.parametrize(
    ("monitor", "shift", "delay"),
    [
        (GIVEN, {"size": 3.01}, 1),
        (GIVEN, {"size": 2.99}, None),
        (GIVEN, {"size": -6.1, "unit": "data"}, 1),
        (GIVEN, {"size": 5.9, "unit": "data"}, None),
        (GIVEN, {"type": "ramp", "size": 0.7}, 5),
        (GIVEN, {"type": "ramp", "size": 0.7, "until": 24}, None),
        (GIVEN, {"at": "2024-03-01 00:19:30", "size": 4}, 1),
        (GIVEN | {"every": "4m"}, {"type": "ramp", "size": 0.7}, 5),
        (GIVEN | {"by": "line"}, {"type": "ramp", "size": 0.7}, 5),
        (GIVEN | {"subgroup": {"size": 4}}, {"size": 1.6}, 4),
        (GIVEN | {"tolerance": {"upper": 11, "alarm": True}}, {"size": 1}, 1),
        (LOG, {"size": 3.01}, 1),
        (LOG, {"size": 3.4, "unit": "data"}, None),
        (LOG, {"size": 3.6, "unit": "data"}, 1),
        (COUNTS, {"at": 101, "size": 0.08, "unit": "data"}, 1),
        (COUNTS, {"at": 101, "size": 2}, None),
    ],
)
def test_an_added_shift_has_the_place_and_the_size_that_it_is_given(run, monitor, shift, delay):
    result = run({"shift": {"at": 21} | shift, "expect": {"alarm_within": 5}}, {"flow": monitor}, "--json")
    checks = json.loads(result.stdout)["tests"]["it"]["checks"]
    assert (result.exit_code, len(checks)) == (0 if delay else 1, 2 if "by" in monitor else 1)
    assert all(
        check["found"].startswith(f"an alarm after {delay} " if delay else "no alarm") for check in checks
    )


def test_shifts_add_up_and_touch_only_their_monitors(run):
    shifts = [{"monitor": "tags/flow/A", "at": at, "size": 2} for at in (11, 21)]
    expect = [{"from": 21, "alarm_within": 1}, {"monitor": "tags/*/B", "max_alarms": 0}]
    result = run({"shift": shifts, "expect": expect}, {"tags": GIVEN | {"fields": "flow", "by": "line"}})
    assert result.exit_code == 0, result.output


def test_a_shift_in_an_earlier_stage_needs_the_datas_units(run):
    staged = {"flow": GIVEN | {"stages": [100], "baseline": {"first": 20}}}
    assert run(WITHIN | {"shift": {"at": 150, "size": 4}}, staged).exit_code == 0
    assert run(WITHIN | {"shift": {"at": 50, "size": 8, "unit": "data"}}, staged).exit_code == 0
    assert "unit: data" in run(WITHIN | {"shift": {"at": 50, "size": 4}}, staged).stderr


def test_a_change_of_variance_scales_the_innovations():
    shocks, process = np.random.default_rng(0).normal(size=100), Filter((1,), (1, -0.8))
    values = process.apply(shocks)
    plan = Plan.from_json(
        {"model": {"type": "arima", "phi": 0.8, "mean": 0, "sigma": 1}, "chart": GIVEN["chart"], "hold": 1}
        | {"sampling": dict.fromkeys(["subgroup", "apart", "size", "interval", "sizes"]), "transform": None}
    )
    history = History(
        "x", "utc", None, np.arange(1.0, 101), values * np.nan, values, values - shocks, shocks, np.ones(100)
    )
    added = changes(history, plan, AddedShift(type="variance", size=9, at=51), None)
    assert values + added == pytest.approx(process.apply(shocks * np.repeat([1, 3], 50)))


@pytest.mark.parametrize(
    ("monitor", "said"),
    [
        (GIVEN | {"field": "dead"}, "'other' charted nothing"),
        ({"field": "flow", "baseline": {"first": 500}}, "'other' failed: the data ended"),
        (GIVEN | {"fields": "TI_*"}, "the data gives no monitor 'other'"),
    ],
)
def test_a_monitor_that_watches_nothing_is_not_quiet(run, monitor, said):
    result = run({"expect": {"max_alarms": 0}}, {"flow": GIVEN, "other": monitor})
    assert (result.exit_code, said in result.stdout) == (1, True), result.output


def test_no_sink_is_told_and_no_state_is_made(run, tmp_path):
    sinks = {"file": {"type": "jsonl", "path": "alarms.jsonl"}, "screen": {"type": "console"}}
    result = run({"shift": {"at": 9, "size": 5}, "expect": {"min_alarms": 2}}, sinks=sinks, state="kept")
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plant.csv", "spec.yaml"]


def test_tests_can_be_chosen_and_one_that_cannot_run_stops_no_other(run, tmp_path):
    expect = {"expect": {"max_alarms": 2}}
    tests = {"lost": expect | {"data": "none.csv"}, "given": expect}
    data = "--data", tmp_path / "plant.csv"
    result = run({}, None, *data, tests=tests)
    assert result.exit_code == 2
    assert "ERROR lost\nPASS  given" in result.stdout and "1 of 2 tests passed" in result.stdout
    assert run({}, None, "giv*", *data, tests=tests).exit_code == 0
    assert "never ends" in run({}, None, "given", tests=tests).stderr
    assert "Did you mean 'given'" in run({}, None, "gven", tests=tests).stderr
    assert "--data is not used" in run({}, None, "lost", *data, tests=tests).stderr
    assert "has no tests" in run({}, tests={}).stderr


@pytest.mark.parametrize(
    ("test", "said"),
    [
        (WITHIN, "needs a start"),
        ({"expect": {"monitor": "flow"}}, "say what must happen"),
        ({"expect": {"monitor": "flw", "max_alarms": 0}}, "Did you mean 'flow'"),
        ({"expect": {"max_alarm": 0}}, "Did you mean 'max_alarms'"),
        (WITHIN | {"shift": {"at": 50}}, "is learning its baseline. Monitoring begins at sample 51"),
        (WITHIN | {"shift": {"at": 201}}, "covers no sample"),
        (WITHIN | {"shift": {"at": 60, "monitor": "flow/A"}}, "no monitor 'flow/A'"),
        (WITHIN | {"shift": {"at": 60, "type": "variance"}}, "cannot be added to counts"),
    ],
)
def test_a_faulty_test_is_an_error_at_its_line(run, test, said):
    result = run(test, {"flow": COUNTS})
    assert (result.exit_code, said in result.stderr, "spec.yaml:" in result.stderr) == (2, True, True), (
        result.output
    )
