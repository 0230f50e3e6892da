"""A joint monitor's tags all go to one partition, whichever worker has that."""

import pytest

from tests.cluster.test_worker import Bench, alone, by_id
from tests.monitor.joint.unit import JOINT, timed, upset
from tests.monitor.rig import cut


@pytest.mark.parametrize("keys", [{}, {"every": 10}, {"by": "line"}])
def test_a_cluster_gives_the_events_of_one_daemon(tmp_path, keys):
    monitors = {"unit": JOINT | keys}
    whole = timed(upset(800), {"line": ["A"] * 800})
    bench, batches = Bench(tmp_path, monitors), [cut(whole, row, row + 100) for row in range(0, 800, 100)]
    for batch in batches:
        bench.send(messages := bench.messages([batch]))
        assert len(messages) == 1
        bench.start(monitors)
    expected = alone(bench.monitor_set(), batches)
    assert sorted(bench.events, key=by_id) == expected
    assert {event["contributors"][0]["field"] for event in expected} == {"temp"}
