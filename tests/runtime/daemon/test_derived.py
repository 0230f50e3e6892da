"""Derived fields through the commands, the daemon and the forwarder. All the data is simulated."""

import json

import numpy as np
import pandas as pd
import pytest

from spcflow.cluster.message import SampleMessage
from spcflow.core.source import Source
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.registry import default_registry
from spcflow.runtime.replay import replay
from spcflow.runtime.store.reader import StoreReader
from spcflow.spec.derived import check_derived
from spcflow.spec.loader import load_spec
from tests.cluster.rig import Cluster
from tests.runtime.daemon.mill import FLOW, moment
from tests.runtime.plant import Site, by_monitor, running
from tests.servers import Mosquitto, Tansu, wait_until
from tests.sources.derived.rig import GIVEN, spec_of, wide
from tests.support import spcflow, spcflow_json, write_spec

DERIVED = {
    "dp": "{Inlet pressure} - {Outlet pressure}",
    "flow": "rate(total, 1s)",
    "loss": "dp / flow^2",
    "running": "speed > 10",
    "batch size": "20 * speed",
}
LEARNS = {"baseline": {"first": 100}, "model": "iid"}
MONITORS = {
    "pump": LEARNS | {"fields": ["dp", "lo*"], "when": {"running": True}},
    "outlet": LEARNS
    | {"field": "Outlet pressure", "model": {"type": "arima", "inputs": ["flow"], "order": [0, 0, 0]}},
    "faults": LEARNS | {"model": "poisson", "chart": "u", "size": "batch size"},
}


