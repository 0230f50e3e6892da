"""Joint monitors from Python, in a spec's tests and in a backtest."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spcflow import design_chart, fit_model, monitor_array
from tests.support import spcflow, spcflow_json, write_spec

CALM = np.random.default_rng(2).normal(size=(600, 3)) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 5]]
UPSET = CALM + np.outer(np.arange(600) >= 500, [0, 6, 0])
TAGS = ["feed", "flow [m3/h]*", "level"]
FRAME = pd.DataFrame(UPSET, pd.date_range("2024-03-01", periods=600, freq="min"), TAGS)
T2 = {"model": "iid", "chart": "t2", "arl0": 1e5}


@pytest.mark.parametrize(
    ("data", "options", "tag"),
    [
        (FRAME.assign(state="on"), {"joint": True}, TAGS[1]),
        (FRAME.assign(on=1), {"when": {"on": 1}}, TAGS[1]),
        (FRAME, {"joint": True, "fields": "f*"}, TAGS[1]),
        (pl.from_pandas(FRAME.reset_index()), {}, TAGS[1]),
        (UPSET.tolist(), {}, "x2"),
        (UPSET, {"joint": True, "fields": ["a", "b", "c"]}, "b"),
    ],
)
def test_columns_are_watched_together(data, options, tag):
    result = monitor_array(data, baseline=400, **T2, **options)
    assert (result.alarms[0].index, result.alarms[0].details["contributors"][0]["field"]) == (501, tag)
    np.testing.assert_array_equal(result.to_frame()[f"{tag} value"], UPSET[:, 1])


def test_a_joint_design_can_be_used_again_and_shown():
    design = design_chart(FRAME[:400], model="iid", chart="t2", false_alarm_every="70d", shift={"size": 3})
    result = monitor_array(FRAME[TAGS[::-1]][400:].assign(other=1.0), design)
    assert result.alarms[0].time == "2024-03-01T08:20:00"
    assert design.to_frame()["arl"].tolist() == [pytest.approx(100_800, rel=0.01), design.shifted.arl]
    assert result.to_frame().index.equals(FRAME.index[400:])
    assert TAGS[1] in repr(result)
    assert all(each.plot()._repr_png_() for each in (design, result))


def test_a_joint_fit_has_each_tags_moments():
    fit = fit_model(FRAME[:500], "iid")
    assert fit.to_frame()["sigma"].tolist() == pytest.approx(FRAME[:500].std().tolist(), rel=0.01)
    np.testing.assert_allclose(fit.plot().axes[0].images[0].get_array(), FRAME[:500].corr(), atol=0.01)
    assert repr(fit).startswith("A model of 3 tags together, from 500 rows")


def spec(folder, **more):
    pd.DataFrame(CALM, columns=["a", "b", "c"]).to_csv(folder / "plant.csv", index=False)
    monitor = {"joint": True, "fields": "*", "baseline": {"first": 400}, "model": "iid", "chart": "t2"}
    monitors = {"unit": monitor | {"design": {"arl0": 1e5, "shift": {"size": 5}}}}
    sources = {"plant": {"type": "csv", "path": "plant.csv"}}
    return write_spec(folder, json.dumps({"sources": sources, "monitors": monitors} | more))


@pytest.mark.parametrize(
    ("shift", "code"),
    [
        ({"field": "C", "size": 7}, 0),
        ({"field": "c", "size": 7, "unit": "data"}, 1),
        ({"field": "b", "size": 7, "unit": "data"}, 0),
        ({"size": 7}, 2),
    ],
)
def test_a_test_shifts_one_tag(tmp_path, shift, code):
    tests = {"it": {"shift": {"at": 501} | shift, "expect": {"alarm_within": 2}}}
    result = spcflow("test", spec(tmp_path, tests=tests))
    said = ("an alarm after 1 sample", "no alarm in the 100 points", "needs a 'field'")[code]
    assert (result.exit_code, said in result.output) == (code, True), result.output


def test_a_backtest_sets_each_tags_individuals_chart_beside_it(tmp_path):
    result = spcflow_json("backtest", spec(tmp_path))["monitors"]["unit"]
    reach = 3 * np.abs(np.diff(CALM[:400], axis=0)).mean(axis=0) / 1.128
    assert result["individuals"] == (np.abs(CALM[400:] - CALM[:400].mean(axis=0)) > reach).sum()
    assert (result["charted"], result["signals"], result["kept"]) == (200, 0, True)
    assert result["delays"][0]["mean"] < 3
    assert "kept" in spcflow("backtest", spec(tmp_path)).stdout
