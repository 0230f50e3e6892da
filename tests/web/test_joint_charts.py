"""A joint monitor's score, its contributions and the named tags' traces. The data is simulated."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import shared, spcflow, write_spec
from tests.web.browser import drawn, served
from tests.web.plant import MARKUP

TAGS = ["a", "b", MARKUP, "d"]


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    rows = (random.normal(size=(300, 1)) + 0.5 * random.normal(size=(300, 4))).round(3)
    rows[260:, 2] += 8
    return rows


@pytest.fixture(scope="module")
def state(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("joint")
    np.savetxt(folder / "data.csv", rows, "%.3f", ",", header=",".join(TAGS), comments="")
    textbook = {"fields": "*", "joint": True, "model": "iid", "chart": "t2"}
    spec = {
        "sources": {
            "plant": {"type": "csv", "path": "data.csv"},
            "boiler": {"type": "csv", "path": str(shared("data/qcc/boiler.csv"))},
        },
        "monitors": {
            "unit": textbook | {"source": "plant", "baseline": {"first": 200}, "design": {"arl0": 10_000}},
            "boiler": textbook | {"source": "boiler", "baseline": {"first": 25}},
        },
    }
    result = spcflow("run", write_spec(folder, json.dumps(spec)), "--state", folder / "state")
    assert result.exit_code == 0, result.output
    return folder / "state"


def hotelling(rows, baseline):
    away = rows - baseline.mean(axis=0)
    return np.einsum("ij,jk,ik->i", away, np.linalg.inv(np.cov(baseline.T)), away)


def assert_names_the_tag(part, plot, rows):
    score, tag, *_ = drawn(plot)
    assert [float(text) for text in score["Score"]["text"]] == pytest.approx(
        hotelling(rows, rows[:200]), abs=2e-3
    )
    assert score["Alarm"]["x"] == [261]
    assert [trace["y"] for trace in tag.values() if len(trace["y"]) == 300] == [pytest.approx(rows[:, 2])]
    expect(plot.locator(".y2title")).to_have_text(MARKUP)
    expect(part.locator(".contributions td").first).to_have_text(MARKUP)


def test_the_dashboard_and_the_report_name_the_tag_and_draw_it(state, rows, page, tmp_path):
    with served(state) as url:
        page.goto(f"{url}#monitor?name=unit")
        expect(page.locator(".standing")).to_contain_text(f"{MARKUP} up by about")
        assert_names_the_tag(page, page.locator(".plot"), rows)
        page.goto("about:blank")
    assert spcflow("report", "--state", state, "-o", tmp_path / "report.html").exit_code == 0
    page.goto((tmp_path / "report.html").as_uri())
    unit, boiler = page.locator(".monitor").all()
    assert_names_the_tag(unit, unit.locator(".plot.chart"), rows)
    (phase_one,) = drawn(boiler.locator(".plot.chart"))
    temperatures = np.loadtxt(shared("data/qcc/boiler.csv"), delimiter=",", skiprows=1)
    assert phase_one["Score"]["y"] == pytest.approx(hotelling(temperatures, temperatures), abs=1e-3)
    assert phase_one["Beyond the limits in the baseline"]["x"] == [9]


def test_a_plot_has_the_bars(state, tmp_path):
    assert spcflow("plot", "--state", state, "-m", "unit", "-o", tmp_path / "a.svg").exit_code == 0
    texts = [text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()]
    assert "Each tag's share of the evidence for the open alarm" in texts
    assert any(text.startswith("up by about") for text in texts)
