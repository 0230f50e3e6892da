"""A chart has the limits that were in force at each sample, and never disagrees with its monitor."""

from pathlib import Path

import numpy as np
import pytest

from spcflow.runtime.store import designs
from spcflow.runtime.store.reader import StoreReader
from spcflow.spec.baseline import Span
from spcflow.web.chart.timeline import Timeline
from tests.charts.everyday.cases import IID, simulation, spec_for
from tests.compatibility import runs
from tests.runtime.daemon.mill import Mill, moment
from tests.runtime.plant import running
from tests.servers import wait_until
from tests.support import spcflow

pytestmark = pytest.mark.usefixtures("threaded_designs")

QUICK = {"engine": simulation(0.05)}
TEXTBOOK = {"model": "iid", "chart": {"type": "shewhart", "limit": 3}}


def chart_of(state, monitor, **span):
    with StoreReader(state) as reader:
        history = reader.history(monitor, Span(**span) if span else None)
        return Timeline.of(reader, monitor, history).chart(10**6, 500, ""), history


def replayed(folder, columns, **monitor):
    spec = spec_for(folder, columns, design=QUICK, **monitor)
    result = spcflow("run", spec, "--state", folder / "state")
    assert result.exit_code == 0, result.output
    return folder / "state"


def line_at(panel, name):
    """A line's height at each of the panel's points; NaN where it has none."""
    line = next(
        (line for line in panel["lines"] if line["name"] == name), {"x": [-np.inf] * 2, "y": [None] * 2}
    )
    return np.array(line["y"][::2], float)[np.searchsorted(line["x"][::2], panel["x"], "right") - 1]


def marked(panel, kind):
    return sorted(x for mark in panel["marks"] if mark["kind"] == kind for x in mark["x"])


def textbook_upper(values):
    return values.mean() + 3 * np.abs(np.diff(values)).mean() / 1.128379


def assert_agrees(chart, history):
    """Every signal is marked, and no monitored point is drawn beyond a limit without one."""
    assert not any("could not" in heading["text"] for heading in chart["headings"])
    x = history.index if chart["axis"] == "index" else history.time
    assert {at for panel in chart["panels"] for at in marked(panel, "signal")} == set(x[history.signal])
    for panel in chart["panels"]:
        y, upper, lower = np.array(panel["y"], float), line_at(panel, "UCL"), line_at(panel, "LCL")
        scored = np.isin(panel["x"], x[np.isfinite(history.statistic)])
        assert set(np.array(panel["x"])[scored & ((y > upper) | (y < lower))]) <= set(marked(panel, "signal"))


def test_each_stage_has_its_own_limits_and_one_that_is_too_short_has_none(tmp_path):
    recipe = np.repeat([1, 2, 3, 4], [60, 50, 2, 40])
    x = (np.random.default_rng(0).normal(size=len(recipe)) * recipe + 20 * recipe).round(3)
    state = replayed(
        tmp_path, {"x": x, "recipe": recipe}, stages="recipe", baseline={"first": 30}, **TEXTBOOK
    )
    chart, history = chart_of(state, "x")
    uppers = [textbook_upper(x[recipe == each][:30]) if each != 3 else np.nan for each in (1, 2, 3, 4)]
    assert line_at(chart["panels"][0], "UCL") == pytest.approx(
        np.take(uppers, recipe - 1), abs=1e-3, nan_ok=True
    )
    assert [heading["x"] for heading in chart["headings"] if heading["line"]] == [60.5, 110.5, 112.5]
    assert_agrees(chart, history)
    middle = chart_of(state, "x", start=95, end=105)[0]
    assert [heading["text"] for heading in middle["headings"]] == ["2"]
    assert line_at(middle["panels"][0], "UCL") == pytest.approx(uppers[1], abs=1e-3)


def test_stages_with_no_baseline_are_all_phase_one(tmp_path):
    x = np.random.default_rng(1).uniform(size=60).round(3) + np.repeat([0, 5], 30)
    x[44] = 9
    state = replayed(tmp_path, {"x": x}, stages={"at": [31]}, **TEXTBOOK)
    chart = chart_of(state, "x")[0]
    uppers = np.repeat([textbook_upper(x[:30]), textbook_upper(x[30:])], 30)
    assert line_at(chart["panels"][0], "UCL") == pytest.approx(uppers, abs=1e-4)
    assert (marked(chart["panels"][0], "baseline_signal"), chart["baseline_signals"]) == ([45], 1)
    assert [heading["text"] for heading in chart["headings"]] == ["Stage 1", "Stage 2"]


def test_an_accepted_level_and_a_new_baseline_move_the_limits_across_a_restart(tmp_path):
    mill = Mill(tmp_path)
    model = {"type": "arima", "phi": [0.3], "sigma": 1}
    chart = {"type": "shewhart", "input": "observations", "limit": 5}
    mill.write(monitors={"flow": {"baseline": {"first": 100}, "model": model, "chart": chart}})
    with running(mill):
        mill.feed(150)
        mill.feed(30, level=20)
        mill.command("accept", "flow")
        wait_until(lambda: mill.audit("new level"), 20)
    with running(mill):
        mill.feed(60, level=20)
        mill.command("rebaseline", "flow", "--from", moment(150))
        wait_until(lambda: len(mill.audit("design")) == 2, 20)
        mill.feed(20, level=20)
    chart, history = chart_of(mill.state, "flow")
    first, second = (line["model"]["mean"] for line in mill.audit("design"))
    accepted = first + mill.audit("new level")[0]["offset"]
    assert accepted == pytest.approx(20, abs=1)
    centres = np.repeat([first, accepted, second], [180, 60, 20])
    assert line_at(chart["panels"][0], "CL") == pytest.approx(centres, abs=1e-4)
    assert [heading["text"] for heading in chart["headings"] if heading["line"]] == [
        "New level",
        "New limits",
    ]
    assert_agrees(chart, history)

    with StoreReader(mill.state) as reader:
        for before, left in ((0, 2), (4e9, 1)):
            with reader.database.writing() as sql:
                designs.expire(sql, before)
            assert len(designs.kept(reader.database, "flow")) == left
    assert np.isnan(line_at(chart_of(mill.state, "flow")[0]["panels"][0], "CL")[:240]).all()


