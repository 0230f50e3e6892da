"""Series and data frames keep their names and times."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spcflow import DataError, InputError, design_chart, fit_model, monitor_array
from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from tests.support import write_spec

GIVEN = {"model": {"type": "iid", "mean": 0, "sigma": 1}, "chart": "shewhart"}
VALUES = np.random.default_rng(3).normal(size=300).clip(-2.5, 2.5) + 9 * (np.arange(300) >= 250)
# The clocks go back an hour at sample 181.
OSLO = pd.date_range("2024-10-27 00:00", periods=300, freq="min", tz="Europe/Oslo")
NAIVE = pd.date_range("2024-03-01", periods=300, freq="min")
FLOW = pd.Series(VALUES, NAIVE, name="flow")
AT_OSLO, AT_NAIVE = "2024-10-27T03:10:00+01:00", "2024-03-01T04:10:00"


def in_polars(index):
    return pl.DataFrame({"at": index, "flow": VALUES})


@pytest.mark.parametrize(
    ("data", "times", "time"),
    [
        (FLOW, None, AT_NAIVE),
        (FLOW.set_axis(NAIVE.as_unit("s")), None, AT_NAIVE),
        (FLOW.set_axis(NAIVE.as_unit("ns")), None, AT_NAIVE),
        (FLOW.set_axis(NAIVE.to_period("min")), None, AT_NAIVE),
        (FLOW.set_axis(NAIVE - NAIVE[0]), None, 15_000),
        (FLOW.set_axis(OSLO), None, AT_OSLO),
        (FLOW.astype("Float64").to_frame(), None, AT_NAIVE),
        (FLOW.rename_axis("at").reset_index(), None, AT_NAIVE),
        (FLOW.to_frame().assign(local=OSLO), "local", AT_OSLO),
        (in_polars(NAIVE), None, AT_NAIVE),
        (in_polars(OSLO), None, AT_OSLO),
        (in_polars(OSLO)["flow"], in_polars(OSLO)["at"], AT_OSLO),
        (pl.Series("flow", VALUES), NAIVE.to_numpy(), AT_NAIVE),
        (pl.Series("flow", VALUES), list(OSLO.to_pydatetime()), AT_OSLO),
    ],
)
def test_name_and_times_reach_the_design_and_the_events(data, times, time):
    result = monitor_array(data, times=times, false_alarm_every="1d", **GIVEN)
    (alarm,) = result.alarms
    assert (result.name, alarm.monitor, alarm.index, alarm.time) == ("flow", "flow", 251, time)
    assert result.design.in_control.arl == pytest.approx(1440)


@pytest.mark.parametrize("every", ["1d", pd.Timedelta(days=1), timedelta(hours=24)])
def test_a_baseline_shows_its_spacing_despite_gaps_and_jitter(every):
    seconds = (
        np.arange(250) * 60 + np.random.default_rng(0).integers(-9, 9, 250) + 86400 * (np.arange(250) > 99)
    )
    baseline = pd.Series(VALUES[:250], NAIVE[0] + pd.to_timedelta(seconds, "s"))
    design = design_chart(baseline, model="iid", false_alarm_every=every)
    assert design.in_control.arl == pytest.approx(1440, rel=0.01)


def test_an_array_is_told_what_it_lacks_and_that_works():
    with pytest.raises(DataError, match="every='10s'"):
        monitor_array(VALUES, false_alarm_every="1h", **GIVEN)
    for design in (
        monitor_array(VALUES, false_alarm_every="1h", every="10s", **GIVEN).design,
        design_chart(VALUES[:250], model="iid", false_alarm_every="1h", every="10s"),
    ):
        assert design.in_control.arl == pytest.approx(360, rel=1e-3)


@pytest.mark.parametrize("every", [None, "5m", "20s"])
def test_events_are_those_of_the_same_data_in_a_file(tmp_path, every):
    series = FLOW.set_axis(OSLO).drop(OSLO[140:200]).mask(lambda values: values < -2)
    series.rename_axis("time").to_csv(tmp_path / "plant.csv")
    spec = f"""
        sources:
          plant: {{type: csv, path: plant.csv, timezone: Europe/Oslo}}
        monitors:
          flow: {{baseline: {{to: "2024-10-27 01:59"}}, model: iid, every: {every or "null"}}}
        """
    events = replay(load_spec(write_spec(tmp_path, spec))).events
    result = monitor_array(series, baseline={"to": "2024-10-27 01:59"}, model="iid", every=every)
    assert result.alarms
    assert [(e.type, e.index, e.time, e.score) for e in result.events] == [
        (e.type, e.index, e.time, pytest.approx(e.score)) for e in events
    ]
    frame = result.to_frame()
    expected = series.resample(every.replace("m", "min")).mean() if every else series
    pd.testing.assert_series_equal(
        frame["value"].dropna(), expected.dropna(), check_names=False, check_freq=False
    )
    assert frame["sample"].iloc[-1] == len(expected)
    np.testing.assert_array_equal(frame["statistic"], result.statistic)


def test_a_long_gap_starts_the_forecast_afresh():
    model = {"type": "arima", "phi": 0.9, "mean": 0, "sigma": 1}
    times = NAIVE[:4] + pd.to_timedelta([0, 0, 0, 1], "D")
    assert monitor_array([2.0] * 4, times=times, model=model).expected == pytest.approx([0, 1.8, 1.8, 0])


def test_rows_keep_their_places_whatever_their_times():
    series = FLOW.set_axis(NAIVE.insert(5, NAIVE[4]).insert(9, pd.NaT).insert(20, NAIVE[0])[:300])
    with pytest.warns(UserWarning, match="go back at sample 21"):
        frame = monitor_array(series, **GIVEN).to_frame()
    assert frame.index.equals(series.index)
    np.testing.assert_allclose(frame["statistic"], VALUES)


def test_a_design_for_another_spacing_is_warned_of():
    design = design_chart(FLOW[:250], model="iid", every="5m")
    assert len(monitor_array(FLOW, design, every="5m").signal) == 60
    with pytest.warns(UserWarning, match="every 5 minutes, and these come every 60 seconds"):
        monitor_array(FLOW, design)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_other_columns_serve_the_options_that_name_them(kind):
    rows = np.arange(300)
    frame = kind({"flow": VALUES, "lot": rows // 5, "on": rows < 240, "n": 50 + rows % 2, "bad": rows % 7})
    paused = monitor_array(frame, field="flow", when={"on": True}, **GIVEN)
    assert (paused.alarms, np.isfinite(paused.statistic).sum()) == ([], 240)
    lots = monitor_array(
        frame[["flow", "lot"]], subgroup={"by": "lot"}, baseline=200, model="iid", chart="xbar"
    )
    assert (lots.design.plan.sampling.subgroup, lots.alarms[0].index) == (5, 255)
    rejects = design_chart(frame[["bad", "n"]], chart="p", size="n")
    assert rejects.plan.sampling.size == 50.5


def test_each_row_may_be_a_subgroup():
    frame = pd.DataFrame(VALUES.reshape(60, 5), NAIVE[:60], columns=[f"x{n}" for n in range(5)])
    result = monitor_array(frame, subgroup={"columns": "x*"}, baseline=200, model="iid", chart="xbar")
    assert result.alarms[0].time == "2024-03-01T00:50:00"
    assert result.to_frame().index.equals(NAIVE[:60].repeat(5))


def test_each_stage_has_a_design_of_its_own():
    result = monitor_array(FLOW, stages=[251], baseline=40, model="iid", chart="shewhart")
    assert result.design.plan.model.mean == pytest.approx(VALUES[250:290].mean())
    assert result.to_frame()["expected"].iloc[[100, 295]].tolist() == pytest.approx([0, 9], abs=0.5)


def test_a_fit_takes_its_season_from_the_times_and_its_inputs_from_the_frame():
    times = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(250)]
    load = np.random.default_rng(0).normal(size=250)
    flow = VALUES[:250] + 5 * np.sin(np.arange(250) * np.pi / 12) + 4 * load
    model = {"type": "arima", "season": "1d", "inputs": {"load": {"lags": [0]}}}
    frame = pl.DataFrame({"at": times, "flow": flow, "load": load})
    fit = fit_model(frame, model)
    assert fit.model.process().sigma == pytest.approx(1, abs=0.15)
    result = monitor_array(frame[100:], design_chart(frame, model=fit.model))
    assert np.std(flow[100:] - result.expected) == pytest.approx(1, abs=0.15)
    with pytest.raises(DataError, match="which column to watch"):
        monitor_array(frame, design_chart(**GIVEN))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.DataFrame({"a": VALUES, "b": VALUES}), {}, "Name it with 'field'. Choose from: a, b"),
        (pd.DataFrame({"flow": VALUES, "b": VALUES}), {"field": "flw"}, "Did you mean 'flow'"),
        (FLOW, {"when": {"state": "on"}}, "no column 'state'. Pass a data frame"),
        (FLOW, {"by": "product"}, "several monitors"),
        (FLOW, {"times": NAIVE[:7]}, "7 times for 300 samples"),
        (FLOW, {"times": NAIVE.astype(str)}, "holds no dates"),
        ([1, 2], {"times": [datetime(2024, 1, 1), datetime.now(ZoneInfo("UTC"))]}, "some have none"),
        (pd.Series(["1", "bad"]), {}, "not a series of numbers"),
        (pl.Series("at", NAIVE), {}, "it holds dates"),
        (FLOW[:0], {}, "expected one series"),
        (np.zeros((3, 2)), {}, "Choose from: x1, x2"),
        (np.zeros((3, 2, 2)), {}, "expected one series"),
    ],
)
def test_faults_are_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        monitor_array(data, **GIVEN, **options)


def test_no_frame_or_plotting_library_is_needed():
    program = """
import sys
sys.modules.update(pandas=None, polars=None, matplotlib=None)
import spcflow
result = spcflow.monitor_array([0, 9], model={"type": "iid", "mean": 0, "sigma": 1})
print(result)
for method in (result.to_frame, result.plot):
    try:
        method()
    except spcflow.InputError as error:
        print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert all(text in output for text in ("1 alarm", "pip install pandas", "pip install '.[plot]'"))
