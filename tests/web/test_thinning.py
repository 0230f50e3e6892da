import numpy as np
import pytest

from spcflow.runtime.store.reader import History
from spcflow.web.chart.thinning import thin, trimmed


def history(count, signal_share):
    random = np.random.default_rng(0)
    value, statistic = random.normal(size=(2, count))
    value[count // 2 : count // 2 + count // 50] = np.nan
    index = np.arange(1, count + 1)
    return History(
        "utc",
        index,
        index * 1.0,
        value,
        value,
        value,
        value,
        statistic,
        random.random(count) < signal_share,
        np.zeros(count, bool),
    )


@pytest.mark.parametrize("count", [1001, 1999, 250_007])
def test_every_signal_each_extreme_and_a_long_gap_are_kept(count):
    long = history(count, 200 / count)
    rows = thin(long, 1000)
    assert len(rows) <= 1002 + long.signal.sum()
    assert set(np.flatnonzero(long.signal)) <= set(rows)
    for column in (long.value, long.statistic):
        assert {0, count - 1, np.nanargmin(column), np.nanargmax(column)} <= set(rows)
    assert np.isnan(long.value[rows]).any()


def test_in_a_flood_of_signals_a_lone_one_still_shows():
    long = history(100_000, 0.5)
    long.signal[60_000:] = False
    long.signal[77_777] = True
    rows = thin(long, 1000)
    shown = rows[long.signal[rows]]
    assert len(rows) <= 1502
    assert 77_777 in shown
    assert np.diff(shown[:-1]).max() <= 400


@pytest.mark.parametrize(("level", "spread"), [(0, 1), (1e9, 1e-3), (0, 1e-200), (0, 1e200)])
def test_trimming_keeps_the_shape_at_any_scale(level, spread):
    values = level + spread * np.random.default_rng(0).normal(size=100)
    assert trimmed(values) == pytest.approx(values, rel=0, abs=3e-4 * spread)
    assert trimmed(np.array([level, np.nan, np.inf])) == [level, None, None]
