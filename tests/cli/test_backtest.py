import json

import pytest

from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from tests.support import shared, spcflow, spcflow_json, write_spec

MODEL = {"type": "arima", "phi": [0.8], "theta": [0.3], "mean": 50, "sigma": 2}


def spec(folder, source, **monitor):
    return write_spec(folder, json.dumps({"sources": {"plant": source}, "monitors": {"value": monitor}}))


def simulated(samples, **more):
    return {"type": "simulate", "model": MODEL, "samples": samples, **more}


@pytest.mark.parametrize(
    "monitor",
    [
        {"chart": "cusum"},
        {"chart": "shewhart", "design": {"arl0": 1000}},
        {"chart": "cusum", "subgroup": {"size": 3}, "design": {"arl0": 100}},
    ],
)
def test_run_signals_at_the_rate_that_design_promised(tmp_path, monitor):
    path = spec(tmp_path, simulated(900_000), model=MODEL, **monitor)
    points = 900_000 / monitor.get("subgroup", {"size": 1})["size"]
    promised = points / spcflow_json("design", path)["monitors"]["value"]["in_control"]["arl"]
    assert abs(spcflow_json("run", path)["monitors"]["value"]["signals"] - promised) < 3.5 * promised**0.5


@pytest.mark.parametrize(
    "monitor",
    [
        {"chart": "cusum"},
        {"chart": {"type": "ewma", "input": "observations"}},
        {"chart": "ewma", "transform": "log"},
        {"chart": "cusum", "subgroup": {"size": 4}},
    ],
)
def test_a_true_model_keeps_its_promise_and_its_delay(tmp_path, monitor):
    design = {"start": "steady", "shift": {"size": 2}}
    path = spec(tmp_path, simulated(30_000), baseline={"first": 10_000}, design=design, **monitor)
    result = spcflow_json("backtest", path)["monitors"]["value"]
    assert result["kept"]
    assert result["promised"] == pytest.approx(result["charted"] / 370, rel=0.02)
    assert result["individuals"] > 500
    (delay,) = result["delays"]
    assert delay["mean"] == pytest.approx(delay["promised"], rel=0.15)


@pytest.mark.parametrize(("phi", "kept"), [(0.9, False), (0.0, True)])
def test_a_textbook_chart_is_judged_by_its_signals_though_they_join_into_few_alarms(tmp_path, phi, kept):
    source = simulated(800, model={"type": "arima", "phi": [phi]})
    chart, design = {"type": "i_mr", "limit": 3}, {"innovations": "gaussian"}
    path = spec(
        tmp_path, source, baseline={"first": 500}, model="iid", chart=chart, design=design, clear_when="quiet"
    )
    result = spcflow_json("backtest", path)["monitors"]["value"]
    assert result["alarms"] < 8  # Chance would explain so many.
    assert result["kept"] is kept


def test_a_wrong_model_is_shown_to_break_it(tmp_path):
    result = spcflow("backtest", spec(tmp_path, simulated(3000), baseline={"first": 500}, model="iid"))
    assert result.exit_code == 0
    assert "BROKEN" in result.stdout
    assert "guarantee: 0.9" in result.stdout


@pytest.mark.parametrize(
    ("source", "message"),
    [(simulated(None, realtime=True, interval="1s"), "never ends"), (simulated(200), "nothing was charted")],
)
def test_no_history_is_an_error(tmp_path, source, message):
    result = spcflow("backtest", spec(tmp_path, source, baseline={"first": 200}))
    assert result.exit_code == 2
    assert message in result.stderr


def plant(folder, file, fields, baseline):
    source = {"type": "csv", "path": str(shared(f"data/{file}"))}
    return spec(folder, source, fields=fields, baseline=baseline, design={"guarantee": 0.9})


def test_the_guarantee_holds_on_the_tennessee_eastman_plant(tmp_path):
    path = plant(tmp_path, "tep/d00_te.csv", "XM*", {"path": str(shared("data/tep/d00.csv"))})
    total = spcflow_json("backtest", path)["total"]
    assert total["individuals"] == 11_284
    assert total["signals"] <= 170


def test_the_guarantee_holds_on_a_drifting_pump(tmp_path):
    total = spcflow_json("backtest", plant(tmp_path, "skab/anomaly-free.csv", "*", {"first": 2000}))["total"]
    assert (round(total["promised"]), total["individuals"]) == (160, 35_709)
    assert total["signals"] <= 320


@pytest.mark.parametrize(("file", "field", "within"), [("d01_te", "XMEAS_1", 15), ("d04_te", "XMV_10", 3)])
def test_faults_are_still_caught_with_the_guarantee(tmp_path, file, field, within):
    path = plant(tmp_path, f"tep/{file}.csv", field, {"path": str(shared("data/tep/d00.csv"))})
    (trace,) = replay(load_spec(path)).traces
    assert trace.signal[(trace.index >= 161) & (trace.index <= 161 + within)].any()
