"""Capability, causes and Pareto charts: in the API, the terminal, the dashboard and the report."""

import csv
import io
import shutil
import subprocess
from contextlib import contextmanager
from zoneinfo import ZoneInfo

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from spcflow.connectors.listener import Listener
from spcflow.runtime.daemon.health import DaemonHealth
from spcflow.runtime.store.database import Database
from spcflow.web.pareto import CountedAlarm, pareto
from spcflow.web.server import serving
from tests.support import free_port, program, spcflow, spcflow_json, write_spec
from tests.web.plant import MARKUP

SPEC = f"""
    state: state
    causes: [Worn tool, "{MARKUP}", "=1+1"]
    actions: [Held the lot]
    sources: {{line: {{type: csv, path: line.csv, time: time, timezone: UTC}}}}
    defaults: {{model: iid, chart: {{type: shewhart, limit: 15}}, clear_when: quiet, clear_after: 2}}
    monitors:
      rough:
        baseline: {{first: 600}}
        tolerance: {{upper: 12}}
        when: {{running: 1}}
        design: {{innovations: gaussian}}
      bore:
        baseline: {{first: 200}}
        stages: [501]
        tolerance: {{lower: 70, upper: 78}}
        chart: {{type: shewhart, limit: 6}}
    """
SPIKES = [250, 255, 800]
"""Rows of `bore`. Rows are a minute apart from midnight."""


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    rough, bore = rng.lognormal(1, 0.5, 1000).round(3), (74 + rng.normal(size=1000) * 0.5).round(2)
    bore[500:] += 1
    rough[900], rough[950:960], bore[SPIKES] = 200, 999, 85
    return rough, bore


