"""How long another source waits while a reload changes one of 10,000 monitors. The data is simulated.

    python -m benchmarks.reload [--tags 10000] [--named] [--fitted]

A second source sends a sample whenever its last is durable. Its longest wait is taken from the reload until
the large source's monitors are at work again, by the clock and in the process's CPU time.
"""

import logging
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar

import click
import numpy as np

from benchmarks.ticking import BASELINE, FITTED, GIVEN, Designs
from spcflow.core.batch import Batch
from spcflow.core.hooks import hookimpl
from spcflow.core.source import Source, SourceContext
from spcflow.registry import default_registry
from spcflow.runtime.controls import Controls
from spcflow.runtime.daemon.loop import open_daemon
from spcflow.spec.loader import load_spec
from tests.runtime.plant import Site

WAITS: dict[int, list[tuple[float, float]]] = {}
"""By a source's number of tags: the time and the CPU time from each tick to its acknowledgement."""


class Paced(Source):
    name: ClassVar[str] = "paced"
    tags: int
    pause: float

    def read(self, context: SourceContext) -> Iterator[Batch]:
        fields, tick = tuple(f"tag{number}" for number in range(self.tags)), context.cursor or 0
        while not context.stop.wait(self.pause):
            rows, durable = 1 if tick else BASELINE, threading.Event()
            values = np.random.default_rng(tick).normal(size=(self.tags, rows))
            times, began = 1.7e9 + tick + np.arange(rows), (time.perf_counter(), time.process_time())
            yield Batch(fields, values, times, cursor=(tick := tick + rows), acknowledge=durable.set)
            while not (durable.wait(0.1) or context.stop.is_set()):
                pass
            wait = time.perf_counter() - began[0], time.process_time() - began[1]
            WAITS.setdefault(self.tags, []).append(wait)


class Plugin:
    @hookimpl
    def spcflow_sources(self) -> list[type[Source]]:
        return [Paced]


@click.command()
@click.option("--tags", default=10_000)
@click.option("--named", is_flag=True, help="Give each tag an entry in the spec, rather than one pattern.")
@click.option("--fitted", is_flag=True, help="Fit each monitor its own model, rather than give all one.")
def main(tags: int, named: bool, fitted: bool) -> None:
    def keys(name: str, pause: float, **more: object) -> dict[str, object]:
        entries = (
            {f"tag{number}": more for number in range(tags)} if named else {"m": {"fields": "*", **more}}
        )
        sources = {name: {"tags": tags, "pause": pause}, "small": {"tags": 1, "pause": 0.02}}
        return {
            "sources": {key: {"type": "paced", **options} for key, options in sources.items()},
            "defaults": {"source": name, "design": {"arl0": 1e5}, **(FITTED if fitted else GIVEN)},
            "monitors": entries | {"other": {"source": "small", "field": "tag0"}},
        }

    def settle() -> None:
        for _ in range(2):
            ticks = len(WAITS.get(tags, ()))
            while (
                len(WAITS.get(tags, ())) <= ticks
                or designs.made < designs.asked
                or daemon.health.phase != "running"
            ):
                assert not run.done(), run.result()
                time.sleep(0.05)

    edits = {
        "a label": keys("large", 1, area="north"),
        "the source's options": keys("large", 1.1),
        "the source's name": keys("renamed", 1.1),
        "every design": keys("renamed", 1.1, chart="shewhart"),
        "every monitor's samples": keys("renamed", 1.1, chart="shewhart", when={"running": 1}),
    }
    default_registry().register(Plugin(), "benchmark")
    logging.disable(logging.WARNING)
    designs, controls = Designs(), Controls()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        site = Site(Path(folder), **keys("large", 1))
        with open_daemon(load_spec(site.spec), site.state, designs, controls) as daemon:
            run = pool.submit(daemon.run)
            try:
                for label, edit in {"nothing": None, **edits}.items():
                    settle()
                    before, began, spec = len(WAITS[1]), time.perf_counter(), daemon.spec
                    site.write(**edit or {})
                    controls.reload = True
                    while daemon.spec is spec and not run.done():
                        time.sleep(0.05)
                    took = time.perf_counter() - began
                    settle()
                    wall, cpu = np.max(WAITS[1][before:], axis=0)
                    waited = f"longest wait {wall:5.2f} s (CPU {cpu:5.2f}; target 0.5)"
                    click.echo(f"{label:24} {waited}, reload {took:4.1f} s")
            finally:
                controls.stop = True
                run.result()


if __name__ == "__main__":
    main()
