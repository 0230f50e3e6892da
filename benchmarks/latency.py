"""From an MQTT message to a webhook, beside a bare paho relay: `python -m benchmarks.latency`.

Every message raises or clears an alarm. The two take turns, so that both meet the same machine.
"""

import http.client
import multiprocessing
import queue
import socket
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from paho.mqtt import client as mqtt

from tests.runtime.plant import Process, Site
from tests.servers import HOST, Mosquitto, Webhook

WARM_UP = 50


def connect(port: int) -> mqtt.Client:
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_socket_open = lambda _, __, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.connect(HOST, port)
    return client


def relay(broker_port: int, webhook_port: int, ready) -> None:
    """Posts each message as it is, and stores nothing."""
    client, receiver = connect(broker_port), http.client.HTTPConnection(HOST, webhook_port)

    def forward(_client, _data, message):
        receiver.request("POST", "/hook", message.payload)
        receiver.getresponse().read()

    client.on_message, client.on_subscribe = forward, lambda *_: ready.set()
    client.subscribe("relay", 1)
    client.loop_forever()


def measure(broker: Mosquitto, webhook: Webhook, messages: int, pause: float) -> dict[str, list[float]]:
    arrivals = queue.SimpleQueue()
    webhook.answer = lambda request: arrivals.put(time.perf_counter()) or (200, {})
    publisher, delays = connect(broker.port), {"relay": [], "spcflow": []}
    publisher.loop_start()
    for number in range(WARM_UP + messages):
        for topic, taken in delays.items():
            start = time.perf_counter()
            publisher.publish(topic, "0" if number % 2 else "10", qos=1)
            taken.append(arrivals.get(timeout=120) - start)
            time.sleep(pause)
    publisher.disconnect()
    return {topic: taken[WARM_UP:] for topic, taken in delays.items()}


@click.command()
@click.option("--messages", default=1000)
@click.option("--pause", default=0.02, help="Seconds from one delivery to the next message.")
def main(messages: int, pause: float) -> None:
    spawn = multiprocessing.get_context("spawn")
    with Mosquitto() as broker, Webhook() as webhook, tempfile.TemporaryDirectory() as folder:
        monitor = {"model": {"type": "iid", "mean": 0, "sigma": 1}, "chart": {"type": "shewhart"}}
        site = Site(Path(folder))
        site.write(
            sources={"plant": {"type": "mqtt", "host": HOST, "port": broker.port, "topic": "spcflow"}},
            defaults={"clear_after": 1},
            monitors={"spcflow": monitor},
            sinks={"hook": {"type": "webhook", "url": webhook.url}},
        )
        ready = spawn.Event()
        bare = spawn.Process(target=relay, args=(broker.port, webhook.port, ready), daemon=True)
        bare.start()
        with Process(site) as daemon:
            daemon.wait_connected()
            daemon.wait_until(ready.is_set)
            delays = measure(broker, webhook, messages, pause)
        bare.terminate()
    figures = {name: 1000 * np.percentile(taken, [50, 99]) for name, taken in delays.items()}
    for name, (median, tail) in figures.items():
        click.echo(f"{name:8} median {median:6.2f} ms, 99th percentile {tail:6.2f} ms")
    click.echo(
        "ratio    median {:6.1f},    99th percentile {:6.1f}".format(*figures["spcflow"] / figures["relay"])
    )


if __name__ == "__main__":
    main()