def test_a_proportion_stays_one_when_a_replay_accepts_a_new_level_straight_after_its_design(tmp_path):
    counts = np.random.default_rng(4).binomial(100, np.repeat([0.3, 0.1], [40, 30]))
    options = {"chart": {"type": "p", "limit": 3}, "adapt": {"accept_after": 5}, "baseline": {"first": 30}}
    chart, history = chart_of(replayed(tmp_path, {"x": counts}, size=100, **options), "x")
    assert chart["panels"][0]["y"] == pytest.approx(counts / 100)
    assert line_at(chart["panels"][0], "CL")[[0, -1]] == pytest.approx([0.3, 0.1], abs=0.04)
    assert [heading["text"] for heading in chart["headings"]] == ["Baseline", "New level"]
    assert_agrees(chart, history)


def test_an_adapting_chart_with_rules_shows_its_errors_and_not_the_rules_score(tmp_path):
    x = np.r_[np.random.default_rng(5).normal(size=100).clip(-1.8, 1.8).round(3), [0.5] * 4, [0.6] * 6]
    options = {"type": "shewhart", "limit": 3, "rules": "nelson_2"}
    state = replayed(tmp_path, {"x": x}, model=IID, chart=options, adapt=True)
    chart, history = chart_of(state, "x")
    (mark,) = (mark for mark in chart["panels"][1]["marks"] if mark["name"].startswith("N2"))
    assert (mark["y"][-1], np.abs(history.statistic[history.signal])[-1]) == (
        pytest.approx(0.6, abs=0.15),
        10,
    )
    assert_agrees(chart, history)


def test_limits_step_with_each_subgroups_size_and_a_range_leaves_out_a_cut_one(tmp_path):
    lot = np.repeat(np.arange(30), np.tile([5, 5, 3, 8, 5, 2], 5))
    x = np.random.default_rng(2).normal(size=len(lot)).round(3)
    options = {"model": IID, "subgroup": {"by": "lot", "size": 5}, "chart": {"type": "xbar_s", "limit": 3}}
    state, sizes = replayed(tmp_path, {"x": x, "lot": lot}, **options), np.bincount(lot)
    means, spreads = chart_of(state, "x")[0]["panels"]
    assert line_at(means, "UCL") == pytest.approx(3 / np.sqrt(sizes), abs=1e-5)
    assert spreads["y"] == pytest.approx([x[lot == each].std(ddof=1) for each in range(30)], abs=1e-5)
    b6 = {2: 2.606, 3: 2.276, 5: 1.964, 8: 1.751}
    assert line_at(spreads, "UCL") == pytest.approx([b6[size] for size in sizes], abs=1e-3)
    # These ends lie inside the fourth subgroup, and inside the seventh.
    assert chart_of(state, "x", start=16, end=30)[0]["panels"][0]["y"] == pytest.approx(
        means["y"][4:6], abs=1e-5
    )


def test_an_ewma_is_drawn_in_the_datas_units_on_either_side_of_a_one_sided_chart(tmp_path):
    x = (np.random.default_rng(3).normal(50, 2, 120) + np.repeat([0, -6, 6], 40)).round(3)
    options = {"type": "ewma", "lambda": 0.3, "limit": 3, "sides": "upper"}
    state = replayed(tmp_path, {"x": x}, model=IID | {"mean": 50, "sigma": 2}, chart=options)
    chart, history = chart_of(state, "x")
    level, smoothed = 50, []
    for value in x:
        smoothed.append(level := 0.7 * level + 0.3 * value)
    assert chart["panels"][1]["y"] == pytest.approx(smoothed, abs=1e-4)
    assert_agrees(chart, history)


def test_every_chart_in_an_earlier_releases_state_is_drawn_true_to_its_signals(tmp_path):
    runs.load_store(Path(runs.__file__).parent / "format_1_extended/state.sql.gz", tmp_path / "state")
    with StoreReader(tmp_path / "state") as reader:
        names = [name for name, summary in reader.monitors().items() if summary["charted"]]
    assert len(names) > 20
    for name in names:
        assert_agrees(*chart_of(tmp_path / "state", name))


def test_samples_are_still_drawn_when_their_designs_plugin_is_gone(tmp_path):
    state = replayed(tmp_path, {"x": np.arange(20) % 3}, model=IID, chart=TEXTBOOK["chart"])
    with StoreReader(state) as reader, reader.database.writing() as sql:
        sql.execute("UPDATE designs SET document = json_set(document, '$.chart.type', 'gone')")
    chart = chart_of(state, "x")[0]
    assert ([len(panel["y"]) for panel in chart["panels"]], chart["panels"][0]["lines"]) == ([20], [])
    assert chart["headings"][0]["text"] == "Its limits could not be drawn"
