"""2,000 monitors and 20 million samples, for flat memory and a bounded store: `python -m benchmarks.soak`."""

import tempfile
import time
from pathlib import Path

import click
import numpy as np
import psutil

from benchmarks.ticking import GIVEN, run_ticks


@click.command()
@click.option("--tags", default=2000)
@click.option("--samples", default=20_000_000)
@click.option("--retention", default="10s", help="Short, so that the soak outlasts it many times.")
def main(tags: int, samples: int, retention: str) -> None:
    ticks, process, began = samples // tags, psutil.Process(), time.monotonic()
    readings: list[tuple[float, float]] = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)

        def measure(tick: int) -> None:
            if tick and tick % (ticks // 20) == 0:
                store = sum(path.stat().st_size for path in (folder / "plant.state").iterdir()) / 2**20
                readings.append((memory := process.memory_info().rss / 2**20, store))
                elapsed = time.monotonic() - began
                click.echo(
                    f"{tick * tags:>10,} {elapsed:4.0f} s  memory {memory:.0f} MB  store {store:.0f} MB"
                )

        run_ticks(folder, tags, ticks, measure, GIVEN, retention=retention)
    warm = np.array(readings[len(readings) // 4 - 1 :])
    memory, store = warm.max(axis=0) / warm[0] - 1
    click.echo(f"growth after the first quarter: memory {memory:.1%} (target 10%), store {store:.1%}")


if __name__ == "__main__":
    main()
