"""Kills a daemon at random moments while data arrives. The benchmark runs this at full length."""

import random
import threading
import time

from tests.runtime.plant import Process, Site, by_monitor, readings

ROWS_PER_LIFE = 240


def survive_kills(folder, feeds, database, kills, seed=0):
    """Assert that a daemon killed so often ends with the events of one that was not, and count them.

    `feeds(name)` makes a feed for each of the two runs.
    """
    rows, rng = readings(ROWS_PER_LIFE * kills, seed), random.Random(seed)
    calm = Site(folder / "calm", sources={"plant": (feed := feeds("calm")).source})
    with Process(calm) as daemon:
        daemon.wait_connected()
        feed.add(rows)
        daemon.finish(len(rows))

    table = f"events_{feed.source['type']}"
    sinks = {"table": {"type": "sql", "url": database.url, "table": table}}
    site = Site(folder / "killed", sources={"plant": (feed := feeds("killed")).source}, sinks=sinks)
    for life in range(kills):
        feeder = threading.Thread(target=_trickle, args=(feed, rows[life * ROWS_PER_LIFE :][:ROWS_PER_LIFE]))
        with Process(site) as daemon:
            # A broker keeps nothing for a client that has never subscribed.
            if life == 0 or rng.random() < 0.85:
                daemon.wait_connected()
            # Some lives outlast the designs, or every kill would find the monitors still learning.
            if life == kills // 3:
                daemon.wait_until(lambda life=life: site.has_taken(life * ROWS_PER_LIFE))
            feeder.start()
            time.sleep(rng.uniform(0, 0.8))
        feeder.join()
    with Process(site) as daemon:
        daemon.finish(len(rows))

    expected = by_monitor(calm.events())
    assert all(len(events) > 5 * kills for events in expected.values())
    assert by_monitor(site.events()) == expected
    stored = [identifier for (identifier,) in database.execute(f"SELECT id FROM {table} ORDER BY seq")]
    assert stored == [event["id"] for event in site.events()]
    return len(stored)


def _trickle(feed, rows):
    for first in range(0, len(rows), 8):
        feed.add(rows[first : first + 8])
        time.sleep(0.015)
