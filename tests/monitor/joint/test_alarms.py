"""What a joint monitor tells an operator."""

import numpy as np
import pytest

from tests.monitor.joint.unit import JOINT, TAGS, timed, told, unit, upset
from tests.monitor.rig import Rig, cut

RANDOM_CUTS = sorted(
    {1, 399, 400, 401, 601, 602, 611, *np.random.default_rng(0).integers(2, 999, 12).tolist()}
)


@pytest.mark.parametrize("tag", TAGS)
def test_one_alarm_names_the_tag_its_size_and_its_onset(tag):
    rig = Rig(m=JOINT).feed(timed(upset(tag=tag, size=-12.0)))
    raised, cleared = rig.events
    lead = raised.details["contributors"][0]
    assert (raised.type, raised.index, raised.direction, raised.since) == ("raised", 601, "down", 601)
    assert (lead["field"], lead["since"]) == (tag, 601)
    assert lead["size"] == pytest.approx(-12, rel=0.3)
    assert raised.message.startswith(f"{tag} down by about ")
    assert (cleared.ends, cleared.details["contributors"][0]["field"]) == (raised.id, tag)
    assert 700 < cleared.index < 780
    assert rig.traced("alarm")[600:700].all()
    assert rig.summary().status == "in control"


def test_a_fault_that_shows_only_in_how_tags_move_together_is_caught():
    tags = unit()
    tags["twin"] = tags["feed"] + np.random.default_rng(1).normal(0, 0.05, 1000)
    tags["twin"][600:] += 0.5
    tags["twin"][850:] -= 0.5
    raised, cleared = Rig(m=JOINT).feed(timed(tags), cuts=[700], restarts=True).events
    assert (raised.index, raised.details["contributors"][0]["field"] in ("twin", "feed")) == (601, True)
    assert 850 < cleared.index < 900


def test_a_noisy_tag_is_named_for_its_spread():
    tags = unit()
    tags["valve"][600:] += np.random.default_rng(1).normal(0, 3, 400)
    rig = Rig(m=JOINT).feed(timed(tags))
    assert [event.type for event in rig.events] == ["raised"]
    assert [rig.summary().contributors[0][key] for key in ("field", "kind")] == ["valve", "spread"]


def test_the_tags_are_ranked_again_as_the_alarm_goes_on():
    tags = upset(span=slice(600, None))
    tags["level"][800:] += 60
    rig = Rig(m=JOINT).feed(timed(tags))
    assert rig.story() == [("raised", 601)]
    (again,) = rig.warnings
    assert (again.index, again.severity, again.details["alarm"]) == (801, "info", rig.events[0].id)
    assert again.message.startswith("its alarm now points to level up")
    now = {each["field"]: each for each in rig.summary().contributors}
    assert now["level"]["size"] == pytest.approx(60, rel=0.1)
    assert now["level"]["since"] == 801


@pytest.mark.parametrize("chart", ["t2", "mewma", "mcusum", {"type": "pca", "input": "residuals"}])
def test_an_alarm_outlasts_a_shift_that_the_forecasts_have_absorbed(chart):
    block = JOINT | {"chart": chart, "design": {"arl0": 20000}}
    rig = Rig(m=block).feed(timed(upset(size=14.0, span=slice(600, 850))))
    assert rig.traced("alarm")[605:850].all()
    assert rig.events[-1].type == "cleared"


def test_an_alarm_does_not_end_because_its_tag_has_died():
    tags = upset(span=slice(600, None))
    tags["temp"][650:] = np.nan
    rig = Rig(m=JOINT).feed(timed(tags))
    assert (rig.story(), rig.summary().status) == ([("raised", 601)], "alarm")


@pytest.mark.parametrize("chart", ["auto", "mcusum"])
def test_events_depend_neither_on_the_batching_nor_on_restarts(chart):
    tags, random = upset(), np.random.default_rng(2)
    tags["feed"][750:800] = np.nan
    for column in tags.values():
        column[random.random(1000) < 0.02] = np.nan
        column[880:883] = np.nan
    block = JOINT | {"chart": chart, "design": {"arl0": 200}}
    whole = Rig(m=block).feed(timed(tags))
    parts = Rig(m=block).feed(timed(tags), cuts=RANDOM_CUTS, restarts=True)
    assert told(parts) == told(whole) != []
    assert parts.traced("statistic") == pytest.approx(whole.traced("statistic"), abs=1e-5, nan_ok=True)
    assert (parts.notices, len(parts.designed)) == ([], 1)


def test_an_accepted_level_is_normal_and_its_end_is_an_upset():
    batch = timed(upset(1400, size=12.0, span=slice(600, 1100)))
    rig = Rig(m=JOINT).feed(cut(batch, 0, 750))
    rig.take(rig.monitor_set.accept("m"))
    rig.restart().feed(cut(batch, 750, 1400))
    assert rig.story() == [("raised", 601), ("cleared", 750), ("raised", 1101)]
    assert (rig.events[2].direction, rig.events[2].details["usual"]) == ("down", pytest.approx(62, abs=1.5))


def test_a_new_baseline_withdraws_the_alarm_and_takes_in_a_new_tag():
    tags = upset(1500, span=slice(600, None))
    tags["late"] = np.where(np.arange(1500) < 500, np.nan, unit(1500, 3)["feed"])
    tags["late"][1300:] += 12
    batch = timed(tags)
    rig = Rig(m=JOINT).feed(cut(batch, 0, 700))
    assert "leaves out late, which the baseline lacks" in rig.summary().warning
    rig.take(rig.monitor_set.rebaseline("m"))
    rig.feed(cut(batch, 700, 1500), cuts=[100], restarts=True)
    assert rig.story() == [("raised", 601), ("cleared", 700), ("raised", 1301)]
    assert (rig.events[2].details["contributors"][0]["field"], rig.summary().warning) == ("late", None)


def test_an_edit_of_the_chart_keeps_the_baseline_and_the_alarm_and_one_of_the_fields_does_not():
    batch = timed(upset(seed=1, span=slice(600, 800)))
    rig = Rig(m=JOINT).feed(cut(batch, 0, 700))
    rig.restart(m=JOINT | {"chart": "mewma"}).feed(cut(batch, 700, 1000))
    assert [kind for kind, _ in rig.story()] == ["raised", "cleared"]
    assert rig.events[1].index > 800
    assert list(rig.designed[1].baseline.inputs) == list(TAGS)
    assert rig.restart(m=JOINT | {"chart": "mewma", "fields": TAGS[:3]}).summary().status == "learning"
