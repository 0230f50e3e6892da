"""The example of a third party's multivariate chart."""

import importlib

import numpy as np
import pytest
from scipy.stats import norm

from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from spcflow.testing import check_chart
from tests.monitor.joint.unit import JOINT, timed, upset
from tests.monitor.rig import IID, Rig
from tests.support import ROOT

PLUGIN = ROOT / "plugins" / "spcflow-max-residual"


@pytest.fixture
def plugin(monkeypatch):
    monkeypatch.syspath_prepend(PLUGIN)
    return importlib.import_module("spcflow_max_residual")


def test_it_conforms(plugin):
    check_chart(plugin.MaxResidual())


def test_one_that_cannot_bear_a_missing_tag_does_not_conform(plugin, monkeypatch):
    monkeypatch.setattr(plugin.Largest, "update", lambda _, state, x: (state, np.abs(x).max(axis=2)))
    with pytest.raises(AssertionError, match="a score is NaN"):
        check_chart(plugin.MaxResidual())


@pytest.mark.parametrize(("arl", "error"), [(100, 0.005), (1e6, 0.03)])
def test_its_simulated_limit_is_the_exact_one(plugin, arl, error):
    block = {"fields": list("abcd"), "joint": True, "model": IID, "chart": plugin.MaxResidual()}
    design = design_monitor(monitor_spec(block | {"design": {"arl0": arl}}), None)
    assert design.plan.limit == pytest.approx(norm.isf((1 - (1 - 1 / arl) ** 0.25) / 2), rel=error)
    assert any("extrapolated" in note for note in design.notes) == (arl > 1e5)


def test_its_alarm_names_the_tag(plugin):
    rig = Rig(m=JOINT | {"chart": plugin.MaxResidual(limit=4.5)}).feed(timed(upset()))
    raised = next(event for event in rig.events if event.index > 600)
    assert (raised.index, raised.chart, raised.details["contributors"][0]["field"]) == (
        601,
        "max_residual",
        "temp",
    )
