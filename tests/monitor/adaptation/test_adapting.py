"""Adapting monitors, on simulated data."""

from dataclasses import asdict

import numpy as np
import pytest

import spcflow
from spcflow.core.filter import Filter
from spcflow.design.adapting.refit import refit
from tests.monitor.rig import Rig, cut, wide

ADAPT = {"field": "x", "baseline": {"first": 300}, "adapt": True, "design": {"arl0": 1000}}
RARE = ADAPT | {"design": {"arl0": 1e6}}


def ar1(length, seed=0, phi=0.6):
    """With a standard deviation of 1."""
    noise = np.random.default_rng(seed).standard_normal(length) * np.sqrt(1 - phi**2)
    return Filter(denominator=(1.0, -phi)).apply(noise)


def refits(rig, name="m"):
    return [n.details for n in rig.notices if n.action == "refit" and n.monitor == name]


def drift_warnings(rig):
    return [event for event in rig.warnings if event.details["warning"] == "drifted"]


def troubled_plant(length=2600):
    rng = np.random.default_rng(5)
    a, b, c = ar1(length, 1), ar1(length, 2, 0.95), rng.standard_t(3, length).cumsum()
    a[900:] += 6
    b[1500:] *= 3
    c[rng.random(length) < 0.03] = np.nan
    a[1800:1900] = np.nan
    return wide(
        times=np.arange(length) * 60.0,
        a=a + 50,
        b=b + 50,
        c=c + 500,
        n=rng.poisson(np.linspace(9, 18, length)),
    )


def everything(rig):
    by_monitor = {
        name: (
            sorted(
                (e.index, e.type, e.id, e.message, e.limit)
                for e in rig.events + rig.warnings
                if e.monitor == name
            ),
            [(n.action, n.note) for n in rig.notices if n.monitor == name],
            asdict(summary),
        )
        for name, summary in rig.monitor_set.summaries().items()
    }
    for _, _, summary in by_monitor.values():
        assert summary["error"] is None
        parts = ("baseline", "charted_samples", "missing", "paused", "waiting")
        assert summary["read"] == sum(summary[key] for key in parts) + sum(summary["set_aside"].values())
        assert summary["waiting"] == 0
    return by_monitor


@pytest.mark.parametrize(
    "keys",
    [
        {"fields": ["a", "b", "c"]},
        {"fields": ["a", "b"], "transform": "log", "adapt": {"accept_after": "2h", "history": 600}},
        {"fields": ["a"], "subgroup": {"size": 4}, "chart": {"type": "xbar"}},
        {"fields": ["a"], "model": {"type": "auto", "season": 24, "inputs": {"b": {"lags": 0}}}},
        {"fields": ["n"], "chart": {"type": "c"}},
        {"fields": ["a"], "chart": {"type": "ewma", "input": "observations"}},
    ],
    ids=["plain", "timed", "subgroups", "terms", "counts", "observations"],
)
def test_neither_batching_nor_restarts_nor_slow_refits_change_anything(keys):
    monitor = {"baseline": {"first": 300}, "adapt": {"accept_after": 90}, "design": {"arl0": 500}} | keys
    batch, cuts = troubled_plant(), np.random.default_rng(1).choice(np.arange(1, 2600), 25, replace=False)
    whole = Rig(m=monitor).feed(batch).finish()
    assert {n.action for n in whole.notices} <= {"refit", "accept"}
    assert all(len(refits(whole, name)) >= 3 for name in whole.monitor_set.summaries())
    # The rig restarts before it answers, so each restart meets any refit unanswered.
    pieces = (
        Rig(m=monitor).feed(batch, cuts=sorted({*cuts.tolist(), *range(1190, 1270)}), restarts=True).finish()
    )
    assert everything(pieces) == everything(whole)
    slow = Rig(m=monitor).feed(cut(batch, 0, 310))
    for start in range(310, 2600, 100):
        slow.take(slow.monitor_set.feed(cut(batch, start, start + 100)))
    assert slow.monitor_set.backlog > 0
    assert everything(slow.finish()) == everything(whole)


def test_without_the_key_limits_stay():
    for adapt in (None, "false"):
        rig = Rig(m=ADAPT | {"adapt": adapt}).feed(wide(x=ar1(2000)))
        assert (rig.notices, rig.monitor_set.plan("m").chart.name) == ([], "cusum")


