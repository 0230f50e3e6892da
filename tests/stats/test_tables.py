"""The quick ways to draw and filter simulated samples, against the plain ones."""

import numpy as np
import pytest
from scipy import stats

from spcflow.core.filter import Filter
from spcflow.core.process import Counts
from spcflow.stats.counts import count_table
from spcflow.stats.noise import TabledNoise

DRAWS = 1_000_000


def assert_shares(observed, expected, draws=DRAWS):
    assert (np.abs(observed - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / draws) + 1e-6).all()


def test_tabled_normals_have_the_normal_tails_and_no_memory():
    x = TabledNoise(3).normal(np.arange(1000), 4000)
    edges = np.array([0.0, 1, 2, 2.41, 2.43, 3, 4])
    for side in (x, -x):
        assert_shares(np.array([np.mean(side > edge) for edge in edges]), stats.norm.sf(edges), x.size)
    assert x.var() == pytest.approx(1, abs=0.003)
    assert max(abs(np.mean(x[1:] * x[:-1])), abs(np.mean(x[:, 1:] * x[:, :-1]))) < 0.002


@pytest.mark.parametrize(
    ("family", "rate", "dispersion", "distribution"),
    [
        ("poisson", 0.4, 1, lambda n: stats.poisson(0.4 * n)),
        ("poisson", 0.4, 3, lambda n: stats.nbinom(0.4 * n / 2, 1 / 3)),
        ("binomial", 0.9, 1, lambda n: stats.binom(n, 0.9)),
        ("binomial", 0.1, 2, lambda n: stats.betabinom(n, 0.1 * (n - 2), 0.9 * (n - 2))),
    ],
)
def test_tabled_counts_have_their_distribution_at_each_size(family, rate, dispersion, distribution):
    table = count_table(Counts(family, rate), rate, (5.0, 200.0), dispersion)
    drawn = table.draw(np.random.default_rng(0), np.broadcast_to([0, 1], (DRAWS, 2)))
    for counts, size in zip(drawn.T, (5, 200), strict=True):
        shares = np.bincount(counts.astype(int)) / DRAWS
        assert_shares(shares.cumsum(), distribution(size).cdf(np.arange(len(shares))).clip(0, 1))


def test_a_long_filter_gives_the_same_by_matrices():
    random = np.random.default_rng(0)
    linear = Filter(tuple(random.standard_normal(19)), (1.0, -1.2, 0.3))
    memory, x = random.standard_normal((70, 18)), random.standard_normal((70, 75))
    for quick, plain in zip(linear.run_lanes(memory, x), linear.run(memory, x), strict=True):
        assert quick == pytest.approx(plain, abs=1e-10)
