import json

import numpy as np
import pytest

from tests.models.series import arma, table
from tests.support import shared, spcflow, spcflow_json, write_spec


def save(path, **columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    return path


def raised(folder, data, monitor):
    spec = write_spec(
        folder,
        f"""
        sources: {{plant: {{type: csv, path: "{data}"}}}}
        monitors: {{m: {monitor}}}
        sinks: {{log: {{type: jsonl, path: alarms.jsonl}}}}
        """,
    )
    spcflow_json("run", spec)
    log = folder / "alarms.jsonl"
    events = map(json.loads, log.read_text().splitlines()) if log.exists() else ()
    return [event for event in events if event["type"] == "raised"]


def test_fits_an_order_and_leaves_out_the_counter():
    monitors = spcflow_json("fit", shared("data/boxjenkins/series_a.csv"), "--order", "0,1,1")["monitors"]
    assert list(monitors) == ["concentration"]
    assert monitors["concentration"]["model"]["theta"] == pytest.approx([0.6994], abs=1e-4)


@pytest.mark.parametrize(("name", "certified"), [("mavro", 0.937989183438248), ("lew", -0.307304800605679)])
def test_nist_lag_one_autocorrelations(name, certified):
    (document,) = spcflow_json("fit", shared(f"data/nist/{name}.csv"))["monitors"].values()
    assert document["acf"][1] == pytest.approx(certified, abs=1e-12)


def test_prints_the_diagnostics_and_a_verdict(tmp_path):
    result = spcflow("fit", save(tmp_path / "a.csv", flow=arma(1, 300, [0.8])))
    assert result.exit_code == 0
    for words in ("flow: 300 samples", "PACF", "Ljung-Box", "Jarque-Bera", "[1, 0, 0]", "The model fits"):
        assert words in result.stdout


def test_many_columns_get_a_line_each(tmp_path):
    columns = {f"tag{k}": arma(k, 100) for k in range(5)}
    result = spcflow(
        "fit", save(tmp_path / "a.csv", **columns, lab=np.repeat(arma(9, 25), 4), dead=np.ones(100))
    )
    assert result.exit_code == 0
    assert "held for 4" in result.stdout
    assert "Left out 'dead': the baseline is constant" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--field", "flwo"], "Did you mean 'flow'"),
        (["--field", "dead"], "constant"),
        (["--first", "5"], "too short"),
        (["--order", "1,1"], "p,d,q"),
        (["--model", "{type: arima, phi: 2}"], "not stationary"),
        (["--transform", "log", "--field", "flow"], "positive values"),
    ],
)
def test_faults_exit_2(tmp_path, arguments, message):
    result = spcflow("fit", save(tmp_path / "a.csv", flow=arma(1, 100), dead=np.ones(100)), *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_auto_is_quiet_on_series_a(tmp_path):
    data = shared("data/boxjenkins/series_a.csv")
    assert raised(tmp_path, data, "{field: concentration, baseline: {first: 100}}") == []


def test_auto_catches_a_step_in_series_a(tmp_path):
    x = table("boxjenkins/series_a.csv")["concentration"] + 1.5 * (np.arange(1, 198) >= 151)
    first = raised(tmp_path, save(tmp_path / "a.csv", m=x), "{baseline: {first: 100}}")[0]
    assert 151 <= first["index"] <= 155
    assert first["direction"] == "up"
    assert abs(first["since"] - 151) <= 2


def test_a_monitor_sees_a_small_step_under_a_cycle_and_an_input(tmp_path):
    t, u = np.arange(1, 1001), arma(2, 1000, [0.9])
    x = 10 * np.sin(2 * np.pi * t / 50) + 5 * np.roll(u, 2) + arma(3, 1000, [0.3]) + 3 * (t >= 800)
    monitor = "{baseline: {first: 500}, model: {type: auto, season: 50, inputs: u}, design: {arl0: 10000}}"
    assert 800 <= raised(tmp_path, save(tmp_path / "a.csv", m=x, u=u), monitor)[0]["index"] <= 808
