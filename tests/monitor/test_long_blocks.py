"""Long blocks take short cuts, which must give what short blocks do."""

import numpy as np
import pytest

from spcflow.api import design_chart
from spcflow.core.batch import Batch, format_time, format_times
from spcflow.core.process import Process
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.registry import default_registry
from spcflow.spec.loader import monitor_spec
from spcflow.stats import kalman
from spcflow.stats.kalman import Forecaster

MODEL = {"type": "arima", "phi": 0.8, "theta": 0.3, "mean": 0, "sigma": 1}


@pytest.mark.parametrize(
    "process",
    [
        Process(phi=(0.8,), theta=(0.3,)),
        Process(phi=(0.5, 0, 0.2)),
        Process(phi=(0.3,), d=1, theta=(0.5, -0.2)),
        Process(),
    ],
)
@pytest.mark.parametrize("ends", [[], [0, 1, 2999], [2996]])
def test_scattered_gaps_are_filtered_as_step_by_step(process, ends, monkeypatch):
    rng = np.random.default_rng(5)
    x = process.shaping.apply(rng.normal(size=3020))[None]
    x[0, [*ends, *rng.choice(2990, 60)]] = np.nan
    forecaster = Forecaster([process])

    def run(cuts):
        state, parts = forecaster.start(), []
        for part in np.split(x, cuts, axis=1):
            state, forecasts = forecaster.update(state, part)
            parts.append(np.vstack(forecasts))
        return np.hstack(parts)

    expected = run(range(100, 3020, 100))
    monkeypatch.delattr(kalman.Forecaster, "_run_in_pieces")
    np.testing.assert_allclose(run([3000]), expected, atol=1e-7)


def test_gaps_frozen_runs_and_misfits_at_any_place_give_the_same_events():
    rng, count, plan = np.random.default_rng(1), 6000, design_chart(model=MODEL, arl0=100).plan
    values = plan.setting.process.shaping.apply(
        rng.normal(size=count) * np.where(np.arange(count) // 700 == 6, 2, 1)
    )
    values[rng.random(count) < 0.02] = np.nan
    values[540:603] = values[1190:1215] = values[1500:1560] = np.nan
    values[1765:1803], values[2380:2412] = 1.0, 2.0
    times = np.arange(count) + 500.0 * (np.arange(count) > 3333)

    def run(size):
        monitors = MonitorSet({"x": monitor_spec({"model": MODEL})}, default_registry())
        monitors.adopt(monitors.pop_requests()[0], plan)
        batch = Batch(("x",), values[None], times)
        outcomes = [monitors.feed(batch.take(slice(at, at + size))) for at in range(0, count, size)]
        traces = [np.vstack([t.statistic, t.alarm]) for each in outcomes for t in each.traces]
        return [event for each in outcomes for event in each.events], np.hstack(traces), monitors.summaries()

    (events, trace, summary), expected = run(600), run(30)
    assert {event.details.get("warning", event.type) for event in events} >= {"stale", "frozen", "misfit"}
    assert events == expected[0] and summary["x"].charted == expected[2]["x"].charted
    np.testing.assert_allclose(trace, expected[1], atol=1e-8)


@pytest.mark.parametrize("clock", ["utc", "local", "counter"])
@pytest.mark.parametrize("times", [[0, -6e10, 1.7e9], [1.5, 2], [np.nan, 1], [np.nan], [3e11, 1], []])
def test_many_times_are_written_as_one_is(clock, times):
    assert format_times(np.array(times, float), clock) == [format_time(float(time), clock) for time in times]
