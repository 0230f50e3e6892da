"""`stages`: limits computed anew, whatever the batching, the restarts and the designs' delay."""

from functools import cache

import numpy as np
import pytest

from spcflow.core.errors import InputError, SpecError
from spcflow.design.adapting.refit import refit_each
from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from tests.monitor.rig import Rig, cut, wide

DAY = 86400.0
CHART = {"field": "x", "model": "iid", "chart": {"type": "shewhart", "limit": 4.5}}
BY_RECIPE = CHART | {"baseline": {"first": 60}, "stages": "recipe"}
_designs = {}


class StagedRig(Rig):
    """Designs until none is due. Equal baselines are designed once, to save time."""

    def design(self, rounds=1000):
        for _ in range(rounds):
            requests, refits = self.monitor_set.pop_requests(), self.monitor_set.pop_refits()
            for request in requests:
                self.designed.append(request)
                try:
                    self.take(self.monitor_set.adopt(request, _plan(request)))
                except InputError as error:
                    self.take(self.monitor_set.fail(request.name, str(error)))
            self.take(self.monitor_set.adopt_refits(list(zip(refits, refit_each(refits), strict=True))))
            if not requests and not refits:
                break

    def baselines(self):
        spans = [(each.baseline.first_index, len(each.baseline.values)) for each in self.designed]
        return list(dict.fromkeys(spans))

    def stages(self):
        return [
            (each.details["stage"], each.details["label"], each.details["index"])
            for each in self.notices
            if each.action == "stage"
        ]


def _plan(request):
    key = repr(request.spec), request.baseline.values.tobytes()
    if key not in _designs:
        _designs[key] = design_monitor(request.spec, request.baseline).plan
    return _designs[key]


@cache
def plant(*runs):
    """Each run is a recipe, its length, its level and its standard deviation."""
    noise = np.random.default_rng(5).normal(size=sum(run[1] for run in runs))
    recipe, level, spread = (
        np.repeat([run[at] for run in runs], [run[1] for run in runs]) for at in (0, 2, 3)
    )
    return wide(DAY * np.arange(len(noise)), {"recipe": recipe.tolist()}, x=level + spread * noise)


def three_recipes():
    """An upset stands at the end of the first stage, and another is inside the last."""
    batch = cut(plant(("A", 150, 10, 1), ("B", 40, 50, 2), ("C", 2, 0, 1), ("A", 150, 20, 0.5)), 0, None)
    values = batch.values.copy()
    values[0, 144:150] += 9
    values[0, 299] += 6
    return wide(batch.times, {"recipe": batch.labels["recipe"]}, x=values[0])


def test_each_stage_has_the_limits_of_its_own_first_samples():
    batch = three_recipes()
    rig = StagedRig(m=BY_RECIPE).feed(batch).finish()
    assert rig.stages() == [(1, "A", 1), (2, "B", 151), (3, "C", 191), (4, "A", 193)]
    assert rig.baselines() == [(1, 60), (151, 40), (191, 2), (193, 60)]
    assert rig.story()[:3] == [("raised", 145), ("cleared", 151), ("raised", 300)]
    assert rig.events[1].details["reason"] == "withdrawn"
    assert [each.message.split(":")[0] for each in rig.warnings] == [
        "stage 3 (C) is too short to have limits"
    ]
    expected, x = rig.traced("expected"), batch.values[0]
    assert expected[100] == pytest.approx(x[:60].mean())
    assert expected[-1] == pytest.approx(x[192:252].mean())
    summary = rig.summary()
    assert (summary.baseline, summary.charted_samples, summary.waiting) == (162, 180, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"stages": {"at": [151, "1970-07-10", 193]}},
        {"every": "2d", "baseline": {"first": 30}},
        {"subgroup": {"size": 4}, "chart": {"type": "xbar", "limit": 4.5}},
        {"adapt": True, "chart": "shewhart", "design": {"arl0": 5000}},
        {"when": {"recipe": {"not": "B"}}},
    ],
    ids=["by", "at", "every", "subgroup", "adapt", "when"],
)
def test_batching_restarts_and_slow_designs_change_nothing(keys):
    batch, block = three_recipes(), BY_RECIPE | keys
    whole = StagedRig(m=block).feed(batch).finish()
    pieces = StagedRig(m=block).feed(batch, cuts=[*range(7, 342, 31), 341], restarts=True).finish()
    slow = StagedRig(m=block)
    for start, end in [(0, 150), (150, 151), (151, 200), (200, 342)]:
        slow.take(slow.monitor_set.feed(cut(batch, start, end)))
        slow.restart()
    for _ in range(2):
        slow.design(rounds=1)
        slow.restart()
    slow.finish()
    assert len(whole.stages()) >= 3
    assert whole.summary().waiting == 0
    for other in (pieces, slow):
        assert other.events == whole.events
        assert other.stages() == whole.stages()
        assert other.baselines() == whole.baselines()
        assert other.summary() == whole.summary()
        for column in ("index", "statistic"):
            np.testing.assert_allclose(other.traced(column), whole.traced(column))


