"""Causes and stages on a cluster."""

import numpy as np

from tests.cluster.status.test_actions import do


def test_a_cause_reaches_every_reader_and_outlives_its_worker(bench):
    bench.restart(causes=["Worn tool"], actions=["Held the lot"])
    bench.feed(a=np.r_[np.zeros(5), np.full(3, 50.0)])
    do(bench, "ack", "a", "--cause", "worn tool", "--action", "Held the lot")
    bench.kill()
    (alarm,) = do(bench, "alarms", "a")["alarms"]
    assert (alarm["cause"], alarm["action"]) == ("Worn tool", "Held the lot")
    assert [line["action"] for line in do(bench, "audit", "a")["audit"]].count("cause") == 1
    with bench.reader() as reader:
        assert reader.choices() == {"causes": ["Worn tool"], "actions": ["Held the lot"]}


def test_stages_begin_where_they_do_in_a_daemon(bench):
    staged = {
        "baseline": {"first": 40},
        "stages": [61],
        "model": "iid",
        "chart": {"type": "shewhart", "limit": 5},
    }
    bench.restart(monitors={"a": staged})
    values = (
        np.random.default_rng(0).normal(size=130) + 30 * (np.arange(130) >= 60) + 20 * (np.arange(130) == 119)
    )
    bench.feed(a=values[:80])
    bench.kill()
    bench.feed(a=values[80:])
    assert [alarm["index"] for alarm in do(bench, "alarms", "a")["alarms"]] == [120]
