"""A replay, `design` and a daemon find the same stages."""

import json

import numpy as np
import pytest

from tests.support import spcflow, spcflow_json, write_spec

SPEC = """
    sources: {line: {type: csv, path: line.csv}}
    monitors:
      x: {baseline: {first: 50}, stages: recipe, model: iid, chart: {type: shewhart, limit: 4.5}}
    sinks: {file: {type: jsonl, path: events.jsonl}}
    """
LENGTHS, LEVELS = [80, 30, 90, 40], [10, 50, 20, 70]


@pytest.fixture
def values(tmp_path):
    x = (np.repeat(LEVELS, LENGTHS) + np.random.default_rng(1).normal(size=240)).round(3)
    x[175] += 9
    rows = (f"{recipe},{value}\n" for recipe, value in zip(np.repeat(list("ABAC"), LENGTHS), x, strict=True))
    (tmp_path / "line.csv").write_text("recipe,x\n" + "".join(rows))
    return x


@pytest.mark.usefixtures("threaded_designs")
def test_a_replay_design_and_a_daemon_agree(tmp_path, values):
    spec, events = write_spec(tmp_path, SPEC), tmp_path / "events.jsonl"
    designs = spcflow_json("design", spec)["monitors"]
    assert list(designs) == ["x", "x/stage 2", "x/stage 3", "x/stage 4"]
    means = [values[start:end].mean() for start, end in [(0, 50), (80, 110), (110, 160), (200, 240)]]
    assert [each["model"]["mean"] for each in designs.values()] == pytest.approx(means)

    replayed, sent = spcflow_json("run", spec), events.read_text()
    assert [json.loads(line)["index"] for line in sent.splitlines()][:1] == [176]
    events.unlink()
    assert spcflow_json("run", spec, "--state", tmp_path / "state") == replayed
    assert events.read_text() == sent
    audit = spcflow_json("audit", "--state", tmp_path / "state")["audit"]
    assert [line["model"] for line in audit if line["action"] == "design"] == [
        each["model"] for each in designs.values()
    ]
    assert [(line["label"], line["index"]) for line in audit if line["action"] == "stage"] == [
        *zip("ABAC", [1, 81, 111, 201], strict=True)
    ]


def test_the_first_stage_may_take_its_baseline_from_a_file(tmp_path, values):
    (tmp_path / "old.csv").write_text("x\n" + "\n".join(map(str, values[:60])))
    keys = "baseline: {path: old.csv}, stages: {by: recipe, first: 40}"
    spec = write_spec(tmp_path, SPEC.replace("baseline: {first: 50}, stages: recipe", keys))
    means = [each["model"]["mean"] for each in spcflow_json("design", spec)["monitors"].values()]
    assert means == pytest.approx(
        [values[a:b].mean() for a, b in [(0, 60), (80, 110), (110, 150), (200, 240)]]
    )
    summary = spcflow_json("run", spec)["monitors"]["x"]
    assert (summary["charted"], summary["alarms"]) == (130, 1)


def test_a_live_source_needs_a_baseline_that_ends(tmp_path, values):
    text = SPEC.replace("baseline: {first: 50}, ", "").replace("line.csv", "line.csv, follow: true")
    assert (
        "spec.yaml:3: monitors.x.stages: each stage" in spcflow("validate", write_spec(tmp_path, text)).stderr
    )
