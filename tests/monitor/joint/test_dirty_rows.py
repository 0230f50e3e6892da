"""A joint monitor on data as plants give it."""

import numpy as np
import pytest

from spcflow.core.batch import joined
from spcflow.design.pipeline import design_monitor
from tests.monitor.joint.unit import JOINT, TAGS, one_by_one, timed, told, unit, upset
from tests.monitor.rig import Rig, cut


def notes(rig):
    return " ".join(design_monitor(rig.designed[0].spec, rig.designed[0].baseline).notes)


def is_only_the_upset(rig, name="m"):
    raised = [event for event in rig.events if event.type == "raised" and event.monitor == name]
    return [(event.index, event.details["contributors"][0]["field"]) for event in raised] == [(601, "temp")]


@pytest.mark.parametrize("fields", ["*", TAGS])
def test_tags_in_separate_messages_give_the_events_of_whole_rows(fields):
    tags, block = upset(), JOINT | {"fields": fields}
    whole = Rig(m=block).feed(timed(tags))
    apart = Rig(m=block).feed(one_by_one(tags), cuts=[1, 3, 7, 1999, 2002, 3001, 3004], restarts=True)
    assert told(apart) == told(whole) != []
    assert apart.summary() == whole.summary().__class__(
        **vars(whole.summary()) | {"value": apart.summary().value}
    )


def test_a_row_that_lacks_a_tag_waits_for_the_next_or_for_the_end():
    long = one_by_one(unit(500))
    rig = Rig(m=JOINT).feed(cut(long, 0, long.rows - 1))
    assert rig.summary().samples == 499
    assert rig.restart().finish().summary().samples == 500


@pytest.mark.parametrize("resample", ["mean", "last", "hold"])
def test_every_aligns_tags_whose_times_differ(resample):
    tags, block = upset(), JOINT | {"every": 10, "resample": resample}
    whole = Rig(m=JOINT).feed(timed(tags))
    # The last tag's time comes first, so within an interval the times fall.
    apart = one_by_one(tags, lag=-1.5)
    apart.times[:] += 8
    rig = Rig(m=block).feed(apart, cuts=[2, 2003, 3002], restarts=True).finish()
    assert told(rig) == told(whole) != []
    assert (rig.summary().read, rig.summary().set_aside) == (1000, {})


def test_every_takes_the_mean_of_each_tag_and_holds_what_is_not_reported():
    tags = unit(12)
    tags["temp"][4] = np.nan
    mean = Rig(m=JOINT | {"every": 30}).feed(timed(tags)).finish()
    expected = np.nanmean(np.array(list(tags.values())).T.reshape(4, 3, 5), axis=1)
    assert np.vstack([trace.tags.value for trace in mean.traces]) == pytest.approx(expected)

    long = one_by_one(unit(12))
    changes = long.take(np.flatnonzero((long.tags != 4) | (long.times % 40 == 0)))
    held = Rig(m=JOINT | {"every": 10, "resample": "hold"}).feed(changes, cuts=[7, 30]).finish()
    assert np.concatenate([trace.tags.value[:, 4] for trace in held.traces]) == pytest.approx(
        unit(12)["analyser"]
    )


def test_a_tag_that_is_written_only_when_it_has_a_reading_is_charted_as_held():
    tags = upset(tag="analyser", size=14.0)
    tags["analyser"][np.arange(1000) % 4 > 0] = np.nan
    rig = Rig(m=JOINT).feed(timed(tags))
    assert [(e.index, e.details["contributors"][0]["field"]) for e in rig.events if e.type == "raised"] == [
        (601, "analyser")
    ]
    assert rig.warnings == []


def test_an_analyser_whose_beat_slips_raises_no_alarm():
    tags, random = unit(3000), np.random.default_rng(4)
    readings = np.cumsum(random.choice([4, 5, 5, 5, 6], 700))
    smooth = tags["feed"] + random.normal(0, 1, 3000)
    tags["analyser"] = smooth[np.r_[0, readings][np.searchsorted(readings, np.arange(3000), "right")]]
    rig = Rig(m=JOINT).feed(timed(tags))
    assert rig.monitor_set.plan("m").setting.process.beats[-1] == 5
    assert rig.summary().signals <= 3


