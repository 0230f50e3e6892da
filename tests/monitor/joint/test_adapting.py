"""A joint monitor that keeps learning."""

import numpy as np
import pytest

from tests.monitor.joint.unit import JOINT, timed, told, unit, upset
from tests.monitor.rig import Rig, cut

ADAPTING = JOINT | {"adapt": True}


def test_refits_depend_neither_on_the_batching_nor_on_restarts():
    batch = timed(upset(1100, span=slice(600, None)))
    block = JOINT | {"adapt": {"accept_after": 100}}
    whole = Rig(m=block).feed(batch)
    parts = Rig(m=block).feed(batch, cuts=[450, 451, 520, 700, 701, 702, 1000], restarts=True)
    assert told(parts) == told(whole)
    assert [(n.action, n.note) for n in parts.notices] == [(n.action, n.note) for n in whole.notices]
    assert parts.traced("statistic") == pytest.approx(whole.traced("statistic"), abs=1e-5, nan_ok=True)
    assert whole.story() == [("raised", 601), ("cleared", 701)]
    assert whole.events[1].details["reason"] == "accepted"
    assert "temp is up by" in whole.summary().warning
    assert (whole.summary().charted, whole.summary().waiting) == (700, 0)


def test_an_upset_is_not_learned_so_that_the_next_is_caught_as_soon():
    tags = upset(1500, size=7.0)
    tags["temp"][1300:1400] += 7
    rig = Rig(m=ADAPTING).feed(timed(tags))
    assert [index for kind, index in rig.story() if kind == "raised"] == [601, 1301]
    assert rig.monitor_set.plan("m").setting.process.deviations[2] == pytest.approx(2, rel=0.15)


def test_an_alarm_that_was_judged_real_is_never_accepted():
    batch = timed(upset(1200, span=slice(600, None)))
    rig = Rig(m=ADAPTING).feed(cut(batch, 0, 650))
    rig.take(rig.monitor_set.judge("m", rig.events[0].id, "real"))
    assert rig.restart().feed(cut(batch, 650, 1200)).story() == [("raised", 601)]


def test_a_tag_that_comes_later_joins_the_model():
    tags = unit(1300)
    tags["late"] = np.where(np.arange(1300) < 450, np.nan, unit(1300, 3)["feed"])
    rig = Rig(m=ADAPTING).feed(timed(tags))
    assert rig.monitor_set.plan("m").setting.process.fields[-1] == "late"
    assert (rig.story(), rig.summary().warning) == ([], None)
