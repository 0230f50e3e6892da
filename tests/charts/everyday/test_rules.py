import numpy as np
import pytest
from pydantic import ValidationError

from tests.charts.everyday.cases import IID, events, problem, spec_for
from tests.support import spcflow_json


def nelson_by_hand(z):
    """The numbers of the rules that the last of `z` completes."""

    def last(n):
        return z[-n:] if len(z) >= n else np.full(n, np.nan)

    def most(m, n, edge):
        return any(side * z[-1] > edge and (side * z[-n:] > edge).sum() >= m for side in (1, -1))

    steps, swings = np.diff(last(6)), np.diff(last(14))
    fired = [
        abs(z[-1]) > 3,
        most(9, 9, 0),
        (steps > 0).all() or (steps < 0).all(),
        (swings[1:] * swings[:-1] < 0).all(),
        most(2, 3, 2),
        most(4, 5, 1),
        (np.abs(last(15)) < 1).all(),
        (np.abs(last(8)) > 1).all(),
    ]
    return {number for number, hit in enumerate(fired, 1) if hit}


def test_each_nelson_rule_fires_where_a_plain_loop_says():
    z = np.random.default_rng(3).standard_normal(4000) * np.repeat([1, 0.6, 2, 1], 1000)
    z = z.round(1) + 0.0
    expected = [nelson_by_hand(z[max(t - 20, 0) : t + 1]) for t in range(len(z))]
    for number in range(1, 9):
        scorer = problem({"type": "shewhart", "rules": f"nelson_{number}"}).scorer
        signals = scorer.update(scorer.start(1), z[None])[1][0] > 3
        assert any(number in fired for fired in expected)
        assert signals.tolist() == [bool(fired & {1, number}) for fired in expected]


@pytest.mark.parametrize(
    ("rules", "values", "rule", "direction"),
    [
        ("western_electric", [0.5, -3.2], "western_electric_1, beyond the limit", "down"),
        ("western_electric", [2.1, -1, 2.2], "western_electric_2, 2 of 3 in zone A or beyond", "up"),
        (
            "western_electric",
            [-1.1, -1.2, 0, -1.3, -1.4],
            "western_electric_3, 4 of 5 in zone B or beyond",
            "down",
        ),
        ("western_electric", [0.2] * 8, "western_electric_4, 8 in a row on one side", "up"),
        ("nelson", [0.9, 0.5, 0.1, -0.3, -0.6, -0.9], "nelson_3, 6 in a row falling", "down"),
        ([{"m": 3, "n": 4, "beyond": 1.5}], [1.6, 1.6, 0, 1.6], "3 of 4 beyond 1.5 sigma", "up"),
        ([{"m": 2, "n": 2, "beyond": 2, "name": "twice"}], [2.5, np.nan, 2.5], "twice", "up"),
    ],
)
def test_the_alarm_names_the_rule(tmp_path, rules, values, rule, direction):
    chart = {"type": "shewhart", "limit": 3, "rules": rules}
    spec = spec_for(
        tmp_path,
        {"x": values},
        model=IID,
        chart=chart,
        design={"engine": {"type": "simulation", "precision": 0.05}},
    )
    (alarm,) = events(spec)
    assert (alarm["index"], alarm["rule"], alarm["direction"]) == (len(values), rule, direction)
    assert rule in alarm["message"]


def test_a_point_past_the_warning_limit_warns_and_raises_no_alarm(tmp_path):
    chart, model = {"type": "shewhart", "limit": 3, "warning": 2}, {**IID, "mean": 10}
    spec = spec_for(tmp_path, {"x": [10, 12.5, 9, 11.9, 7.5]}, model=model, chart=chart)
    found = spcflow_json("design", spec)["monitors"]["x"]
    assert found["limits"] == {"lower": 7, "center": 10, "upper": 13, "warning_lower": 8, "warning_upper": 12}
    assert found["in_control"]["arl"] == pytest.approx(370.398, abs=0.001)
    assert [event["index"] for event in events(spec, "warning")] == [2, 5]
    assert not events(spec)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rules": "westen_electric"}, "Did you mean 'western_electric'"),
        ({"rules": [{"m": 4, "n": 3}]}, "at most 'n'"),
        ({"rules": [{"m": 2, "n": 3, "zone": "A", "beyond": 2}]}, "not both"),
        ({"limit": 3, "warning": 3}, "inside the limit"),
        ({"limit": 12, "rules": "nelson"}, "at most 9"),
    ],
)
def test_impossible_rules_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        problem({"type": "shewhart", **keys})
