import numpy as np
import pytest

import spcflow
from spcflow.monitor.alarms.recovery import present_level


def test_the_level_that_is_accepted_is_the_present_one_and_not_the_alarms_mean():
    noise = np.random.default_rng(0).normal(size=64)
    recent = np.r_[np.full(32, 12.0), np.full(32, 4.0)] + noise
    assert present_level(recent, 4.5, 500, 20**-0.5) == pytest.approx(12, abs=0.5)
    assert present_level(4 + noise, 4.05, 500, 20**-0.5) == 4.05


@pytest.mark.parametrize("sides", ["upper", "lower", "both"])
def test_the_statistic_keeps_its_direction_on_the_side_that_is_not_watched(sides):
    model, chart = {"type": "iid", "mean": 0, "sigma": 1}, {"type": "shewhart", "sides": sides}
    assert spcflow.monitor_array([-4, 1, 4], model=model, chart=chart).statistic.tolist() == [-4, 1, 4]
