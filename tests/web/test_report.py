"""`spcflow report`, read in a browser."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.runtime.plant import running
from tests.support import shared, spcflow, write_spec
from tests.web.plant import FORMULA, MARKUP, UNIT

pytestmark = pytest.mark.usefixtures("threaded_designs")

SIMULATED = "sources: {plant: {type: simulate, samples: 300, fields: [a, b]}}\n"


def report(folder, *arguments, exit_code=0):
    path = folder / "report.html"
    result = spcflow("report", *arguments, "-o", path)
    assert result.exit_code == exit_code, result.output
    return path


def monitors_in(path):
    document = re.search(r'id="report">(.*?)</script>', path.read_text(encoding="utf-8"))[1]
    return {monitor["name"]: monitor for monitor in json.loads(document)["monitors"]}


def print_out(page):
    """Printing draws every figure, also those that were never scrolled to."""
    assert page.pdf().startswith(b"%PDF")
    assert page.locator(".plot:not(:has(.main-svg))").count() == 0


def test_a_daemons_history_over_a_period_with_its_names_and_notes_as_typed(plant, page):
    with running(plant):
        plant.upset()
    note = "</script><!-- $title"
    assert spcflow("ack", plant.spec, MARKUP, "-m", FORMULA).exit_code == 0
    with running(plant):
        plant.add(5, flow=20, level=15)
        plant.settle()
    assert spcflow("ack", plant.spec, "level", "-m", note).exit_code == 0

    page.goto(report(plant.folder, plant.spec).as_uri())
    expect(page.locator(".headline")).to_contain_text(f"{MARKUP} went out of control at 2024-01-01 00:05")
    expect(page.locator(".monitor h2")).to_have_text([MARKUP, "level"])
    expect(page.locator("td.note")).to_have_text([FORMULA, note])
    print_out(page)
    first = page.locator(".monitor").first
    expect(first.locator(".ytitle").first).to_have_text(UNIT)
    expect(first.locator("figcaption")).to_contain_text(["ACF", "PACF", "Normal plot", "average run length"])
    assert page.locator("img").count() == 0

    period = "--from", "2024-01-01 00:04", "--to", "2024-01-01 00:05:03"
    found = monitors_in(report(plant.folder, "--state", plant.state, *period))
    assert [(each["samples"], each["signals"]) for each in found.values()] == [(64, 4), (64, 0)]
    assert list(monitors_in(report(plant.folder, plant.spec, "-m", "lev*"))) == ["level"]
    result = spcflow("report", plant.spec, "--from", "2030-01-01", "-o", plant.folder / "none.html")
    assert (result.exit_code, "Check --from" in result.stderr) == (2, True)


def test_the_figures_agree_with_plain_arithmetic_and_no_sink_is_told(tmp_path):
    values = np.random.default_rng(1).normal(size=600).cumsum().round(3) / 20
    values = (values + np.random.default_rng(2).normal(size=600)).round(3)
    values[500:] += 9
    np.savetxt(tmp_path / "data.csv", values, "%g", header="x", comments="")
    spec = """
        sources: {plant: {type: csv, path: data.csv}}
        monitors: {x: {baseline: {first: 300}, model: iid, chart: {type: shewhart, limit: 3}, sinks: log}}
        sinks: {log: {type: jsonl, path: alarms.jsonl}}
        """
    found = monitors_in(report(tmp_path, write_spec(tmp_path, spec)))["x"]
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "spec.yaml", "report.html"}
    calm = values[:300] - values[:300].mean()
    reach = 3 * np.abs(np.diff(calm)).mean() / 1.128
    assert found["individuals"]["signals"] == sum(
        abs(value - values[:300].mean()) > reach for value in values[300:]
    )
    assert found["diagnostics"]["acf"][1] == pytest.approx(calm[1:] @ calm[:-1] / (calm @ calm), abs=2e-3)
    curve = dict(zip(*found["curve"]["lines"]["ARL"], strict=True))
    # The textbook run lengths of a chart with limits at three sigma.
    assert [curve[size] for size in (0, 1, 2)] == pytest.approx([370.4, 43.9, 6.3], rel=2e-3)
    assert (found["history"]["axis"], found["history"]["baseline"]) == ("index", [1, 300])


def test_a_failed_monitor_is_reported_with_the_rest_and_their_capability(tmp_path, page):
    monitors = """monitors:
      a: {baseline: {first: 200}, transform: log}
      b:
        model: {type: iid, mean: 0, sigma: 1}
        chart: {type: ewma, limit: 5}
        tolerance: {lower: -3, upper: 6}
    """
    page.goto(report(tmp_path, write_spec(tmp_path, SIMULATED + monitors), exit_code=2).as_uri())
    expect(page.locator(".headline")).to_have_text("No chart signalled")
    expect(page.locator(".troubles")).to_contain_text("failed a:")
    indices = page.locator(".part", has_text="Capability").locator("tbody tr")
    expect(indices).to_contain_text(["Cp (95% interval)1.50", "Cpk (95% interval)1.00"])
    print_out(page)


def test_the_machines_failures_are_on_the_first_screen(tmp_path, page):
    spec = f"""
        sources: {{plant: {{type: csv, path: "{shared("data/nab/machine_temperature_system_failure.csv")}"}}}}
        monitors: {{temperature: {{field: value, baseline: {{first: 2000}}}}}}
        """
    path = report(tmp_path, write_spec(tmp_path, spec))
    assert path.stat().st_size < 15e6
    page.goto(path.as_uri())
    expect(page.locator(".headline")).to_contain_text("temperature went out of control at 2013-12-16")
    expect(page.locator(".plot.lead")).to_be_in_viewport(ratio=0.9)
    began = page.locator(".summary table").first.locator("td:nth-child(3)").all_text_contents()
    with shared("data/nab/label_windows.csv").open() as file:
        windows = [(row["window_start"], row["window_end"]) for row in csv.DictReader(file)]
    assert sum(any(start <= time <= end for time in began) for start, end in windows) >= 3


def test_the_cooling_water_fault_heads_the_report_on_52_tags(tmp_path, page):
    spec = f"""
        sources: {{plant: {{type: csv, path: "{shared("data/tep/d04_te.csv")}"}}}}
        monitors: {{tep: {{fields: ["XM*"], baseline: {{path: "{shared("data/tep/d00.csv")}"}}}}}}
        """
    path = report(tmp_path, write_spec(tmp_path, spec))
    assert path.stat().st_size < 15e6
    page.goto(path.as_uri())
    expect(page.locator(".headline")).to_contain_text("tep/XMV_10 went out of control at sample 161")
    expect(page.locator(".headline")).to_be_in_viewport()
    expect(page.locator(".monitor")).to_have_count(52)
    assert monitors_in(path)["tep/XMV_10"]["history"]["baseline"] is None


def test_the_time_in_alarm_and_the_tolerance_are_apart_from_the_promise(tmp_path, page):
    spec = """
        sources:
          plant: {type: simulate, samples: 400, fields: [a], shifts: [{at: 101, until: 200, size: 9}]}
        monitors:
          a:
            model: {type: iid, mean: 0, sigma: 1}
            chart: {type: shewhart, limit: 50}
            tolerance: {upper: 4.5, alarm: true}
        """
    path = report(tmp_path, write_spec(tmp_path, spec))
    found = monitors_in(path)["a"]
    # The alarm ends at the 20th sample back inside.
    assert (found["alarms"], found["out_of_tolerance"], found["in_alarm"]) == (1, 100, 119)
    assert (found["design"]["promise"]["alarms"], found["design"]["promise"]["kept"]) == (0, True)
    page.goto(path.as_uri())
    expect(page.locator(".headline")).to_contain_text("a went out of tolerance")


def test_the_residuals_of_counts_allow_for_their_sample_size(tmp_path):
    text = f"""
        sources: {{cans: {{type: csv, path: {shared("data/qcc/orangejuice.csv")}}}}}
        monitors: {{D: {{size: size, baseline: {{first: 30}}, chart: {{type: p, limit: 3}}}}}}
        """
    residuals = monitors_in(report(tmp_path, write_spec(tmp_path, text)))["D"]["diagnostics"]["normal"][1]
    rate = 347 / 1500
    assert max(residuals) == pytest.approx((24 / 50 - rate) / np.sqrt(rate * (1 - rate) / 50), abs=0.01)
