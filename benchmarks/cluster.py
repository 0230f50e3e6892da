"""Kill one of two workers, add another, and compare with a single daemon: `python -m benchmarks.cluster`."""

import tempfile
from pathlib import Path

import click

from tests.cluster.rig import survive_changes
from tests.servers import Tansu, Webhook


@click.command()
@click.option("--monitors", default=2000)
@click.option("--fitted", default=100, help="How many of them learn their own model.")
@click.option("--partitions", default=8)
def main(monitors: int, fitted: int, partitions: int) -> None:
    with Tansu() as broker, Webhook() as hook, tempfile.TemporaryDirectory() as folder:
        counts = survive_changes(
            Path(folder), broker, hook, monitors - fitted, fitted, partitions, timeout=900
        )
    click.echo(f"{monitors:,} monitors gave the same events as a single daemon")
    for name, count in counts.items():
        click.echo(f"{name}: {count:,}")


if __name__ == "__main__":
    main()
