"""On random models, charts, shifts and starts, every exact engine agrees with running the chart."""

import math

import numpy as np
import pytest

from spcflow.core.engine import Problem, Target
from spcflow.core.process import Process
from spcflow.core.shift import Shift
from spcflow.engines.exact import ClosedForm, Collocation, Integral
from spcflow.engines.simulation import spcflow_engines as simulating
from tests.engines.exact.cases import cusum, ewma, linear

(Simulation,) = simulating()
ENGINES = [ClosedForm(), Integral(), Collocation(tolerance=1e-3)]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def stable(rng, order):
    """Box-Jenkins coefficients whose partial autocorrelations are within 0.85."""
    first, second = rng.uniform(-0.85, 0.85, 2)
    return ((), (first,), (first * (1 - second), second))[order]


def any_process(rng):
    return Process(stable(rng, rng.integers(3)), pick(rng, 0, 0, 1), stable(rng, rng.integers(3)), 50.0, 0.3)


def arma(rng, q):
    return Process(stable(rng, 1), 0, stable(rng, q), -2.0, 7.0)


def any_shift(rng, sides):
    """Towards the side that is watched, so that every run ends soon."""
    size = rng.uniform(0.3, 2.5) * {"upper": 1, "lower": -1, "both": pick(rng, -1, 1)}[sides]
    return pick(
        rng,
        None,
        Shift(size=size),
        Shift(size=size, unit="innovation"),
        Shift(type="spike", size=size),
        Shift(type="ramp", size=size / 20, length=pick(rng, None, 12)),
        Shift(type="sinusoid", size=size / 2, period=pick(rng, 2, 5, 7.5, 2 * math.pi)),
        Shift(type="custom", size=size, values=(*rng.uniform(-1, 1, 4), 0.4)),
        Shift(type="variance", size=rng.uniform(0.8, 3)),
    )


def residuals(rng):
    return {"process": any_process(rng), "subgroup": pick(rng, None, None, 3)}


CHARTS = {
    "shewhart": lambda rng, **o: linear(**residuals(rng), **o),
    "ewma": lambda rng, **o: ewma(
        rng.uniform(0.03, 0.9), startup=pick(rng, False, True), **residuals(rng), **o
    ),
    "cusum": lambda rng, **o: cusum(rng.uniform(0, 1), **residuals(rng), **o),
    "cusum with a head start": lambda rng, **o: cusum(
        rng.uniform(0, 0.3), head_start=rng.uniform(1, 7), **residuals(rng), **o
    ),
    "second order": lambda rng, **o: linear(stable(rng, 2), [rng.uniform(-1.2, 1.2)], **residuals(rng), **o),
    "shewhart of ARMA": lambda rng, **o: linear(
        process=arma(rng, rng.integers(3)), input="observations", **o
    ),
    "ewma of ARMA": lambda rng, **o: ewma(
        rng.uniform(0.1, 0.6), process=arma(rng, rng.integers(2)), input="observations", **o
    ),
    "arma of ARMA": lambda rng, **o: linear(
        stable(rng, 1), stable(rng, 1), process=arma(rng, 1), input="observations", **o
    ),
}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("chart", CHARTS)
def test_exact_run_lengths_agree_with_simulation(chart, seed):
    rng = np.random.default_rng([seed, *chart.encode()])
    sides = pick(rng, "both", "both", "upper", "lower")
    problem = CHARTS[chart](rng, sides=sides, shift=any_shift(rng, sides), start=pick(rng, "zero", "steady"))
    engine = next(engine for engine in ENGINES if engine.accepts(problem))
    limit = engine.find_limit(Problem(problem.scorer, problem.setting), Target(rng.uniform(60, 120)))

    exact = engine.run_length(problem, limit)
    simulated = Simulation(precision=0.01, seed=seed).run_length(problem, limit)

    assert exact.arl == pytest.approx(simulated.arl, abs=4 * simulated.error + exact.error + 1e-3)
    runs = (simulated.sdrl / simulated.error) ** 2 if simulated.error else 1000
    points = np.unique([1, 2, 10, *(exact.quantile(p) for p in (0.25, 0.5, 0.9))])
    # Kolmogorov's bound, which chance alone breaks one time in 100,000.
    assert exact.survival(points) == pytest.approx(simulated.survival(points), abs=2.5 / math.sqrt(runs))
