"""The exact engines against formulas and each other, and at their extremes."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from spcflow.core.engine import Target
from spcflow.core.errors import DesignError
from spcflow.core.process import Counts, Process, WanderingMean
from spcflow.core.shift import Shift
from spcflow.engines.exact.closed_form import ClosedForm
from spcflow.engines.exact.collocation import Collocation
from spcflow.engines.exact.integral import Integral
from spcflow.engines.exact.markov import Markov
from tests.engines.exact.cases import cusum, ewma, linear

AR = Process((0.9,))
ARMA = Process((0.9,), 0, (-0.6,))
IMA = Process((), 1, (0.8,))
EXAMPLE_8 = {"a": [0.863, 0.105], "b": [0.847]}
SHIFTS = [
    None,
    Shift(size=1.5),
    Shift(type="spike", size=3, unit="innovation"),
    Shift(type="ramp", size=0.02),
    Shift(type="ramp", size=0.1, length=9),
    Shift(type="sinusoid", period=7.5),
    Shift(type="sinusoid", period=math.e),
    Shift(type="custom", values=(1, -2, 0.5)),
    Shift(type="variance", size=2),
]


def moments(survival):
    arl = survival.sum()
    return arl, math.sqrt((2 * np.arange(len(survival)) + 1) @ survival - arl**2)


@pytest.mark.parametrize("engine", [ClosedForm(), Integral()], ids=lambda engine: engine.name)
@pytest.mark.parametrize("process", [ARMA, IMA], ids=["arma", "ima"])
@pytest.mark.parametrize("shift", SHIFTS)
def test_shewhart_run_length_is_a_product_of_normal_probabilities(engine, process, shift):
    means = shift.signature(process, 4000) if shift else np.zeros(4000)
    scale = math.sqrt(2) if shift and shift.type == "variance" else 1
    survival = np.cumprod([1, *(norm.cdf(2.5, means, scale) - norm.cdf(-2.5, means, scale))])

    found = engine.run_length(linear(process=process, shift=shift), 2.5)

    assert (found.arl, found.sdrl) == pytest.approx(moments(survival), rel=1e-7)
    assert found.survival(np.arange(4001)) == pytest.approx(survival, abs=1e-8)
    assert found.quantile(0.9) == np.argmax(survival <= 0.1)


@pytest.mark.parametrize(
    ("engine", "problem", "limit"),
    [
        (Integral(), ewma(0.002), 1.2),
        (Integral(), ewma(0.1, startup=True, sides="lower"), 2.0),
        (Integral(), cusum(0.5, AR, 2, head_start=3.5), 4.0),
        (Integral(), ewma(0.05, shift=Shift(type="sinusoid", period=12), start="steady"), 2.4),
        (Collocation(), linear(**EXAMPLE_8, process=AR, shift=4), 3.05),
        (Collocation(), ewma(0.2, process=ARMA, input="observations"), 2.2),
    ],
)
def test_the_whole_distribution_has_the_reported_moments(engine, problem, limit):
    found = pickle.loads(pickle.dumps(engine.run_length(problem, limit)))
    survival = found.survival(np.arange(40_000))
    assert survival[0] == 1
    assert (np.diff(survival) <= 0).all()
    assert moments(survival) == pytest.approx((found.arl, found.sdrl), rel=engine.tolerance)


@pytest.mark.parametrize(
    ("engine", "problem", "limit"),
    [
        (Integral(), ewma(0.1, process=IMA, shift=2, startup=True), 2.7),
        (Integral(), linear(process=Process((-0.6,)), input="observations", sides="upper"), 2.5),
        (Integral(), cusum(0.5, ARMA, 3, "steady"), 4.77),
        (Integral(), cusum(0.25, AR, 1, head_start=6), 7.0),
        (Collocation(), linear(**EXAMPLE_8, process=AR, shift=4), 3.04875),
        (Collocation(), linear([0.85], [0.3], shift=1, start="steady"), 3.08),
        (Collocation(), linear([-0.026, -0.903], [-0.243]), 2.803),
        (Collocation(), ewma(0.6, process=Process((0.4,)), input="observations", sides="lower"), 2.2),
    ],
)
def test_the_markov_chain_agrees_within_its_stated_error(engine, problem, limit):
    exact, chain = engine.run_length(problem, limit), Markov().run_length(problem, limit)
    assert chain.arl == pytest.approx(exact.arl, abs=chain.error + exact.error)
    assert (chain.sdrl, chain.within(10)) == pytest.approx((exact.sdrl, exact.within(10)), rel=0.01)


@pytest.mark.parametrize("start", ["zero", "steady"])
@pytest.mark.parametrize("shift", SHIFTS[:6])
def test_collocation_solves_a_first_order_chart_in_disguise(shift, start):
    """The factor (1 - 0.5 B) all but cancels, so the state is two-dimensional."""
    plain = ewma(0.2, process=ARMA, shift=shift, start=start)
    disguised = linear([1.3, -0.4], [0.5 + 1e-7], ARMA, shift, start)
    assert not Integral().accepts(disguised)
    expected = Integral().run_length(plain, 2.8).arl
    assert Collocation().run_length(disguised, 2.8).arl == pytest.approx(expected, rel=1e-4)


def test_common_factors_cancel():
    whitened = linear([-0.6], [0.9], ARMA, input="observations", shift=1)
    expected = ClosedForm().run_length(linear(process=ARMA, shift=1), 3).arl
    assert ClosedForm().run_length(whitened, 3).arl == pytest.approx(expected)
    repeated_roots = linear([0.9], [1.8, -0.81], Process((1.8, -0.81)), input="observations")
    assert Integral().run_length(repeated_roots, 3).arl == pytest.approx(
        Integral().run_length(ewma(0.1), 3).arl
    )


@pytest.mark.parametrize(
    ("problem", "limit"),
    [
        (linear(**EXAMPLE_8), 3.04875),
        (linear(**EXAMPLE_8), 6.0),
        (ewma(0.2, process=Process((0.95,)), input="observations"), 2.3),
        (linear([1.16, -0.716], [-1.208], shift=0.5), 3.0),
    ],
)
def test_collocations_error_is_within_its_tolerance(problem, limit):
    truth = Collocation(tolerance=1e-5).run_length(problem, limit).arl
    rough = Collocation().rough()
    assert rough.run_length(problem, limit).arl == pytest.approx(truth, rel=rough.tolerance)


@pytest.mark.parametrize(
    "target", [Target(20), Target(1e6), Target(1e9), Target(0.02, 10), Target(1e-3, 5000)]
)
@pytest.mark.parametrize(
    ("engine", "problem"),
    [
        (ClosedForm(), linear(sides="lower")),
        (Integral(), ewma(0.001)),
        (Integral(), ewma(0.2)),
        (Integral(), cusum(0.5)),
        (Integral(), ewma(0.2, sides="upper", start="steady")),
        (Integral(), cusum(0.1, head_start=2)),
        (Integral(), cusum(0.5, start="steady")),
        (Collocation(), linear(**EXAMPLE_8)),
        (Collocation(), ewma(0.2, process=Process((0.5,)), input="observations")),
    ],
)
def test_the_limit_meets_its_target(engine, problem, target):
    _, found = engine.calibrate(problem, target)
    assert target.excess(found) == pytest.approx(0, abs=2e-4 if engine.name == "collocation" else 1e-6)
    assert 0 < found.error < 1e-3 * found.arl


@pytest.mark.parametrize("limit", [6.0, 9.0, 15.0])
def test_rounding_does_not_swamp_a_tiny_chance_of_a_signal(limit):
    """So far out, points of an EWMA with little memory pass the limit one at a time."""
    assert Integral().run_length(ewma(0.9), limit).arl == pytest.approx(0.5 / norm.sf(limit), rel=1e-6)


def test_a_slow_ewmas_steady_state_is_its_kernels_leading_eigenvector():
    """spc's power iteration stops too soon here, so this is checked by plain linear algebra."""
    nodes, weights = (3 * part for part in np.polynomial.legendre.leggauss(220))
    gain = math.sqrt(1 - 0.998**2)
    before, after = (weights * norm.pdf(nodes, 0.998 * nodes[:, None] + gain * m, gain) for m in (0, 0.25))
    values, vectors = np.linalg.eig(before.T)
    steady = vectors[:, values.real.argmax()].real
    expected = steady @ np.linalg.solve(np.eye(220) - after, np.ones(220)) / steady.sum()
    found = Integral().run_length(ewma(0.002, shift=0.25, start="steady"), 3)
    assert found.arl == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "shift",
    [None, Shift(type="ramp", size=2e-4), Shift(type="sinusoid", size=0.1, period=2000), Shift(size=0.3)],
)
def test_slow_changes_are_followed_as_well_as_by_a_plain_loop(shift):
    """Start-up limits, and means that drift, swing or fade, over hundreds of points."""
    process, (unit, weights) = Process((), 1, (0.99,)), np.polynomial.legendre.leggauss(64)
    means = shift.signature(process, 2500) if shift else np.zeros(2500)
    gain, states, mass, survival = math.sqrt(1 - 0.99**2), np.zeros(1), np.ones(1), [1.0]
    for t, mean in enumerate(means, 1):
        limit = 1.6 * math.sqrt(1 - 0.99 ** (2 * t))
        z = (limit * unit - 0.99 * states[:, None]) / gain - mean
        states, mass = (
            limit * unit,
            mass @ np.exp(-z * z / 2) * weights * limit / gain / math.sqrt(2 * math.pi),
        )
        survival.append(mass.sum())
    found = Integral().run_length(ewma(0.01, process=process, shift=shift, startup=True), 1.6)
    assert found.survival(np.arange(2501)) == pytest.approx(survival, abs=1e-7)


