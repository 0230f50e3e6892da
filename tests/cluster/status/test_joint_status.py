"""A joint monitor, as a cluster's operators see it."""

import httpx

from spcflow.connectors.listener import Listener
from spcflow.connectors.serving import serve
from spcflow.web.server import create_app
from tests.monitor.joint.unit import JOINT, upset
from tests.support import free_port, spcflow


def test_the_dashboard_ranks_its_tags_after_a_kill_and_its_level_can_be_accepted(bench):
    tags = upset(900, size=12.0, span=slice(600, None))
    bench.restart(monitors={"a": JOINT})
    bench.feed(**{tag: values[:605] for tag, values in tags.items()})
    bench.kill()
    bench.feed(**{tag: values[605:750] for tag, values in tags.items()})
    listener = Listener(listen=free_port())
    with (
        bench.reader() as reader,
        serve(create_app(reader, reader, listener), listener),
        httpx.Client(base_url=f"http://{listener.listen}", trust_env=False, timeout=60) as web,
    ):
        page = web.get("/api/monitor?monitor=a").json()
    (alarm,), bars = page["active"], page["contributions"]["bars"]
    assert (alarm["current_contributors"][0]["field"], bars[0]["name"]) == ("temp", "temp")

    assert spcflow("accept", bench.path, "a").exit_code == 0
    bench.feed(**{tag: values[750:] for tag, values in tags.items()})
    assert [event.details.get("reason") for event in bench.sent()] == [None, "accepted"]
    assert bench.statuses()["a"] == ("in control", None)
