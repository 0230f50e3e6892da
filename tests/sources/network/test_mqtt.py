import pytest

from spcflow.testing.sources import check_source
from tests.servers import HOST, Certificates, Mosquitto
from tests.sources.network.helpers import expect_outage, labels, notes, nulls, reading, source, times


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server


def mqtt(broker, topic="line/#", **options):
    return source("mqtt", **{"host": HOST, "port": broker.port, "topic": topic, **options})


def test_conformance(broker):
    check_source(mqtt(broker), lambda values: broker.publish("line/flow", nulls(values)), "flow")


def test_wildcards_json_paths_and_unreadable_messages(broker):
    with reading(mqtt(broker, "line/+/data", time="$.at[0]"), "a/data/pump.bar") as read:
        read.next()
        broker.publish("line/b/data", [{"at": [1], "pump": {"bar": 9}}])
        broker.publish("line/a/data", ["{torn", b"\xff", "1" * (1 << 21), {"at": [5], "pump": {"bar": 2}}])
        assert read.until("a/data/pump.bar", 1) == [2]
    assert times(read) == [5]
    assert "line/a/data" in notes(read) and "not valid JSON" in notes(read)


def test_a_retained_message_gives_state_but_no_sample(broker):
    broker.publish("line/flow", [1], retain=True)
    broker.publish("line/state", ["running"], retain=True)
    with reading(mqtt(broker), "flow", labels=("state",)) as read:
        read.next()
        broker.publish("line/flow", [2], retain=True)
        assert read.until("flow", 1) == [2]
    assert labels(read, "state") == ["running"]


def test_a_backlog_survives_the_brokers_restart(broker):
    with reading(mqtt(broker), "flow") as read:
        read.next()
        broker.stop()
        expect_outage(read, "lost")
    broker.start()
    broker.publish("line/flow", [7] * 300 + list(range(300)))
    with reading(mqtt(broker), "flow", cursor=read.cursor) as read:
        assert read.until("flow", 600) == [7] * 300 + list(range(300))
    assert times(read) == sorted(set(times(read)))
    assert len(read.cursor["receipts"]) < 600


def test_a_lost_session_is_reported(broker):
    with reading(mqtt(broker), "flow") as read:
        read.next()
    broker.kill()
    broker.start()
    with reading(mqtt(broker), "flow", cursor=read.cursor) as read:
        assert "forgotten" in read.next().notes[0]


def test_a_topic_that_left_the_spec_is_dropped(broker):
    with reading(mqtt(broker, "old/flow"), "flow") as read:
        read.next()
    with reading(mqtt(broker, "new/flow"), "flow", cursor=read.cursor) as read:
        read.next()
        broker.publish("old/flow", [1])
        broker.publish("new/flow", [2])
        assert read.until("flow", 1) == [2]


def test_a_reader_with_no_state_leaves_the_daemons_session_alone(broker):
    plugin = mqtt(broker, client_id="plant1")
    with reading(plugin, "flow") as daemon, reading(plugin, "flow", identity="", acknowledge=False) as guest:
        daemon.next(), guest.next()
        broker.publish("line/flow", range(50))
        assert daemon.until("flow", 50) == guest.until("flow", 50) == list(range(50))


def test_tls_and_credentials(tmp_path):
    broker, files = Mosquitto(), Certificates(tmp_path)
    login = {"port": broker.guarded(files, "spc", "s3cret"), "username": "spc", "password": "s3cret"}
    with broker:
        with reading(mqtt(broker, **login, tls=vars(files)), "flow") as read:
            read.next()
            broker.publish("line/flow", [1])
            assert read.until("flow", 1) == [1]
        with reading(mqtt(broker, **login, tls="true")) as read:
            expect_outage(read, "certificate verify failed")
        with reading(mqtt(broker, **login | {"password": "wrong"}, tls=vars(files))) as read:
            expect_outage(read, "Not authorized")