def test_the_margin_shrinks_as_it_learns_and_memory_stays_bounded():
    rig = Rig(m=RARE | {"adapt": {"history": 2000}}).feed(wide(x=ar1(6000)))
    limits = [each["limit"] for each in refits(rig)]
    assert limits[:4] == sorted(limits[:4], reverse=True)
    assert limits[-1] < 0.85 * refits(rig)[0]["previous_limit"]
    process = rig.monitor_set.plan("m").setting.process
    assert (process.phi[0], process.sigma) == pytest.approx((0.6, 0.8), abs=0.04)
    assert set(rig.traced("limit")[300:]) == {refits(rig)[0]["previous_limit"], *limits}
    early = sum(map(len, rig.restart().saved.values()))
    rig.feed(wide(x=ar1(30_000, 1)))
    assert len(rig.monitor_set._roster.learning[0].banks) <= 2
    assert sum(map(len, rig.restart().saved.values())) < 1.3 * early


def test_a_jump_in_a_random_walk_is_caught():
    walks = np.random.default_rng(3).standard_normal((400, 60)).cumsum(axis=1) + 4 * (np.arange(60) >= 50)
    batch = wide(**{f"x{number}": walk for number, walk in enumerate(walks)})
    monitor = {"fields": "*", "model": {"type": "arima", "d": 1, "sigma": 1}, "design": {"arl0": 1000}}
    adapting, fixed = (
        np.sum([e.type == "raised" and e.index > 50 for e in Rig(m=monitor | keys).feed(batch).events]) / 400
        for keys in ({"adapt": True}, {})
    )
    # One error of mean 4 passes the limit of 3.53 with a chance of 0.68.
    assert adapting == pytest.approx(0.68, abs=0.07)
    assert fixed < 0.3


def test_a_new_spread_is_followed_and_told_of():
    x = ar1(5000)
    x[2000:] *= 2.5
    rig, fixed = Rig(m=ADAPT).feed(wide(x=x)), Rig(m=ADAPT | {"adapt": None}).feed(wide(x=x))
    assert rig.summary().signals < 15 < 100 < fixed.summary().signals
    assert 2000 < drift_warnings(rig)[0].index <= 3000
    assert any(f"the spread is {ratio} times" in rig.summary().warning for ratio in (2.3, 2.4, 2.5, 2.6, 2.7))


@pytest.mark.parametrize("phi", [0.0, 0.95])
def test_a_slow_ramp_is_never_learned_in_silence(phi):
    x = 20 + ar1(9500, 4, phi) + np.maximum(np.arange(9500) - 500, 0) / 3000
    rig = Rig(m=RARE | {"baseline": {"first": 500}, "unit": "bar"}).feed(wide(x=x))
    assert 3000 < drift_warnings(rig)[0].index < 8000
    assert "the level is up by" in rig.summary().warning
    assert " bar (" in rig.summary().warning


def test_an_alarm_that_stands_is_accepted_and_the_new_level_is_a_drift():
    x = ar1(3000)
    x[1000:] += 8
    rig = Rig(m=RARE | {"adapt": {"accept_after": 200}}).feed(wide(x=x))
    raised, cleared = rig.events
    assert (cleared.index - raised.index, cleared.details["reason"]) == (200, "accepted")
    assert "accept_after" in cleared.message
    assert "accept" in {notice.action for notice in rig.notices}
    assert "the level is up by 8" in drift_warnings(rig)[0].message.replace("7.9", "8")
    process = rig.monitor_set.plan("m").setting.process
    assert (process.stationary, process.deviation) == (True, pytest.approx(1, abs=0.1))
    never = Rig(m=RARE | {"adapt": {"accept_after": "never"}}).feed(wide(x=x))
    assert never.summary().status == "alarm"
    assert refits(never)[-1]["index"] <= 1000


def test_a_level_that_a_person_accepts_is_approved():
    x = ar1(4000)
    x[1000:] += 8
    rig = Rig(m=RARE).feed(wide(x=x[:1100]))
    rig.take(rig.monitor_set.accept("m"))
    rig.feed(wide(x=x[1100:]))
    assert ([kind for kind, _ in rig.story()], rig.warnings) == (["raised", "cleared"], [])


def upsets_judged(verdict):
    """Six alike, each judged soon after it has ended."""
    rig, x = Rig(m=RARE), ar1(6500)
    for start in range(1000, 6500, 1000):
        x[start : start + 40] += 9
    for start in range(0, 6500, 100):
        rig.feed(wide(x=x[start : start + 100]))
        for event in rig.events if verdict else ():
            rig.take(rig.monitor_set.judge("m", event.id, verdict))
        if start == 3000:
            rig.restart()
    return rig


