"""The overview of 5,000 monitors beside one of 60, at a sample a second: `python -m benchmarks.dashboard`."""

import statistics
import tempfile
import time
from pathlib import Path

import httpx

from tests.runtime.plant import Process, Site
from tests.servers import wait_until
from tests.support import free_port
from tests.web.browser import chromium, watched_page

HISTORY = 200
REPEATS = 9


def median_ms(work):
    def once():
        began = time.perf_counter()
        work()
        return 1000 * (time.perf_counter() - began)

    return statistics.median(once() for _ in range(REPEATS))


def measure(count, folder, browser):
    model = {"type": "arima", "phi": 0.8, "mean": 0, "sigma": 1}
    fields = [f"T{number:05}" for number in range(count)]
    source = {"type": "simulate", "model": model, "fields": fields, "interval": "1s"}
    site = Site(
        folder,
        sources={"plant": source | {"realtime": True, "history": HISTORY}},
        monitors={"tag": {"fields": "*", "model": model}},
        defaults={"design": {"arl0": 10_000}},
    )
    port = free_port()
    url, page = f"http://127.0.0.1:{port}/", watched_page(browser, [])

    def load():
        page.goto(url)
        page.wait_for_selector(".tile")

    def ready():
        time.sleep(1)
        return sum(each["charted"] >= HISTORY for each in site.status()["monitors"].values()) == count

    with Process(site, "--http", port), httpx.Client(base_url=url, trust_env=False) as client:
        wait_until(ready, 600)
        for path in ("status", "monitors?limit=60", "monitors?search=T0004", "history?monitor=tag/T00042"):
            taken = median_ms(lambda path=path: client.get(f"/api/{path}", timeout=60).raise_for_status())
            print(f"{count:6,} monitors  /api/{path:30} {taken:6.0f} ms")
        print(f"{count:6,} monitors  {'the overview, until its tiles show':35} {median_ms(load):6.0f} ms")
    page.context.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, chromium() as browser:
        for count in (60, 5000):
            measure(count, Path(temporary, str(count)), browser)