def test_with_no_baseline_each_stage_is_its_own_and_nothing_is_called_in_control():
    rig = StagedRig(m=CHART | {"stages": "recipe"})
    rig.take(rig.monitor_set.feed(plant(("A", 70, 10, 1), ("B", 90, 50, 2))))
    rig.finish()
    assert rig.baselines() == [(1, 70), (71, 90)]
    assert (rig.summary().status, rig.summary().error, rig.events) == ("learning", None, [])


def test_a_baseline_that_the_data_cut_short_goes_on_when_more_comes():
    batch = plant(("A", 70, 10, 1), ("B", 90, 50, 2))
    rig = StagedRig(m=BY_RECIPE).feed(cut(batch, 0, 110)).finish().restart()
    rig.feed(cut(batch, 110, None)).finish()
    assert rig.baselines() == [(1, 60), (71, 40), (71, 60)]
    assert rig.summary() == StagedRig(m=BY_RECIPE).feed(batch).finish().summary()


def test_a_stage_that_cannot_be_designed_fails_aloud_until_the_next():
    rig = StagedRig(m=BY_RECIPE).feed(plant(("A", 70, 10, 1), ("B", 80, 50, 0), ("C", 70, 5, 1)))
    assert rig.story() == [("stale", 130), ("resumed", 210)]
    assert (rig.summary().status, rig.summary().set_aside) == ("in control", {"failed": 20})


def test_times_can_be_added_and_removed_while_a_monitor_runs():
    batch, plain = plant(("A", 100, 10, 1), ("B", 90, 50, 2)), CHART | {"baseline": {"first": 60}}
    rig = StagedRig(m=plain).feed(cut(batch, 0, 80))
    rig.restart(m=plain | {"stages": [30, 101]}).feed(cut(batch, 80, 170))
    rig.restart(m=plain).feed(cut(batch, 170, None))
    assert [each.action for each in rig.notices] == ["stage"]
    assert (rig.baselines(), rig.events, rig.summary().status) == ([(1, 60), (101, 60)], [], "in control")


def test_blank_labels_begin_no_stage_and_long_ones_differ():
    recipe = [None] * 5 + ["x" * 50] * 30 + [" "] * 5 + ["x" * 50] * 30 + ["x" * 49 + "y"] * 30
    rig = StagedRig(m=BY_RECIPE).feed(wide(None, {"recipe": recipe}, x=plant(("A", 100, 10, 1)).values[0]))
    assert [(stage, index) for stage, _, index in rig.stages()] == [(1, 6), (2, 71)]


def test_each_monitor_of_a_group_has_its_own_stages():
    one = plant(("A", 100, 10, 1), ("B", 90, 50, 2))
    labels = {"line": ["p", "q"] * 190, "recipe": np.c_[one.labels["recipe"], ["A"] * 190].ravel()}
    x = np.c_[one.values[0], plant(("A", 190, 10, 1)).values[0]].ravel()
    rig = StagedRig(m=BY_RECIPE | {"by": "line"}).feed(wide(None, labels, x=x), cuts=[150, 202])
    assert {name: each.baseline for name, each in rig.monitor_set.summaries().items()} == {
        "m/p": 120,
        "m/q": 60,
    }
    assert rig.events == []


def test_dates_need_dated_samples():
    batch = wide(x=plant(("A", 100, 10, 1)).values[0])
    undated = type(batch)(batch.fields, batch.values, None, "counter")
    summary = StagedRig(m=BY_RECIPE | {"stages": "2024-03-01"}).feed(undated).summary()
    assert "given by dates" in summary.error
    assert summary.set_aside == {"failed": 100}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stages": {"first": 50}}, "give the times 'at'"),
        ({"stages": ["soon"]}, "write a sample number, or a time"),
        ({"stages": "recipe", "baseline": {"to": 50}}, "serves only the first stage"),
    ],
)
def test_faulty_stages_are_refused(keys, message):
    with pytest.raises(SpecError, match=message):
        monitor_spec(CHART | keys)
