"""The plugin guide's source and sink: they conform, and work together once installed with pip."""

import importlib
import itertools
import json
import os
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from spcflow import DataError, SinkContext, SourceContext, UnavailableError
from spcflow.testing import check_sink, check_source
from tests.support import ROOT, free_port, write_spec

SOURCE, SINK = ROOT / "plugins/spcflow-binary-log", ROOT / "plugins/spcflow-andon"


@pytest.fixture
def binary_log(monkeypatch):
    monkeypatch.syspath_prepend(SOURCE)
    return importlib.import_module("spcflow_binary_log").BinaryLog


@pytest.fixture
def andon(monkeypatch):
    monkeypatch.syspath_prepend(SINK)
    return importlib.import_module("spcflow_andon").Andon


class Board(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), BoardConnection)
        self.port, self.shown, self.answer = self.server_address[1], [], b"OK\n"

    @contextmanager
    def answering(self, answer):
        self.answer = answer
        yield
        self.answer = b"OK\n"


class BoardConnection(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            if self.server.answer is None:
                return
            self.server.shown += [json.loads(line)] * (self.server.answer == b"OK\n")
            self.wfile.write(self.server.answer)


@pytest.fixture
def board():
    with Board() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def log(path, *records):
    with path.open("ab") as file:
        file.write(np.array(records, "<f8").tobytes())


@pytest.mark.parametrize("follow", [False, True])
def test_the_source_conforms(binary_log, tmp_path, follow):
    path, clock = tmp_path / "plant.bin", itertools.count(1_700_000_000)
    path.touch()
    check_source(
        binary_log(path=path, channels=["other", "value"], follow=follow),
        lambda values: log(path, *([next(clock), 0, value] for value in values)),
        supply_at=lambda time, value: log(path, [time, 0, value]),
    )


def test_the_source_leaves_half_a_record_and_reports_a_lost_file(binary_log, tmp_path):
    source = binary_log(path=tmp_path / "plant.bin", channels=["value"])
    with pytest.raises(UnavailableError):
        next(source.model_copy(update={"follow": True}).read(SourceContext("plant")))
    log(source.path, 1.0, 2.5, 2.0)
    assert [(batch.values.tolist(), batch.cursor) for batch in source.read(SourceContext("plant"))] == [
        ([[2.5]], 1)
    ]
    with pytest.raises(DataError, match="shrunk"):
        next(source.read(SourceContext("plant", cursor=2)))


def test_the_sink_conforms(andon, board):
    check_sink(
        andon(host="127.0.0.1", port=board.port),
        lambda: [event["id"] for event in board.shown],
        outage=lambda: board.answering(None),
        rejection=lambda: board.answering(b"NO unknown line\n"),
    )
    with pytest.raises(UnavailableError):
        andon(host="127.0.0.1", port=free_port()).open(SinkContext("board"))


def test_once_installed_they_take_an_upset_from_the_logger_to_the_board(board, tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, SOURCE, SINK]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    log(tmp_path / "plant.bin", *([1_700_000_000 + row, 9 * (row >= 30), 0] for row in range(35)))
    spec = write_spec(
        tmp_path,
        f"""
        sources:
          logger: {{type: binary_log, path: plant.bin, channels: [flow, level]}}
        monitors:
          flow: {{model: {{type: iid, mean: 0, sigma: 1}}}}
        sinks:
          board: {{type: andon, host: 127.0.0.1, port: {board.port}}}
        """,
    )
    subprocess.run(
        [sys.executable, "-m", "spcflow", "run", spec], env=os.environ | {"PYTHONPATH": str(site)}, check=True
    )
    (alarm,) = board.shown
    assert (alarm["type"], alarm["monitor"]) == ("raised", "flow")
    assert "up by about 9 since 2023-11-14 22:13:50" in alarm["text"]