def test_real_alarms_are_neither_learned_nor_counted():
    real, false = upsets_judged("real"), upsets_judged("false")
    assert (real.summary().alarms, real.warnings) == (6, [])
    assert real.monitor_set.plan("m").setting.process.deviation == pytest.approx(1, abs=0.06)
    assert real.monitor_set.plan("m").adaptation.widening < 1.06
    assert false.summary().alarms < 5


def test_a_real_alarm_is_not_accepted():
    x = ar1(2500)
    x[1000:] += 8
    rig = Rig(m=RARE).feed(wide(x=x[:1100]))
    rig.take(rig.monitor_set.judge("m", rig.events[0].id, "real"))
    assert rig.feed(wide(x=x[1100:])).summary().status == "alarm"


def test_one_wild_value_is_not_learned():
    x = ar1(3000)
    x[1200] = -9999
    rig = Rig(m=RARE).feed(wide(x=x))
    plan = rig.monitor_set.plan("m")
    assert (plan.setting.process.deviation, rig.summary().alarms) == (pytest.approx(1, abs=0.08), 1)
    assert (plan.adaptation.lower_slope, rig.warnings) == (1, [])


def test_a_refit_that_fails_keeps_the_old_plan():
    rig = Rig(m=RARE).feed(wide(x=ar1(300)))
    plan = rig.monitor_set.plan("m")
    rig.take(rig.monitor_set.feed(wide(x=ar1(470, 1))))
    rig.take(rig.monitor_set.adopt_refits([(request, "no luck") for request in rig.monitor_set.pop_refits()]))
    assert [(notice.action, notice.note[-7:]) for notice in rig.notices] == [("refit failed", "no luck")]
    assert (rig.monitor_set.plan("m"), rig.summary().charted) == (plan, 470)


def test_an_edit_keeps_what_was_learned_and_a_new_baseline_does_not():
    rig = Rig(m=RARE).feed(wide(x=ar1(3000)))
    rig.restart(m=RARE | {"adapt": {"accept_after": 50}}).design()
    assert len(rig.designed) == 1
    rig.restart(m=ADAPT).feed(wide(x=ar1(100, 1)))
    assert (len(rig.designed), rig.monitor_set.plan("m").adaptation.samples) == (2, 3000)
    rig.take(rig.monitor_set.rebaseline("m"))
    rig.feed(wide(x=ar1(500, 2) + 40))
    assert rig.monitor_set.plan("m").adaptation.samples <= 500
    assert rig.monitor_set.plan("m").setting.process.mean == pytest.approx(40, abs=0.3)
    rig.restart(m=ADAPT | {"adapt": False}).feed(wide(x=ar1(10) + 40)).restart()
    assert not [key for key in rig.saved if key.startswith("learning/")]


def test_a_restart_between_the_refits_of_one_batch_loses_no_sample():
    batch, monitor = wide(x=ar1(3000), y=ar1(3000, 1, 0.9) ** 3), ADAPT | {"field": None, "fields": "*"}
    rig = Rig(m=monitor).feed(cut(batch, 0, 300))
    rig.take(rig.monitor_set.feed(cut(batch, 300, 3000)))
    while requests := rig.restart().monitor_set.pop_refits():
        # The other monitor's samples keep the journal's older blocks alive.
        rig.take(rig.monitor_set.adopt_refits([(requests[0], refit(requests[0]))]))
    assert everything(rig) == everything(Rig(m=monitor).feed(batch))


def test_an_edit_does_not_go_back_to_a_baseline_that_is_long_outgrown():
    x = ar1(6100)
    x[300:] *= np.minimum(np.linspace(1, 40, 5800), 20)
    rig = Rig(m=ADAPT).feed(wide(x=x[:6000]))
    alarms = rig.summary().alarms
    rig.restart(m=RARE)
    rig.take(rig.monitor_set.feed(wide(x=x[6000:])))
    rig.design()
    assert (rig.summary().alarms, rig.summary().charted, refits(rig)[-1]["index"]) == (alarms, 5800, 6000)


def test_a_fixed_plan_carries_on_if_the_adapting_design_fails():
    rig = Rig(m=RARE | {"adapt": False}).feed(wide(x=ar1(400))).restart(m=RARE)
    (request,) = rig.monitor_set.pop_requests()
    rig.take(rig.monitor_set.fail(request.name, "no luck"))
    assert (rig.feed(wide(x=ar1(900, 1))).summary().status, rig.summary().charted) == ("in control", 1000)


def test_a_design_from_the_api_keeps_learning():
    design = spcflow.design_chart(ar1(200), adapt=True, arl0=1e5)
    warnings = [e for e in spcflow.monitor_array(1.8 * ar1(3000, 1), design).events if e.type == "warning"]
    assert [event.details["warning"] for event in warnings] == ["drifted"]
