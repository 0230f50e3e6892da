"""Montgomery's charts as the browser and matplotlib draw them, against qcc's figures and plain arithmetic."""

import csv
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import program, shared, spcflow, write_spec
from tests.web.browser import drawn, served

MONITORS = """
defaults: {design: {engine: {type: simulation, precision: 0.05}}}
monitors:
  diameter:
    {source: pistonrings, unit: mm, subgroup: {by: sample}, baseline: {first: 125}, model: iid,
     chart: {type: xbar_r, limit: 3}}
  rules:
    {source: pistonrings, field: diameter, subgroup: {size: 5}, baseline: {first: 125}, model: iid,
     chart: {type: xbar, limit: 3, rules: western_electric}, tolerance: {lower: 73.95, upper: 75}}
  cans: {source: orangejuice, field: D, size: size, baseline: {first: 30}, chart: {type: p, limit: 3}}
  revised:
    {source: orangejuice, field: D, size: size, chart: {type: p, limit: 3},
     baseline: {first: 30, exclude: [{from: 15, to: 15}, {from: 23, to: 23}]}}
  viscosity:
    {source: viscosity, baseline: {first: 20}, model: iid, chart: {type: i_mr, limit: 3},
     description: "$\\\\frac <b>", unit: $cP$}
  cloth: {source: dyedcloth, field: x, size: size, baseline: {first: 10}, chart: {type: u, limit: 3}}
"""


def column(file, name):
    with shared(f"data/qcc/{file}.csv").open() as rows:
        return np.array([float(row[name]) for row in csv.DictReader(rows)])


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("textbook")
    files = "pistonrings", "orangejuice", "viscosity", "dyedcloth"
    sources = "".join(
        f'  {name}: {{type: csv, path: "{shared(f"data/qcc/{name}.csv")}"}}\n' for name in files
    )
    result = spcflow("run", write_spec(folder, f"sources:\n{sources}{MONITORS}"), "--state", folder / "state")
    assert result.exit_code == 0, result.output
    return folder / "state"


@pytest.fixture(scope="module")
def dashboard(state):
    with served(state) as url:
        yield f"{url}#monitor?name="


def assert_limits(panel, lower, center, upper):
    # qcc rounds d2 to three decimals, which moves its limits by up to 0.04% of their width.
    for name, value in {"LCL": lower, "CL": center, "UCL": upper}.items():
        assert panel[name]["y"] == pytest.approx([value] * 2, abs=4e-4 * (upper - center))


def assert_rings(plot):
    rings, (means, ranges) = column("pistonrings", "diameter").reshape(40, 5), drawn(plot)
    assert means["X-bar"]["y"] == pytest.approx(rings.mean(axis=1), abs=1e-6)
    assert ranges["R"]["y"] == pytest.approx(np.ptp(rings, axis=1), abs=1e-6)
    assert_limits(means, 73.98805, 74.00118, 74.0143)
    assert_limits(ranges, 0, 0.02276, 0.04812533)
    assert means["Signal"]["x"] == [5 * subgroup for subgroup in (37, 38, 39)]
    labels = ["LCL 73.98805", "CL 74.00118", "UCL 74.01430", "LCL 0", "CL 0.02276", "UCL 0.04813"]
    expect(plot.locator(".annotation-text")).to_contain_text(labels)


def assert_cans(plot):
    (panel,) = drawn(plot)
    assert panel["Proportion (p)"]["y"] == pytest.approx(column("orangejuice", "D") / 50)
    assert_limits(panel, 0.05242755, 0.2313333, 0.4102391)
    assert panel["Beyond the limits in the baseline"]["x"] == [15, 23]


def assert_viscosity(plot):
    values, (individuals, ranges) = column("viscosity", "viscosity"), drawn(plot)
    assert individuals["Individuals"]["y"] == pytest.approx(values)
    assert ranges["MR"]["y"] == pytest.approx(np.abs(np.diff(values)))
    assert_limits(individuals, 32.56504, 34.088, 35.61096)
    assert_limits(ranges, 0, 0.572632, 3.267 * 0.572632)
    assert [panel["Beyond the limits in the baseline"]["x"] for panel in (individuals, ranges)] == [[4], [4]]


def test_the_dashboard_has_the_textbooks_points_and_limits(dashboard, page):
    plot = page.locator(".plot")
    for name, label, check in (
        ("diameter", "X-bar (mm)", assert_rings),
        ("cans", "Proportion", assert_cans),
        ("viscosity", "Individuals ($cP$)", assert_viscosity),
    ):
        page.goto(dashboard + name)
        expect(plot).to_contain_text(label)
        check(plot)
    page.get_by_role("button", name="Baseline", exact=True).click()
    page.wait_for_function("() => document.querySelector('.plot').data.some((t) => t.x.length === 19)")
    assert_limits(drawn(plot)[0], 32.56504, 34.088, 35.61096)
    expect(page.get_by_role("button", name="Re-baseline")).to_be_disabled()
    page.close()


