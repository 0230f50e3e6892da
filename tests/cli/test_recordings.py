"""`--data` stands in for a source. No server is ever running here."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from spcflow.runtime.recordings import with_recordings
from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from spcflow.spec.testing import Recording
from tests.support import free_port, spcflow, spcflow_json, write_spec

GIVEN = {"model": {"type": "iid", "mean": 0, "sigma": 1}, "chart": "shewhart"}
VALUES = np.random.default_rng(1).normal(size=60).round(3).tolist()
TIMES = [datetime(2024, 3, 1) + timedelta(minutes=minute) for minute in range(60)]


def mqtt(**options):
    return {"type": "mqtt", "host": "127.0.0.1", "port": free_port(), "topic": "plant", **options}


def spec(folder, sources, monitors=None):
    return write_spec(folder, json.dumps({"sources": sources, "monitors": monitors or {"flow": GIVEN}}))


def table(path, header="time,flow", row="{time},{value}", rows=60):
    lines = [row.format(time=time, value=value) for time, value in zip(TIMES[:rows], VALUES, strict=False)]
    path.write_text("\n".join([header, *lines]).lstrip() + "\n")
    return path


def charted(*arguments):
    return {name: each["charted"] for name, each in spcflow_json("backtest", *arguments)["monitors"].items()}


@pytest.mark.parametrize(
    "sources",
    [
        {},
        {"plant": mqtt(time="ts", tag="name", quality="q")},
        {"plant": {"type": "csv", "path": "live.csv", "follow": True}},
        {"plant": {"type": "xlsx", "path": "other.xlsx", "sheet": "Data"}},
        {"plant": {"type": "sql", "url": "sqlite:///none.db", "table": "lab", "time": "taken_at"}},
        {"plant": {"type": "modbus", "host": "127.0.0.1", "port": free_port(), "registers": {"flow": 0}}},
        {"plant": {"type": "simulate", "realtime": True, "interval": "1s", "fields": "flow"}},
    ],
    ids=lambda sources: sources.get("plant", {}).get("type"),
)
def test_a_file_stands_in_for_any_source(tmp_path, sources):
    assert charted(spec(tmp_path, sources), "--data", table(tmp_path / "a.csv")) == {"flow": 60}


def test_the_options_of_messages_apply_to_a_file_that_has_their_columns(tmp_path):
    source = mqtt(time="at", tag="id", value="v", quality="q", good="fine", timezone="Asia/Tokyo")
    row = '{{"sent": "{time:%Y-%m-%d}", "at": "{time}", "id": "flow", "v": {value}, "q": "fine"}}'
    data = table(tmp_path / "a.jsonl", "", row)
    data.write_text(data.read_text().replace("fine", "poor", 1))
    loaded = with_recordings(load_spec(spec(tmp_path, {"plant": source})), [Recording(path=data)])
    summary = replay(loaded).summaries["flow"]
    assert (summary.charted, summary.missing, summary.time) == (59, 1, "2024-03-01T00:59:00+09:00")


def test_a_file_source_keeps_its_options(tmp_path):
    source = {"type": "csv", "path": "live.csv", "follow": True, "missing": str(VALUES[3])}
    assert charted(spec(tmp_path, {"plant": source}), "--data", table(tmp_path / "a.csv")) == {"flow": 59}


def test_a_block_gives_the_file_options_of_its_own(tmp_path):
    path, data = spec(tmp_path, {"plant": mqtt()}), table(tmp_path / "a.csv")
    assert charted(path, "--data", f"{{path: {data}, missing: {VALUES[3]}}}") == {"flow": 59}


def test_a_folder_is_read_whole(tmp_path):
    (folder := tmp_path / "in").mkdir()
    table(folder / "a.jsonl", "", '{{"flow": {value}}}')
    table(folder / "b.jsonl", "", '{{"flow": {value}1}}', rows=10)
    assert charted(spec(tmp_path, {"plant": mqtt()}), "--data", folder) == {"flow": 70}


def test_a_baseline_file_is_read_as_it_will_be_live(tmp_path):
    table(tmp_path / "good.csv")
    monitor = {"baseline": {"path": "good.csv"}, "model": "iid", "chart": "shewhart"}
    path = spec(tmp_path, {"plant": mqtt(time="ts")}, {"flow": monitor})
    assert charted(path, "--data", table(tmp_path / "a.csv", "ts,flow")) == {"flow": 60}


@pytest.fixture
def three(tmp_path):
    sources = {"a": mqtt(), "b": mqtt(), "c": {"type": "simulate", "fields": "flow", "samples": 7}}
    return spec(tmp_path, sources, {name: GIVEN | {"source": name, "field": "flow"} for name in sources})


def test_several_sources(three, tmp_path):
    long, short = table(tmp_path / "x=1.csv"), table(tmp_path / "short.csv", rows=40)
    assert charted(three, "--data", long) == {"a": 60, "b": 60, "c": 7}
    assert charted(three, "--data", long, "--data", f"b={short}") == {"a": 60, "b": 40, "c": 7}
    assert charted(three, "--data", long, "--data", f"c={short}") == {"a": 60, "b": 60, "c": 40}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "--data a=FILE"),
        (["a=a.csv"], "--data b=FILE"),
        (["d=a.csv"], "there is no source named 'd'"),
        (["a.csv", "a.csv"], "Say which source each is for"),
        (["a=a.csv", "a=a.csv"], "several files are given for the source 'a'"),
        (["none.csv"], "none.csv: there is no such file"),
        (["other.csv"], "other.csv:1: there is no column 'flow'"),
        (["{path: a.csv, date_ordr: dmy}"], "Did you mean 'date_order'?"),
        (["{source: a}"], "SOURCE=FILE"),
        (["-"], "a pipe cannot stand in for several"),
    ],
)
def test_faults_are_explained(three, tmp_path, monkeypatch, data, message):
    monkeypatch.chdir(tmp_path)
    table(tmp_path / "a.csv")
    table(tmp_path / "other.csv", "time,level")
    result = spcflow("backtest", three, *(f"--data={each}" for each in data))
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_derived_field_is_worked_out_from_the_stand_in(tmp_path):
    path = spec(tmp_path, {"plant": mqtt(derived={"half": "flow / 2"})}, {"half": GIVEN})
    assert charted(path, "--data", table(tmp_path / "a.csv")) == {"half": 60}


def test_a_backtest_gives_the_individuals_chart_new_limits_in_each_stage(tmp_path):
    values = np.r_[VALUES, np.add(VALUES, 50)]
    values[[50, 110]] += 9
    (tmp_path / "a.csv").write_text("\n".join(["flow", *map(str, values), ""]))
    path = spec(
        tmp_path,
        {"plant": mqtt()},
        {"flow": GIVEN | {"model": "iid", "stages": [61], "baseline": {"first": 45}}},
    )
    assert spcflow_json("backtest", path, "--data", tmp_path / "a.csv")["total"]["individuals"] == 2