@pytest.fixture(scope="module")
def plant():
    """The source's own columns, and the derived ones as pandas works them out."""
    rng, count = np.random.default_rng(3), 400
    own = pd.DataFrame({"time": list(map(moment, range(count)))})
    own["speed"] = np.where(np.arange(count) // 30 == 7, 5, 50)
    own["total"] = rng.integers(90, 110, count).cumsum()
    own["Inlet pressure"] = rng.integers(900, 920, count) + 40 * (np.arange(count) > 300)
    own["Outlet pressure"], own["faults"] = rng.integers(400, 420, count), rng.poisson(own.speed / 5)
    dp, flow = own["Inlet pressure"] - own["Outlet pressure"], own.total.diff()
    more = {
        "dp": dp,
        "flow": flow,
        "loss": dp / flow**2,
        "running": 1 * (own.speed > 10),
        "batch size": 20 * own.speed,
    }
    return own, own.assign(**more)


def site_of(folder, frame, derived, monitors=MONITORS):
    source = {"type": "csv", "path": "data.csv", "derived": derived}
    site = Site(folder, sources={"plant": source}, monitors=monitors, defaults={"design": {"arl0": 30}})
    frame.to_csv(folder / "data.csv", index=False)
    return site


def run(site, *arguments):
    result = spcflow("run", site.spec, *arguments)
    assert result.exit_code == 0, result.output
    return by_monitor(site.events())


def test_derived_fields_give_the_events_of_columns_wherever_a_field_may_stand(
    tmp_path, plant, threaded_designs
):
    own, whole = plant
    expected = run(site_of(tmp_path / "columns", whole, None))
    assert expected.keys() == {"pump/dp", "pump/loss", "outlet", "faults"}
    assert run(site_of(tmp_path / "derived", own, DERIVED)) == expected
    for rows in (150, 151, 400):
        found = run(site := site_of(tmp_path / "resumed", own[:rows], DERIVED), "--state", site.state)
    assert found == expected


def test_a_file_with_one_value_a_row_gives_the_same_across_restarts(tmp_path, plant, threaded_designs):
    own, whole = plant
    monitors = {"pump": MONITORS["pump"] | {"fields": ["dp", "loss"]}}
    expected = run(site_of(tmp_path / "columns", whole, None, monitors))
    rows = own.melt("time", var_name="tag").sort_values("time", kind="stable")
    for count in (753, 1002, len(rows)):
        found = run(
            site := site_of(tmp_path / "long", rows[:count], DERIVED, monitors), "--state", site.state
        )
    assert found == expected


def test_a_baselines_file_gets_them_too_and_backtest_and_browse_show_them(tmp_path, plant):
    own, whole = plant
    site = site_of(tmp_path, own, DERIVED, {"loss": {"baseline": {"path": "normal.csv"}, "model": "iid"}})
    own[:200].to_csv(tmp_path / "normal.csv", index=False)
    np.testing.assert_allclose(
        replay(load_spec(site.spec)).baselines["loss"].values[-199:], whole.loss[1:200]
    )
    assert spcflow_json("backtest", site.spec)["monitors"]["loss"]["charted"] == 399
    site.write(sources={"plant": site.keys["sources"]["plant"] | {"derived": DERIVED | {"odd": "spede"}}})
    report = spcflow_json("browse", site.spec)["sources"]["plant"]
    flow = report["fields"]["flow"]
    assert (flow["value"], flow["missing"], flow["derived"]) == (whole.flow[399], 1, "rate(total, 1s)")
    assert report["notes"] == ["the derived field 'odd' has no values, as 'spede' has none"]


def test_a_third_partys_source_sees_only_its_own_fields_and_cursor():
    asked = []

    def script(context):
        asked.append((context.wanted.fields, context.wanted.derived))
        yield wide([1], a=[5])
        yield wide([1], b=[3])
        yield wide([2], a=[9], b=[1], d=[-1])

    spec = spec_of({"d": "a - b"}, script)
    assert [value for trace in replay(spec).traces for value in trace.value] == [2, 8]
    assert asked == [(("a", "b"), ())] and "derived" not in spec.sources["s"].model_dump()


def test_a_plugin_keeps_an_option_of_its_own_by_that_name():
    class Own(Source):
        derived: bool = True

        def read(self, context):
            yield from ()

    assert not list(check_derived("own", Own()))


def test_only_the_monitors_that_read_a_changed_expression_start_afresh(mill):
    def edit(controls, **derived):
        mill.reload(controls, sources={"plant": mill.source | {"derived": derived}})
        mill.feed(10, "all/flow")
        return {name: own["samples"] for name, own in mill.status()["monitors"].items()}

    mill.write(monitors={"all": GIVEN | {"fields": ["flow", "x*"]}})
    with running(mill) as controls:
        mill.feed(10, "all/flow")
        assert edit(controls, x1="diff(flow)", x2="2 * half", half="flow / 2") == {
            "all/flow": 20,
            "all/x1": 10,
            "all/x2": 10,
        }
        assert edit(controls, x1="DIFF( (flow) )", x2="2 * half", half="flow / 3") == {
            "all/flow": 30,
            "all/x1": 20,
            "all/x2": 10,
        }
        assert mill.status()["monitors"]["all/x1"]["missing"] == 1
        assert edit(controls) == {"all/flow": 40}
        assert edit(controls, x1="diff(flow)") == {"all/flow": 50, "all/x1": 30}
        assert mill.status()["monitors"]["all/x1"]["missing"] == 2


def test_a_monitor_is_new_when_the_field_that_pauses_it_is_changed(mill):
    def with_limit(limit):
        source = mill.source | {"derived": {"runs": f"on > {limit}"}}
        mill.write(sources={"plant": source}, monitors={"flow": FLOW | {"when": {"runs": 1}}, "other": GIVEN})

    with_limit(0)
    with running(mill):
        mill.feed(120)
    with_limit(0.5)
    changes = spcflow_json("validate", mill.spec, "--state", mill.state)["monitors"]
    assert {name: each["change"] for name, each in changes.items()} == {"flow": "reset", "other": "kept"}


def test_the_forwarder_sends_them_and_carries_on_from_its_state(tmp_path):
    with Tansu() as broker:
        sources = {"file": {"type": "csv", "path": "data.csv", "derived": {"d": "diff(a)"}}}
        spec = Cluster(tmp_path, broker, sources=sources, monitors={"d": GIVEN}).spec
        for text in ("a\n1\n3\n", "a\n1\n3\n8\n"):
            (tmp_path / "data.csv").write_text(text)
            assert spcflow("forward", spec).exit_code == 0
        sent = [
            each.value()
            for each in broker.messages("spcflow-samples")
            if each.value().startswith(b"spcflow1")
        ]
    batches = [batch for message in sent if (batch := SampleMessage.decode(message).batch)]
    np.testing.assert_equal(np.hstack([batch.values[0] for batch in batches]), [np.nan, 2, 5])


def test_validate_points_at_every_fault(tmp_path):
    (tmp_path / "data.csv").write_text("feed_a,feed_b,FT-101\n1,2,3\n")
    spec = write_spec(
        tmp_path,
        """
        sources:
          plant:
            type: csv
            path: data.csv
            derived:
              ratio: feed_a / feed_bb
              cut: 2 * FT-101
              open: (feed_a + 1
              egg: hen + 1
              hen: lag(egg)
              feed_b: feed_a
              parted: {expression: diff(feed_a), by: lane}
        monitors:
          ration: {baseline: {first: 100}}
        """,
    )
    faults = json.loads(spcflow("validate", spec, "--json").stdout)["faults"]
    assert [(each["line"], each["message"].split(": ", 1)[1], each["cure"][:35]) for each in faults] == [
        (
            6,
            "at character 10 of \"feed_a / feed_bb\": the source has no field 'feed_bb'",
            "Did you mean 'feed_b'?",
        ),
        (
            7,
            "at character 5 of \"2 * FT-101\": the source has no field 'FT'",
            "Put braces around the name: {FT-101",
        ),
        (8, "at the end of \"(feed_a + 1\": a ')' is missing", "Add it."),
        (9, "it is derived from itself: egg reads hen reads egg", "Break the circle."),
        (11, "the source has a field of this name already", "Rename the derived one."),
        (12, "the source has no field 'lane'", "Choose from: FT-101, cut, egg, feed"),
        (14, "the source 'plant' has no field 'ration'", "Did you mean 'ratio'?"),
    ]


def test_inputs_on_topics_of_their_own_are_matched_across_a_restart(tmp_path, threaded_designs):
    def publish(*messages):
        for topic, second, value in messages:
            broker.publish(f"plant/{topic}", [{"time": moment(second), "value": value}])

    with Mosquitto() as broker:
        source = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port, "topic": "plant/#"}
        derived = {"d": "diff(inlet - {filter/outlet})"}
        site = Site(tmp_path, sources={"plant": source | {"derived": derived}}, monitors={"d": GIVEN})
        with running(site):
            publish(("inlet", 0, 10), ("filter/outlet", 0, 5), ("inlet", 1, 30), ("filter/outlet", 1, 24))
            publish(("inlet", 2, 50))
            wait_until(lambda: site.has_taken(2))
        with running(site):
            publish(("filter/outlet", 2, 42))
            wait_until(lambda: site.has_taken(3))
    with StoreReader(site.state) as reader:
        np.testing.assert_equal(reader.history("d").value, [np.nan, 1, 2])


def test_a_joint_monitor_takes_them_and_is_new_when_one_is_changed(tmp_path, plant):
    def load(expression):
        monitors = {"unit": {"joint": True, "fields": ["d*", "Outlet pressure"], "baseline": {"first": 200}}}
        return load_spec(site_of(tmp_path, plant[0], {"dp": expression}, monitors).spec)

    def blobs(spec, saved=None):
        monitors = MonitorSet(spec.monitors, default_registry(), saved=saved)
        return [notice.action for notice in monitors.start().notices], monitors.save()

    spec = load(DERIVED["dp"])
    alarm = next(each for each in replay(spec).events if each.type == "raised" and 300 < each.index < 304)
    assert alarm.details["contributors"][0]["field"] == "dp"
    saved = blobs(spec)[1]
    assert (blobs(spec, saved)[0], blobs(load("2 * {Inlet pressure}"), saved)[0]) == ([], ["reset"])