def test_a_high_head_start_with_no_allowance_leaves_a_random_walk_between_two_walls():
    found = Integral().run_length(cusum(0, head_start=25), 43)
    assert found.arl == pytest.approx((43 - 25 + 0.583) ** 2 + 0.25, rel=1e-3)


def test_a_search_is_not_kept_waiting_by_a_costly_chart():
    with pytest.raises(DesignError, match="largest grid"):
        Collocation().rough().run_length(ewma(0.001, process=AR, input="observations"), 4)


def test_a_cusum_with_no_allowance_has_a_steady_state():
    """It signals when a random walk's range passes h, which is when Brownian motion's passes h + 1.166."""
    found = Integral().run_length(cusum(0, start="steady"), 20)
    assert found.arl == pytest.approx(0.5 + 2 * 21.166**2 / math.pi**2, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"process": ARMA, "shift": 2},
        {"process": AR, "shift": 2, "start": "steady"},
        {"shift": Shift(type="sinusoid", period=4)},
        {"process": Process((), 0, (0.3,)), "shift": 1, "input": "observations"},
    ],
)
@pytest.mark.parametrize("point", [(0.6, 0.2, 0.5, 2.9), (0.5, 0.0, 0.5, 2.9)], ids=["plain", "cancelling"])
def test_nearby_arls_give_the_gradient(point, options):
    def case(x):
        return linear(x[:2], x[2:3], **options), x[3]

    steps, engine = np.eye(4), Collocation()
    arl, *moved = engine.nearby_arls([case(x) for x in [np.array(point), *(point + 1e-6 * steps)]])
    wide = [[engine.run_length(*case(point + side * 2e-3 * step)).arl for side in (1, -1)] for step in steps]
    expected = np.subtract(*np.transpose(wide)) / 4e-3
    assert arl == pytest.approx(engine.run_length(*case(point)).arl, rel=1e-4)
    assert (np.array(moved) - arl) / 1e-6 == pytest.approx(expected, abs=0.005 * np.abs(expected).max())