@pytest.fixture(scope="module")
def ran(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("quality")
    rows = (
        f"2024-01-01 {row // 60:02}:{row % 60:02},{rough},{bore},{int(rough != 999)}\n"
        for row, (rough, bore) in enumerate(zip(*data, strict=True))
    )
    (folder / "line.csv").write_text("time,rough,bore,running\n" + "".join(rows))
    return folder, spcflow_json("run", write_spec(folder, SPEC))


@pytest.fixture
def spec(ran, tmp_path):
    return shutil.copytree(ran[0], tmp_path / "plant") / "spec.yaml"


@contextmanager
def served(spec):
    health, port = DaemonHealth(), free_port()
    health.enter("running")
    with (
        serving(spec.parent / "state", health, Listener(listen=port)),
        httpx.Client(base_url=f"http://127.0.0.1:{port}/", trust_env=False, timeout=120) as client,
    ):
        yield client


def ppk(values, lower, upper):
    return min(upper - values.mean(), values.mean() - lower) / 3 / values.std(ddof=1)


def drawn(page, caption):
    plot = page.get_by_role("img", name=caption).first
    plot.scroll_into_view_if_needed()
    expect(plot.locator(".bars .point").first).to_be_attached()
    return plot.evaluate("({data, layout}) => ({data, layout})")


def test_each_stage_and_period_has_the_indices_of_its_own_samples(spec, ran, data):
    rough, bore = data
    found = spcflow_json("capability", "--state", spec.parent / "state")["monitors"]
    (first,), last = found["bore"]["earlier"], found["bore"]
    assert (first["name"], last["name"]) == ("Stage 1", "Stage 2")
    periods = [each[period] for each in (first, last) for period in ("baseline", "monitored")]
    assert [each["ppk"]["value"] for each in periods] == pytest.approx(
        [ppk(part, 70, 78) for part in np.split(bore, [200, 500, 700])]
    )
    assert [each["outside"] for each in periods] == [0, 2, 0, 1]
    monitored, watched = found["rough"]["monitored"], rough[600:][rough[600:] != 999]
    assert (monitored["samples"], monitored["outside"]) == (390, (watched > 12).sum())
    assert monitored["distribution"]["name"] == "lognormal"
    assert {name: each["capability"]["monitored"] for name, each in ran[1]["monitors"].items()} == {
        name: each["monitored"] for name, each in found.items()
    }
    ranged = spcflow_json("capability", "--state", spec.parent / "state", "--from", 901, "-m", "bore")
    assert ranged["monitors"]["bore"]["monitored"]["ppk"]["value"] == pytest.approx(ppk(bore[900:], 70, 78))


def test_an_edited_tolerance_is_held_against_the_whole_monitored_period(spec, data):
    spec.write_text(spec.read_text().replace("upper: 12", "upper: 9"))
    assert spcflow("run", spec).exit_code == 0
    found = spcflow_json("capability", "--state", spec.parent / "state", "-m", "rough")["monitors"]["rough"]
    assert (found["earlier"], found["monitored"]["samples"]) == ([], 390)
    assert found["baseline"]["outside"] == (data[0][:600] > 9).sum()


def test_a_design_of_an_earlier_release_is_studied_again(spec):
    state = spec.parent / "state"
    before = spcflow_json("capability", "--state", state, "-m", "rough")
    old = '{"upper": 12, "confidence": 0.95, "samples": 600, "cpk": {"value": 1.82}, "ppm": 0.024}'
    with Database(state) as database, database.writing() as sql:
        sql.execute("UPDATE designs SET document = json_set(document, '$.capability', json(?))", (old,))
    after = spcflow_json("capability", "--state", state, "-m", "rough")
    assert after == before


def test_the_terminal_has_the_table_and_a_histogram_that_adds_up(spec):
    text = spcflow("capability", spec, "-m", "rough").stdout
    assert "the distribution is lognormal" in text
    outside = int(next(line for line in text.splitlines() if "Samples out of" in line).split()[-1])
    bars = [line.split("|")[1].split() for line in text.split("\nMonitored\n")[1].splitlines() if "|" in line]
    counts = [next((int(word) for word in bar[:2] if word.isdigit()), 0) for bar in bars]
    limit = next(at for at, bar in enumerate(bars) if bar and bar[0].startswith("--"))
    assert (sum(counts[:limit]), sum(counts[limit + 1 :])) == (390 - outside, outside)


def test_pareto_counts_rank_lump_and_keep_the_clock_of_their_zone():
    alarms = [CountedAlarm(f"m{k:02}", "raised", None, None) for k in range(12) for _ in range(k + 1)]
    times = ["2024-01-01T23:29:00+00:00", "2024-01-01T23:31:00+00:00", "2024-01-02T05:10:00"]
    found = pareto(
        [*alarms, *(CountedAlarm("m00", "stale", time, "Leak") for time in times)], ZoneInfo("Asia/Kolkata")
    )
    assert [bar["count"] for bar in found["by_monitor"]] == [12, 11, 10, 9, 8, 7, 6, 5, 4, 9]
    assert found["by_monitor"][-1]["name"] == "3 other monitors"
    assert [(bar["name"], bar["count"]) for bar in found["by_cause"]] == [("Leak", 3), ("No cause given", 78)]
    assert (found["hours"]["start"], found["hours"]["counts"]) == (
        ["2024-01-02 04:00", "2024-01-02 05:00"],
        [1, 2],
    )
    assert pareto([], ZoneInfo("UTC"))["hours"] is None


def test_the_api_takes_causes_and_counts_and_exports_them(spec):
    with served(spec) as client:
        headers = {"Authorization": f"Bearer {client.get('api/session').json()['token']}"}
        assert (
            client.post("api/ack", json={"alarms": ["bore"], "cause": "x"}, headers=headers).status_code
            == 400
        )
        body = {"alarms": ["bore"], "cause": "=1+1", "action": "held the lot"}
        assert len(client.post("api/ack", json=body, headers=headers).json()["acknowledged"]) == 3
        rows = csv.DictReader(io.StringIO(client.get("api/alarms.csv?monitor=bore").text))
        assert {(row["cause"], row["action"]) for row in rows} == {("'=1+1", "Held the lot")}
        assert [bar["count"] for bar in client.get("api/pareto").json()["by_cause"]] == [3, 1]
        assert client.get("api/pareto?search=rou").json()["alarms"] == 1
        assert client.get("api/pareto?last=7d").json()["alarms"] == 0
        assert client.get("api/pareto?zone=Mars").status_code == 400
        assert client.get("api/capability?monitor=none").status_code == 404


def test_the_dashboard_takes_a_cause_and_draws_it_all(spec, page, data):
    with served(spec) as client:
        page.goto(f"{client.base_url}#alarms?monitor=bore")
        page.get_by_role("button", name="Acknowledge these 3").click()
        page.get_by_label("Cause").select_option(MARKUP)
        page.get_by_label("Action").select_option("Held the lot")
        page.locator("dialog").get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_role("cell", name=f"{MARKUP} Held the lot")).to_have_count(3)
        page.get_by_role("button", name="Update").first.click()
        expect(page.get_by_label("Action")).to_have_value("Held the lot")
        page.get_by_label("Cause").select_option("Worn tool")
        page.locator("dialog").get_by_role("button", name="Update").click()
        expect(page.get_by_role("cell", name="Worn tool Held the lot")).to_have_count(1)

        page.get_by_role("link", name="Pareto").click()
        assert [trace["y"] for trace in drawn(page, "Alarms by monitor")["data"]] == [[3, 1], [75, 100]]
        assert drawn(page, "Alarms by cause")["data"][0]["y"] == [2, 1, 1]
        (hours,) = drawn(page, "Alarms for each hour")["data"]
        assert hours["x"] == ["2024-01-01 13:00", "2024-01-01 22:00", "2024-01-02 00:00"]  # In Tokyo.
        assert hours["y"] == [2, 1, 1]

        page.goto(f"{client.base_url}#monitor?name=rough")
        expect(page.get_by_role("row", name="Samples 600 390")).to_be_visible()
        figure = drawn(page, "Baseline: 600 samples")
        assert [sum(filter(None, trace["y"])) for trace in figure["data"][:2]] == [
            600,
            (data[0][:600] > 12).sum(),
        ]
        assert [shape["x0"] for shape in figure["layout"]["shapes"]] == [12]
        page.goto(f"{client.base_url}#monitor?name=bore")
        drawn(page, "Monitored: 300")


def test_the_report_has_them_on_the_page_and_on_paper(spec, page, tmp_path):
    spcflow_json("ack", spec, "bore", "--cause", MARKUP)
    for ending in ("html", "pdf"):
        result = spcflow("report", "--state", spec.parent / "state", "-o", tmp_path / f"report.{ending}")
        assert result.exit_code == 0, result.output
    page.goto((tmp_path / "report.html").as_uri())
    assert drawn(page, "Alarms by cause")["data"][0]["y"] == [3, 1]
    assert drawn(page, "Alarms for each hour")["data"][0]["x"][0] == "2024-01-01 04:00"
    assert sum(filter(None, drawn(page, "Monitored: 300 samples")["data"][0]["y"])) in (299, 300)
    expect(page.get_by_role("row", name="Stage 1 monitored 300")).to_be_visible()
    command = [program("pdftotext"), "-layout", tmp_path / "report.pdf", "-"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for words in ("Alarms by cause", "The busiest hour had 2", "the distribution is lognormal", "USL 12"):
        assert words in text
