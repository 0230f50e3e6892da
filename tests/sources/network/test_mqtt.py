import pytest

from spcflow.testing.sources import check_source
from tests.servers import HOST, Certificates, Mosquitto
from tests.sources.network.helpers import expect_outage, labels, notes, nulls, reading, source, times
from tests.support import spcflow, write_spec


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server


def mqtt(broker, topic="line/#", **options):
    return source("mqtt", **{"host": HOST, "port": broker.port, "topic": topic, **options})


def test_conformance(broker):
    check_source(
        mqtt(broker),
        lambda values: broker.publish("line/flow", nulls(values)),
        "flow",
        supply_at=lambda time, value: broker.publish("line/flow", [{"ts": time, "value": value}]),
    )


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
        assert "has lost our session" in read.next().notes[0]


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


def test_a_gateway_that_sends_only_its_changes(broker):
    def message(time, **values):
        return {
            "timestamp": time + 9,
            "values": [{"id": k, "v": v, "q": v > 0, "t": time} for k, v in values.items()],
        }

    plugin = mqtt(broker, records="values", tag="id", value="v", quality="q", time="t")
    with reading(plugin, "flow") as read:
        read.next()
        broker.publish(
            "line", [message(1.7e12, flow=0.1, rpm=500), message(1.8e12, rpm=501), message(1.9e12, flow=-1)]
        )
        assert nulls(read.until("flow", 2)) == [0.1, None]
    assert times(read) == [1.7e9, 1.9e9]


def test_overlapping_filters_give_each_message_once():
    with Mosquitto() as broker:
        broker.stop()
        broker.settings = ("allow_duplicate_messages true",)
        broker.start()
        with reading(mqtt(broker, ["a/#", "a/flow", "b/+/flow", "b/1/+"]), "flow", "x") as read:
            read.next()
            for value, topic in enumerate(["a/flow", "b/1/flow", "b/2/x", "b/2/flow"]):
                broker.publish(topic, [value])
            assert read.until("flow", 3) == [0, 1, 3] and not read.values("x")


def test_a_grant_of_qos_0_is_noted():
    with Mosquitto("max_qos 0") as broker, reading(mqtt(broker), "flow") as read:
        assert "only QoS 0 for line/#" in read.next().notes[0]


def test_one_client_id_twice_in_a_spec_is_refused(tmp_path):
    text = """
        sources:
          plant: {type: mqtt, topic: a, client_id: line1}
        monitors:
          a: {baseline: {first: 100}}
        sinks:
          same: {type: mqtt, host: 127.0.0.1, port: 1883, client_id: line1}
          other: {type: mqtt, port: 1884, client_id: line1}
    """
    result = spcflow("validate", write_spec(tmp_path, text))
    assert result.exit_code == 2 and result.stderr.count("has this id too") == 1
    assert "spec.yaml:6:" in result.stderr and "the source 'plant'" in result.stderr


def test_a_rival_with_our_id_is_named_as_the_likely_cause(broker):
    plugin, reasons = mqtt(broker, client_id="twin"), []
    for _ in range(2):
        with reading(plugin) as ours:
            ours.next()
            with reading(plugin):
                reasons.append(expect_outage(ours))
    assert ["another client has our id, 'twin'" in reason for reason in reasons] == [False, True]


def test_the_repeated_hour_is_told_apart_across_a_restart(broker):
    plugin, cursor, seen = mqtt(broker, timezone="Europe/Oslo"), None, []
    for clocks in (["01:40", "02:00", "02:20", "02:40", "02:00"], ["02:20", "02:40", "03:00"], ["09:00"]):
        with reading(plugin, "flow", cursor=cursor) as read:
            read.next()
            broker.publish("line", [{"Time": f"2024-10-27T{clock}:00", "flow": 1} for clock in clocks])
            read.until("flow", len(clocks))
        cursor, seen = read.cursor, seen + times(read)
    assert [time - seen[0] for time in seen[:-1]] == list(range(0, 8 * 1200, 1200))
    assert cursor.keys() == {"topics", "receipts"}
