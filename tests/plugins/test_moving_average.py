"""The tutorial plugin, installed with pip into a folder of its own."""

import importlib.util
import json
import os
import subprocess
import sys

import pytest

from spcflow.testing import check_chart
from tests.support import ROOT, write_spec

PLUGIN = ROOT / "plugins" / "spcflow-moving-average"


def test_it_conforms(monkeypatch):
    monkeypatch.syspath_prepend(PLUGIN)
    check_chart(importlib.import_module("spcflow_moving_average").MovingAverage())


def test_the_guide_shows_its_source():
    source = (PLUGIN / "spcflow_moving_average.py").read_text(encoding="utf-8")
    assert source in (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")


def test_once_installed_it_gets_a_limit_and_raises_alarms(tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, PLUGIN]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    spec = write_spec(
        tmp_path,
        """
        sources:
          plant: {type: simulate, samples: 100100, shifts: {at: 100001, size: -3}}
        monitors:
          value:
            model: {type: iid, mean: 0, sigma: 1}
            chart: {type: moving_average, window: 2}
            design: {arl0: 200, engine: {type: simulation, precision: 0.02}}
            clear_after: 1
        sinks:
          log: {type: jsonl, path: alarms.jsonl}
        """,
    )

    def spcflow(command):
        arguments = [sys.executable, "-m", "spcflow", command, spec, "--json"]
        output = subprocess.check_output(arguments, env=os.environ | {"PYTHONPATH": str(site)})
        return json.loads(output)["monitors"]["value"]

    design = spcflow("design")
    assert (design["engine"], design["chart"]["window"]) == ("simulation", 2)
    assert design["in_control"]["arl"] == pytest.approx(200, rel=0.05)
    assert spcflow("run")["alarms"] == pytest.approx(100_000 / 200, rel=0.15)
    events = map(json.loads, (tmp_path / "alarms.jsonl").read_text().splitlines())
    upset = next(event for event in events if event["type"] == "raised" and event["index"] > 100_000)
    assert (upset["chart"], upset["direction"]) == ("moving_average", "down")
    assert upset["index"] <= 100_003
