"""Long work: its progress, Ctrl-C, and designs that are shared among cores."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from spcflow.cli import progress
from spcflow.design import parallel
from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from tests.runtime.plant import Process, Site
from tests.servers.base import wait_until
from tests.support import free_port, spcflow

IID = {"type": "iid", "mean": 0, "sigma": 1}


def plants(folder, count, **monitor):
    source = {"type": "simulate", "fields": ["x"], "samples": 300, "shifts": {"at": 200, "size": 4}}
    return Site(
        folder,
        sources={f"s{n}": source | {"seed": n} for n in range(count)},
        monitors={f"m{n}": {"source": f"s{n}", "field": "x"} for n in range(count)},
        defaults=monitor,
    )


def test_later_sources_queue_their_designs_early_and_the_events_keep_their_order(tmp_path, monkeypatch):
    spec, queued = load_spec(plants(tmp_path, 12, baseline={"first": 100}, model="iid").spec), []
    design = parallel.DesignQueue._design
    monkeypatch.setattr(
        parallel.DesignQueue, "_design", lambda self, task: queued.append(len(self)) or design(self, task)
    )
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    monkeypatch.setattr("spcflow.runtime.replay.cores", lambda: 2)
    ahead = replay(spec)
    assert queued[0] == 7
    monkeypatch.setattr("spcflow.runtime.replay.AHEAD", 0)
    in_turn = replay(spec)
    assert queued[12:] == [0] * 12
    assert (ahead.events, ahead.summaries) == (in_turn.events, in_turn.summaries)
    assert list(dict.fromkeys(event.monitor for event in ahead.events)) == [f"m{n}" for n in range(12)]


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (["design"], r"Design.* \(\d+ s\)"),
        (["run"], r"Read [\d,]+ rows, and designed 0 of 1 monitor \(\d+ s\)"),
        (["run", "--log-format", "json"], r'\{.*"message": "Read .*\}'),
    ],
)
def test_a_log_shows_the_progress_of_long_work_only(arguments, line, tmp_path, monkeypatch):
    spec, design = plants(tmp_path, 1, model=IID).spec, parallel.try_design
    monkeypatch.setattr(progress, "FIRST_LINE", 600)
    assert not re.search(f"^{line}$", spcflow(*arguments, spec).stderr, re.MULTILINE)
    monkeypatch.setattr(progress, "FIRST_LINE", 0.01)
    monkeypatch.setattr(progress, "LATER_LINES", 0.05)
    monkeypatch.setattr(parallel, "try_design", lambda *given: time.sleep(0.5) or design(*given))
    assert re.search(f"^{line}$", spcflow(*arguments, spec).stderr, re.MULTILINE)


def family(group):
    """The command lines of a process group's living members."""
    lines = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, _, own = (folder / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(own) == group and state != "Z":
                lines.append((folder / "cmdline").read_text())
        except OSError:
            pass
    return lines


@pytest.mark.skipif(sys.platform != "linux" or parallel.cores() < 2, reason="needs /proc, and two cores")
@pytest.mark.parametrize(
    ("command", "number", "last"),
    [
        ("design", signal.SIGINT, "Aborted!"),
        ("run", signal.SIGINT, "Stopped."),
        ("design", signal.SIGTERM, ""),
    ],
)
def test_a_signal_breaks_off_long_designs_and_leaves_nothing(command, number, last, tmp_path):
    endless = {"arl0": 10_000, "engine": {"type": "simulation", "precision": 1e-4}}
    site = plants(tmp_path, 8, baseline={"first": 100}, model="iid", design=endless)
    program = [sys.executable, "-m", "spcflow", command, site.spec]
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
        "start_new_session": True,
        # A shell's background job inherits an ignored SIGINT, which a terminal's command does not.
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen(program, **options) as process:
        try:
            # As a terminal does: to every process, and here while one is still starting.
            wait_until(lambda: any("spawn_main" in line for line in family(process.pid)))
            os.killpg(process.pid, number)
            said = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert last in said
    assert not re.search("Traceback|leaked|Warning", said), said
    wait_until(lambda: not family(process.pid))


def test_http_in_a_spec_serves_after_its_files_end_unless_json_is_awaited(tmp_path):
    site, port = plants(tmp_path, 1, model=IID), free_port()
    site.write(http=f"127.0.0.1:{port}")
    with Process(site, "--state", site.state) as daemon:
        daemon.wait_until(lambda: site.status()["sources"].get("s0", {}).get("state") == "ended")
        daemon.wait_until(lambda: site.has_taken(300))
        time.sleep(1)
        assert httpx.get(f"http://127.0.0.1:{port}/", trust_env=False).status_code == 200
        daemon.popen.terminate()
        assert daemon.popen.wait(60) == 0
    result = spcflow("run", site.spec, "--state", site.state, "--json")
    assert json.loads(result.stdout)["monitors"]["m0"]["samples"] == 300
    assert "served only until the sources end" in result.stderr
