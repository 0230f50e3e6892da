"""SIGKILL at 50 random moments over a growing file, SQL and MQTT: `python -m benchmarks.kills`."""

import tempfile
from pathlib import Path

import click

from tests.runtime.kills import survive_kills
from tests.runtime.plant import FileFeed, MqttFeed, SqlFeed
from tests.servers import Mosquitto, Postgres


@click.command()
@click.option("--kills", default=50)
@click.option("--seed", default=0)
def main(kills: int, seed: int) -> None:
    with Postgres() as database, Mosquitto() as broker, tempfile.TemporaryDirectory() as temporary:
        for kind, feeds in {
            "file": lambda name: FileFeed(Path(temporary, f"{name}.csv")),
            "sql": lambda name: SqlFeed(database, name),
            "mqtt": lambda name: MqttFeed(broker, name),
        }.items():
            (folder := Path(temporary, kind)).mkdir()
            events = survive_kills(folder, feeds, database, kills, seed)
            click.echo(f"{kind}: {kills} kills; {events:,} events, each once in both sinks, as with no kill")


if __name__ == "__main__":
    main()