def test_the_report_has_them_too_with_rules_steps_and_what_was_set_aside(state, page, tmp_path):
    assert spcflow("report", "--state", state, "-o", tmp_path / "report.html").exit_code == 0
    page.goto((tmp_path / "report.html").as_uri())

    def plot(name):
        return page.locator(".monitor", has=page.locator(f"h2:text-is('{name}')")).locator(".plot.chart")

    assert_rings(plot("diameter"))
    assert_cans(plot("cans"))
    assert_viscosity(plot("viscosity"))

    # Montgomery's revised limits, past which sample 21 now lies.
    (revised,) = drawn(plot("revised"))
    assert_limits(revised, 0.0407, 0.2150, 0.3893)
    assert (revised["Set aside"]["x"], revised["Beyond the limits in the baseline"]["x"]) == (
        [15, 23],
        [15, 21, 23],
    )

    (cloth,), sizes = drawn(plot("cloth")), column("dyedcloth", "size")
    rate = column("dyedcloth", "x").sum() / sizes.sum()
    upper = np.interp(np.arange(1, 11), cloth["UCL"]["x"], cloth["UCL"]["y"])
    assert upper == pytest.approx(rate + 3 * np.sqrt(rate / sizes), abs=1e-4)

    samples, means = drawn(plot("rules"))
    broken = means["WE2: 2 of 3 in zone A or beyond"]
    assert (broken["x"], broken["text"], broken["y"]) == ([175], ["WE2"], pytest.approx([74.0126]))
    zones = [means[name]["y"][0] for name in ("LA", "LB", "UB", "UA")]
    assert zones == pytest.approx(74.00118 + np.array([-2, -1, 1, 2]) * 0.01312 / 3, abs=1e-5)
    # Specification limits are for the parts, not for their means.
    assert (samples["LSL"]["y"], "LSL" in means) == ([73.95, 73.95], False)
    expect(plot("rules")).to_contain_text("USL 75 ↑")


def test_a_plot_has_the_limits_values_and_the_users_text_as_typed(state, tmp_path):
    assert spcflow("plot", "--state", state, "-m", "visc*", "-o", tmp_path / "a.svg").exit_code == 0
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()}
    assert {"UCL 35.610", "CL 34.088", "LCL 32.566", "CL 0.5726"} <= texts
    assert {"viscosity: $\\frac <b>", "Individuals ($cP$)"} <= texts
    assert (
        spcflow("plot", "--state", state, "-m", "cans", "--baseline", "-o", tmp_path / "a.PNG").exit_code == 0
    )
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_pdf_is_one_and_says_what_the_page_says(state, tmp_path):
    path = tmp_path / "report.pdf"
    assert spcflow("report", "--state", state, "-m", "diameter", "-m", "cans", "-o", path).exit_code == 0
    text = subprocess.run(
        [program("pdftotext"), path, "-"], capture_output=True, text=True, check=True
    ).stdout
    first, *rest = text.split("\f")
    assert "diameter went out of control at sample 166" in first
    assert all(said in "".join(rest) for said in ("UCL 74.01430", "UCL 0.04813", "LCL 0.0524", "Ljung-Box"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["report", "-o", "report.docx"], "End its name in .html or .pdf"),
        (["report", "-o", "report"], "it has no ending"),
        (["plot", "-m", "cans", "-o", "chart.html"], "End its name in .png or .svg or .pdf"),
        (["plot"], "Name one with --monitor. Choose from: cans"),
        (["plot", "-m", "can"], "Did you mean 'cans'?"),
        (["plot", "-m", "cans", "--from", 900], "Check --from and --to"),
        (["plot", "-m", "cans", "--data", "cans.csv"], "--data or --state, not both"),
    ],
)
def test_what_cannot_be_drawn_is_refused_and_leaves_no_file(state, tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    result = spcflow(*arguments, "--state", state)
    assert (result.exit_code, said in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_a_file_stands_in_for_a_live_source(tmp_path):
    spec = """
        sources: {line: {type: mqtt, host: 127.0.0.1, topic: line}}
        monitors:
          viscosity: {baseline: {first: 20}, model: iid, chart: {type: shewhart, limit: 3}}
          absent: {baseline: {first: 20}}
        """
    options = write_spec(tmp_path, spec), "--data", shared("data/qcc/viscosity.csv"), "-m", "viscosity", "-o"
    for command, name, said in (("plot", "a.svg", "UCL 35.610"), ("report", "a.html", "UCL 35.610")):
        assert spcflow(command, *options, tmp_path / name).exit_code == 0
        assert said in (tmp_path / name).read_text()


def test_no_plot_of_run_lengths_is_wider_than_its_place(tmp_path, page):
    spec = write_spec(tmp_path, "monitors: {x: {model: {type: iid, mean: 0, sigma: 1}, chart: shewhart}}")
    assert spcflow("arl", spec, "-o", tmp_path / "arl.html").exit_code == 0
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto((tmp_path / "arl.html").as_uri())
    spare = "plots => plots.map((p) => p.clientWidth - p.querySelector('.main-svg').clientWidth)"
    found = page.locator(".js-plotly-plot").evaluate_all(spare)
    assert len(found) >= 2 and set(found) == {0}
