import ast
import importlib

import numpy as np
import pytest

import spcflow
from spcflow.testing import check_chart
from tests.support import ROOT

PLUGIN = ROOT / "plugins" / "spcflow-rbf"
MODEL = {"type": "arima", "phi": [0.5], "mean": 0, "sigma": 1}


@pytest.fixture
def rbf(monkeypatch):
    monkeypatch.syspath_prepend(PLUGIN)
    return importlib.import_module("spcflow_rbf")


def test_it_conforms(rbf):
    check_chart(rbf.Rbf())


@pytest.mark.parametrize("path", sorted(ROOT.glob("plugins/*/*.py")), ids=lambda path: path.name)
def test_an_example_plugin_uses_only_the_public_api(path):
    imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    (ours,) = (node for node in imports if node.module.startswith("spcflow"))
    assert ours.module == "spcflow"
    assert {name.name for name in ours.names} <= set(spcflow.__all__)


def test_it_keeps_the_designed_rate_and_catches_steps_of_any_size(rbf):
    engine = {"type": "simulation", "precision": 0.03}
    design = spcflow.design_chart(
        model=MODEL, chart=rbf.Rbf(size=2), arl0=100, shift={"size": 2}, engine=engine
    )
    assert design.shifted.arl < 10
    scorer, noise = design.plan.scorer, np.random.default_rng(0).standard_normal((600, 900))
    signals = scorer.update(scorer.start(600), noise)[1] > design.plan.limit
    assert signals.argmax(axis=1).mean() + 1 == pytest.approx(100, rel=0.15)
    for size in (-3, 3, -1000):
        alarm = spcflow.monitor_array(np.r_[np.zeros(20), np.full(20, size)], design).alarms[0]
        assert (alarm.index <= 25, alarm.direction) == (True, "up" if size > 0 else "down")