@pytest.mark.parametrize("kind", [ClosedForm, Integral, Collocation, Markov])
def test_what_is_not_gaussian_and_linear_is_left_to_other_engines(kind):
    noisy = Process((0.8,), 0, (0.5,), wandering=WanderingMean(0.8, 0.5))
    unknown = linear()
    unknown.scorer.structure = None
    others = [
        unknown,
        linear(process=Process(shocks=np.array([-1.0, 1.0]))),
        linear(process=Process(counts=Counts("poisson", 3.0))),
        linear(process=noisy, shift=Shift(type="variance", size=2, through="noise")),
        linear(process=AR, input="observations", subgroup=4),
        linear([0.5, 0.1, 0.1]),
        ewma(0.1, process=AR, input="observations", startup=True),
        cusum(0.5, AR, input="observations"),
    ]
    assert kind().accepts(linear())
    for problem in others:
        assert not kind().accepts(problem)
        with pytest.raises(DesignError):
            kind().run_length(problem, 3)


def test_a_chart_that_looks_away_from_the_shift_never_signals():
    for engine, problem in (ClosedForm(), linear(sides="upper")), (Integral(), ewma(0.1, sides="upper")):
        assert engine.run_length(replace(problem, shift=Shift(size=-50)), 3).arl == math.inf


def test_a_shift_far_over_the_limit_signals_at_once():
    for engine, problem in (
        (Integral(), cusum(0.5)),
        (Integral(), ewma(0.1)),
        (Collocation(), linear(**EXAMPLE_8)),
    ):
        found = engine.run_length(replace(problem, shift=Shift(size=1e6)), 3)
        assert (found.arl, found.sdrl, found.quantile(0.99)) == (1, 0, 1)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Integral().find_limit(cusum(4), Target(370)), "no limit above 0"),
        (lambda: ClosedForm().find_limit(linear(sides="upper"), Target(1.5)), "no limit above 0"),
        (lambda: Integral().run_length(ewma(1e-7), 3), "largest grid"),
        (lambda: Collocation().run_length(linear([1.9998, -0.99980001]), 3), "largest grid"),
        (lambda: Markov().find_limit(ewma(1e-7), Target(1e9)), "largest grid"),
        (lambda: ClosedForm().run_length(linear(shift=Shift(type="ramp", size=1e-12)), 6), "still changing"),
    ],
)
def test_what_cannot_be_computed_is_refused_with_advice(attempt, words):
    with pytest.raises(DesignError, match=words) as refusal:
        attempt()
    assert refusal.value.fault.cure