@pytest.mark.parametrize("holes", [0.0, 0.03])
def test_copied_summed_and_constant_columns_change_nothing_but_a_note(holes):
    tags, random = unit(), np.random.default_rng(5)
    tags |= {
        "copy": tags["feed"].copy(),
        "sum": (tags["feed"] + tags["level"]).round(4),
        "setpoint": np.full(1000, 7.0),
    }
    tags["temp"][600:700] += 10
    for name, column in tags.items():
        column[(random.random(1000) < holes) & (name != "temp")] = np.nan
    rig = Rig(m=JOINT).feed(timed(tags))
    assert is_only_the_upset(rig)
    assert "little or no movement in setpoint" in notes(rig)


def test_a_copy_that_parts_from_its_original_is_an_upset():
    tags = unit()
    tags["copy"] = tags["feed"] + 0.1 * (np.arange(1000) >= 600)
    (raised,) = Rig(m=JOINT).feed(timed(tags)).events
    assert (raised.index, raised.details["contributors"][0]["field"] in ("copy", "feed")) == (601, True)


def test_outliers_in_the_baseline_are_set_aside_and_cost_no_power():
    clean, spiked = upset(size=7.0), upset(size=7.0)
    spiked["temp"][[50, 120, 121, 300]] = [9999, 80, 80, -9999]
    rig = Rig(m=JOINT).feed(timed(spiked))
    assert "Set aside 4 outliers in the baseline: temp at sample 51" in notes(rig)
    assert abs(rig.events[0].index - Rig(m=JOINT).feed(timed(clean)).events[0].index) <= 1


def test_dead_frozen_and_newly_moving_tags_are_named_and_the_rest_are_still_charted():
    tags = upset() | {"setpoint": np.where(np.arange(1000) < 900, 7.0, 8.0)}
    tags["feed"][450:800] = np.nan
    rig = Rig(m=JOINT).feed(timed(tags), cuts=[460, 500], restarts=True)
    assert is_only_the_upset(rig)
    assert [(e.details["warning"], e.index) for e in rig.warnings] == [
        ("dead_tags", 470),
        ("moved_tags", 901),
    ]
    assert "from feed" in rig.warnings[0].message
    assert "setpoint" in rig.summary().warning
    assert "feed" not in rig.summary().warning

    tags = unit()
    tags["valve"][500:] = 50.0
    assert "by valve; check the sensor" in Rig(m=JOINT).feed(timed(tags)).summary().warning


def test_with_most_tags_dead_it_is_not_in_control():
    tags = unit()
    for name in TAGS[:3]:
        tags[name][500:700] = np.nan
    batch = timed(tags)
    rig = Rig(m=JOINT).feed(cut(batch, 0, 600))
    assert (rig.summary().status, rig.summary().stale_reason) == ("stale", "missing")
    assert rig.feed(cut(batch, 600, 1000)).story() == [("stale", 520), ("resumed", 701)]


def test_when_pauses_it_and_every_row_is_accounted_for():
    tags = upset()
    running = np.where((np.arange(1000) // 50 == 9) | (np.arange(1000) // 20 == 5), "0", "1")
    for column in tags.values():
        column[running == "0"] = 0.0
        column[900:960] = np.nan
    rig = Rig(m=JOINT | {"when": {"running": "1"}}).feed(timed(tags, {"running": running}))
    summary = rig.summary()
    assert is_only_the_upset(rig)
    assert (summary.baseline, summary.paused, summary.missing) == (400, 70, 60)
    assert (summary.set_aside, summary.charted_samples, summary.waiting) == ({"settling": 10}, 460, 0)


def test_by_gives_each_line_its_own_monitor():
    lines = [timed(tags, {"line": [name] * 1000}) for name, tags in (("A", upset()), ("B", unit(seed=1)))]
    mixed = joined(lines).take(np.arange(2000).reshape(2, -1).T.ravel())
    rig = Rig(m=JOINT | {"by": "line"}).feed(mixed, cuts=[333], restarts=True)
    assert is_only_the_upset(rig, "m/A")
    assert (rig.story("m/B"), rig.summary("m/B").charted) == ([], 600)


def test_too_short_a_baseline_gets_a_plain_warning():
    rig = Rig(m=JOINT | {"baseline": {"first": 70}}).feed(timed(unit(100)))
    assert "Warning: a baseline of 70 rows is too short for 5 tags" in notes(rig)
