"""State that a release stored carries on as if its run had never stopped."""

import json
import shutil
from pathlib import Path

import pytest

from spcflow.cluster.message import partition_of
from spcflow.core.chart import Chart
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.state import codec
from spcflow.registry import default_registry
from spcflow.runtime.store.database import Database
from spcflow.runtime.store.reader import StoreReader
from spcflow.runtime.store.schema import MIGRATIONS
from spcflow.runtime.store.writer import Checkpoint, StoreWriter
from spcflow.spec.loader import load_spec
from tests.cluster.rig import State
from tests.compatibility import later_kinds, runs
from tests.compatibility.plant import MONITORS, ROWS, STOPPED_AT
from tests.runtime.plant import Site, running
from tests.servers import wait_until

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(folder.name for folder in HERE.glob("format_*")))
def frozen(request):
    return HERE / request.param


@pytest.fixture
def site(frozen, tmp_path):
    site = Site(tmp_path, **json.loads((frozen / "plant.yaml").read_text()))
    shutil.copy(frozen / "plant.csv", tmp_path)
    return site


def test_each_format_is_frozen():
    assert all((HERE / f"format_{number + 1}").is_dir() for number in range(len(MIGRATIONS)))


def test_the_plant_has_every_chart_of_its_release():
    installed = default_registry().installed(Chart)
    built_in = {name for name, chart in installed.items() if chart.__module__.startswith("spcflow.")}
    defaults = {"auto", "cusum_shewhart", "jump_spread_level"}
    assert built_in - defaults <= MONITORS.keys() | later_kinds.MONITORS.keys()


def test_joint_and_staged_monitors_and_the_later_charts_carry_on():
    stored = runs.load_json(HERE / "later_kinds.json.gz")
    events, notices = later_kinds.carry_on(stored["monitors"], stored["saved"], stored["values"])
    assert events == stored["events"]
    assert {event[0] for event in events} >= stored["monitors"].keys() - {"learning"}
    assert set(notices) <= {"refit", "stage"}


@pytest.mark.usefixtures("threaded_designs")
def test_a_daemon_carries_on_to_the_signals_of_an_uninterrupted_run(frozen, site):
    runs.load_store(frozen / "state.sql.gz", site.state)
    with StoreReader(site.state) as reader:
        audited = len(reader.audit())
        (alarm,) = reader.alarms(["alarmed"], active=True)
    with running(site):
        wait_until(lambda: runs.has_read(site, ROWS) and site.has_delivered())
    found, expected = runs.charted(site), json.loads((frozen / "charted.json").read_text())
    assert found.keys() == expected.keys()
    for name, run in expected.items():
        assert found[name] == {"signals": run["signals"], "sum": pytest.approx(run["sum"], rel=1e-6)}, name
    with StoreReader(site.state) as reader:
        since = [
            (line["action"], line["monitor"])
            for line in reader.audit()[:-audited]
            if line["action"] != "refit"
        ]
    assert sorted(since) == [("design", "learning"), ("design", "waiting")]
    (end,) = [event for event in site.events() if event["ends"] == alarm["id"]]
    assert end["index"] > STOPPED_AT + 10


def test_a_worker_carries_on_from_a_cluster_state_and_its_messages(frozen, site):
    stored = runs.load_json(frozen / "cluster.json.gz")
    states = {partition: State(state) for partition, state in stored["states"]}
    worker, _ = runs.work(site, states, stored["taken"] + stored["waiting"])
    assert runs.signal_counts(worker) == stored["signals"]


def test_events_keep_their_ids(frozen, site):
    if frozen.name == "format_1":
        site.write(defaults=site.keys["defaults"] | {"clear_when": "quiet"})
    stored = runs.load_json(frozen / "cluster.json.gz")
    states = {partition: State(state) for partition, state in stored["states"]}
    events = runs.work(site, states, stored["waiting"])[1]
    assert sorted(event["id"] for event in events) == sorted(event["id"] for event in stored["events"])


def stored_blobs(frozen, site):
    runs.load_store(frozen / "state.sql.gz", site.state)
    with Database(site.state, owner=True) as database:
        return StoreWriter(database).states("plant")


def test_every_stored_key_keeps_its_spelling(frozen, site):
    before = stored_blobs(frozen, site)
    monitors = MonitorSet(load_spec(site.spec).monitors, default_registry(), saved=before, live=True)
    assert monitors.start().notices == []
    after = {key: blob for key, blob in (before | monitors.save()).items() if blob is not None}

    def spellings(blobs):
        parts = {key.partition("/")[0]: set() for key in blobs}
        for key, blob in blobs.items():
            parts[key.partition("/")[0]].update(*codec.unpack(blob))
        return parts

    old, new = spellings(before), spellings(after)
    assert old.keys() == new.keys()
    assert {kind: old[kind] - new[kind] for kind in old if old[kind] - new[kind]} == {}
    assert {key for key in before if key.startswith("ledger/")} <= after.keys()


@pytest.mark.parametrize("frozen", ["format_1_extended"], indirect=True)
def test_a_removed_monitor_comes_back(frozen, site):
    site.write(monitors=site.keys["monitors"] | {"removed": site.keys["monitors"]["fitted"]})
    saved = stored_blobs(frozen, site)
    monitors = MonitorSet(load_spec(site.spec).monitors, default_registry(), saved=saved, live=True)
    assert [(notice.action, notice.monitor) for notice in monitors.start().notices] == [
        ("restored", "removed")
    ]
    assert monitors.plan("removed").to_json() == monitors.plan("fitted").to_json()


@pytest.mark.usefixtures("threaded_designs")
@pytest.mark.parametrize("frozen", ["format_1"], indirect=True)
@pytest.mark.parametrize(
    ("old", "new", "action", "monitor"),
    [(b'"chart:age"', b'"chart:old"', "reset", "ewma"), (b'"window": 5', b'"widths": 5', "redesign", "glr")],
)
def test_state_that_does_not_fit_costs_one_monitor_and_is_told(
    frozen, site, caplog, old, new, action, monitor
):
    blobs = {("plant", key): blob.replace(old, new) for key, blob in stored_blobs(frozen, site).items()}
    with Database(site.state, owner=True) as database:
        StoreWriter(database).commit(Checkpoint(states=blobs), lambda _: ())
    with running(site):
        wait_until(lambda: runs.has_read(site, ROWS))
    with StoreReader(site.state) as reader:
        (line,) = [line for line in reader.audit() if line["action"] in ("reset", "redesign")]
    assert (line["action"], line["monitor"]) == (action, monitor)
    assert f"monitor '{monitor}': {line['note']}" in caplog.text
    found, expected = runs.charted(site), json.loads((frozen / "charted.json").read_text())
    assert {name for name in found if found[name]["signals"] != expected[name]["signals"]} <= {monitor}
    assert found[monitor]["signals"]


def test_monitors_keep_their_partitions():
    assert [partition_of(*names, 1000) for names in [("Flow ", None), ("flow", "A"), ("°C", None)]] == [
        807,
        750,
        957,
    ]
