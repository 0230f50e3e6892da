"""The example engine: Siegmund's approximation."""

import importlib
import json
import os
import subprocess
import sys

import pytest

from spcflow.engines.exact.integral import Integral
from tests.engines.exact.cases import Process, cusum, ewma
from tests.support import ROOT, write_spec

PLUGIN = ROOT / "plugins" / "spcflow-siegmund"


@pytest.fixture
def engine(monkeypatch):
    monkeypatch.syspath_prepend(PLUGIN)
    return importlib.import_module("spcflow_siegmund").Siegmund()


@pytest.mark.parametrize("sides", ["both", "lower"])
@pytest.mark.parametrize("shift", [None, -0.5, -1, -3])
@pytest.mark.parametrize(("k", "limit"), [(0.25, 8), (0.5, 4.77), (1, 2.5)])
def test_it_is_within_its_stated_error_of_the_exact_arl(engine, k, limit, shift, sides):
    problem = cusum(k, shift=shift, sides=sides)
    found = engine.run_length(problem, limit)
    assert found.arl == pytest.approx(Integral().run_length(problem, limit).arl, abs=found.error)


def test_it_declines_what_the_formula_does_not_cover(engine):
    others = [ewma(0.2), cusum(0.5, head_start=2), cusum(0.5, start="steady"), cusum(0.5, Process((0.5,)), 1)]
    assert not any(map(engine.accepts, others))


def test_once_installed_it_designs_a_chart_when_named(tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, PLUGIN]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    spec = write_spec(
        tmp_path,
        """
        defaults:
          model: {type: iid, mean: 0, sigma: 1}
          chart: {type: cusum, k: 0.5}
        monitors:
          named: {design: {arl0: 370, engine: siegmund}}
          unnamed: {design: {arl0: 370}}
        """,
    )
    arguments = [sys.executable, "-m", "spcflow", "design", spec, "--json"]
    output = subprocess.check_output(arguments, env=os.environ | {"PYTHONPATH": str(site)})
    named, unnamed = (json.loads(output)["monitors"][name] for name in ("named", "unnamed"))
    assert (named["engine"], unnamed["engine"]) == ("siegmund", "integral")
    assert named["chart"]["limit"] == pytest.approx(unnamed["chart"]["limit"], abs=0.01)
