"""A joint monitor with its defaults on Tennessee Eastman and SKAB, whose authors labelled the faults."""

import csv
import json
from functools import cache

import numpy as np
import pytest

from spcflow.core.baseline import Baseline
from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from tests.monitor.rig import Rig, wide
from tests.support import shared, spcflow, spcflow_json, write_spec

FAULT = 160
STRICT = {"arl0": 1000, "guarantee": 0.9}


@cache
def tep(name):
    table = np.genfromtxt(shared(f"data/tep/{name}.csv"), delimiter=",", names=True)
    return {tag: table[tag] for tag in table.dtype.names[1:]}


@cache
def tep_plan(strict):
    baseline = Baseline(np.zeros(500), inputs=tep("d00"))
    block = {"fields": "*", "joint": True, "design": STRICT if strict else {"arl0": 100}}
    return design_monitor(monitor_spec(block), baseline).plan


def monitored(tags, strict=True):
    """With the design of d00, as a given model and chart."""
    plan = tep_plan(strict)
    rig = Rig(m={"fields": "*", "joint": True, "model": plan.model, "chart": plan.chart})
    (request,) = rig.monitor_set.pop_requests()
    rig.take(rig.monitor_set.adopt(request, plan))
    return rig.feed(wide(**tags))


def signals(tags):
    return monitored(tags, strict=False).traced("signal")


def holed():
    random = np.random.default_rng(0)
    return {tag: np.where(random.random(960) < 0.02, np.nan, each) for tag, each in tep("d00_te").items()}


def test_the_fault_free_runs_keep_the_promise():
    assert signals(tep("d00_te")).sum() <= 14
    assert signals(holed()).sum() <= 14
    assert np.mean([signals(tep(f"more_normal/run_{run}")) for run in range(1, 9)]) <= 0.013


@pytest.mark.parametrize(
    ("fault", "rate", "delay"), [(1, 0.99, 3), (4, 0.99, 3), (5, 0.99, 3), (19, 0.99, 3), (10, 0.96, 25)]
)
def test_a_fault_is_detected_and_gives_one_alarm(fault, rate, delay):
    tags = tep(f"d{fault:02}_te")
    found = signals(tags)[FAULT:]
    assert (found.mean() >= rate, found[:delay].any()) == (True, True)
    (alarm,) = monitored(tags).events
    assert alarm.index > FAULT


def biased_tags_named():
    normal, right = {tag: column[:320] for tag, column in tep("d00_te").items()}, 0
    for tag, column in normal.items():
        biased = column + 3 * tep("d00")[tag].std() * (np.arange(320) >= FAULT)
        events = monitored(normal | {tag: biased}).events
        right += bool(events) and events[0].details["contributors"][0]["field"] == tag
    return right


def test_a_bias_of_three_deviations_names_its_tag():
    assert biased_tags_named() >= 49


def test_fault_4_from_the_command_line(tmp_path):
    text = f"""
        sources: {{plant: {{type: csv, path: {shared("data/tep/d04_te.csv")}, time: sample}}}}
        monitors:
          plant:
            fields: "X*"
            joint: true
            baseline: {{path: {shared("data/tep/d00.csv")}}}
            design: {STRICT}
        sinks: {{log: {{type: jsonl, path: alarms.jsonl}}}}
        """
    spec = write_spec(tmp_path, text)
    summary = spcflow_json("run", spec, "--points", tmp_path / "points.csv")["monitors"]["plant"]
    (alarm,) = map(json.loads, (tmp_path / "alarms.jsonl").read_text().splitlines())
    assert (alarm["index"], alarm["contributors"][0]["field"], alarm["since"]) == (161, "XMV_10", 161)
    assert summary["contributors"][0]["size"] == pytest.approx(
        tep("d04_te")["XMV_10"][FAULT:].mean() - tep("d00")["XMV_10"].mean(), rel=0.15
    )
    with (tmp_path / "points.csv").open() as file:
        assert [row["signal"] for row in csv.DictReader(file)] == ["0"] * 155 + ["1"] * 800
    assert "sigma in one tag within 10 samples" in spcflow("design", spec).stdout
    assert spcflow_json("backtest", spec)["monitors"]["plant"]["alarms"] == 1


def skab(name, rows, **keys):
    table = np.genfromtxt(shared(f"data/skab/{name}.csv"), delimiter=";", skip_header=1)
    block = {"fields": "*", "joint": True, "baseline": {"first": rows}, "design": STRICT, **keys}
    return Rig(m=block).feed(wide(**{f"tag{at}": table[:, at] for at in range(1, 9)})), table[rows:]


def skab_scores():
    """F1, and the share of normal rows that signal."""
    runs = [skab(name, 400) for name in ("other_7", "valve1_0", "valve1_9", "valve2_1")]
    found = np.concatenate([rig.traced("signal")[400:] for rig, _ in runs])
    real = np.concatenate([table[:, 9] > 0 for _, table in runs])
    return 2 * (found & real).sum() / (found.sum() + real.sum()), found[~real].mean()


def test_skab_by_its_own_protocol():
    f1, false = skab_scores()
    assert f1 >= 0.74
    assert false <= 0.12


def test_skabs_drifting_pump_is_seldom_in_alarm_when_the_monitor_adapts():
    assert skab("anomaly-free", 500, adapt=True)[0].traced("alarm")[500:].mean() <= 0.1
