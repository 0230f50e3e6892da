"""Accepting a level, incidents, and what is said when nothing is watched."""

import pytest

from spcflow.core.errors import UnavailableError
from spcflow.runtime.daemon import source_loop
from spcflow.runtime.store.database import Database
from spcflow.runtime.store.writer import ACCEPTANCE
from spcflow.spec.loader import load_spec
from tests.runtime.plant import MONITORS, readings, running
from tests.servers import wait_until
from tests.support import spcflow, spcflow_json

pytestmark = pytest.mark.usefixtures("threaded_designs")

ROWS = readings(600)


@pytest.fixture
def calm(site):
    """Its limits are too wide for a false alarm."""
    defaults = {**MONITORS["level"], "chart": {"type": "shewhart", "limit": 5}, "area": "Tank"}
    site.write(monitors={"flow": {}, "level": {"tolerance": {"upper": 50, "alarm": True}}}, defaults=defaults)
    return site


def feed_until(site, feed, first, last, **steps):
    feed.add([row | {key: row[key] + step for key, step in steps.items()} for row in ROWS[first:last]])
    wait_until(lambda: site.has_taken(last) and site.has_delivered())


def outline(site, monitor="flow"):
    return [(event["type"], event.get("reason")) for event in site.events() if event["monitor"] == monitor]


@pytest.mark.parametrize("stopped", [False, True])
def test_an_accepted_level_is_normal_and_stays_so(calm, feed, stopped):
    def accept():
        return spcflow("accept", calm.spec, "flow", "--note", "new grade").stdout

    with running(calm):
        feed_until(calm, feed, 0, 50)
        feed_until(calm, feed, 50, 200, flow=20)
        (alarm,) = spcflow_json("alarms", calm.spec)["alarms"]
        assert (alarm["active"], alarm["current_size"]) == (True, pytest.approx(20, abs=2))
        if not stopped:
            assert "now" in accept()
            wait_until(lambda: len(outline(calm)) == 2)
    if stopped:
        assert "when it next starts" in accept()
    with running(calm):
        feed_until(calm, feed, 200, 400, flow=20)
        flow = calm.status()["monitors"]["flow"]
    assert (flow["status"], flow["usual"]) == ("in control", pytest.approx(20, abs=2))
    assert outline(calm) == [("raised", None), ("cleared", "accepted")]
    line, moved = spcflow_json("audit", calm.spec, "flow")["audit"][-2:]
    assert (moved["action"], moved["offset"]) == ("new level", pytest.approx(20, abs=2))
    assert (line["action"], line["note"], line["alarm"]) == ("accept", "new grade", alarm["id"])
    assert "cleared, accepted" in spcflow("alarms", calm.spec).stdout


def test_only_the_alarm_that_was_seen_can_be_accepted(calm, feed):
    with running(calm):
        feed_until(calm, feed, 0, 50, level=60)
        assert "nothing to accept" in spcflow("accept", calm.spec, "flow").stderr
        (outside,) = (event["id"] for event in calm.events() if event["chart"] == "tolerance")
        assert "change 'tolerance'" in spcflow("accept", calm.spec, outside).stderr
        feed_until(calm, feed, 50, 100, flow=20)
        seen = calm.status()["monitors"]["flow"]["alarm"]
        feed_until(calm, feed, 100, 150, flow=-40)
        result = spcflow("accept", calm.spec, seen)
        assert (result.exit_code, "already ended" in result.stderr) == (2, True)
        # As if the order had been given just before the second upset was committed.
        with Database(calm.state) as database, database.writing() as sql:
            sql.execute("INSERT INTO facts VALUES (?, '\"flow\"')", (ACCEPTANCE + seen,))
        wait_until(lambda: spcflow_json("audit", calm.spec)["audit"][-1]["action"] == "accept failed")
    assert outline(calm) == [("raised", None), ("cleared", "superseded"), ("raised", None)]


def test_an_incident_is_listed_in_first_out_order_and_acknowledged_as_one(calm, feed):
    with running(calm):
        feed_until(calm, feed, 0, 50)
        feed_until(calm, feed, 50, 55, level=20)
        feed_until(calm, feed, 55, 80, level=20, flow=20)
        feed_until(calm, feed, 80, 400)
        feed_until(calm, feed, 400, 410, flow=20)
    (incident,) = spcflow_json("incidents", calm.spec)["incidents"]
    assert (incident["area"], [alarm["monitor"] for alarm in incident["alarms"]]) == (
        "Tank",
        ["level", "flow"],
    )
    assert "First out: level" in spcflow("incidents", calm.spec).stdout
    assert spcflow("ack", calm.spec, incident["id"]).stdout == "Acknowledged 2 alarms.\n"
    assert spcflow("incidents", calm.spec, "--unacknowledged").stdout == "No incidents.\n"
    assert [alarm["index"] for alarm in spcflow_json("alarms", calm.spec, "--unacknowledged")["alarms"]] == [
        401
    ]


def test_nothing_is_in_control_once_the_daemon_has_stopped(calm, feed):
    with running(calm):
        feed_until(calm, feed, 0, 50)
        assert "2 in control" in spcflow("status", calm.spec).stdout
    flow = calm.status()["monitors"]["flow"]
    assert (flow["status"], flow["stale_reason"]) == ("stale", "stopped")


@pytest.mark.usefixtures("quick_retries")
def test_a_source_that_stays_down_makes_its_monitors_stale(calm, feed, monkeypatch):
    kind, down = type(load_spec(calm.spec).sources["plant"]), []
    read = kind.read

    def unreliable(source, context):
        for batch in () if down else read(source, context):
            yield batch
            if down:
                break
        raise UnavailableError("no route")

    monkeypatch.setattr(kind, "read", unreliable)
    monkeypatch.setattr(source_loop, "SOURCE_PATIENCE", 0.3)
    with running(calm):
        feed_until(calm, feed, 0, 50)
        down.append(True)
        feed.add(ROWS[50:51])
        assert "source 'plant' is down: no route" in wait_until(calm.events)[0]["message"]
        down.clear()
        feed_until(calm, feed, 51, 60)
    assert [kind for kind, _ in outline(calm)] == ["stale", "resumed"]
    assert outline(calm)[0][1] == "source"


@pytest.mark.parametrize("keeps_state", [False, True])
def test_a_source_that_fails_tells_the_sinks_before_the_run_ends(calm, feed, keeps_state, monkeypatch):
    calm.write(sources={"plant": feed.source | {"follow": False}})
    monkeypatch.setattr(type(load_spec(calm.spec).sources["plant"]), "read", lambda *_: 1 / 0)
    assert spcflow("run", calm.spec, *(["--state", calm.state] if keeps_state else [])).exit_code == 1
    assert outline(calm) == [("stale", "source")]
