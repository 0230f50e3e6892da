"""Results as frames, figures, text and HTML."""

import pickle
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spcflow import Design, Fit, InputError, design_chart, fit_model, monitor_array
from tests.api.test_series import FLOW, GIVEN, OSLO, VALUES, in_polars
from tests.support import ROOT

AWKWARD = "<img src=x> $\\frac$ \x1b[2J"


def lines_of(figure):
    return {line.get_label(): np.asarray(line.get_ydata()) for axes in figure.axes for line in axes.lines}


def test_a_frame_lines_up_with_the_series():
    series = FLOW.set_axis([f"lot {n}" for n in range(300)]).mask(np.arange(300) == 7)
    result = monitor_array(series, **GIVEN)
    series.iloc[:] = 0
    frame = result.to_frame()
    assert frame.index.equals(series.index)
    assert frame.iloc[250].to_dict() == pytest.approx(
        {"sample": 251, "value": VALUES[250], "statistic": VALUES[250], "signal": True, "alarm": True}
        | {"expected": 0, "lower": -3, "upper": 3, "limit": 3},
        abs=1e-3,
    )
    assert frame.iloc[7][["value", "statistic"]].isna().all()
    assert frame["signal"].tolist() == result.signal.tolist() == [False] * 250 + [True] * 50


def test_a_long_array_is_not_copied_so_a_change_to_it_is_noticed():
    result = monitor_array(values := np.zeros(300_000), **GIVEN)
    assert len(result.to_frame()) == 300_000
    values[5] = 1
    with pytest.raises(InputError, match="changed since the run"):
        result.plot()


def test_frames_come_in_either_library_with_their_times():
    result = monitor_array(in_polars(OSLO), **GIVEN)
    assert result.to_frame()["at"].equals(in_polars(OSLO)["at"])
    assert result.to_frame("pandas").index.equals(OSLO)
    resampled = monitor_array(FLOW.set_axis(OSLO), every="1h", **GIVEN).to_frame("polars")
    assert resampled["time"].equals(in_polars(OSLO)["at"][::60], check_dtypes=True)
    days = pl.DataFrame({"day": [date(2024, 1, 1) + timedelta(n) for n in range(3)], "x": [1, None, 2]})
    assert monitor_array(days, **GIVEN).to_frame().select("day", "value").rows() == days.rows()
    assert isinstance(monitor_array(VALUES, **GIVEN).to_frame(), pd.DataFrame)
    with pytest.raises(InputError, match="Did you mean 'polars'"):
        result.to_frame("polar")


def test_an_adapting_monitors_frame_is_of_the_same_run():
    values = np.random.default_rng(0).normal(size=1500) * np.linspace(1, 2, 1500)
    result = monitor_array(values, baseline=200, model="iid", adapt=True)
    np.testing.assert_array_equal(result.to_frame()["statistic"], result.statistic)


def test_the_plot_is_a_control_chart_in_the_datas_units():
    model = {"type": "iid", "mean": 10, "sigma": 2}
    series = (10 + 2 * FLOW).rename(AWKWARD[:19])
    figure = monitor_array(series, model=model, chart={"type": "shewhart", "limit": 3}, unit="$a_$").plot()
    lines = lines_of(figure)
    assert [set(lines[name]) for name in ("LCL", "CL", "UCL")] == [{4}, {10}, {16}]
    assert lines["Alarm"] == pytest.approx([series.iloc[250]], abs=0.01)
    assert figure.texts[0].get_text() == series.name
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_design_gives_its_run_lengths():
    design = design_chart(model=GIVEN["model"], chart={"type": "shewhart", "limit": 3})
    arls = design.to_frame().set_index("size")["arl"]
    assert isinstance(design, Design)
    assert arls[[0, 1, 2, 3]].tolist() == pytest.approx([370.4, 43.89, 6.303, 2.0], rel=1e-3)
    assert lines_of(design.plot())["Mean (ARL)"].tolist() == arls.tolist()
    assert "Expect a false alarm about every 370 samples" in repr(design)


def test_a_fit_gives_its_residuals():
    fit = fit_model(FLOW[:250], "iid")
    frame = fit.to_frame()
    assert isinstance(fit, Fit) and frame.index.equals(FLOW.index[:250])
    np.testing.assert_allclose(frame["residual"], (VALUES[:250] - fit.model.mean) / fit.model.sigma)
    assert fit.plot().axes[0].containers[0][0].get_height() == pytest.approx(FLOW[:250].autocorr(), abs=0.01)
    assert repr(fit).startswith("flow: a model of 250 samples")


def test_the_summary_is_short_and_tells_the_state_at_the_end():
    values = np.tile(np.r_[VALUES[:60], 9], 40)
    lines = repr(monitor_array(values, **GIVEN)).splitlines()
    assert lines[0] == "values: 40 alarms in 2,440 charted points. Status at the end: alarm"
    assert len(lines) < 14 and lines[-1].strip() == "and 35 more, in .alarms"
    dead = repr(monitor_array(np.r_[VALUES[:50], np.full(30, np.nan)], **GIVEN))
    assert "Status at the end: stale" in dead and "50 charted, 30 missing" in dead


def test_names_stay_text():
    result = monitor_array(FLOW.rename(AWKWARD), unit="<b>", **GIVEN)
    assert "\x1b" not in repr(result)
    assert "&lt;img src=x&gt;" in result._repr_html_()
    assert not re.search("<img|<b>", result._repr_html_())


def test_results_can_be_pickled():
    result = pickle.loads(pickle.dumps(monitor_array(FLOW, **GIVEN)))
    assert result.to_frame()["signal"].sum() == 50


def test_the_pages_example_prints_what_it_shows(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/notebooks.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    assert capsys.readouterr().out in page
    assert (tmp_path / "viscosity.png").exists()
