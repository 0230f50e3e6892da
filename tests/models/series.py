"""Series for the tests of fitting."""

import numpy as np
from scipy.signal import lfilter

from spcflow.core.baseline import Baseline
from spcflow.core.model import Model
from spcflow.registry import default_registry
from tests.support import shared


def model(kind, **options):
    return default_registry().validate(Model, {"type": kind, **options})


def fit(values, kind, **options):
    return model(kind, **options).fit(Baseline(np.asarray(values, dtype=float))).model


def arma(seed, n, phi=(), theta=(), d=0, freedom=None):
    """With innovations of variance 1, Gaussian or Student's."""
    random = np.random.default_rng(seed)
    shocks = random.standard_normal(n + 300)
    if freedom:
        shocks = random.standard_t(freedom, n + 300) * np.sqrt(1 - 2 / freedom)
    x = lfilter(np.r_[1, -np.array(theta)], np.r_[1, -np.array(phi)], shocks)[300:]
    for _ in range(d):
        x = x.cumsum()
    return x


def table(relative, delimiter=","):
    return np.genfromtxt(shared(f"data/{relative}"), delimiter=delimiter, names=True)
